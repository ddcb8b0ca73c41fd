"""Which parameters of a model are estimated, and on what scale.

A search moves in the logarithm of a positive parameter, the log-odds of a chance, and any other
parameter itself. The values at which the model stays valid tell which is which.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from mrt._support.arrays import Floats
from mrt._support.problems import Problems, suggest
from mrt.errors import ModelError
from mrt.laws.formulas import Expression, canonical_name
from mrt.laws.text import LawText
from mrt.model.binding import Binder
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.check import bind

# Small enough to keep a model valid, and far above the rounding by which two laws count as equal.
_NUDGE = 1e-6


class Unknowns:
    def __init__(self, model: Model, free: list[str] | None, notes: list[str]) -> None:
        # The likelihood has the ages at the start; their residual laws would only cost time.
        self._blueprint, self._given = replace(model.blueprint, ages={}), model
        self.names = self._chosen(free, notes)
        values = np.array([float(model.parameters[name]) for name in self.names])
        pairs = list(zip(self.names, values.tolist(), strict=True))
        signed = np.array([x < 0 or self._admits(n, -(x or _NUDGE)) for n, x in pairs], bool)
        bounded = np.array([x <= 1 and not self._admits(n, 1 + _NUDGE) for n, x in pairs], bool)
        self.is_chance, self.is_positive = bounded & ~signed, ~bounded & ~signed
        self._unit = np.maximum(np.abs(values), 1)
        with np.errstate(all="ignore"):
            self.start = self._by_kind(np.log(values), special.logit(values), values / self._unit)
        for i in np.flatnonzero(~np.isfinite(self.start)):
            raise ModelError(
                f"the parameter {self.names[i]!r} is {values[i]:g}, at the end of its range, where "
                "no search can start; give it a value inside, or leave it out of --free"
            )
        # A start may make two laws equal, or a Weibull law exponential, as a fit will not.
        apart = self.start + _NUDGE * np.sqrt(np.arange(2, len(values) + 2))
        #: A model with the structure that it has at almost all values.
        self.generic = bind(model.blueprint, self.values(apart))

    def values(self, x: Floats) -> dict[str, float]:
        with np.errstate(over="ignore"):
            found = self._by_kind(np.exp(x), special.expit(x), x * self._unit)
        return dict(zip(self.names, found.tolist(), strict=True))

    def model(self, x: Floats) -> Model | None:
        """None where it is not valid."""
        return self._with(self.values(x))

    @property
    def units(self) -> Floats:
        """From coordinates to the scale on which a covariance is given."""
        return self._by_kind(np.ones(1), np.ones(1), self._unit)

    def _by_kind(self, positive: Floats, chance: Floats, other: Floats) -> Floats:
        return np.where(self.is_positive, positive, np.where(self.is_chance, chance, other))

    def _with(self, values: Mapping[str, float]) -> Model | None:
        problems = Problems()
        model = Binder(self._blueprint, values, problems).model()
        return None if problems else model

    def _admits(self, name: str, value: float) -> bool:
        return self._with({name: value}) is not None

    def _chosen(self, free: list[str] | None, notes: list[str]) -> list[str]:
        known = self._blueprint.parameters
        if free is None:
            used = sources(self._blueprint, _formulas(self._blueprint))
            names = [name for name, x in known.items() if name in used and not x.names]
        else:
            names = list(dict.fromkeys(map(canonical_name, free)))
        chosen = []
        for name in names:
            if name not in known:
                raise ModelError(f"--free has the unknown name {name!r}; {suggest(name, known)}")
            if not (obstacle := self._obstacle(name)):
                chosen.append(name)
            elif free is None:
                notes.append(f"{name} keeps its value: it {obstacle}.")
            else:
                raise ModelError(f"{name!r} cannot be fitted: it {obstacle}; take it from --free")
        if not chosen:
            raise ModelError(
                "the model has no parameter to fit; write its smooth laws and chances with some, "
                'as in "weibull(shape=k, scale=eta)", and give each a value to start from'
            )
        return chosen

    def _obstacle(self, name: str) -> str:
        given, blueprint = self._given, self._blueprint
        value = float(given.parameters[name])
        step = _NUDGE * (abs(value) or 1)
        if not (moved := self._with({name: value + step}) or self._with({name: value - step})):
            return "cannot change alone, being a whole number or one of chances that total 1"
        pairs = zip(given.laws, moved.laws, strict=False)
        is_fixed = np.array([law.fixed_value is not None for law in given.laws])[blueprint.law]
        timing = [x for c in set(blueprint.clock[is_fixed].tolist()) for x in _pace(blueprint, c)]
        if name in sources(blueprint, timing) or any(a.kinks != b.kinks for a, b in pairs):
            return "sets a fixed time or a bound of a law, in which the likelihood is not smooth"
        return ""


def _pace(blueprint: Blueprint, clock: int) -> list[Expression]:
    """The formulas that a clock's ages depend on."""
    speeds = [own[clock] for own in blueprint.speeds.values() if clock in own]
    shares = [own[clock].share for own in blueprint.restoration.values() if clock in own]
    return [*speeds, *shares, *([blueprint.ages[clock]] if clock in blueprint.ages else [])]


def ageing_parameters(blueprint: Blueprint, clock: int) -> list[str]:
    return sorted(sources(blueprint, _pace(blueprint, clock)))


def _formulas(blueprint: Blueprint) -> list[Expression | LawText]:
    """Those that are fitted unasked. An age at the start is taken as known."""
    return [
        *(law for law in blueprint.laws if isinstance(law, LawText)),
        *blueprint.prob.formulas,
        *(speed for own in blueprint.speeds.values() for speed in own.values()),
        *(x.share for own in blueprint.restoration.values() for x in own.values()),
    ]


def sources(blueprint: Blueprint, formulas: Iterable[Expression | LawText]) -> set[str]:
    """The parameters that these depend on, directly or through others."""
    found = {name for formula in formulas for name in formula.names}
    for name, formula in reversed(blueprint.parameters.items()):
        if name in found:
            found |= formula.names
    return found & blueprint.parameters.keys()
