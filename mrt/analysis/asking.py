"""The one way to ask: the backends of a model are tried in order, and simulation is the last."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from mrt._support.notices import held_back
from mrt.analysis.backends.graph import Graph
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.backends.simulated import Simulated
from mrt.analysis.backends.slope import Slope
from mrt.analysis.long_run import Solver
from mrt.analysis.questions import LONG_RUN, MTSF, Answer, Backend, Question
from mrt.analysis.steady import unanswered
from mrt.errors import AccuracyWarning, AnalysisError
from mrt.model.bound import Model
from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.systems.layout import Layout, outline_of


@dataclass(eq=False)
class Backends:
    """Those of one graph or system. Each keeps the work that its questions share."""

    subject: Model | Layout
    rtol: float
    order: Sequence[Backend]
    #: The solver of the whole state graph, or None if that is too large.
    solver: Callable[[], Solver | None] = lambda: None
    #: Whether MTSF costs so little that it is found without being asked for.
    mtsf_is_quick: Callable[[], bool] = lambda: True
    #: The answers about the long run and MTSF, by kind.
    known: dict[str, Answer] = field(default_factory=dict)
    #: By a backend and whether the curve ends with a failure: the time that was too far, and why.
    _beyond: dict[tuple[int, bool], tuple[float, str]] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        """Of a system, it has only the parameters and the measures."""
        return outline_of(self.subject)

    @cached_property
    def unanswered(self) -> dict[str, str]:
        return unanswered(self.subject)

    def ask(self, question: Question) -> Answer:
        """The first answer. What a backend would warn of is among its notes."""
        if question.kind in self.known:
            return self.known[question.kind]
        if question.kind in self.unanswered:
            raise AnalysisError(self.unanswered[question.kind])
        obstacles = []
        for place in range(len(self.order)):
            try:
                with held_back(AccuracyWarning) as notes:
                    found = self._try(place, question)
            except LeftToOthers:
                continue
            except OutOfReach as obstacle:
                obstacles.append(str(obstacle))
                continue
            reason = obstacles[0] if obstacles and found.is_simulated else ""
            found = replace(found, notes=(*found.notes, *dict.fromkeys(notes)), obstacle=reason)
            if question.kind in (LONG_RUN.kind, MTSF.kind):
                self.known[question.kind] = found
            return found
        raise OutOfReach(obstacles[0] if obstacles else "no method applies")

    def _try(self, place: int, question: Question) -> Answer:
        """A curve that could not be followed to one time is not tried for a later one."""
        is_curve = question.kind in ("reliability", "unreliability", "point", "total")
        if not is_curve or len(question.times) != 1 or question.times[0] == math.inf:
            return self.order[place].answer(question)
        key, (time,) = (place, question.is_about_life), question.times
        furthest, reason = self._beyond.get(key, (math.inf, ""))
        if time >= furthest:
            raise OutOfReach(reason)
        try:
            return self.order[place].answer(question)
        except OutOfReach as obstacle:
            if not isinstance(obstacle, LeftToOthers):
                self._beyond[key] = time, str(obstacle)
            raise

    def by_state(self) -> "Backends":
        """Those of the whole state graph."""
        if (solver := self.solver()) is None:
            raise AnalysisError(
                "the system has too many states to answer for each; ask for its measures, or add "
                "a formula under [rewards] for what you want to know"
            )
        return self if solver.model is self.subject else _of_graph(solver, True)


def backends_of(
    subject: Model | Layout, rtol: float, simulates: bool = True, sampling: Sampling | None = None
) -> Backends:
    """From the most exact on. Unless it `simulates`, `ask` may raise OutOfReach."""
    if isinstance(subject, Model):
        return _of_graph(Solver(subject, rtol), simulates)
    from mrt.analysis.backends.parts import Parts
    from mrt.analysis.backends.series import Series
    from mrt.analysis.backends.system_graph import GraphToFailure, QuickGraphToFailure, WholeGraph

    whole = WholeGraph(subject, rtol)
    quick = QuickGraphToFailure(whole)
    order = [Parts(subject, rtol), whole, quick, Series(subject, rtol), GraphToFailure(quick)]
    order.append(Slope(subject, order))
    if simulates:
        order.append(Simulated(subject, sampling or Sampling.at(rtol)))
    return Backends(subject, rtol, order, whole.uncut_solver, quick.applies)


def _of_graph(solver: Solver, simulates: bool) -> Backends:
    order: list[Backend] = [Graph(solver)]
    order.append(Slope(solver.model, order))
    if simulates:
        order.append(Simulated(solver.model, Sampling.at(solver.rtol)))
    return Backends(solver.model, solver.rtol, order, lambda: solver)


def simulator_of(subject: Model | Layout, rtol: float, sampling: Sampling) -> Backends:
    """For one who knows that nothing else reaches the model, or wants a second opinion."""
    is_graph = isinstance(subject, Model)
    return Backends(subject, rtol, [Simulated(subject, sampling)], mtsf_is_quick=lambda: is_graph)
