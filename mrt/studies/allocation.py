"""The best of many listed settings, without trying them all.

Each parameter is moved alone from the best setting so far. In a suitable scale the effects add up,
as the logarithms of the availabilities of independent stages in series do. That makes a knapsack
problem, whose best answers are then really tried. Where the effects only nearly add up, the fit is
repeated about each better setting, then two parameters are moved at once, and all that is done
again from other starts.
"""

import math
from collections.abc import Callable
from itertools import combinations, product

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.numerics.knapsack import best_choices
from mrt.studies.trials import Setting, Trials

# Rising scales in which effects may add: for costs, chances that multiply, their complements, and
# mean times whose rates add.
_SCALES: tuple[Callable[[Floats], Floats], ...] = (
    lambda x: x,
    np.log,
    lambda x: -np.log1p(-x),
    lambda x: np.where(x >= 0, -1 / x, np.nan),
)
# Up to this many settings are listed, to drop those that the parameters alone rule out.
_MOST_LISTED = 1_000_000
# The same where each takes a call of the model's function.
_MOST_BUILT = 2000
# Random settings that show which scale fits. They are also the further starts.
_CHECKS = 4
# Random settings among which a valid start is looked for.
_STARTS = 50
# The answers to each knapsack that are tried, since an inexact fit misorders the best few.
_PROPOSALS = 8
# The moves of two parameters that are tried: for a dozen, about half of those one step up and down.
_SWAPS = 64
# A longer list is probed at this many places, closest together beside the present value.
_PROBES = 16
# A fit whose mean relative error is below this would lead to the same end from any start.
_EXACT = 1e-4
# Relative to a limit: a sum that meets it exactly must not be lost to rounding.
_SLACK = 1e-12


def search_lists(trials: Trials, axes: list[Floats], exhaustive: int, most: int) -> bool:
    """Tries all allowed settings if there are at most `exhaustive`, and tells whether it did.
    Otherwise no new round is begun after `most` trials."""
    if math.prod(map(len, axes)) <= (_MOST_BUILT if trials.builds else _MOST_LISTED):
        grid = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), -1).reshape(-1, len(axes))
        if len(allowed := grid[trials.allowed(grid)]) <= exhaustive:
            # The largest come first, to learn early if the model must be simulated.
            _exhaust(trials, [*map(tuple, allowed[::-1].tolist())])
            if all(trial.problem for trial in trials.seen.values()) and len(allowed) < len(grid):
                _descend(trials, axes, most)  # Only to name the nearest setting.
            return True
    _descend(trials, axes, most)
    return False


def _exhaust(trials: Trials, settings: list[Setting]) -> None:
    """An objective of parameters alone, such as a price, rules out all beyond a feasible one."""
    bounds, enough = {setting: trials.bound(setting) for setting in settings}, math.inf
    for setting in sorted(settings, key=bounds.__getitem__):
        if bounds[setting] > enough:
            break
        is_known = trials.is_feasible(setting) and math.isfinite(bounds[setting])
        if is_known and all(map(all, trials.verdicts(setting))):
            enough = bounds[setting]


