"""The `Analysis` of a system that is not one small graph. What needs MTSF waits to be asked for."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt.analysis.analysis import Analysis, Workings, checked_rtol, total_name
from mrt.analysis.arguments import checked_number, checked_times, shaped_like, some_times
from mrt.analysis.display import has_few_digits
from mrt.analysis.exceedance import Total
from mrt.analysis.questions.answers import answers, system_oracle
from mrt.analysis.questions.completion import with_answers
from mrt.analysis.systems.found import Found
from mrt.analysis.systems.rates import is_cut
from mrt.analysis.systems.solver import SystemSolver, methods_of, summary_of
from mrt.analysis.transient import Transient, joined, total_title
from mrt.errors import AnalysisError, MrtError
from mrt.laws.empirical import has_atoms
from mrt.model.measures import total_names
from mrt.model.questions import needing
from mrt.solvers.curves.tracker import TARGET
from mrt.systems.layout import Layout


class _Measures(Mapping[str, float]):
    def __init__(self, result: "SystemAnalysis") -> None:
        self._result, self._names = result, result.layout.outline.blueprint.measure_names

    def __getitem__(self, name: str) -> float:
        if name in self._result.waiting:
            self._result.find_mtsf()
        return self._result.at_hand[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr({name: self._result.at_hand.get(name, ...) for name in self._names})


class SystemAnalysis(Analysis):
    """`method`, `error`, `intervals` and `notes` are of the measures `at_hand`."""

    def __init__(self, layout: Layout, rtol: float | None = None) -> None:
        self._lock, self._over_time = threading.RLock(), None
        self.layout, self._rtol = layout, checked_rtol(rtol)
        self.time_unit = layout.outline.blueprint.time_unit
        self._life: Found | None = None
        self._rates = self._system.long_run
        self._answers = answers(system_oracle(self._system))
        self.measures = _Measures(self)
        self._sum_up()

    @cached_property
    def _system(self) -> SystemSolver:
        return SystemSolver(self.layout, self._rtol)

    def _sum_up(self) -> None:
        summary = summary_of(self.layout, self._rtol, self._rates, self._life)
        summary = with_answers(self.layout.outline, summary, self._answers)
        self._timed = summary.methods
        self.at_hand, self.method, self.error = summary.measures, summary.method, summary.error
        self.intervals, self.notes = summary.intervals, tuple(summary.notes)

    @property
    def waiting(self) -> list[str]:
        return [] if self._life else needing(self.layout.outline.blueprint, ["mtsf"])

    @property
    def methods(self) -> Mapping[str, str]:
        return methods_of(self.layout, self._rates, self._life) | self._timed

    def find_mtsf(self, if_cheap: bool = False) -> None:
        with self._asking() as system:
            if self._life is None and (not if_cheap or system.cheap_life):
                self._life, said = system.mtsf, self.notes
                self._sum_up()
                for note in self.notes:
                    if note not in said:
                        warn_of_accuracy(note)

    @contextmanager
    def _asking(self) -> Iterator[SystemSolver]:
        """For one thread at a time. Work that is interrupted is dropped."""
        with self._lock:
            try:
                yield self._system
            except BaseException as error:
                if not isinstance(error, MrtError | Warning):
                    del self._system
                raise

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if k != "_system"}

    @cached_property
    def _workings(self) -> Workings:  # type: ignore[override]
        with self._asking() as system:
            solver = system.rates.whole
        if solver is None or is_cut(solver):
            raise AnalysisError(
                "the system has too many states to answer for each; ask for its measures, or add "
                "a formula under [rewards] for what you want to know"
            )
        return Workings(solver)

    def _column(self, table: Transient, name: str, times: Floats) -> Any:
        values, doubts = table[name], table.errors[name]
        # With nothing but fixed delays a curve is a staircase, and its 0 is exact.
        sunk = name in ("reliability", "availability") and not all(map(has_atoms, self.layout.laws))
        if table.intervals is not None:
            warn_of_accuracy(f"these values are simulated (to ±{doubts.max(initial=0):.2g} at 95%)")
        elif (
            lost := has_few_digits(values, doubts) & ((values != 0) | sunk & (table.times > 0))
        ).any():
            at = int(lost.argmax())
            warn_of_accuracy(
                f"{name} at t = {table.times[at]:g} is below the accuracy of the curve: it is "
                f"{values[at]:.1g}, give or take {doubts[at]:.1g}"
            )
        return shaped_like(times, values)

    def reliability(self, t: ArrayLike) -> Any:
        if not (times := checked_times(t)).size:
            return times
        with self._asking() as system:
            return self._column(system.reliability(times.ravel()), "reliability", times)

    def point_availability(self, t: ArrayLike) -> Any:
        if not (times := checked_times(t)).size:
            return times
        with self._asking() as system:
            return self._column(system.rates.table(times.ravel(), False), "availability", times)

    def cumulative(self, name: str, t: ArrayLike) -> Any:
        blueprint = self.layout.outline.blueprint
        title = total_title(total_name(blueprint, name), total_names(blueprint))
        if not (times := checked_times(t)).size:
            return times
        with self._asking() as system:
            return self._column(system.rates.table(times.ravel()), title, times)

    def _total(self, name: str, t: float) -> Total:
        return Total(self.layout, total_name(self.layout.outline.blueprint, name), t, self._rtol)

    def transient(self, times: ArrayLike) -> Transient:
        moments = some_times(times)
        with self._asking() as system:
            table = joined(system.reliability(moments), system.rates.table(moments))
        return replace(table, time_unit=self.time_unit)

    def discounted(self, name: str, rate: float) -> float:
        name = total_name(self.layout.outline.blueprint, name)
        with self._asking() as system:
            found = system_oracle(system).ask("discounted", name, checked_number("rate", rate, 0))
        value, low, high = found.rows[0].tolist()
        if found.notes or high - value > max(self._rtol, TARGET) * abs(value):
            warn_of_accuracy("; ".join([*found.notes, f"it lies between {low:.7g} and {high:.7g}"]))
        return float(value)

    @cached_property
    def time_to_failure_variance(self) -> float:
        with self._asking() as system:
            return system.life.variance()

    def time_to_failure_quantile(self, p: float) -> float:
        with self._asking() as system:
            return system.life.quantile(checked_number("p", p, 0, 1))

    def _half_table(self, times: Floats, life: bool) -> Transient:
        with self._asking() as system:
            return system.reliability(times) if life else system.rates.table(times)

    def _total_names(self) -> list[str]:
        return total_names(self.layout.outline.blueprint)

    def _shown(self) -> tuple[Mapping[str, float], tuple[str, ...]]:
        self.find_mtsf(if_cheap=True)
        ask = "MTSF would take a while; ask for it with --measure mtsf, or as result.mtsf"
        return self.at_hand, (*self.notes, *[ask] * bool(self.waiting))
