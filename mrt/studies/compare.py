"""`compare`: rival models side by side."""

import html
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.display import note_lines, number_text
from mrt.analysis.steady import unanswered
from mrt.errors import AnalysisError, MrtError
from mrt.io.sources import ModelLike
from mrt.model.bound import Model
from mrt.model.time_units import units_line
from mrt.studies.crossings import checked_bounds, typical_values
from mrt.studies.direction import check_better, direction
from mrt.studies.fitted import NoisySearch, find_crossings
from mrt.studies.response import Paired, interval_text
from mrt.studies.subject import Subject
from mrt.systems.layout import outline_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Overtaking:
    """A parameter value at which the better of two models changes.

    Attributes
    ----------
    value : float
        That of the parameter.
    below, above : str
        The model that is better under `value`, and the one that is better over it.
    interval : (float, float) or None
        The 95% interval of `value`, if a model was simulated.

    Examples
    --------
    >>> import mrt
    >>> base = mrt.load("cold-standby")
    >>> eight = mrt.configure(base, clocks={"repair": "exponential(mean=8)"})
    >>> free = mrt.configure(base, clocks={"repair": "exponential(mean=mttr)"})
    >>> (found,) = mrt.compare({"eight": eight, "free": free}, "mttr", "mtsf").crossings
    >>> round(found.value, 6), found.below, found.above
    (8.0, 'free', 'eight')
    """

    value: float
    below: str
    above: str
    interval: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each measure and a column for each model.
    methods : dict of str to str
        How each model was solved.
    errors : dict of str to float
        The estimated relative error of each.
    crossings : list of Overtaking
        Where one model overtakes another.
    findings : list of str
        The crossings in words, the leader of each pair that never crosses, and any notes, such as
        that `better` was assumed.
    better : {"higher", "lower"} or None
        The good direction of the measure, if a parameter was varied.
    intervals : dict of str to dict
        For each model that was simulated, the 95% interval of each measure.

    Examples
    --------
    >>> import mrt
    >>> rivals = ["cold-standby", "warm-standby"]
    >>> list(mrt.compare(rivals).table.columns)
    ['cold-standby', 'warm-standby']
    """

    table: "pd.DataFrame"
    methods: dict[str, str]
    errors: dict[str, float]
    crossings: list[Overtaking]
    findings: list[str]
    better: str | None = None
    intervals: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(float_format=number_text), *self.findings])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self.findings)
        return f"{self.table.to_html(float_format=number_text)}{lines}"


def compare(
    models: Mapping[str, ModelLike] | Iterable[ModelLike],
    vary: str | None = None,
    measure: str | None = None,
    *,
    bounds: tuple[float, float] | None = None,
    better: str | None = None,
    rtol: float | None = None,
) -> Comparison:
    """Set every measure of two or more models side by side.

    Parameters
    ----------
    models : mapping or iterable
        Graphs, catalog names, model files or functions, as ``{name: model}`` or on their own.
    vary : str, optional
        A parameter along which to find where one model overtakes another. A model that lacks it
        stays as it is.
    measure : str, optional
        The measure in which they overtake: by default profit if all have it, or else availability.
    bounds : (float, float), optional
        The range of `vary`. By default the search goes outward from its present value.
    better : {"higher", "lower"}, optional
        Which way the measure is good. By default that is read from the model, or else assumed,
        with a note.
    rtol : float, optional
        The relative accuracy to aim for at each point, as in `analyze`.

    Returns
    -------
    Comparison
        The table, and any crossings.

    Raises
    ------
    ModelError
        If a model is not valid, or `vary` or `measure` is unknown.
    AnalysisError
        If there are fewer than two models, or a pair cannot be solved anywhere along `vary`.

    Examples
    --------
    >>> import mrt
    >>> rivals = ["cold-standby", "warm-standby"]
    >>> mrt.compare(rivals).table.loc["mtsf"].idxmax()
    'cold-standby'
    """
    import pandas as pd

    check_better(better)
    if better is not None and vary is None:
        raise AnalysisError("better is for finding where a model overtakes; give vary (--vary) too")
    subjects = _subjects(models, rtol)
    units = {unit: name for name, s in subjects.items() if (unit := s.blueprint.time_unit)}
    if len(units) > 1:
        listed = " and ".join(f"{name} is in {unit}" for unit, name in units.items())
        raise AnalysisError(f"{listed}; give the models one time_unit, and their laws in it")
    for subject in subjects.values() if measure else ():
        subject.watch([subject.measure(measure)])
    summaries = {name: subject.summary({}) for name, subject in subjects.items()}
    names = list(dict.fromkeys(m for summary in summaries.values() for m in summary.measures))
    table = pd.DataFrame({name: summary.measures for name, summary in summaries.items()}).reindex(
        names
    )
    if any(unanswered(subject.model({})) for subject in subjects.values()):
        table = table.dropna(how="all")
    table.index.name = "measure"
    methods = {name: summary.method for name, summary in summaries.items()}
    crossings: list[Overtaking] = []
    findings = [f"{name}: {note}" for name, summary in summaries.items() for note in summary.notes]
    if all(subject.blueprint.time_unit for subject in subjects.values()):
        findings += units_line(*units)
    if vary is not None:
        shared = all("profit" in summary.measures for summary in summaries.values())
        for subject in subjects.values():
            measure = subject.measure(measure or ("profit" if shared else "availability"))
        race = _ComparisonOverRange(
            subjects,
            vary,
            str(measure),
            None if bounds is None else checked_bounds(vary, bounds),
            better,
        )
        for pair in combinations(subjects, 2):
            found, finding = race.run(*pair)
            crossings += found
            findings += finding
        better = race.good.better
        findings += note_lines(race.good.notes)
    return Comparison(
        table,
        methods,
        {name: s.error for name, s in summaries.items()},
        crossings,
        findings,
        better,
        {name: s.intervals for name, s in summaries.items() if s.intervals},
    )


def _subjects(models: Any, rtol: float | None) -> dict[str, Subject]:
    single = isinstance(models, str | nx.Graph) or not isinstance(models, Iterable)
    if isinstance(models, Mapping):
        subjects = {str(name): Subject(model, rtol=rtol) for name, model in models.items()}
    else:
        listed = [Subject(model, rtol=rtol) for model in ([models] if single else models)]
        titles = [subject.source.name or "model" for subject in listed]
        subjects = {
            title if titles.count(title) == 1 else f"{title} {i + 1}": listed[i]
            for i, title in enumerate(titles)
        }
    if len(subjects) < 2:
        raise AnalysisError("there is nothing to compare; give two models or more")
    return subjects


def _place_text(crossing: Overtaking) -> str:
    if crossing.interval is None:
        return number_text(crossing.value)
    error = (crossing.interval[1] - crossing.interval[0]) / 2 / (abs(crossing.value) or 1)
    return f"{number_text(crossing.value, error)} (95% interval {interval_text(crossing.interval)})"


class _ComparisonOverRange:
    def __init__(
        self,
        subjects: dict[str, Subject],
        vary: str,
        measure: str,
        bounds: tuple[float, float] | None,
        better: str | None,
    ) -> None:
        self.subjects, self.measure, self.bounds = subjects, measure, bounds
        having = [s for s in subjects.values() if vary in s.defaults] or list(subjects.values())
        self.name, self.start = (
            having[0].parameter(vary),
            having[0].defaults.get(having[0].parameter(vary), 1.0),
        )
        self.whole = any(subject.is_whole(self.name) for subject in having)
        self.good = direction(list(self._typical_models()), measure, better)
        typical = typical_values(self.start, bounds, self.whole)
        for subject in subjects.values():
            varied = self.name in subject.defaults
            subject.prepare([measure], [{self.name: x} for x in typical] if varied else [{}])

    def _typical_models(self) -> Iterator[Model]:
        """Within the range, since the sign of the parameter can turn a formula round."""
        for subject in self.subjects.values():
            models = []
            for value in self.bounds if self.bounds and self.name in subject.defaults else ():
                with suppress(MrtError):
                    models.append(subject.model({self.name: value}))
            yield from map(outline_of, models or [subject.model({})])

    def _scores(self, subject: Subject, values: Floats, seed: int) -> Paired:
        measure, sign = self.measure, self.good.sign
        # Close to 1, availability has lost the digits that tell two models apart.
        if measure == "availability":
            measure, sign = "unavailability", -sign
        if self.name in subject.defaults:
            return subject.levels({self.name: values}, measure, seed).scaled(sign)
        return subject.levels({}, measure, seed).combined(np.full((len(values), 1), float(sign)))

    def run(self, first: str, second: str) -> tuple[list[Overtaking], list[str]]:
        pair = [self.subjects[first], self.subjects[second]]

        def lead(values: Floats, seed: int) -> Paired:
            one, other = (self._scores(each, values, seed) for each in pair)
            return one.less(other)

        part = 1 / math.comb(len(self.subjects), 2)
        search, found = find_crossings(pair, lead, self.whole, self.start, self.bounds, part)
        crossings = [
            Overtaking(c.value, *((second, first) if c.rising else (first, second)), c.interval)
            for c in found
        ]
        if crossings:
            return crossings, [
                f"{c.above} overtakes {c.below} in {self.measure} at {self.name} = "
                f"{_place_text(c)}: {c.below} is better below that value, {c.above} above it"
                for c in crossings
            ]
        if not search.valid:
            raise AnalysisError(
                f"{first} and {second} cannot both be solved at any {self.name} tried; sweep each"
            )
        if isinstance(search, NoisySearch) and (within_noise := search.within_noise):
            return [], [
                f"the noise of simulation cannot resolve whether {first} and {second} cross in "
                f"{self.measure}: they are within the noise of each other at {self.name} = "
                + ", ".join(f"{value:.4g}" for value in within_noise)
            ]
        middle = float(np.median(np.sign([search.seen[value] for value in search.valid])))
        verdict = (
            f"{first if middle > 0 else second} is never worse" if middle else "they are level"
        )
        span = f"{self.name} from {search.valid[0]:.4g} to {search.valid[-1]:.4g}"
        return [], [f"{first} and {second} do not cross in {self.measure} for {span}: {verdict}"]
