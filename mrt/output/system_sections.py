"""What a report on a system of components says. What would take minutes, it names and leaves."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

from mrt._support.notices import held_back
from mrt.analysis.analysis import Analysis, shown
from mrt.analysis.arguments import some_times
from mrt.errors import AccuracyWarning, AnalysisError, ModelWarning
from mrt.io.sources import Source, solvable
from mrt.laws.text import read_law
from mrt.model.bound import Model
from mrt.model.check import check
from mrt.model.uncertain import Joint, uncertainty_entries
from mrt.numerics.budget import allowance, can_afford
from mrt.output import sections, summaries
from mrt.output.description import source_blocks
from mrt.output.diagrams.drawing import draw
from mrt.output.document import Block, Figure, Paragraph
from mrt.output.plots import plot
from mrt.output.ranking import importance_blocks
from mrt.output.system_description import system_blocks, without_states
from mrt.solvers.methods import SIMULATION
from mrt.studies.importance import importance
from mrt.studies.uncertain.solving import FEWEST
from mrt.systems.checking import check_system
from mrt.systems.description import System
from mrt.systems.layout import Layout
from mrt.systems.state_graph import state_graph_of

# In counted seconds. A study that solves the system again and again may take this much.
_STUDY_SECONDS = 30.0
# Curves that were not asked for are simulated if solving them takes more than this.
_CURVE_SECONDS = 8.0
# More than the routes allow themselves, so that counting their work does not limit it.
_AMPLE_SECONDS = 200.0
# A derivative is taken from differences at two steps, on each side.
_SOLUTIONS_PER_PARAMETER = 4


class SystemStudy:
    def __init__(self, source: Source, system: System, rtol: float | None) -> None:
        self.source, self.system, self.rtol = source, system, rtol
        with held_back(ModelWarning):  # The caller has checked it, and given the warnings.
            self.layout, model = check_system(system), solvable(system)
        parts = self.layout.parts(whole_components=True)
        sharing = [{self.layout.members[index].component for index in part} for part in parts]
        # `importance` solves it once, and again without each component that shares something.
        ranking = 1 + sum(len(names) for names in sharing if len(names) > 1)
        varying = max(_SOLUTIONS_PER_PARAMETER * len(self.layout.parameters), 1)
        with allowance(_AMPLE_SECONDS, math.inf):
            self.result = Analysis(model, rtol)
            self.solved = self.result.method != SIMULATION
            self.can_rank, self.can_vary, self.can_draw = (
                self.solved and can_afford(_AMPLE_SECONDS - _STUDY_SECONDS / solutions)
                for solutions in (ranking, varying, FEWEST)
            )
        self._is_one_graph = isinstance(model, Model)

    def contents(self, sweeps: list[Mapping[str, Any]], times: Any) -> sections.Sections:
        about = without_states(self.system)
        chosen = None if times is None else some_times(times)
        return {
            "Model": lambda: [*system_blocks(self.system, self.layout), *source_blocks(about)],
            "Block diagram": lambda: [
                Figure("blocks", "The components, crews and tests.", draw(self.system).render)
            ],
            "Measures": lambda: summaries.measure_blocks(self.result),
            "Importance": self._importance,
            "Over time": lambda: self._over_time(chosen),
            "Sensitivity": self._sensitivity,
            "Uncertainty": self._uncertainty,
            "Sweeps": sections.sweep_section(self.source, sweeps, self.rtol),
            **self._state_sections(),
            "Published values": lambda: sections.published(self.source, about, self.rtol),
        }

    def _left_out(self, remedy: str) -> list[Block]:
        reason = "takes a while to solve" if self.solved else "has to be simulated"
        return [Paragraph(f"Left out, as this system {reason}; {remedy}.")]

    def _importance(self) -> list[Block]:
        if len(self.layout.components) < 2:
            return []
        if not self.can_rank:
            return self._left_out("mrt importance ranks its components")
        with held_back(AccuracyWarning):  # The table's notes repeat the warnings.
            table = importance(self.system, rtol=self.rtol)
        return [
            Figure("importance", "The components that matter most.", plot(table).render),
            *importance_blocks(table, summaries.MOST_STATES_SHOWN),
        ]

    def _uncertainty(self) -> list[Block]:
        if self.system.contents.get("uncertainty") and not self.can_draw:
            entries = uncertainty_entries(self.system.contents).items()
            fits = [f"{name}: {e.fit}." for name, e in entries if isinstance(e, Joint) and e.fit]
            return [*map(Paragraph, fits), *self._left_out("mrt uncertainty gives the intervals")]
        return sections.intervals(self.source, self.system.contents, self.rtol)

    def _over_time(self, chosen: Any) -> list[Block]:
        remedy = "give times (--times) for R(t), A(t) and the totals"
        if self.solved and "mtsf" in shown(self.result)[0]:
            with allowance(_CURVE_SECONDS if chosen is None else _AMPLE_SECONDS, math.inf):
                return sections.over_time(self.result, chosen)
        if chosen is not None:
            return sections.time_tables(self.result.transient(chosen))
        if not self.solved:
            return self._left_out(remedy)
        figure = plot(self.result, measures="availability")
        return [
            Figure("time", "Point availability.", figure.render),
            Paragraph(f"R(t) would take a while, and is left out; {remedy}."),
        ]

    def _sensitivity(self) -> list[Block]:
        if not self.layout.parameters:
            return []
        if not self.can_vary:
            return self._left_out("mrt sensitivity ranks its parameters")
        dates = _calendar_parameters(self.layout)
        others = [name for name in self.layout.parameters if name not in dates]
        why = (
            f"Left out: {', '.join(dates)}. A small change takes the tests out of step with one "
            "another, which is slow to solve; a sweep shows their effect."
        )
        blocks = sections.elasticities(self.source, others, self.rtol)
        return [*blocks, Paragraph(why)] if dates else blocks

    def _state_sections(self) -> sections.Sections:
        most = summaries.MOST_STATES_SHOWN
        try:
            with held_back(ModelWarning):
                graph = state_graph_of(self.system, most=most)
                model = check(graph)
        except AnalysisError:
            why = (
                f"The state graph has more than {most} states, so the states, the embedded chain "
                "and the closed forms are left out."
            )
            return {"States": lambda: [Paragraph(why)]}
        result = cache(lambda: self.result if self._is_one_graph else Analysis(model, self.rtol))
        return {
            "States": lambda: sections.states(graph, model, result(), self.system),
            "Embedded chain": lambda: sections.embedded(result()),
            "Closed forms": lambda: sections.closed_forms(model),
        }


def _calendar_parameters(layout: Layout) -> list[str]:
    """Those on which the interval of a fixed test depends, if there are several such tests."""
    fixed = [test.every for name, test in layout.tests.items() if not layout.is_random(name)]
    if len(fixed) < 2:
        return []
    names = set[str]().union(*(getattr(read_law(law), "names", ()) for law in fixed))
    for name, formula in reversed(layout.outline.blueprint.parameters.items()):
        names |= formula.names if name in names else set()
    return [name for name in layout.parameters if name in names]
