"""`sensitivity`: how each measure responds to each parameter.

Derivatives are five-point finite differences, central or else one-sided, and their error is the gap
to a rule of lower order plus what the solver's own error can do.

`scipy.differentiate.derivative` (SciPy 1.17) does not do this job. It stops as soon as its error
estimate grows, which it does while the step is still above the scale on which a measure bends. For
an MTSF of `2 / (1 - p) + constant` at `p = 1 - 1e-9`, its slope was off by 1% with steps that halve
and by 98% with steps that shrink as here, against 4e-11 for these rules. On three catalog models it
also took over twice as long.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.progress import progress
from mrt.analysis.summary import Summary
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike
from mrt.model.schema import as_names
from mrt.solvers.methods import SIMULATION
from mrt.studies.fitted import POINTS, fitted_slopes
from mrt.studies.point import Unsolved
from mrt.studies.subject import Subject

if TYPE_CHECKING:
    import pandas as pd


class _Rule(NamedTuple):
    """Points in steps from the value, their weights of the fourth order, and rougher weights."""

    offsets: tuple[float, ...]
    fine: tuple[float, ...]
    rough: tuple[float, ...]


_CENTRAL = _Rule((-2, -1, 0, 1, 2), (1 / 12, -2 / 3, 0, 2 / 3, -1 / 12), (0, -1 / 2, 0, 1 / 2, 0))
_ONE_SIDED = _Rule(
    (0, 1, 2, 3, 4), (-25 / 12, 4, -3, 4 / 3, -1 / 4), (-11 / 6, 3, -3 / 2, 1 / 3, 0)
)
# The first relative step is the cube root of the solver's error, which balances that error against
# the truncation error of the lower-order rule. Between these limits, rounding stays small and the
# step stays local.
_FIRST_STEPS = 5e-4, 1e-2
# A parameter that is 0 has no size of its own, so it is taken as a small rate or chance.
_SIZE_OF_ZERO = 1e-3
# Each step is this many times shorter than the last. A power of 2 adds with next to no rounding.
_SHRINKING = 16.0
# This many steps span 11 decades.
_MOST_STEPS = 10
# Where a point is costly, only so many steps are solved.
_FEW_STEPS = 3
# A relative change below this, in a parameter or a measure, is only a few hundred roundings.
_ROUNDING = 1e-13
# A slope with this relative error has all the digits that a table of them shows.
_SETTLED = 1e-5
# Above this relative error the rules disagree so widely that a small gap is a matter of luck.
_WILD = 0.01


class _Slope(NamedTuple):
    """`truncation` is the gap between the two rules, and `noise` is from the solver's error.

    `jump` is how far the value itself is from the curve through its neighbours, over the step.
    """

    value: float
    truncation: float
    noise: float
    jump: float = 0.0

    @property
    def error(self) -> float:
        return self.truncation + self.noise + self.jump


class _Row(NamedTuple):
    measure: str
    parameter: str
    value: float
    derivative: float
    elasticity: float
    error: float
    elasticity_error: float


def sensitivity(
    G: ModelLike,
    parameters: Iterable[str] | None = None,
    measures: Iterable[str] | None = None,
    *,
    rtol: float | None = None,
) -> "pd.DataFrame":
    """Rank the parameters by their effect on each measure.

    Parameters
    ----------
    G : graph, str, path or callable
        A graph, a catalog name, a model file, or a function that builds a graph.
        A function's arguments can be varied like parameters.
    parameters, measures : str or iterable of str, optional
        Those to study. By default, all.
    rtol : float, optional
        The relative accuracy to aim for at each point, as in `analyze`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``measure`` and ``parameter``, ranked within each measure. It has the
        parameter's ``value``, the ``derivative``, the ``elasticity`` (the percentage change of the
        measure for one percent of the parameter) and the derivative's estimated absolute ``error``.
        In its ``attrs``, "skipped" lists parameters that cannot move a little, such as an Erlang
        order; "notes" has the solver's notes on accuracy; and "method" names the method.
        If the model is simulated, ``error`` is a half-width, and 95% intervals follow as
        ``derivative_low``, ``derivative_high``, ``elasticity_low`` and ``elasticity_high``.

    Raises
    ------
    ModelError
        If the model is not valid, or a parameter or measure is unknown.
    AnalysisError
        If the model has no parameters.

    Examples
    --------
    >>> import mrt
    >>> table = mrt.sensitivity("cold-standby", ["mttr", "lambda"], "mtsf")
    >>> table[["parameter", "elasticity"]].round(1)
      parameter  elasticity
    0    lambda        -1.9
    1      mttr        -0.9
    """
    import pandas as pd

    subject = Subject(G, rtol=rtol)
    names = [subject.parameter(name) for name in as_names(parameters)] or list(subject.defaults)
    wanted = [subject.measure(name) for name in as_names(measures)] or subject.usual_measures()
    if not names:
        raise AnalysisError(
            "the model has no parameters; name its rates and costs under parameters"
        )
    movable = [name for name in names if name in subject.defaults and not subject.is_whole(name)]
    subject.prepare(wanted, [{}])
    rows, methods, notes, left = list[_Row](), list[str](), list[str](), wanted
    if subject.mtsf_solved and "mtsf" in wanted:
        alone, left = Subject(G, rtol=rtol), [measure for measure in wanted if measure != "mtsf"]
        alone.prepare(["mtsf"], [{}])
        rows += _rows(alone, movable, ["mtsf"], methods, notes)
        subject.watch(left)
    rows += _rows(subject, movable, left, methods, notes)
    noisy = SIMULATION in methods
    rows.sort(key=lambda row: (wanted.index(row.measure), -abs(np.nan_to_num(row.elasticity))))
    table = pd.DataFrame(rows, columns=list(_Row._fields))
    errors = {"derivative": table["error"], "elasticity": table.pop("elasticity_error")}
    for column, error in errors.items() if noisy else ():
        table[f"{column}_low"], table[f"{column}_high"] = (
            table[column] - error,
            table[column] + error,
        )
    table.attrs.update(
        study="sensitivity",
        skipped=[name for name in names if name not in set(table["parameter"])],
        method=f"finite differences ({' and '.join(dict.fromkeys(methods))})",
        notes=notes,
    )
    if noisy:
        table.attrs["intervals"] = {name: [f"{name}_low", f"{name}_high"] for name in errors}
    return table


def _rows(
    subject: Subject, names: list[str], wanted: list[str], methods: list[str], notes: list[str]
) -> list[_Row]:
    """Solved for each parameter that allows it, and else simulated. Adds to the last two lists."""
    rows, noisy = list[_Row](), list(names)
    if not subject.obstacle:
        base = subject.at({})
        methods.append(base.method)
        notes += base.notes
        with progress("Differentiating") as report:
            for done, name in enumerate(names, 1):
                with suppress(Unsolved):
                    rows += _solved_rows(subject, name, wanted, base, notes)
                    noisy.remove(name)
                report(done / len(names))
    if noisy or subject.obstacle:
        with subject.simulating((POINTS - 1) * len(noisy) + 1):
            found = [row for name in noisy for row in _simulated_rows(subject, name, wanted)]
        methods.append(SIMULATION)
        notes += subject.simulation_notes()
        if lost := dict.fromkeys(row.measure for row in found if np.isnan(row.derivative)):
            notes.append(
                f"some runs gave no finite value of {', '.join(lost)}; with fewer parameters each "
                "run is longer"
            )
        rows += found
    return rows


def _solved_rows(
    subject: Subject, name: str, wanted: list[str], base: Summary, notes: list[str]
) -> list[_Row]:
    """Empty if the parameter cannot move."""
    if (slopes := _slopes(subject, name, base.error)) is None:
        return []
    # Of availability and unavailability, the smaller has the better relative accuracy.
    if base.measures.get("unavailability", 1) < 1 / 2:
        down = slopes["unavailability"]
        slopes["availability"] = down._replace(value=0.0 - down.value)
    rows, value = [], subject.defaults[name]
    for measure in wanted:
        slope, level = slopes[measure], base.measures[measure]
        if slope.jump > abs(slope.value):
            notes.append(f"{measure} jumps at {name} = {value:g}, so it has no derivative there")
        factor = value / level if 0 < abs(level) < np.inf else np.nan
        elasticity, elasticity_error = slope.value * factor + 0.0, slope.error * abs(factor)
        rows.append(
            _Row(measure, name, value, slope.value, elasticity, slope.error, elasticity_error)
        )
    return rows


def _simulated_rows(subject: Subject, name: str, wanted: list[str]) -> list[_Row]:
    slopes = fitted_slopes(subject, name, wanted, _SIZE_OF_ZERO)
    return [_Row(measure, name, subject.defaults[name], *own) for measure, own in slopes.items()]


def _slopes(subject: Subject, name: str, accuracy: float) -> dict[str, _Slope] | None:
    """The step shrinks until the rules agree or rounding takes over.

    A measure can bend on a scale far below its parameter's size, as MTSF does for a chance near 1.
    Raises Unsolved if the neighbouring models have to be simulated.
    """
    value = subject.defaults[name]
    first = (abs(value) or _SIZE_OF_ZERO) * float(np.clip(accuracy ** (1 / 3), *_FIRST_STEPS))
    steps = 2.0 ** np.floor(np.log2(first)) / _SHRINKING ** np.arange(_MOST_STEPS)
    steps = steps[steps > _ROUNDING * (abs(value) or 1)]
    for rule, sign in ((_CENTRAL, 1), (_ONE_SIDED, 1), (_ONE_SIDED, -1)):
        best: dict[str, _Slope] = {}
        left = _FEW_STEPS if subject.costly else _MOST_STEPS
        for step in sign * steps:
            points = value + step * np.array(rule.offsets)
            if subject.costly and not all(subject.accepts({name: x}) for x in points.tolist()):
                continue
            passed_over = len(subject.unsolved)
            # A costly point may take long to prove unsolvable, so the outermost is tried alone
            # first.
            rows = subject.trials({name: points[-1:] if subject.costly else points})
            if subject.costly and len(subject.unsolved) == passed_over:
                rows = subject.trials({name: points})
            if len(subject.unsolved) > passed_over and not best:
                raise Unsolved(subject.unsolved[-1])
            if np.isnan(rows.error).any():
                continue
            left -= 1
            worth_shrinking = False
            for measure, values in rows.measures.items():
                old = best.get(measure)
                if old is None or old.error > _SETTLED * abs(old.value):
                    new = _slope(values, rule, value, step, rows.error.max())
                    if old is None or _improves(new, old):
                        best[measure] = new
                    # A shorter step multiplies the noise, so it pays only if the truncation error
                    # is larger still.
                    worth_shrinking |= new.truncation > max(
                        _SETTLED * abs(new.value), _SHRINKING * new.noise
                    )
            if not worth_shrinking or not left:
                break
        if best:
            return best
    return None


def _improves(new: _Slope, old: _Slope) -> bool:
    wild = old.error > _WILD * abs(old.value)
    return new.error < old.error or (wild and new.noise < new.truncation)


def _slope(values: Floats, rule: _Rule, at: float, step: float, accuracy: float) -> _Slope:
    with np.errstate(over="ignore", invalid="ignore"):
        fine, rough = np.array([rule.fine, rule.rough]) @ (values - values[0]) / step
        noise = float(accuracy * np.abs(values).max() * sum(map(abs, rule.fine)) / abs(step))
        # A formula reads a parameter as the decimal that was typed, up to half a float's step away.
        noise += float(np.abs(fine * np.spacing(at) / 2 / step) * max(map(abs, rule.fine)))
    if not np.isfinite([*values, fine, rough]).all():
        return _Slope(np.nan, np.nan, np.nan)
    # A variation within rounding counts as no dependence.
    if np.ptp(values) <= min(accuracy, _ROUNDING) * np.abs(values).max():
        return _Slope(0.0, 0.0, noise)
    # The central rules skip the value itself, where the measure may jump if two fixed clocks tie.
    jump = abs(np.diff(values, 4)[0] / 6 / step) if rule is _CENTRAL else 0.0
    return _Slope(float(fine), float(abs(fine - rough)), noise, max(float(jump) - 2 * noise, 0.0))
