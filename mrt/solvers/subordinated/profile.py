"""A subordinated process as a function of its timers' common age, resolved on panels.

At the age t the chance of phase j is y_j(t) Π S_k(t), over the timers k that run in j. If all run
throughout, y = y(0) exp(Qt). If some drop out on the way, with the moves M_k when timer k expires,

    y' = y (Q + Σ f_k(t) M_k),

where each move also has the survival of any other timer that it drops. These are the equations of
Cox's supplementary variable (1955), with one age for all.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import lu_factor, lu_solve

from mrt._support.arrays import Bools, Floats, Ints
from mrt.errors import AnalysisError
from mrt.laws.modified import has_masses
from mrt.model.process import Timer
from mrt.model.schema import TIE
from mrt.numerics.budget import afford, charge
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.numerics.errors import OutOfReach
from mrt.numerics.exponential import Propagator, with_sink
from mrt.numerics.quadrature import Panels, gauss, refine
from mrt.solvers.ages import first_edges, horizon, law_density
from mrt.solvers.subordinated.process import Outcome, Subordinated, dense

# With this many values at each age, it pays to keep those of panels that are not split.
_COSTLY_VALUES = 100
# Refining and summing hold this many copies of the values at once.
_COPIES = 4
# Refinement ends with about this many times the first panels.
_REFINED = 1.5
# A law whose horizon is this many medians has a power tail, which goes on beyond it.
_POWER_TAIL = 1e50
# If the last panel holds more than this share of the mean, that is infinite or nearly so.
_ENDLESS_SHARE = 1e-4
# Otherwise the rest of the mean is at most this many times the last panel's share.
_REST_OF_TAIL = 100
# Timers that drop out need a dense system of 24 times the phases in use on each panel.
_MOST_STAGED_PHASES = 48
# A value at the end of a panel has the rounding error of the largest in it, so it may fall by no
# more than this. Over the 100 panels to underflow, such errors add up to less than the tolerance.
_MOST_DECAY = 1e3
_STAGED_TOLERANCE = 1e-10


class Profile(NamedTuple):
    """Arrays by (panel, node, start, phase); `atoms` by age, then clock, then (start, phase)."""

    panels: Panels
    presence: Floats
    expiry: dict[int, Floats]
    atoms: dict[float, dict[int, Floats]]
    error: float

    def outcome(self) -> Outcome:
        def total(values: Floats) -> Floats:
            flat = values.reshape(*values.shape[:2], -1)
            return self.panels.integral(flat).reshape(*values.shape[2:], 1)

        expiry = {clock: total(values) for clock, values in self.expiry.items()}
        for at_age in self.atoms.values():
            for clock, chance in at_age.items():
                expiry[clock] = expiry.get(clock, 0) + chance[..., None]
        return Outcome(total(self.presence), expiry, self.error)


def profile(
    subordinated: Subordinated,
    generator: Floats,
    leak: Floats,
    starts: Floats,
    order: int = 24,
    earliest_share: float = 1.0,
    seen: Floats | None = None,
) -> Profile:
    """The chance of each phase is `y(age)` times the survival of that phase's exact timers.

    Leaving survival out of `y` keeps hazards, which may be unbounded, out of its equation.
    If no timer drops out, presence and expiry can be had as their products with `seen`.
    """
    laws = {
        timer: subordinated.network.process.model.laws[timer[1]] for timer in subordinated.timers
    }
    what = f"following {len(generator):,} phases beside a clock that is kept exact"
    ends = [horizon(law) for law in laws.values()]
    end = max(ends) if subordinated.staged else min(ends)
    smooth = [timer for timer, law in laws.items() if not law.has_atoms]
    discrete = [law.atoms() for law in laws.values() if has_masses(law)]
    if discrete and len(laws) > 1:
        raise OutOfReach("a clock with a discrete law runs beside another that is kept exact")
    stages = subordinated.network.stage[subordinated.phases[~subordinated.resting]]
    exact = [subordinated.network.exact[s] for s in stages.tolist()]
    runs = {
        t: np.array([t in here for here in exact[: None if subordinated.staged else 1]])
        for t in laws
    }
    due = {t: v for t, law in laws.items() if (v := law.fixed_value) is not None and v <= end}
    scale = min(law.median for law in laws.values())
    free = (
        _Staged(subordinated, starts)
        if subordinated.staged
        else _constant(generator, leak, starts, scale, seen, what)
    )
    ages = discrete[0].times if discrete else np.array(list(due.values()))
    at_atoms = np.zeros(0)
    shape = (1 + len(smooth), len(starts), len(generator) if seen is None else seen.shape[1])

    def surviving(survival: dict[Timer, Floats], but: Timer | None = None) -> Floats:
        factor = np.ones(1)
        for timer, chance in survival.items():
            if timer != but:
                factor = factor * np.where(runs[timer], chance[..., None, None], 1.0)
        return factor

    def sample(panels: Panels) -> tuple[Floats, Any]:
        nonlocal at_atoms
        size = panels.ages.size * math.prod(shape)
        afford(_COPIES * ENTRY * size, _COPIES * FLOAT * size, what)
        y, at_atoms, unresolved = free(panels, ages)
        survival = {timer: law.sf(panels.ages) for timer, law in laws.items()}
        parts = [y * surviving(survival)]
        for timer in smooth:
            density = law_density(laws[timer], panels)[..., None, None]
            parts.append(y * (density * runs[timer] * surviving(survival, timer)))
        return np.stack(parts, axis=2).reshape(*y.shape[:2], -1), unresolved

    rate = float(np.abs(np.diag(generator)).max())
    edges = first_edges(laws.values(), rate, end)
    # Its cost is that of the values and of a dozen products for each, on the first panels and more.
    each = math.prod(shape) * 20 * ENTRY + min(shape[1:]) * 12 * DENSE * len(generator) ** 2
    afford(_REFINED * len(edges) * order * each, 0, what)
    panels, values, error = refine(
        edges,
        sample,
        order,
        earliest_share=earliest_share,
        reuse=not subordinated.staged and math.prod(shape) > _COSTLY_VALUES,
        signed=subordinated.network.signed and earliest_share < 1,
    )
    values = values.reshape(*values.shape[:2], *shape)
    atoms: dict[float, dict[int, Floats]] = {}
    for times, chances in discrete:
        ((clock, _),) = laws
        for age, chance, y in zip(times.tolist(), chances, at_atoms, strict=True):
            atoms[age] = {clock: chance * y}
    for (timer, age), y in zip(due.items(), at_atoms[: len(due)], strict=True):
        before = {
            other: law.sf(np.array(_just_before(age, law.fixed_value)))
            for other, law in laws.items()
        }
        atoms.setdefault(age, {})[timer[0]] = y * runs[timer] * surviving(before, timer)
    expiry: dict[int, Floats] = {}
    for i, (clock, _) in enumerate(smooth):
        # A clock that draws among several laws has a timer for each, in stages of their own.
        expiry[clock] = expiry.get(clock, 0) + values[:, :, 1 + i]
    error += _STAGED_TOLERANCE * subordinated.staged
    if end > _POWER_TAIL * scale:
        error += _tail_share(subordinated, panels, values[:, :, 0])
    return Profile(panels, values[:, :, 0], expiry, atoms, error)


def _just_before(age: float, fixed_value: float | None) -> float:
    """Fixed timers that expire together have all survived to that instant."""
    return age if fixed_value is None else age * (1 - 2 * TIE)


def _tail_share(subordinated: Subordinated, panels: Panels, presence: Floats) -> float:
    """What a power-law tail may add beyond the last panel, to the phase that it affects most."""
    alive = np.abs(presence).reshape(*presence.shape[:2], -1)
    share = float((alive[-1, -1] * panels.edges[-1] / (panels.integral(alive) + 1e-290)).max())
    if share > _ENDLESS_SHARE:
        model = subordinated.network.process.model
        clock, _ = max(subordinated.timers, key=lambda t: model.laws[t[1]].sf(panels.edges[-1:])[0])
        raise AnalysisError(
            f"{model.blueprint.clock_name(clock)} has an infinite mean, or nearly "
            "so, and nothing cuts it short; choose a law with a lighter tail"
        )
    return _REST_OF_TAIL * share


def _constant(
    generator: Floats, leak: Floats, starts: Floats, scale: float, seen: Floats | None, what: str
) -> Callable[[Panels, Floats], tuple[Floats, Floats, None]]:
    @cache
    def propagator(backward: bool) -> Propagator:
        return Propagator(with_sink(generator, leak), scale, backward)

    def moved(rows: Floats, ages: Floats, backward: bool = False) -> Floats:
        if len(generator) == 1:
            return np.asarray(np.exp(ages * generator[0, 0])[..., None, None] * rows)
        if not ages.size:
            return np.zeros((0, *rows.shape))
        seconds, memory = propagator(backward).cost(len(rows), ages.ravel())
        charge(seconds, memory, what)
        found = propagator(backward)(np.pad(rows, [(0, 0), (0, 1)]), ages.ravel())
        return found[..., :-1].reshape(*ages.shape, *rows.shape)

    @cache
    def at_atoms(*ages: float) -> Floats:
        return moved(starts, np.array(ages))

    def at(ages: Floats) -> Floats:
        if seen is None:
            return moved(starts, ages)
        return np.asarray(moved(seen.T, ages, backward=True) @ starts.T).swapaxes(-1, -2)

    return lambda panels, ages: (at(panels.ages), at_atoms(*ages), None)


@cache
def _galerkin(order: int) -> tuple[Floats, Floats]:
    """For upwind Galerkin steps, which damp stiff modes: the integration matrix and end values."""
    nodes, weights, coefficients = gauss(order)
    slopes = legendre.legvander(2 * nodes - 1, order - 2) @ legendre.legder(coefficients) * 2
    left, right = legendre.legvander(np.array([-1.0, 1.0]), order - 1) @ coefficients
    return np.linalg.inv(slopes + np.outer(left / weights, left)), right


class _Staged:
    """Solves for `y` when timers drop out one by one, so that its rates depend on the age."""

    def __init__(self, subordinated: Subordinated, starts: Floats) -> None:
        self.starts = starts
        network = subordinated.network
        self.laws = {timer: network.process.model.laws[timer[1]] for timer in subordinated.timers}
        self.fixed = {t: law.fixed_value for t, law in self.laws.items() if law.fixed_value}
        # Each fixed timer may hand over to a new set of phases.
        _check_staged(math.ceil(subordinated.size / (1 + len(self.fixed))), subordinated.size)
        exact = [network.exact[stage] for stage in network.stage[subordinated.phases].tolist()]
        runs = {timer: np.array([timer in here for here in exact]) for timer in self.laws}
        #: By phase, the age by which a fixed timer has surely ended it.
        self.ends = np.full(subordinated.size, np.inf)
        for timer, age in self.fixed.items():
            self.ends[runs[timer]] = np.minimum(self.ends[runs[timer]], age * (1 + 2 * TIE))
        self.drops = {timer: np.outer(here, ~here) for timer, here in runs.items()}
        self.moves: dict[Timer | None, Floats] = {None: subordinated.generator()}
        for timer, here in runs.items():
            chosen = (
                subordinated.continuing
                & (subordinated.trigger == timer[0])
                & here[subordinated.exits.row]
            )
            self.moves[timer] = dense(subordinated.onward(chosen), subordinated.size)
        self.links = np.any([m != 0 for t, m in self.moves.items() if t not in self.fixed], axis=0)

    def _in_use(self, value: Floats, age: float) -> Ints:
        """The phases that can have a chance on a panel that starts at `value` and ends at `age`."""
        used = new = value.any(axis=0) & (self.ends > age)
        while new.any():
            new = self.links[new].any(axis=0) & ~used
            used = used | new
        _check_staged(int(used.sum()), len(used))
        return np.flatnonzero(used)

    def _rates(self, cause: Timer | None, ages: Floats, phases: Ints) -> Floats:
        """The moves that `cause` makes, if the timers dropped on the way have lasted."""
        rates = self.moves[cause][among := np.ix_(phases, phases)]
        for timer, law in self.laws.items():
            if timer != cause:
                atom = cause is not None and self.laws[cause].fixed_value is not None
                at = np.array(_just_before(float(ages), law.fixed_value)) if atom else ages
                rates = rates * np.where(self.drops[timer][among], law.sf(at)[..., None, None], 1.0)
        return np.asarray(rates)

    def __call__(self, panels: Panels, atoms: Floats) -> tuple[Floats, Floats, Bools]:
        order, size = len(panels.rule.nodes), self.starts.shape[1]
        integrate, right = _galerkin(order)
        what = f"following {size} states under clocks that started together"
        densities = {
            t: law_density(law, panels) for t, law in self.laws.items() if not law.fixed_value
        }
        y = np.zeros((len(panels.widths), order, *self.starts.shape))
        at_atoms = np.zeros((len(atoms), *self.starts.shape))
        value = self.starts
        for i, (ages, width) in enumerate(zip(panels.ages, panels.widths, strict=True)):
            if not len(used := self._in_use(value, panels.edges[i + 1])):
                break
            unknowns = order * len(used)
            each = unknowns**2 * (unknowns * DENSE + 10 * ENTRY) + 2 * CALL * len(self.laws) ** 2
            if i == 0:
                afford(each * (panels.edges[1:] <= self.ends[used].min()).sum(), 0, what)
            charge(each, 4 * FLOAT * unknowns**2, what)
            rates = self._rates(None, ages, used)
            for timer, density in densities.items():
                rates = rates + self._rates(timer, ages, used) * density[i, :, None, None]
            coupling = np.einsum("pq,qab->pbqa", width * integrate, rates).reshape(unknowns, -1)
            y[i][..., used] = (
                _solve_refined(np.eye(unknowns) - coupling, np.tile(value.T[used], (order, 1)))
                .reshape(order, len(used), -1)
                .swapaxes(1, 2)
            )
            value = before = np.tensordot(right, y[i], 1)
            at_atoms[atoms == panels.edges[i + 1]] = before
            for timer, age in self.fixed.items():
                if age == panels.edges[i + 1]:
                    value = value + before @ self._rates(timer, np.array(age), np.arange(size))
        return y, at_atoms, self._unresolved(panels, y)

    @staticmethod
    def _unresolved(panels: Panels, y: Floats) -> Bools:
        """A decayed value may still decide a rare outcome, so it must be accurate in itself."""
        flat = y.reshape(*y.shape[:2], -1)
        size, last = np.abs(flat).max(axis=1), np.abs(flat[:, -1])
        decayed = size < np.maximum.accumulate(size, axis=0) / 2
        rough = decayed & (panels.roughness(flat) > _STAGED_TOLERANCE * size)
        return np.asarray(((rough | (last * _MOST_DECAY < size)) & (size > 1e-280)).any(axis=1))


def _check_staged(at_once: int, size: int) -> None:
    if at_once > _MOST_STAGED_PHASES:
        raise OutOfReach(f"{size:,} states run beside clocks that started together")


def _solve_refined(matrix: Floats, right: Floats) -> Floats:
    """One step of refinement makes small components accurate, which pivoting alone does not."""
    factors = lu_factor(matrix, check_finite=False)
    solution = lu_solve(factors, right, check_finite=False)
    return np.asarray(solution + lu_solve(factors, right - matrix @ solution, check_finite=False))
