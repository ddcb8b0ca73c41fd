"""The measures of one system, each found when it is first wanted."""

from functools import cached_property

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt.analysis.cancellation import cancellation_notes
from mrt.analysis.long_run import CURVE_SECONDS, Solver, Summary, allowance_for, shortfall
from mrt.analysis.systems.found import Found, Sampling, all_measures
from mrt.analysis.systems.life import (
    Life,
    SimulatedLife,
    cheap_life,
    series_of,
    simulated_life,
    solved_life,
)
from mrt.analysis.systems.rates import SystemRates
from mrt.analysis.systems.series import Series
from mrt.analysis.transient import Transient
from mrt.model.questions import needing
from mrt.numerics.errors import OutOfReach
from mrt.solvers.methods import SIMULATION
from mrt.systems.layout import Layout


class SystemSolver:
    def __init__(self, layout: Layout, rtol: float, sampling: Sampling | None = None) -> None:
        self.layout, self.rtol = layout, rtol
        self.sampling = sampling or Sampling(rtol=max(rtol, Sampling().rtol))
        self.rates = SystemRates(layout, rtol, self.sampling)
        self.life_obstacles: list[str] = []

    @cached_property
    def _failing(self) -> Layout:
        """Without the components that `up` neither names nor depends on."""
        modules = self.layout.in_series()
        return modules[0] if len(modules) == 1 else self.layout

    @cached_property
    def long_run(self) -> Found:
        if found := self.rates.solved:
            return found
        return _because(self.rates.simulated(), "the long run is", self.rates.obstacles[0])

    @cached_property
    def cheap_life(self) -> Life | None:
        whole: Solver | None = vars(self.rates).get("whole")
        return cheap_life(self._failing, self.rtol, whole)

    @cached_property
    def solved_life(self) -> Life | None:
        return self.cheap_life or solved_life(
            self._failing, self.rtol, self._series, self.life_obstacles
        )

    @cached_property
    def _series(self) -> Series | None:
        return series_of(self.layout, self.rtol, self.life_obstacles)

    @property
    def curves_of_life(self) -> Life | None:
        """For R(t) alone, which modules in series give long before they give MTSF."""
        return self.cheap_life or self._series or self.solved_life

    def reliability(self, times: Floats) -> Transient:
        try:
            with allowance_for(self.layout, 2 * CURVE_SECONDS, self.rtol):
                if life := self.curves_of_life:
                    return life.table(times)
        except OutOfReach as obstacle:
            self.life_obstacles.insert(0, str(obstacle))
        warn_of_accuracy(f"R(t) is simulated, with 95% intervals, because {self.life_obstacles[0]}")
        return SimulatedLife(self.sampling.laboratory(self.layout)).table(times)

    @cached_property
    def life(self) -> Life:
        return self.solved_life or simulated_life(self._failing, self.rtol, self.sampling)

    @property
    def mtsf(self) -> Found:
        found = self.life.mtsf
        return found if self.solved_life else _because(found, "MTSF is", self.life_obstacles[0])


def _because(found: Found, what: str, obstacle: str) -> Found:
    note = f"{what} simulated, with 95% intervals, because {obstacle}"
    return found._replace(notes=(note, *found.notes))


def methods_of(layout: Layout, rates: Found, life: Found | None) -> dict[str, str]:
    """A measure that needs both MTSF and a rate has the less exact method of the two."""
    blueprint = layout.outline.blueprint
    found = dict.fromkeys(blueprint.measure_names, rates.method)
    for name in needing(blueprint, ["mtsf"]):
        if life is None:
            del found[name]
        else:
            found[name] = (
                life if name == "mtsf" else max(life, rates, key=lambda f: f.error)
            ).method
    return found


def summary_of(layout: Layout, rtol: float, rates: Found, life: Found | None) -> Summary:
    """It has no states. Without `life`, it lacks the measures that need MTSF."""
    estimates, both = all_measures(layout, rates, life), [rates, life] if life else [rates]
    simulated, error = any(f.method == SIMULATION for f in both), max(found.error for found in both)
    notes = [note for found in both for note in found.notes]
    if rtol < (worst := max((f.error for f in both if f.method != SIMULATION), default=0.0)):
        note = shortfall(rtol, worst)
        if zeros := [
            n for n, own in rates.estimates.items() if own.error == worst and not own.value
        ]:
            note += f", because {zeros[0]} is 0 to within {rates.estimates[zeros[0]].high:.1g}"
        notes.append(note)
    measures = {name: float(estimate.value) for name, estimate in estimates.items()}
    notes += [] if simulated else cancellation_notes(layout.outline, measures, error, rtol)
    return Summary(
        measures=measures,
        share=np.zeros(0),
        frequency=np.zeros(0),
        method=SIMULATION if simulated else rates.method,
        error=float(error),
        intervals={n: (float(e.low), float(e.high)) for n, e in estimates.items()}
        if simulated
        else None,
        notes=notes,
    )
