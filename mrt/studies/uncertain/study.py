"""`uncertainty`: carries uncertain parameters to the measures."""

import numbers
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.effort import hurried
from mrt._support.notices import warn_of_accuracy
from mrt._support.problems import brief
from mrt._support.progress import progress
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike
from mrt.model.schema import as_names, as_table
from mrt.studies.batch import Rows
from mrt.studies.subject import Subject
from mrt.studies.uncertain import sampling
from mrt.studies.uncertain.bounds import Extremes
from mrt.studies.uncertain.inputs import Inputs, gather, with_fits
from mrt.studies.uncertain.result import Uncertainty
from mrt.studies.uncertain.shares import groups_of, shares, varies
from mrt.studies.uncertain.solving import FEWEST, IN_BATCHES, Solving, failures
from mrt.studies.uncertain.targets import Target, read_target

# The levels of membership (alpha-cuts) where points are solved in batches.
_LEVELS = 11
# The same where they are solved one by one.
_FEW_LEVELS = 5
# The search of each box starts from a space-filling sample of this fraction of the affordable
# points.
_FILLING = 1 / 32
# A table is used whole if it is at most this many times as long as the usual number of draws.
_LONG_TABLE = 4
# The cost is judged at this quantile. The median may be a round value, and cheaper than any draw.
_TYPICAL = 2**0.5 - 1
# If the interval is under this many times that of one simulated point, simulation noise is over a
# quarter of its variance.
_NOISE_WIDTHS = 2
# A search error above this part of a bound, or of the width of the two, spoils its second digit.
_UNSURE_BOUND = 0.05


def uncertainty(
    G: ModelLike,
    uncertain: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    *,
    sample: Any = None,
    measures: Iterable[str] | str = (),
    targets: Iterable[str] | str = (),
    count: int | None = None,
    seed: int = 0,
    rtol: float | None = None,
) -> Uncertainty:
    """Carry the uncertainty of parameters to the measures.

    Parameters
    ----------
    G : graph, System, str, path or callable
        The model. Its own ``uncertainty`` applies to the parameters that are not given here.
    uncertain : mapping, optional
        For a parameter: a law, ``"range(low=, high=)"`` or ``"fuzzy(low=, peak=, high=)"``. For a
        clock, or a component if it is of a log: a result of `fit`, which becomes its law. A
        correlated group is as in a model file.
    executor : concurrent.futures.Executor, optional
        Shares out the work, and never changes the result.
    sample : DataFrame, str or path, optional
        A table of draws, such as a posterior sample, with a column for each of its parameters.
    measures : str or iterable of str, optional
        Names, or formulas such as ``"reliability(8760)"``. By default all of the model's.
    targets : str or iterable of str, optional
        Such as ``"availability >= 0.999"``, to find the chance of meeting them.
    count : int, optional
        The number of draws, best a power of 2. By default 4,096, or 64 to 512 if each must be
        solved alone. A sample that is not much longer is used whole.
    seed : int, optional
        The same seed gives the same result.
    rtol : float, optional
        The relative accuracy to aim for at each point, as in `analyze`. By default 1e-6, or 1e-3
        where that would leave room for fewer than 512 draws.

    Returns
    -------
    Uncertainty
        Statistics for what has a law, and bounds for ranges and fuzzy numbers.

    Raises
    ------
    ModelError
        If the model, a law or the sample is not valid.
    AnalysisError
        If nothing is uncertain, or no point can be solved.

    Warns
    -----
    AccuracyWarning
        If some points fail, or a measure is infinite at some, or its mean or a bound does not
        settle.

    Examples
    --------
    >>> import mrt
    >>> laws = {"lambda": "lognormal(mean=lambda, cv=0.3)", "mttr": "uniform(low=4, high=6)"}
    >>> found = mrt.uncertainty("cold-standby", laws)
    >>> found.measures["mtsf"]["low"] < mrt.analyze("cold-standby").mtsf
    True
    >>> found.shares["mtsf"][0]["name"]
    'lambda'
    """
    if uncertain is not None and not isinstance(uncertain, Mapping):
        raise AnalysisError(
            f"{brief(uncertain)} is not {{parameter: law}}; a table of draws goes under sample"
        )
    seed = _whole("seed", seed, 0, 2**63)
    count = None if count is None else _whole("count", count, FEWEST, limits.SWEEP_POINTS)
    model, given = with_fits(G, as_table(uncertain))
    subject = Subject(model, rtol=rtol)
    names = [subject.measure(name) for name in as_names(measures)] or subject.usual_measures()
    aims = [read_target(text, subject) for text in as_names(targets)]
    names = list(dict.fromkeys([*names, *(aim.measure for aim in aims)]))
    inputs = gather(subject, given, sample)
    drawn, vague = _middles(inputs, subject.defaults)
    typical = _middles(inputs, subject.defaults, _TYPICAL)[0] | vague
    solving = Solving(subject, names, typical, seed, executor, rough=rtol is None)
    found = Uncertainty(inputs=inputs.described, seed=seed, time_unit=subject.blueprint.time_unit)
    found.targets = [{"target": a.text, "measure": a.measure, "limit": a.limit} for a in aims]
    cautions = _by_draws(found, inputs, vague, solving, aims, count) if drawn else []
    cautions += _by_bounds(found, inputs, drawn, solving, aims) if vague else []
    if drawn and vague:
        cautions.append(
            f"the two kinds of uncertainty are not combined: the draws hold {_listed(vague)}, and "
            f"the bounds hold {_listed(drawn)}"
        )
    found.method += f", each solved by: {' or '.join(solving.methods)}"
    found.error, found.notes = solving.error, inputs.notes + cautions + solving.notes()
    if solving.is_inexact:
        cautions += solving.notes()
    for caution in cautions:
        warn_of_accuracy(caution)
    return found


