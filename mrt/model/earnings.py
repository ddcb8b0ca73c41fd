"""What each rate earns. Solvers, curves, the simulator, closed forms and exports all ask here.

A rate with the amounts r_i per unit time in state i and c_e per passage of edge e earns

    Σ r_i T_i + Σ c_e N_e

from the times T_i and the passages N_e, be they totals or long-run averages.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.blueprint import Blueprint
from mrt.model.standard import STANDARD_MEASURES, TOTAL_NAMES


class Earning(NamedTuple):
    """Amounts per unit time by state, and per passage by edge. Truth values stand for 1 and 0.

    Amounts that vary in a sweep have a second axis, of its points.
    """

    by_state: Floats
    by_edge: Floats

    def of(self, time: Floats, passages: Floats) -> Floats:
        """What it earns from each column of `time` and `passages`."""
        return np.asarray(
            _weighted(self.by_state, time[: len(self.by_state)]) + _weighted(self.by_edge, passages)
        )


def _weighted(amounts: Floats, counts: Floats) -> Floats:
    if amounts.dtype == bool:
        return np.asarray(counts[amounts].sum(axis=0))
    return np.asarray(amounts @ counts if amounts.ndim == 1 else (amounts * counts).sum(axis=0))


def earnings(
    blueprint: Blueprint, state_rewards: Mapping[str, Floats], edge_rewards: Mapping[str, Floats]
) -> dict[str, Earning]:
    """The earning of each standard rate, and then of each reward."""
    up, found = blueprint.up, {}
    no_state, no_edge = np.zeros(len(up), bool), np.zeros(len(blueprint.source), bool)
    for name in TOTAL_NAMES:
        kind = STANDARD_MEASURES[name]
        found[name] = Earning(
            kind.in_state(up) if kind.in_state else no_state,
            kind.on_edge(up[blueprint.source], up[blueprint.target]) if kind.on_edge else no_edge,
        )
    for name in blueprint.reward_names:
        found[name] = Earning(state_rewards.get(name, no_state), edge_rewards.get(name, no_edge))
    return found
