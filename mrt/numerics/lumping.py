"""Merges the blocks of a tensor chain that differ only in which of some like clocks is which.

Blocks and their axes are coloured, and the colours are refined until two of one colour have the
same links to the same colours. That is ordinary lumpability (Kemeny and Snell, 1960) up to a
permutation of axes. It holds if every link also treats all axes of one colour alike, since a
block's future then depends only on how many it has of each.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Ints
from mrt.numerics import budget
from mrt.numerics.costs import CALL
from mrt.numerics.tensor_chain import NO_AXIS, Link

_DROPPED = -1


class Lumping(NamedTuple):
    """`of_block` is each block's class, and `leaders` the first block of each class.

    `links` join the classes, and are the leaders' own. Links that are alike share a `kind`, which
    is given for all the original links and then for these.
    """

    of_block: Ints
    leaders: Ints
    links: list[Link]
    original_kind: Ints
    kind: Ints


def unlumped(count: int, links: list[Link]) -> Lumping:
    blocks, kinds = np.arange(count), np.arange(len(links))
    return Lumping(blocks, blocks, links, kinds, kinds)


def lumped(
    block_labels: Sequence[Hashable],
    axis_labels: Sequence[Sequence[Hashable]],
    links: list[Link],
    link_labels: Sequence[Hashable],
) -> Lumping:
    """Only what has equal labels is merged. Classes are numbered in the order of their leaders."""
    blocks, axes = _numbered(block_labels), _numbered_axes(axis_labels)
    labels = _numbered(zip(link_labels, (link.weight for link in links), strict=True))
    colours = 0
    while True:
        budget.spend(0.4 * CALL * len(links), "looking for like clocks")
        fates = [_fates(link, axes) for link in links]
        kinds = _numbered(
            (
                blocks[link.source],
                blocks[link.target],
                label,
                _expired(link, axes),
                tuple(sorted(fate.values())),
            )
            for link, label, fate in zip(links, labels, fates, strict=True)
        )
        leaving: list[list[int]] = [[] for _ in blocks]
        roles = [[[(colour, _DROPPED, _DROPPED)] for colour in own] for own in axes]
        for link, kind, fate in zip(links, kinds, fates, strict=True):
            leaving[link.source].append(kind)
            for axis, role in enumerate(roles[link.source]):
                role.append((kind, *fate.get(axis, (_DROPPED, _DROPPED))))
        count = len(set(blocks)) + len({colour for own in axes for colour in own})
        if count == colours:
            break
        colours = count
        axes = _numbered_axes([[(role[0], *sorted(role[1:])) for role in own] for own in roles])
        blocks = _numbered(
            (colour, tuple(sorted(own)), tuple(sorted(out)))
            for colour, own, out in zip(blocks, axes, leaving, strict=True)
        )
    if any(len(set(fate.values())) > len(dict(fate.values())) for fate in fates):
        return unlumped(len(blocks), links)
    leaders = np.unique(blocks, return_index=True)[1]
    own = [i for i, link in enumerate(links) if leaders[blocks[link.source]] == link.source]
    merged = [_between_leaders(links[i], blocks, axes, leaders) for i in own]
    return Lumping(np.array(blocks), leaders, merged, np.array(kinds), np.array(kinds)[own])


def _numbered(labels: Iterable[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(label, len(numbers)) for label in labels]


def _numbered_axes(labels: Sequence[Sequence[Hashable]]) -> list[list[int]]:
    numbers = iter(_numbered(label for own in labels for label in own))
    return [[next(numbers) for _ in own] for own in labels]


def _expired(link: Link, axes: list[list[int]]) -> int:
    return NO_AXIS if link.expired == NO_AXIS else axes[link.source][link.expired]


def _fates(link: Link, axes: list[list[int]]) -> dict[int, tuple[int, int]]:
    """For each axis but the one that expired: its colour before the link and after it."""
    before, after = axes[link.source], axes[link.target]
    fates = {axis: (colour, _DROPPED) for axis, colour in enumerate(before) if axis != link.expired}
    return fates | {a: (before[a], after[b]) for a, b in zip(link.kept, link.placed, strict=True)}


def _between_leaders(link: Link, blocks: list[int], axes: list[list[int]], leaders: Ints) -> Link:
    """The target's axes become those of its leader that have the same colours."""
    own, leader = (
        np.argsort(axes[block], kind="stable").tolist()
        for block in (link.target, leaders[blocks[link.target]])
    )
    place = dict(zip(own, leader, strict=True))
    return link._replace(
        source=blocks[link.source],
        target=blocks[link.target],
        placed=tuple(place[axis] for axis in link.placed),
    )
