"""Which parameters of a model are estimated, and on what scale.

A search moves in the logarithm of a positive parameter, the log-odds of a chance, and any other
parameter itself. The values at which the model stays valid tell which is which.

Chances with a remainder, as in 1 - p - q, would put a wall across those scales. So the search takes
the log-odds of each one's share of what the earlier ones leave (stick breaking):

    p = expit(z_1),    q = (1 - p) expit(z_2).
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import special

from mrt._support.arrays import Bools, Floats
from mrt._support.problems import Problems, suggest
from mrt.errors import ModelError
from mrt.laws.formulas import Expression, canonical_name, with_sources
from mrt.laws.text import LawText
from mrt.model.binding import Binder
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.check import bind

# Small enough to keep a model valid, and far above the rounding by which two laws count as equal.
_NUDGE = 1e-6
# A search leaves less than this of a chance that tends to 0, even from a few moves.
_SPENT = 1e-2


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
        self._weights, self._remainders = self._shared_remainders(values)
        with np.errstate(all="ignore"):
            odds = special.logit(values / [self._room(values, i) for i in range(len(values))])
            self.start = self._by_kind(np.log(values), odds, values / self._unit)
        for i in np.flatnonzero(~np.isfinite(self.start)):
            raise ModelError(
                f"the parameter {self.names[i]!r} is {values[i]:g}, at the end of its range, where "
                "no search can start; give it a value inside, or leave it out of --free"
            )
        # A start may make two laws equal, or a Weibull law exponential, as a fit will not.
        apart = self.start + _NUDGE * np.sqrt(np.arange(2, len(values) + 2))
        #: A model with the structure that it has at almost all values.
        self.generic = bind(model.blueprint, self.values(self.coordinates(apart)))

    def coordinates(self, z: Floats) -> Floats:
        """From a point of the search to each parameter on its own scale."""
        x, chances = z.copy(), special.expit(z)
        for i in np.flatnonzero(self._weights.any(axis=0)).tolist():
            chances[i] *= self._room(chances, i)
            x[i] = special.logit(chances[i])
        return x

    def jacobian(self, z: Floats) -> Floats:
        """Of `coordinates`."""
        chances = special.expit(self.coordinates(z))
        slopes = np.eye(len(z))
        for i in np.flatnonzero(self._weights.any(axis=0)).tolist():
            weights = min(
                self._weights[self._weights[:, i] > 0], key=lambda w: _left(w, chances, i)
            )
            taken = (weights * chances * (1 - chances))[:i] @ slopes[:i]
            slopes[i] *= special.expit(-z[i])
            slopes[i] -= taken / (weights[i] * _left(weights, chances, i))
            slopes[i] /= 1 - chances[i]
        return slopes

    def spent(self, z: Floats, unsettled: Bools) -> list[str]:
        """The remainders that are 0, since an unsettled chance takes all that is left."""
        left = 1 - self._weights @ special.expit(self.coordinates(z))
        takes_all = unsettled & (special.expit(-z) < _SPENT)
        at_end = (left < _SPENT) & self._weights[:, takes_all].any(axis=1)
        return list(compress(self._remainders, at_end))

    def _room(self, chances: Floats, i: int) -> float:
        """The most that a chance may be, after the earlier ones."""
        return min((_left(w, chances, i) for w in self._weights if w[i]), default=1.0)

    def _shared_remainders(self, values: Floats) -> tuple[Floats, list[str]]:
        """The w of each chance that is c (1 - w . values) and may fall to 0 early; and its edge."""
        given, blueprint = self._given.prob, self._blueprint

        def gain(cut: Floats) -> Floats:
            model = self._with(dict(zip(self.names, values - cut, strict=True)))
            return model.prob - given if model else np.full(len(given), np.nan)

        cuts, slopes = values * self.is_chance / 2, np.zeros((len(given), len(values)))
        for i in np.flatnonzero(cuts).tolist():
            slopes[:, i] = np.nan_to_num(gain(np.diag(cuts)[i])) / cuts[i]
        slopes[np.abs(slopes) < _NUDGE] = 0
        # A cut that no slope was taken from tells a linear formula from others.
        is_linear = np.isclose(gain(cuts / 2), slopes @ cuts / 2, _NUDGE, 0)
        whole = given + slopes @ values
        binds = is_linear & (slopes >= 0).all(axis=1) & (slopes.sum(axis=1) > whole + _NUDGE)
        states, edges = blueprint.states, np.flatnonzero(binds).tolist()
        moves = [
            f"{states[blueprint.source[e]]!r} to {states[blueprint.target[e]]!r}" for e in edges
        ]
        return slopes[binds] / whole[binds, None], moves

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


def _left(weights: Floats, chances: Floats, i: int) -> float:
    return float((1 - weights[:i] @ chances[:i]) / weights[i])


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
    used = (name for formula in formulas for name in formula.names)
    return with_sources(used, blueprint.parameters) & blueprint.parameters.keys()
