"""Answers for a system from its state graph, which is cut down if it is too large."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from mrt._support.arrays import EPSILON
from mrt.analysis.backends.graph import Graph
from mrt.analysis.backends.parts import allowance_of
from mrt.analysis.long_run import DEFAULT_RTOL, LONG_RUN_SECONDS, Solver, allowance_for, can_fail
from mrt.analysis.questions import MTSF, Answer, Backend, Question, SharedWork
from mrt.laws.formulas import parse_expression
from mrt.numerics.budget import allowance
from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.solvers.methods import TRUNCATED
from mrt.systems.independent.truncation import (
    USELESS,
    Cut,
    ageing_lives,
    deep_enough,
    excursion,
    reward_sizes,
)
from mrt.systems.layout import Layout
from mrt.systems.unfolded import Unfolded
from mrt.systems.unfolding import MOST_AGEING, SMALL, Room, failures_survived, whole_graph

# MTSF is found without being asked for if its graph fits in this room.
_QUICK_ROOM = Room(3e5, 2e4)
# It may then take these seconds of work, or ten times as many for a Markov chain.
_QUICK_SECONDS = 3.0


class _Unfolding(Backend):
    """Passes questions on to a graph that is unfolded when the first is asked."""

    def __init__(self, layout: Layout, rtol: float) -> None:
        self.layout, self.rtol = layout, rtol
        self.graph = SharedWork(self._make_graph)

    def unfold(self) -> Solver:
        raise NotImplementedError

    def _make_graph(self) -> Graph:
        with allowance_for(self.layout, LONG_RUN_SECONDS, self.rtol):
            return Graph(self.unfold())

    def answer(self, question: Question) -> Answer:
        graph = self.graph.get()
        with allowance_of(self.layout, question, self.rtol):
            found = graph.answer(question)
        if _is_cut(graph.solver) and found.method and question.kind in ("long_run", "mtsf"):
            return replace(found, method=f"{TRUNCATED} ({found.method})")
        return found


class WholeGraph(_Unfolding):
    """For all that goes on after a failure."""

    def answer(self, question: Question) -> Answer:
        if question.is_about_life:
            raise LeftToOthers
        if question.kind != "total_law":
            return super().answer(question)
        if (small := whole_graph(self.layout, SMALL)) is None:
            raise OutOfReach("the system has too many states")
        return Graph(Solver(small.model(), self.rtol)).answer(question)

    def unfold(self) -> Solver:
        too_few = failures_survived(self.layout)
        return deep_enough(self.layout, self._attempt, self.rtol, too_few=too_few)

    def _attempt(self, unfolded: Unfolded) -> tuple[Solver, Cut]:
        solver = Solver(unfolded.model(), self.rtol)
        if not unfolded.lost.any():
            return solver, Cut()
        if solver.long_run is None:
            raise OutOfReach(solver.obstacles[0])
        rates = solver.rates(solver.long_run)
        shares = [abs(rates[n].item()) / most for n, most in reward_sizes(unfolded).items() if most]
        share = min([rates["unavailability"].item(), *shares])
        size = np.minimum(share / excursion(unfolded), rates["failure_frequency"])
        lost = unfolded.lost @ solver.long_run.occupation.share[:, 0]
        return _with_cut(solver, Cut(float(lost), size.item()))

    def uncut_solver(self) -> Solver | None:
        with suppress(OutOfReach):
            return None if _is_cut(solver := self.graph.get().solver) else solver
        return None


class QuickGraphToFailure(Backend):
    """The whole graph until the first failure, if that gives MTSF with little work."""

    def __init__(self, whole: WholeGraph) -> None:
        self._whole, self.rtol = whole, whole.rtol

    @cached_property
    def layout(self) -> Layout:
        return self._whole.layout.failing_part()

    @cached_property
    def _graph(self) -> Graph | None:
        if (whole := self._whole.graph.value) and not _is_cut(whole.solver):
            model = whole.model
        elif (self.layout.is_dated or ageing_lives(self.layout) <= MOST_AGEING) and (
            found := whole_graph(self.layout, _QUICK_ROOM, until_down=True)
        ):
            model = found.model()
        else:
            return None
        graph = Graph(Solver(model, self.rtol))
        if model.is_dated:
            return graph
        with (
            suppress(OutOfReach),
            allowance(_QUICK_SECONDS * (10 if model.markov else 1), math.inf),
        ):
            return graph if graph.answer(MTSF).error <= max(self.rtol, DEFAULT_RTOL) else None
        return None

    def applies(self) -> bool:
        return self._graph is not None

    def answer(self, question: Question) -> Answer:
        if not question.is_about_life or self._graph is None:
            raise LeftToOthers
        return self._graph.answer(question)


class GraphToFailure(_Unfolding):
    """The graph until the first failure, where the quick one does not apply."""

    def __init__(self, quick: QuickGraphToFailure) -> None:
        super().__init__(quick.layout, quick.rtol)
        self._quick = quick

    def answer(self, question: Question) -> Answer:
        if not question.is_about_life or self._quick.applies():
            raise LeftToOthers
        return super().answer(question)

    def unfold(self) -> Solver:
        (solver := solver_to_failure(self.layout, self.rtol)).mtsf()
        return solver


def solver_to_failure(layout: Layout, rtol: float) -> Solver:
    def attempt(unfolded: Unfolded) -> tuple[Solver, Cut]:
        solver = Solver(unfolded.model(), rtol)
        if not unfolded.lost.any():
            return solver, Cut()
        if not can_fail(solver.model):
            return solver, Cut(1, 0)
        if solver.to_failure is None:
            raise OutOfReach(solver.obstacles[0])
        found = solver.to_failure.occupation
        return _with_cut(solver, Cut(float(unfolded.lost @ found.time[:, 0]), not found.endless))

    return deep_enough(layout, attempt, rtol, until_down=True, too_few=failures_survived(layout))


def _with_cut(solver: Solver, cut: Cut) -> tuple[Solver, Cut]:
    """The model gets its `truncation_error`, which also marks it as cut down."""
    if cut.error < USELESS:
        error = solver.model.truncation_error + max(cut.error, EPSILON)
        blueprint = replace(solver.model.blueprint, truncation_error=parse_expression(error))
        solver.model = replace(solver.model, blueprint=blueprint, truncation_error=error)
    return solver, cut


def _is_cut(solver: Solver) -> bool:
    return solver.model.blueprint.truncation_error is not None
