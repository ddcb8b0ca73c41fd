"""A model fitted to histories, as tables to read and as a plot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mrt._support.arrays import Floats
from mrt._support.notices import held_back, warn_of_accuracy
from mrt.errors import AccuracyWarning, ModelWarning
from mrt.model.check import check
from mrt.model.schema import State
from mrt.model.time_units import with_unit
from mrt.output.document import Block, Heading, Paragraph, Table
from mrt.records.results import HistoryFit
from mrt.records.sample import counted

# No plot shows a smaller error.
_DRAWN_TO = 1e-2


def history_blocks(fit: HistoryFit, title: str) -> list[Block]:
    size = f"{counted(fit.moves, 'move')} in {counted(fit.histories, 'history')}"
    rows = [["parameter", "estimate", "standard error", "95% from", "to"]]
    for name, value in fit.parameters.items():
        if (ends := fit.intervals[name]) is None:
            rows.append([name, "not settled", "", "", ""])
        else:
            error = f"{fit.standard_errors[name]:.3g}"
            rows.append([name, f"{value:.6g}", error, *(f"{end:.6g}" for end in ends)])
    blocks: list[Block] = [
        Heading(f"{title}: {size}{f', in {fit.unit}' if fit.unit else ''}"),
        Table(rows),
        Paragraph(f"The log-likelihood is {fit.loglik:.2f}, and the AIC {fit.aic:.2f}."),
    ]
    if fit.ranking:
        rows = [
            [str(row["state"]), row["family"], row["form"] or ""]
            + [f"{row[key]:.2f}" for key in ("loglik", "aic", "delta_aic")]
            for row in fit.ranking
        ]
        header = ["state", "law", "exits", "log-likelihood", "AIC", "above the best"]
        blocks.append(Table([header, *rows]))
    return [*blocks, *map(Paragraph, fit.notes)]


@dataclass
class Shares:
    """The observed and the fitted share of each state over time."""

    fit: HistoryFit

    @cached_property
    def _fitted(self) -> dict[State, Floats]:
        """From the states in which the histories began. The model's ages are for its own start."""
        from mrt.analysis.analysis import analyze

        (times, observed), graph = self.fit.observed, self.fit.model
        first = {state: float(x[0]) for state, x in observed.items() if x[0]}
        with held_back(ModelWarning), held_back(AccuracyWarning) as warnings:
            model = check(graph)
            if first.keys() != {model.blueprint.states[state] for state in model.initial}:
                graph.graph.pop("ages", None)
            graph.graph["initial"] = first
            shares = analyze(graph, _DRAWN_TO, measures=[]).state_probabilities_at(times)
        # The others are of chances far too small to be seen.
        for warning in warnings:
            if "simulated" in warning:
                warn_of_accuracy(warning)
        return shares

    def draw(self, ax: Any, state: State, title: str, colour: str) -> None:
        times, observed = self.fit.observed
        ax.step(times, observed[state], where="post", color="black", linewidth=1, label="observed")
        ax.plot(times, self._fitted[state], "--", color=colour, linewidth=2, label="fitted")
        ax.set(xlabel=with_unit("time since the first row", self.fit.unit), ylabel=title)
        ax.set_ylim(bottom=0)
