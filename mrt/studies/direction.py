"""Whether more of a measure is better or worse.

The standard measures have a known direction, and so have a plant's production and waits, and a
reward that only failure earns. A formula takes the direction in which it moves when those improve.
Anything else is an assumption, and comes with a note that says so.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt._support.problems import brief
from mrt.errors import AnalysisError
from mrt.laws.formulas import ASKED
from mrt.model.bound import Model
from mrt.model.questions import asked_by, measure_of
from mrt.model.standard import HIGHER, LOWER, STANDARD_MEASURES
from mrt.systems.layout import AWAITING_CREW, AWAITING_PARTS
from mrt.systems.planned import PLANNED

_WORDS = {HIGHER: "higher", LOWER: "lower"}
# The rewards whose names have a fixed meaning in a plant.
_OF_PLANTS = {"production": HIGHER, PLANNED: LOWER, AWAITING_CREW: LOWER, AWAITING_PARTS: LOWER}
# The first match counts, so that revenue_loss is a loss.
_HINTS = (
    ("loss|lost|unserved", LOWER),
    ("profit|revenue|income|gain|output|throughput|served", HIGHER),
    ("cost", LOWER),
)
# A formula's direction is tested at this many random points.
_POINTS = 2000
# Each input lies within this many decades of 1. That spans the times and rates of any usual unit,
# and leaves 1 - availability some digits.
_DECADES = 12
# A smaller relative change may be rounding.
_LEAST_CHANGE = 1e-9


class Direction(NamedTuple):
    """`sign` is HIGHER or LOWER, whichever is better. `notes` states what was assumed."""

    sign: int
    notes: tuple[str, ...] = ()

    @property
    def better(self) -> str:
        return _WORDS[self.sign]


class _Reading(NamedTuple):
    """`told` is whether the model itself gives the sign."""

    sign: int
    told: bool


def check_better(better: object) -> None:
    if better not in (None, *_WORDS.values()):
        raise AnalysisError(f"better is {brief(better)}; write 'higher' or 'lower'")


def direction(models: Sequence[Model], measure: str, better: str | None) -> Direction:
    """The direction that the user gave as `better`, or else the one that the models tell."""
    if better is not None:
        return Direction(HIGHER if better == "higher" else LOWER)
    readings = [_reading(model, measure) for model in models]
    told = list(dict.fromkeys(reading.sign for reading in readings if reading.told))
    hint = _hint(measure)
    if len(told) == 1 and hint != -told[0]:
        return Direction(told[0])
    if len(told) == 1:
        sign, why = told[0], "as the model implies, though the name suggests otherwise"
    elif told:
        sign, why = hint or told[0], "though its formula points both ways in the cases tried"
    else:
        sign, why = readings[0].sign, "as the model does not tell"
    other = _WORDS[-sign]
    note = (
        f"{_WORDS[sign]} {measure} is assumed to be better, {why}; "
        f"if not, give --better {other} (better='{other}')"
    )
    return Direction(sign, (note,))


def _hint(name: str) -> int:
    """What the name suggests, or 0."""
    return next((sign for words, sign in _HINTS if re.search(words, name, re.IGNORECASE)), 0)


def _reading(model: Model, name: str) -> _Reading:
    if name in STANDARD_MEASURES:
        return _Reading(STANDARD_MEASURES[name].better, True)
    if name in _OF_PLANTS and name in model.blueprint.reward_names:
        return _Reading(_OF_PLANTS[name], True)
    if name.startswith(ASKED):
        question = next(q for q in asked_by(model.blueprint) if q.name == name)
        if question.of:
            return _reading(model, measure_of(model.blueprint, question))
        return _Reading(
            LOWER if question.kind in ("unreliability", "system_hazard") else HIGHER, True
        )
    if name in model.blueprint.measures:
        return _formula_reading(model, name)
    return _reward_reading(model, name)


def _signs(model: Model, reward: str) -> Floats:
    amounts = np.concatenate(model.earnings[reward])
    return np.unique(np.sign(amounts[amounts != 0]))


def _reward_reading(model: Model, reward: str) -> _Reading:
    blueprint, (by_state, by_edge), signs = (
        model.blueprint,
        model.earnings[reward],
        _signs(model, reward),
    )
    stays_up = blueprint.up[blueprint.source] & blueprint.up[blueprint.target]
    if len(signs) == 1 and not by_state[blueprint.up].any() and not by_edge[stays_up].any():
        return _Reading(LOWER * int(signs[0]), True)
    # Rewards usually count work and cost, unless every up state earns more than any down state.
    up, down = by_state[blueprint.up], by_state[~blueprint.up]
    earned = len(up) and len(down) and up.min() > down.max()
    return _Reading(_hint(reward) or (HIGHER if earned else LOWER), False)


def _formula_reading(model: Model, measure: str) -> _Reading:
    known: list[int] = []
    guessed: list[int] = []
    for name, moves in _responses(model, measure).items():
        reading = _reading(model, name)
        (known if reading.told else guessed).extend((reading.sign * moves).tolist())
    hint = _hint(measure)
    # Running costs rise with availability, so it cannot outvote both the name and the rewards.
    if len(set(known)) == 1 and not (hint == -known[0] and hint in guessed):
        return _Reading(known[0], True)
    return _Reading(hint or int(np.sign(sum(known) or sum(guessed))) or HIGHER, False)


def _responses(model: Model, measure: str) -> dict[str, Ints]:
    """For each standard measure and reward, the signs of a formula's changes when that one rises.

    The points range over all that the inputs could be, and not only over what this model gives.
    """
    blueprint, rng = model.blueprint, np.random.default_rng(0)
    formulas, used = {}, {measure}
    for name, formula in reversed(blueprint.measures.items()):
        if name in used:
            formulas[name] = formula
            used |= formula.names
    # Availability and unavailability total 1, so they are one input: the odds of being down.
    used |= {"unavailability"} if "availability" in used else set()
    inputs = [
        n
        for n in (
            *STANDARD_MEASURES,
            *blueprint.reward_names,
            *(q.name for q in asked_by(blueprint)),
        )
        if n in used and n != "availability"
    ]

    def draw(name: str) -> Floats:
        signs = _signs(model, name) if name in blueprint.reward_names else np.ones(1)
        sizes = 10 ** rng.uniform(-_DECADES, _DECADES, _POINTS)
        return np.asarray(sizes * rng.choice(signs if len(signs) else [1], _POINTS))

    def value(point: dict[str, Floats]) -> Any:
        values: dict[str, Any] = {**model.parameters, **point}
        if (odds := point.get("unavailability")) is not None:
            values |= {"availability": 1 / (1 + odds), "unavailability": odds / (1 + odds)}
        for name, formula in reversed(formulas.items()):
            values[name] = formula.evaluate(values)
        return values[measure]

    point, responses = {name: draw(name) for name in inputs}, {}
    before = value(point)
    for name in inputs:
        after = value(point | {name: point[name] + np.abs(point[name]) / 2})
        with np.errstate(all="ignore"):
            change = after - before
            clear = np.abs(change) > _LEAST_CHANGE * np.abs(before)
        responses[name] = np.sign(change[clear]).astype(int)
    return responses