def _whole(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, numbers.Integral) and least <= int(value) <= most:
        return int(value)
    raise AnalysisError(f"{name} is {brief(value)}; give a whole number from {least} to {most:,}")


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} at {value:.4g}" for name, value in values.items())


def _middles(
    inputs: Inputs, defaults: Mapping[str, float], chance: float = 0.5
) -> tuple[dict[str, float], dict[str, float]]:
    """The medians of what is drawn; and the peaks, or in a range the model's own value."""
    drawn: dict[str, float] = {}
    for factor in inputs.factors:
        middle = factor.values(np.full((1, factor.dimension), chance))[0]
        if factor.table is not None:
            middle = np.quantile(factor.table, chance, axis=0, method="lower")
        drawn.update(zip(factor.parameters, middle.tolist(), strict=True))
    return drawn, {
        name: c[1] if len(c) == 3 else min(max(defaults.get(name, c[0]), c[0]), c[1])
        for name, c in inputs.vague.items()
    }


def _with(points: Mapping[str, Floats], held: Mapping[str, float]) -> dict[str, Floats]:
    count = len(next(iter(points.values())))
    return {**points, **{name: np.full(count, value) for name, value in held.items()}}


def _draws(found: Uncertainty, inputs: Inputs, usual: int, count: int | None) -> dict[str, Floats]:
    first, *others = inputs.factors
    if first.table is not None:
        rows = len(first.table)
        if not others and rows <= (count or _LONG_TABLE * usual):
            found.count, found.method = rows, f"all {rows:,} draws of the sample"
            return dict(zip(first.parameters, first.table.T.copy(), strict=True))
        inputs.notes.append(f"the margins take the sample's {rows:,} rows as the whole truth")
    found.count = count or usual
    found.method = (
        f"{found.count:,} draws in {sampling.SETS} scrambled Sobol' sets, seed {found.seed}"
    )
    return sampling.draw(inputs.factors, found.count, found.seed)


def _by_draws(
    found: Uncertainty,
    inputs: Inputs,
    held: Mapping[str, float],
    solving: Solving,
    aims: list[Target],
    count: int | None,
) -> list[str]:
    """Fills in the statistics, and gives the cautions about them."""
    if (usual := solving.affordable) != IN_BATCHES:
        usual = round(hurried(usual, FEWEST))
    points = _draws(found, inputs, usual, count)
    with progress("Drawing") as report:
        rows = solving.rows(_with(points, held), report)
    cautions, sets = [], sampling.sets_of(found.count)
    if failed := failures(points, rows, "draws"):
        cautions.append(f"{failed}; the statistics are of the others, and may mislead")
    if found.count < FEWEST:
        cautions.append(
            f"{found.count} draws are too few for a 95% interval; give {FEWEST} or more"
        )
    found.failed = int(np.isnan(rows.error).sum())
    values = {name: rows.measures[name] for name in solving.measures}
    for name, column in values.items():
        known = ~np.isnan(column)
        found.measures[name], margins = sampling.statistics(column[known], sets[known])
        found.margins[name] = {k: x + solving.simulation_margin(name) for k, x in margins.items()}
        cautions += _oddities(name, column, found.failed, "draws")
    error = 0.0 if solving.obstacle else solving.error
    moving = {name: x[~np.isnan(x)] for name, x in values.items() if varies(x, error)}
    if heavy := [name for name, x in moving.items() if sampling.has_heavy_tail(x)]:
        cautions.append(
            f"a few draws rule the mean of {', '.join(heavy)}, which may be far off or infinite; "
            "use the median"
        )
    for aim, entry in zip(aims, found.targets, strict=True):
        column, noise = values[aim.measure], solving.simulation_margin(aim.measure)
        chance, margin = sampling.chance_and_margin(aim.met(column), sets)
        margin += max(abs(float(aim.met(column + x).mean()) - chance) for x in (-noise, noise))
        entry |= {"chance": chance, "margin": margin, "unknown": float(np.isnan(column).mean())}
    cubes = zip(
        inputs.factors, sampling.chances_of(inputs.factors, found.count, found.seed), strict=True
    )
    sources = {f.parameters: cube for f, cube in cubes if len(f.parameters) == f.dimension > 1}
    noisy = [
        name
        for name, ends in found.measures.items()
        if 0 < ends["high"] - ends["low"] < _NOISE_WIDTHS * 2 * solving.simulation_margin(name)
    ]
    if noisy:
        cautions.append(
            f"the interval of {', '.join(noisy)} is largely the noise of simulation; the "
            "parameters leave less open than that, and their shares cannot be told"
        )
    clear = {name: column for name, column in values.items() if name not in noisy}
    found.shares = shares(groups_of(inputs.factors), points, sources, clear, sets, error)
    found.columns = points | values
    found.columns["problem_" if "problem" in found.columns else "problem"] = rows.problem
    return cautions


