"""Asks for what some measures need, and no more."""

from collections.abc import Collection
from dataclasses import dataclass, field

from mrt.analysis.asking import Backends
from mrt.analysis.questions import LONG_RUN, MTSF, Answer
from mrt.analysis.summary import Summary, long_run_names, summary_of
from mrt.model.bound import Model
from mrt.model.questions import asked_by, needing


def answerable(backends: Backends) -> list[str]:
    """The model's measures, but for those that need a long run or MTSF which it does not have."""
    model, absent = backends.model, set[str]()
    if LONG_RUN.kind in backends.unanswered:
        absent.update(long_run_names(model))
    if MTSF.kind in backends.unanswered:
        absent.update(needing(model.blueprint, ["mtsf"]))
    return [name for name in model.blueprint.measure_names if name not in absent]


@dataclass
class Found:
    """The answers that a model's measures have needed so far."""

    rates: Answer | None = None
    life: Answer | None = None
    #: By the name of a function of time.
    timed: dict[str, Answer] = field(default_factory=dict)

    def add(self, backends: Backends, measures: Collection[str]) -> None:
        model, wanted = backends.model, set(measures)
        if self.rates is None and not wanted.isdisjoint(long_run_names(model)):
            self.rates = backends.ask(LONG_RUN)
        if self.life is None and not wanted.isdisjoint(needing(model.blueprint, ["mtsf"])):
            self.life = backends.ask(MTSF)
        self.add_timed(backends, wanted)

    def add_timed(self, backends: Backends, measures: Collection[str] | None) -> None:
        if any(c.name not in self.timed for c in asked_by(backends.model.blueprint, measures)):
            from mrt.analysis.formulas import answers

            self.timed |= answers(backends, measures)

    def summary(self, model: Model, rtol: float) -> Summary:
        found = summary_of(model, rtol, self.rates, self.life)
        if not self.timed:
            return found
        from mrt.analysis.formulas import with_answers

        return with_answers(model, found, self.timed)
