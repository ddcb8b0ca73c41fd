"""What a report on a system of components says: the answer first, then what it rests on."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

from mrt._support.notices import held_back
from mrt.analysis.analysis import Analysis, checked_rtol, shown, subject_of, with_sampling
from mrt.analysis.arguments import some_times
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.steady import unanswered
from mrt.errors import AnalysisError, ModelWarning
from mrt.io.sources import Source, solvable
from mrt.laws.text import read_law
from mrt.model.bound import Model
from mrt.model.check import check
from mrt.model.uncertain import Joint, uncertainty_entries
from mrt.numerics.budget import allowance, can_afford
from mrt.output import findings, sections, summaries
from mrt.output.description import glossary_of, source_blocks
from mrt.output.diagrams.drawing import draw
from mrt.output.document import Block, Figure, Paragraph
from mrt.output.losses import loss_chart, loss_table, whole_loss, wording_for
from mrt.output.plots import plot
from mrt.output.safety import is_safety_function, safety_blocks
from mrt.output.system_description import descriptions_of, system_blocks, without_states
from mrt.solvers.methods import SIMULATION
from mrt.studies.importance import planned_loss, ranking, sharing_components
from mrt.studies.uncertain.solving import FEWEST, ROUGH_RTOL
from mrt.systems.checking import check_system
from mrt.systems.description import System
from mrt.systems.layout import Layout
from mrt.systems.state_graph import state_graph_of

# In counted seconds. A study that solves the system again and again may take this much.
_STUDY_SECONDS = 30.0
# The draws get more, since the model itself asks for them by having an uncertainty.
_DRAW_SECONDS = 60.0
# Curves that were not asked for are simulated if solving them takes more than this.
_CURVE_SECONDS = 3.0
# Each is then simulated only until its band is about as thin as a line, or for this long.
_SKETCH = Sampling(rtol=0.01, seconds=1.0)
# More than the routes allow themselves, so that counting their work does not limit it.
_AMPLE_SECONDS = 200.0
# A derivative is taken from differences at two steps, on each side.
_SOLUTIONS_PER_PARAMETER = 4
# Each gain takes a short run of its own, and more than these would take half a minute.
_MOST_SIMULATED_GAINS = 40
# A plant's design life. Nobody plans for the centuries in which R(t) of a good one falls.
_LONGEST_YEARS = 20


class SystemStudy:
    def __init__(self, source: Source, system: System, rtol: float | None) -> None:
        self.source, self.system, self.rtol = source, system, rtol
        with held_back(ModelWarning):  # The caller has checked it, and given the warnings.
            self.layout, model = check_system(system), solvable(system)
        # `importance` solves it once, and again without each component that shares something.
        ranks = 1 + len(sharing_components(self.layout))
        varying = max(_SOLUTIONS_PER_PARAMETER * len(self.layout.parameters), 1)
        with allowance(_AMPLE_SECONDS, math.inf):
            self.result = Analysis(model, rtol)
            self.solved = self.result.method != SIMULATION
            self.can_rank, self.can_vary = (
                self.solved and can_afford(_AMPLE_SECONDS - _STUDY_SECONDS / solutions)
                for solutions in (ranks, varying)
            )
        self.can_rank |= not self.solved and ranks <= _MOST_SIMULATED_GAINS
        self._is_safety = is_safety_function(self.layout)
        self._capacity = findings.capacity_of(self.layout)
        self._wording = wording_for(self.layout, self._capacity)
        self._is_one_graph = isinstance(model, Model)

    def contents(self, sweeps: list[Mapping[str, Any]], times: Any) -> sections.Sections:
        about = without_states(self.system)
        chosen = None if times is None else some_times(times)
        layout, result = self.layout, self.result
        is_run = layout.watched or layout.stocks or layout.periods
        found: sections.Sections = {
            "Summary": self._summary,
            "A typical year": self._typical_year,
            "Assumptions": lambda: [*system_blocks(self.system, layout), *source_blocks(about)],
            "Block diagram": lambda: [
                Figure("blocks", "The reliability block diagram.", draw(self.system).render)
            ],
            "Losses by component": self._losses,
            "Measures": lambda: findings.measure_blocks(result, layout, glossary_of(about)),
            "Over time": lambda: self._over_time(chosen),
            "Sensitivity": self._sensitivity,
            "Uncertainty": self._uncertainty,
            "Sweeps": sections.sweep_section(self.source, sweeps, self.rtol),
            # Those who ask about production, a SIL or how a plant is run do not read derivations.
            **({} if self._capacity or self._is_safety or is_run else self._state_sections()),
            "Published values": lambda: sections.published(self.source, about, self.rtol),
        }
        is_steady = not unanswered(subject_of(result))
        return found if is_steady else sections.without_long_run(found, result, chosen)

    @cached_property
    def _ranking(self) -> Any:
        """None if there is nothing to rank. Gains would take a run without each component."""
        if len(descriptions_of(self.system)) < 2 or not self.result.availability:
            return None
        measure = findings.PRODUCTION if self._capacity else "availability"
        return ranking(self.layout, measure, checked_rtol(self.rtol), gains=self.can_rank)

    def _summary(self) -> list[Block]:
        answer = safety_blocks if self._is_safety else findings.summary_blocks
        blocks = answer(self.result, self.layout)
        # Without a ranking the answer still stands, and the section on losses gives the reason.
        with suppress(AnalysisError):
            if self._ranking is not None:
                names = descriptions_of(self.system)
                blocks += loss_chart(self._ranking, names, self._wording, self._planned_share())
        return blocks

    def _planned_share(self) -> float:
        measure, whole = self._ranking.attrs["measure"], whole_loss(self.result, self._capacity)
        return planned_loss(self.layout, measure, checked_rtol(self.rtol)) / (whole or 1)

    def _typical_year(self) -> list[Block]:
        if self._is_safety:
            return []
        return findings.typical_year(self.result, self.layout, checked_rtol(self.rtol))

    def _losses(self) -> list[Block]:
        if (table := self._ranking) is None:
            return []
        blocks = loss_table(table, descriptions_of(self.system), self._wording, self._capacity or 1)
        return blocks + summaries.for_readers(table.attrs["notes"])

    def _can_draw(self) -> bool:
        """Draws are solved only roughly, which can be far cheaper than the results were."""
        if not self.solved:
            return False
        with allowance(_AMPLE_SECONDS, math.inf):
            rough = Analysis(subject_of(self.result), self.rtol or ROUGH_RTOL)
            is_cheap = can_afford(_AMPLE_SECONDS - _DRAW_SECONDS / FEWEST)
        return is_cheap and rough.method != SIMULATION

    def _uncertainty(self) -> list[Block]:
        if not self.system.contents.get("uncertainty") or self._can_draw():
            return sections.intervals(self.source, self.system.contents, self.rtol)
        entries = uncertainty_entries(self.system.contents)
        fits = [
            f"{name}: {e.fit}." for name, e in entries.items() if isinstance(e, Joint) and e.fit
        ]
        taken = f"The results take the nominal values of {', '.join(entries)}, which are uncertain."
        return list(map(Paragraph, [taken, *fits]))

    def _over_time(self, chosen: Any) -> list[Block]:
        """Unasked, it adds little to a plant's typical year, or to PFD(t)."""
        if chosen is None and (self._capacity or self._is_safety or not self.solved):
            return []
        has_life = self.solved and "mtsf" in shown(self.result)[0]
        year = findings.year_of(self.layout)
        result = with_sampling(self.result, _SKETCH) if chosen is None else self.result
        with allowance(_CURVE_SECONDS if chosen is None else _AMPLE_SECONDS, math.inf):
            if has_life and (year or chosen is not None):
                return sections.over_time(result, chosen, _LONGEST_YEARS * (year or math.inf))
            if chosen is not None:
                return sections.time_tables(self.result.transient(chosen))
            # With no unit of time, nothing tells which times are worth a table.
            figure = plot(result, measures=None if has_life else "availability")
        caption = "Reliability and point availability." if has_life else "Point availability."
        return [Figure("time", caption, figure.render)]

    def _sensitivity(self) -> list[Block]:
        # A small change in an interval takes tests out of step, which is slow to solve.
        dates = _calendar_parameters(self.layout)
        others = [name for name in self.layout.parameters if name not in dates]
        blocks = sections.elasticities(self.source, others, self.rtol) if self.can_vary else []
        held = Paragraph(f"The test intervals are held fixed: {', '.join(dates)}.")
        return [*blocks, held] if blocks and dates else blocks

    def _state_sections(self) -> sections.Sections:
        most = summaries.MOST_STATES_SHOWN
        try:
            with held_back(ModelWarning):
                graph = state_graph_of(self.system, most=most)
                model = check(graph)
        except AnalysisError:
            return {}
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