def middle_of(axes: list[Floats]) -> Setting:
    return tuple(axis.item(len(axis) // 2) for axis in axes)


def _descend(trials: Trials, axes: list[Floats], most: int) -> None:
    rng, valid = np.random.default_rng(0), list[Setting]()
    drawn = np.transpose([rng.choice(axis, _STARTS) for axis in axes]).tolist()
    for setting in (middle_of(axes), *map(tuple, drawn)):
        if len(valid) <= _CHECKS and not trials.at(setting).problem:
            valid.append(setting)
    fitted: set[Setting] = set()
    for base in valid:
        is_exact = False
        while base not in fitted and len(trials.seen) < most:
            fitted.add(base)
            fit = _Additive(trials, axes, base)
            best = min([base, *fit.probes, *fit.knapsack()], key=trials.rank)
            base = min([base, *fit.swaps()], key=trials.rank) if best == base else best
            is_exact = fit.error < _EXACT
        if is_exact or trials.subject.costly:
            break


def _probed(axis: Floats, value: float) -> Floats:
    if len(axis) <= _PROBES:
        return axis
    steps = np.geomspace(1, len(axis), _PROBES // 2).astype(int)
    return np.unique(axis.take(np.searchsorted(axis, value) + np.r_[0, steps, -steps], mode="clip"))


class _Additive:
    """`effects` is by parameter, and then by (value, quantity). The quantities are the objective
    and the constraints. Lower is better, and `limits` bounds their sums. `error` is that
    of the worst fit."""

    def __init__(self, trials: Trials, axes: list[Floats], base: Setting) -> None:
        self.trials, self.base = trials, base
        self.axes = [_probed(axis, x) for axis, x in zip(axes, base, strict=True)]
        self.error = 0.0
        self.probes = [
            (*base[:i], x, *base[i + 1 :])
            for i, axis in enumerate(self.axes)
            for x in axis.tolist()
        ]
        self.starts = np.cumsum([0, *map(len, self.axes[:-1])])
        checks = [
            setting
            for setting, trial in trials.seen.items()
            if not trial.problem
            and np.not_equal(setting, base).sum() > 1
            and all(x in axis for x, axis in zip(setting, self.axes, strict=True))
        ]
        self.check_places = self._places(checks) + self.starts
        found = [trials.at(setting) for setting in (base, *self.probes, *checks)]
        values = np.array([trial.value for trial in found])
        with np.errstate(all="ignore"):
            columns = [self._fitted(values, trials.sign, values[0])]
            for lesser, greater in np.transpose([trial.sides for trial in found], (1, 2, 0)):
                if not (np.abs(greater - greater[0]) > 0).any():
                    columns.append(self._fitted(lesser, 1, greater[0]))
                elif not (np.abs(lesser - lesser[0]) > 0).any():
                    columns.append(self._fitted(greater, -1, lesser[0]))
                else:
                    columns.append(self._fitted(lesser - greater, 1, 0.0))
        self.effects = np.split(np.transpose([own for own, _ in columns]), self.starts[1:])
        self.limits = np.array([limit for _, limit in columns])

    def _places(self, settings: list[Setting]) -> Ints:
        columns = np.reshape(settings, (-1, len(self.axes))).T
        return np.transpose([a.searchsorted(x) for a, x in zip(self.axes, columns, strict=True)])

    def _settings(self, places: Ints) -> Floats:
        return np.transpose([axis[at] for axis, at in zip(self.axes, places.T, strict=True)])

    def _fitted(self, values: Floats, sign: int, limit: float) -> tuple[Floats, float]:
        """The probes' effects and the limit on their sum, in the scale that predicts the checks
        best. `values` are of the base, the probes and the checks."""
        count = sum(map(len, self.axes))
        least, best = math.inf, (np.where(np.isnan(values[1 : count + 1]), np.inf, 0.0), math.inf)
        for scale in _SCALES:
            scaled, edge = sign * scale(values), sign * scale(np.array(limit))
            effects, actual = np.split(scaled[1:] - scaled[0], [count])
            lost = np.isnan(scaled) & ~np.isnan(values)
            if lost.any() or np.isnan(edge) or np.isinf(scaled[0]) or (effects == -np.inf).any():
                continue
            terms = effects[self.check_places]
            errors = np.abs(terms.sum(axis=1) - actual) / (np.abs(terms).sum(axis=1) + abs(actual))
            errors = errors[np.isfinite(errors)]
            if (error := errors.mean() if len(errors) else 1.0) < least:
                room = edge - scaled[0] + _SLACK * np.nan_to_num(abs(edge))
                least, best = error, (np.where(np.isnan(effects), np.inf, effects), float(room))
        self.error = max(self.error, least)
        return best

    def knapsack(self) -> list[Setting]:
        """From an infeasible base, also those that best meet the constraint that it misses most."""
        misses, limits = self.trials.at(self.base).misses, self.limits.copy()
        limits[0] = math.inf if misses.any() else limits[0]
        places = best_choices(self.effects, limits, _PROPOSALS)
        if misses.any() and not len(places):
            worst = np.lexsort((misses, (misses > 0) & self.trials.direct))[-1]
            kept = 1 + np.r_[worst, np.flatnonzero(misses == 0)]
            tables = [table[:, kept] for table in self.effects]
            places = best_choices(tables, np.r_[math.inf, limits[kept[1:]]], _PROPOSALS)
        return [*map(tuple, self._settings(places).tolist())]

    def swaps(self) -> list[Setting]:
        """The moves of two parameters that come nearest to a gain within the limits."""
        here, moves = self._places([self.base])[0], []
        for i, j in combinations(range(len(here)), 2):
            others = (np.delete(np.arange(len(self.axes[k])), here[k]) for k in (i, j))
            for pair in product(*others):
                moves.append(here.copy())
                moves[-1][[i, j]] = pair
        places = np.array(moves, dtype=np.intp).reshape(-1, len(here))
        terms = np.vstack(self.effects)[places + self.starts]
        # The fit's error grows with the effects, so a shortfall is measured against them.
        with np.errstate(all="ignore"):
            short = (terms.sum(axis=1) - self.limits) / np.abs(terms).sum(axis=1)
        short = np.where(np.isinf(terms).any(axis=1), np.inf, np.nan_to_num(short))
        order = short[:, np.r_[True, ~self.trials.direct]].max(axis=1).argsort(kind="stable")
        settings = self._settings(places[order[: _MOST_BUILT if self.trials.builds else None]])
        return [*map(tuple, settings[self.trials.allowed(settings)][:_SWAPS].tolist())]
