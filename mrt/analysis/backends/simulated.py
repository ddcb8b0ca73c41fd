"""Answers from the simulator, for a graph or a system."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.progress import progress
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.backends.slope import time_scale
from mrt.analysis.long_run import can_fail, chance_up
from mrt.analysis.questions import VALUE, Answer, Backend, Question, answer_of, rates_answer
from mrt.analysis.transient import simulated_curves, titled
from mrt.errors import AnalysisError
from mrt.model.accrual import weights
from mrt.model.bound import Model
from mrt.model.measures import total_names
from mrt.model.schema import TIE
from mrt.numerics.errors import LeftToOthers
from mrt.simulation.confidence import proportion
from mrt.simulation.tables import DOWN, FAILURES, FOREVER, UP
from mrt.solvers.methods import SIMULATION
from mrt.systems.layout import Layout, outline_of

if TYPE_CHECKING:
    from mrt.simulation.experiments import Laboratory
    from mrt.simulation.lives import Lives
    from mrt.simulation.missions import Missions
    from mrt.simulation.runs import Runs

_Columns = dict[str, Floats]

# A discounted total ends after so many times 1 / rate, when the weight is 1e-7.
_DISCOUNTED_SPAN = 16.0
# So many histories give every chance to ±0.002.
_MOST_HISTORIES = 250_000
# The law of a total gets this part of the work of another question.
_LAW_SHARE = 0.5
# Too few plain histories fail before a quantile below this.
_EARLY = 0.01
# It is read from a curve at these parts of a later time.
_EARLY_TIMES = np.geomspace(1e-8, 1, 28)
# Weights aim at the last time, and would neglect a total that is below this part of the last.
_NEGLECTED = 0.02
# The runs for such earlier times get this part of the work.
_EARLY_SHARE = 0.25
# A hazard is averaged over this part of its time on each side. A smooth one is then off by 0.1%.
_HAZARD_WINDOW = 0.05


class Simulated(Backend):
    """`events` counts those of all its runs. `precise` tells whether the long run and MTSF are."""

    def __init__(self, subject: Model | Layout, sampling: Sampling) -> None:
        self._subject, self._sampling, self._model = subject, sampling, outline_of(subject)
        self.events, self.precise = 0, True

    @contextmanager
    def _laboratory(self, until_down: bool = False, share: float = 1.0) -> Iterator["Laboratory"]:
        """A new one, so that an answer does not depend on those before it."""
        subject = self._subject
        if until_down and isinstance(subject, Layout):
            subject = subject.failing_part()
        laboratory = self._sampling.part(share).laboratory(subject)
        with progress("Simulating") as laboratory.report:
            yield laboratory
        self.events += round(laboratory.spent)

    def long_run(self, _: Question) -> Answer:
        with self._laboratory() as laboratory:
            (found, occupation), names = laboratory.long_run(), self._model.blueprint.rate_names
        self.precise &= laboratory.precise
        return rates_answer(
            {name: np.array([own]) for name, own in zip(names, found.estimates, strict=True)},
            SIMULATION,
            notes=found.notes,
            weighted=laboratory.weighted,
            occupation=occupation,
            batches=dict(zip(names, found.samples, strict=True)),
        )

    @cached_property
    def _life(self) -> tuple[Answer, "Lives"]:
        with self._laboratory(until_down=True) as laboratory:
            found, runs = laboratory.lifetime()
        self.precise &= laboratory.precise
        answer = answer_of(found.estimates, SIMULATION)
        return _noted(answer, runs, found.notes, found.samples), runs

    def mtsf(self, _: Question) -> Answer:
        if isinstance(model := self._subject, Model) and not can_fail(model):
            return answer_of([math.inf if chance_up(model) else 0.0] * 3, "")
        return self._life[0]

    @cached_property
    def _lives(self) -> tuple[Floats, Floats] | None:
        """Times to failure, and the last rates; or None if failures are too rare for that."""
        from mrt.simulation.experiments import TooFar

        with suppress(TooFar), self._laboratory(until_down=True, share=_LAW_SHARE) as laboratory:
            levels, totals = laboratory.each_history(
                np.array([FOREVER]), _MOST_HISTORIES, until_down=True, numbered=True
            )
            return np.where(totals[FAILURES, 0], totals[UP, 0], np.inf), levels[-1, 0]
        return None

    def _survivors(self) -> tuple[float, float, float, float]:
        """A time T, the mean time lived until then, R(T), and the rate of the later failures."""
        found, runs = self._life
        if math.isnan(found.estimate().value) or not runs.is_warm:
            raise AnalysisError("failures are too rare to simulate, and no route solves the model")
        lived, left, exposed, failed = runs.parts.mean(axis=1).tolist()
        return float(runs.order.ends[-1]), lived, left, failed / exposed

    def life_variance(self, _: Question) -> Answer:
        if self._lives:
            times = self._lives[0]
            variance = times.var(ddof=1) if np.isfinite(times).all() else math.inf
        else:
            end, lived, left, rate = self._survivors()
            # Failures before T are taken to come at their mean time, which is early.
            early = (lived - left * end) ** 2 / (1 - left) if left < 1 else 0.0
            variance = (
                early + left * ((end + 1 / rate) ** 2 + rate**-2) - (lived + left / rate) ** 2
            )
        notes = (f"the MTSF of such runs has an error of {self._life[0].error:.1g}",)
        return answer_of([variance] * 3, SIMULATION, notes=notes)

    def life_quantile(self, question: Question) -> Answer:
        (chance,) = question.levels
        if self._lives:
            end = np.quantile(self._lives[0], max(chance, _EARLY), method="inverted_cdf")
            if chance >= _EARLY or end == math.inf:
                time = np.quantile(self._lives[0], chance, method="inverted_cdf")
                return answer_of([time] * 3, SIMULATION)
        else:
            end, _, left, rate = self._survivors()
            if chance > 1 - left:
                time = end + (math.log(left) - math.log1p(-chance)) / rate
                return answer_of([time] * 3, SIMULATION)
        times, failed = end * _EARLY_TIMES, np.zeros(len(_EARLY_TIMES))
        for runs, first in self._missions(times, until_down=True, relative=True):
            failed[first : len(runs.order.ends)] = runs.chances(FAILURES, False, [])[first:, 0]
            if failed[first] <= chance:
                break
        # An early chance of failure is about a power of the time.
        times, failed = np.log([times, np.maximum(failed, np.finfo(float).tiny)])
        return answer_of([np.exp(np.interp(np.log(chance), failed, times))] * 3, SIMULATION)

    def first_failure(self, _: Question) -> Answer:
        if isinstance(self._subject, Layout):
            raise LeftToOthers
        if not self._lives:
            raise AnalysisError("failures are too rare to simulate, and no route solves the model")
        states, size = self._lives[1].astype(int), len(self._model.blueprint.states)
        return answer_of(
            np.repeat(np.bincount(states, minlength=size) / len(states), 3), SIMULATION
        )

    def _missions(
        self, times: Floats, until_down: bool, relative: bool = False
    ) -> Iterator[tuple["Missions", int]]:
        """Runs to the last of rising times, then to earlier ones; each with the first it serves.

        Plain runs serve all times at which they have seen anything, unless errors are `relative`.
        """
        share = 1.0
        while len(times):
            with self._laboratory(until_down, share) as laboratory:
                factors = np.eye(len(outline_of(laboratory.subject).blueprint.rate_names))
                runs = laboratory.missions(
                    times, factors[[FAILURES]] if until_down else factors, until_down=until_down
                )
            totals = runs.gains[[DOWN, FAILURES]].mean(axis=2).cumsum(axis=1)
            least = _NEGLECTED * (relative or runs.order.weighted) * totals[:, -1:]
            is_early = ((totals <= least) & (totals[:, -1:] > 0)).any(axis=0)
            first = int(is_early.sum()) if times[is_early].any() else 0
            yield runs, first
            times, share = times[:first], _EARLY_SHARE

    def _curves(
        self, times: Floats, read: "Callable[[Missions, list[str]], _Columns]", until_down: bool
    ) -> tuple[_Columns, tuple[str, ...], bool]:
        """Columns with a row for each time, their notes, and whether any runs were weighted."""
        moments, place = np.unique(times, return_inverse=True)
        columns, notes, weighted = _Columns(), list[str](), False
        for runs, first in self._missions(moments, until_down):
            weighted |= runs.order.weighted
            for name, rows in read(runs, notes).items():
                columns.setdefault(name, rows)[first : len(rows)] = rows[first:]
        return {n: x[place] for n, x in columns.items()}, tuple(dict.fromkeys(notes)), weighted

    def reliability(self, question: Question) -> Answer:
        def read(runs: "Missions", notes: list[str]) -> _Columns:
            samples = runs.gains[FAILURES].cumsum(axis=0)
            return {"rows": runs.chances(FAILURES, False, notes), "samples": samples}

        columns, notes, weighted = self._curves(question.times, read, until_down=True)
        rows, samples = columns.values()
        if question.kind == "reliability":
            rows, samples = 1 - rows[:, [0, 2, 1]], 1 - samples
        answer = simulated_curves({VALUE: rows})
        return replace(answer, notes=notes, weighted=weighted, batches={VALUE: samples[0]})

    unreliability = reliability

    def curves(self, question: Question) -> Answer:
        def read(runs: "Missions", notes: list[str]) -> _Columns:
            columns, moments = _Columns(), runs.order.ends[:, None]
            for name in total_names(self._model.blueprint):
                constant, factors = weights(self._model, name)
                columns[name] = runs.curve(factors, False, notes) + constant * moments
            if runs.order.weighted:
                # Weighted copies count what is rare well, and the rest only roughly.
                columns["availability"] = moments - columns["unavailability"][:, [0, 2, 1]]
            up = 1 - runs.chances(DOWN, True, notes)[:, [0, 2, 1]]
            return {"availability": up, **titled(columns)}

        columns, notes, weighted = self._curves(question.times, read, until_down=False)
        return replace(simulated_curves(columns), notes=notes, weighted=weighted)

    availability = curves

    def presence(self, question: Question) -> Answer:
        moments, place = np.unique(question.times, return_inverse=True)
        most = min(_MOST_HISTORIES, math.ceil(self._sampling.rtol**-2))
        with self._laboratory() as laboratory:
            states = laboratory.each_history(moments, most, numbered=True)[0][-1].astype(int)
        size, count = len(self._model.blueprint.states), states.shape[1]
        chances = np.array([np.bincount(states[i], minlength=size) / count for i in place])
        return simulated_curves({VALUE: [proportion(x, count) for x in chances.ravel()]})

    def point(self, question: Question) -> Answer:
        return self._amount(question.name, question.times[0], 1.0, at_a_time=True)

    def total(self, question: Question) -> Answer:
        (time,), rate = question.times, question.discount
        if not rate:
            return self._amount(question.name, time, time)
        end = min(time, _DISCOUNTED_SPAN / rate)
        return self._amount(question.name, end, -math.expm1(-rate * time) / rate, discount=rate)

    def _amount(
        self, name: str, time: float, span: float, at_a_time: bool = False, discount: float = 0.0
    ) -> Answer:
        """`span` is what a rate of 1 would earn."""
        constant, factors = weights(self._model, name)
        # Uptime is the span less the downtime, which may be rare and then has the better digits.
        constant, factors[DOWN] = constant + factors[UP], factors[DOWN] - factors[UP]
        factors[UP] = 0
        with self._laboratory() as laboratory:
            runs = laboratory.missions(np.array([time]), factors[None], at_a_time, False, discount)
        found = runs.result()
        answer = answer_of(np.array(found.estimates) + constant * span, SIMULATION)
        return _noted(answer, runs, found.notes, found.samples + constant * span)

    def interval_reliability(self, question: Question) -> Answer:
        times = question.after + np.array([0, *question.times])
        with self._laboratory(share=_LAW_SHARE) as laboratory:
            levels, totals = laboratory.each_history(times, _MOST_HISTORIES)
        lasted = (levels[UP, 0] > 0) & (totals[FAILURES, 1] == 0)
        return answer_of(proportion(lasted.mean(), len(lasted)), SIMULATION)

    def system_hazard(self, question: Question) -> Answer:
        """First failures per unit of time at risk, with the interval of a Poisson count."""
        from scipy.special import gammaincinv

        (time,) = question.times
        times = time + _HAZARD_WINDOW * time_scale(self._subject, time) * np.array([-1, 1])
        with self._laboratory(until_down=True, share=_LAW_SHARE) as laboratory:
            # The hazard may jump on a date, as when a shift begins.
            last, following = laboratory.dates_around(time)
            times = times.clip(last, following * (1 - TIE))
            totals = laboratory.each_history(times, _MOST_HISTORIES, until_down=True)[1]
        count, exposed = totals[[FAILURES, UP], 1].sum(axis=1).tolist()
        if not exposed:
            raise AnalysisError(
                f"no simulated history lasts to t = {time:g}; ask for an earlier time"
            )
        low, high = np.nan_to_num(gammaincinv([count, count + 1], [0.025, 0.975]))
        note = f"the simulated hazard is its mean from t = {times[0]:g} to {times[1]:g}"
        return answer_of(np.array([count, low, high]) / exposed, SIMULATION, notes=(note,))

    def total_law(self, question: Question) -> Answer:
        from mrt.analysis.backends.total_law import simulated_law

        (time,), (constant, factors) = question.times, weights(self._model, question.name)

        def totals() -> Floats:
            with self._laboratory(share=_LAW_SHARE) as laboratory:
                times = np.array(
                    [question.after, question.after + time] if question.after else [time]
                )
                found = laboratory.each_history(times, _MOST_HISTORIES)[1]
            return np.asarray(constant * time + factors @ found[:, -1])

        return simulated_law(totals, question, self._model.truncation_error)


def _noted(
    answer: Answer, runs: "Runs", notes: Iterable[str], samples: Floats | None = None
) -> Answer:
    """The first row of `samples` is that of the answer."""
    batches = {VALUE: samples[0]} if samples is not None and len(samples) else None
    notes = tuple(dict.fromkeys(notes))
    return replace(answer, notes=notes, weighted=runs.order.weighted, batches=batches)