def _oddities(name: str, values: Floats, failed: int, what: str) -> list[str]:
    """A measure that is infinite or undefined everywhere shows that by itself."""
    counts = {
        ("infinite", "which are counted"): int(np.isinf(values).sum()),
        ("undefined", "which are left out"): int(np.isnan(values).sum()) - failed,
    }
    return [
        f"{name} is {state} at {count:,} of {len(values):,} {what}, {fate}"
        for (state, fate), count in counts.items()
        if 0 < count < len(values) - failed
    ]


def _unsure_bounds(name: str, ends: Floats, errors: Floats) -> list[str]:
    """Both arrays are by (level, side)."""
    with np.errstate(invalid="ignore"):
        unsure = errors > _UNSURE_BOUND * np.fmin(np.abs(ends), np.diff(ends))
    return [
        f"the bound {ends[level, side]:.4g} of {name} has a search error of "
        f"{errors[level, side]:.2g}, so the true one may be far beyond it, as at a pole or a jump"
        for level, side in np.argwhere(unsure)[:1]
    ]


def _by_bounds(
    found: Uncertainty,
    inputs: Inputs,
    held: Mapping[str, float],
    solving: Solving,
    aims: list[Target],
) -> list[str]:
    """Fills in the bounds, and gives the cautions about them."""
    steps = (_LEVELS if solving.affordable == IN_BATCHES else _FEW_LEVELS) - 1
    fuzzy = any(len(corners) == 3 for corners in inputs.vague.values())
    levels, parts = np.arange(steps + 1 if fuzzy else 1) / steps, []

    def solve(points: Floats) -> Floats:
        columns = dict(zip(inputs.vague, points.T.copy(), strict=True))
        parts.append(rows := solving.rows(_with(columns, held)))
        return np.array([rows.measures[name] for name in solving.measures]).T

    whole = np.array([solving.subject.is_whole(name) for name in inputs.vague])
    search = Extremes(inputs.vague, levels, whole, solve)
    filling = int(solving.affordable * _FILLING * (1 if fuzzy else steps))
    ends, errors = search.find(filling, found.seed, fine=solving.affordable == IN_BATCHES)
    solved, problems = (np.concatenate([vars(p)[k] for p in parts]) for k in ("error", "problem"))
    tried, cautions = dict(zip(inputs.vague, search.points.T, strict=True)), []
    if failed := failures(tried, Rows({}, None, solved, problems), "points in the ranges"):
        cautions.append(f"{failed}; the bounds are of the others, and may be too narrow")
    if not search.settled:
        cautions.append("the search for a bound did not settle, so it may be too narrow")
    for index, name in enumerate(solving.measures):
        noise = solving.simulation_margin(name)
        found.bounds[name] = [
            {"level": level, "low": low, "high": high, "error": max(error) + noise}
            for level, (low, high), error in zip(
                levels.tolist(), ends[:, index].tolist(), errors[:, index].tolist(), strict=True
            )
        ]
        if varies(search.values[:, index], solving.error):
            cautions += _unsure_bounds(name, ends[:, index], errors[:, index])
        cautions += _oddities(name, search.values[:, index], np.isnan(solved).sum(), "points")
    for aim, entry in zip(aims, found.targets, strict=True):
        met = aim.met(ends[:, solving.measures.index(aim.measure)])
        entry["surely_from"] = min(levels[met.all(axis=1)].tolist(), default=None)
        entry["possibly_to"] = max(levels[met.any(axis=1)].tolist(), default=None)
    if found.method:
        found.method += "; "
    found.method += f"bounds by a search over {len(search.points):,} points, corners and inside"
    return cautions
