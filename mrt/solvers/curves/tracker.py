"""Picks the stepper for a run, and checks fitted curves against rougher fits."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats, Sparse
from mrt.laws.base import Law
from mrt.model.process import Process, Run
from mrt.numerics.errors import OutOfReach
from mrt.solvers import fitting
from mrt.solvers.assembly import solved_chain
from mrt.solvers.chain import Chain, Occupation, occupation
from mrt.solvers.curves.curve import Asymptote, Curve, Reading, Stepper
from mrt.solvers.curves.kernel import Kernel
from mrt.solvers.curves.markov_steps import DenseSteps, markov_stepper
from mrt.solvers.curves.renewal_steps import RenewalSteps
from mrt.solvers.expansion import (
    Expansion,
    Recipe,
    expand,
    fitting_doubt,
    has_few_phases,
    has_phases,
    recipes,
    relative,
    shortest_time,
)
from mrt.solvers.markov import markov_chain
from mrt.solvers.network import Network, expansion_size
from mrt.solvers.routes import EXPANSION, MARKOV

RENEWAL = "Markov renewal equation"
TARGET = 1e-6
_HIDDEN_OUTPUTS = 3
# Early totals need fine fits, which a small expansion can afford from the start.
_SMALL_EXPANSION = 2000


# A law's early tail can be 1e-100 and falling. An output is followed down to the first of these
# shares of its usual size; and to the second, at more cost, if so small a value is asked for.
_USUAL_DEPTH, _GREAT_DEPTH = 1e-6, 1e-24
# The kernel's quadrature is this much finer than a curve's steps, so it need not go as deep.
_FINER_QUADRATURE = 1e3
# The relative error of a matrix exponential that never subtracts, after its hundreds of squarings.
_EXPONENTIAL_ERROR = 1e-11


class Values(NamedTuple):
    """`error` is absolute on levels, and relative on whatever else the caller has judged."""

    reading: Reading
    method: str
    error: float


#: The relative error of the values that a caller cares about.
Judge = Callable[[Reading], float]


def judge_totals(outputs: slice | list[int]) -> Judge:
    return lambda found: relative(found.total_doubt[:, outputs], found.total[:, outputs])


class _Candidate(NamedTuple):
    """`rougher` has the curves of rougher fits. `exact` gives levels at any times, if it can.

    `fitted` has the laws that were fitted.
    """

    method: str
    curve: Curve
    rougher: list[Curve]
    exact: Callable[[Floats], Floats] | None = None
    fitted: tuple[Law, ...] = ()


class Tracker:
    """Chosen outputs of a run at any times. Curves are kept, and grow as later times are asked.

    `by_state` has a row for each state and one for the run's end; `by_edge` one for each edge.
    """

    def __init__(
        self, run: Run, by_state: Sparse, by_edge: Sparse, depth: float = _USUAL_DEPTH
    ) -> None:
        self._run, self._by_state, self._by_edge = run, by_state, by_edge
        self._earliest, self._depth = math.inf, depth
        self._deeper: Tracker | None = None
        self._chances = np.asarray(abs(by_edge).sum(axis=0)) == 0
        self._tried: list[_Candidate] = []
        self._untried: Iterator[_Candidate] = iter(())
        self._obstacle: OutOfReach | None = None
        #: The curve behind the last values given.
        self.curve: Curve

    def __call__(self, times: Floats, judge: Judge = lambda _: 0.0) -> Values:
        first = float(times[times > 0].min(initial=math.inf))
        if first < self._earliest or not math.isfinite(self._earliest):
            self._restart(first)
        best = self._best(times, judge)
        shallow = best.error > TARGET and judge(self._visible(self.curve(times))) > TARGET
        if shallow and self._depth == _USUAL_DEPTH:
            self._deeper = self._deeper or Tracker(
                self._run, self._by_state, self._by_edge, _GREAT_DEPTH
            )
            with suppress(OutOfReach):
                return min(best, self._deeper(times, judge), key=lambda values: values.error)
        return best

    def _best(self, times: Floats, judge: Judge) -> Values:
        best = None
        for candidate in self._candidates():
            try:
                values = self._evaluate(candidate, times, judge)
            except OutOfReach as error:
                self._obstacle = error
                continue
            if best is None or values.error < best.error:
                best, self.curve = values, candidate.curve
            if best.error <= TARGET:
                break
        if best is None:
            raise self._obstacle or OutOfReach("no numerical route applies")
        return best

    def _restart(self, first: float) -> None:
        model = self._run.model
        process = None if model.markov else Process(self._run)
        fastest = float(model.rate.max(initial=0)) or 1.0
        scale = shortest_time(process) if process else 1 / fastest
        self._earliest = max(min(first / 2, scale / 4), 1e-30 * scale)
        self._tried, self._untried = [], self._build(process)

    def _candidates(self) -> Iterator[_Candidate]:
        yield from self._tried
        while (candidate := next(self._untried, None)) is not None:
            self._tried.append(candidate)
            yield candidate

    @staticmethod
    def _visible(reading: Reading) -> Reading:
        return Reading(*(part[:, :-_HIDDEN_OUTPUTS] for part in reading))

    def _evaluate(self, candidate: _Candidate, times: Floats, judge: Judge) -> Values:
        found, *rougher = (self._visible(c(times)) for c in (candidate.curve, *candidate.rougher))
        level, total, level_doubt, total_doubt = found
        gaps = fitting_doubt(level, [other.level for other in rougher])
        for law in candidate.fitted:
            # Before any fit follows the law, they all miss alike whatever it does.
            unseen = times < fitting.SHORTEST_FOLLOWED * law.median
            gaps[unseen] += law.cdf(times[unseen])[:, None]
        level_doubt += gaps
        total_doubt += fitting_doubt(total, [other.total for other in rougher])
        total_doubt[times == 0] = 0
        if candidate.exact and (faint := (level_doubt > TARGET * np.abs(level)).any(axis=1)).any():
            level[faint] = candidate.exact(times[faint])[:, :-_HIDDEN_OUTPUTS]
            level_doubt[faint] = _EXPONENTIAL_ERROR * np.abs(level[faint])
        gap = float((gaps / np.maximum(np.abs(level), 1))[:, self._chances].max(initial=0))
        return Values(found, candidate.method, candidate.curve.error + max(gap, judge(found)))

    def _build(self, process: Process | None) -> Iterator[_Candidate]:
        if process is None:
            chain = markov_chain(self._run)
            yield self._candidate(MARKOV, [self._curve(chain, occupation(chain), None)])
            return
        try:
            for recipe in self._recipes(process):
                try:
                    yield self._expanded(process, recipe)
                except OutOfReach as error:
                    self._obstacle = self._obstacle or error
        except OutOfReach as error:
            self._obstacle = self._obstacle or error

    @staticmethod
    def _recipes(process: Process) -> Iterator[Recipe]:
        timers = frozenset(process.timers)
        if has_few_phases(process):
            yield Recipe(frozenset(), False, 0.0)
        # A paused timer is far cheaper as phases, if it has any.
        pausing = any(stage.paused for stage in process.stages)
        exact = not process.clash(set(timers))
        if exact and not pausing:
            yield Recipe(timers, False, 0.0)
        # Over time, each exact timer costs far more than a finer fit does.
        small = expansion_size(process, dict.fromkeys(timers, 14)) < _SMALL_EXPANSION
        ordered = sorted(
            recipes(process, 1e-11 if small else 1e-9), key=lambda recipe: len(recipe.exact)
        )
        yield from (recipe for recipe in ordered if pausing or recipe.exact != timers)

    def _expanded(self, process: Process, recipe: Recipe) -> _Candidate:
        expansion = Expansion(Network(process, {}), [], 0.0)
        if recipe.exact != process.timers:
            expansion = expand(process, recipe, fitting.Window(2 * self._earliest, 1.0))
        keep = bool(recipe.exact)
        curves = [
            self._curve(*solved_chain(network, {}), network if keep else None)
            for network in (expansion.fine, *expansion.rougher)
        ]
        exact = RENEWAL if process.timers else MARKOV
        method = exact if recipe.exact == process.timers else EXPANSION
        laws = [process.model.laws[law] for _, law in process.timers - recipe.exact]
        fitted = tuple(law for law in laws if not has_phases(law))
        return self._candidate(method, curves)._replace(fitted=fitted)

    @staticmethod
    def _candidate(method: str, curves: list[Curve]) -> _Candidate:
        curve, *rougher = curves
        if isinstance(curve.stepper, DenseSteps) and not rougher:
            return _Candidate(method, curve, [], curve.stepper.levels)
        return _Candidate(method, curve, rougher)

    def _curve(self, chain: Chain, fate: Occupation, network: Network | None) -> Curve:
        """Hidden outputs guard against settling early: a fingerprint of the state probabilities,
        the chance of being outside every closed class, and the total probability."""
        share, rows = fate.share[:, 0], chain.states + 1
        hidden = np.column_stack([np.random.default_rng(0).random(rows), share == 0, np.ones(rows)])
        by_state = sparse.hstack([self._by_state, sparse.csr_array(hidden)], format="csr")
        blank = sparse.csr_array((chain.edge_count, _HIDDEN_OUTPUTS))
        by_edge = sparse.hstack([self._by_edge, blank], format="csr")
        level = share @ by_state
        rate = level + fate.frequency[:, 0] @ by_edge
        life = None if fate.endless else float(fate.time.sum())
        early = fate.time[:, 0] @ abs(by_state[:-1]) + fate.passages[:, 0] @ abs(by_edge)
        typical = share @ abs(by_state) + fate.frequency[:, 0] @ abs(by_edge)
        with np.errstate(all="ignore"):
            typical = np.where(typical > 0, typical, np.nan_to_num(early / fate.time.sum()))
        error = fate.error
        stepper: Stepper
        if network is None:
            stepper, level = markov_stepper(chain, by_state, by_edge, self._earliest), rate
        else:
            stepper = RenewalSteps(
                kernel := Kernel(network, by_state, by_edge, _FINER_QUADRATURE * self._depth)
            )
            error = max(error, kernel.error)
        if isinstance(stepper, DenseSteps) and chain.signed is None:
            typical = 0 * typical  # Its values are exact however small, so all are followed.
        return Curve(
            stepper, Asymptote(level, rate, self._depth * typical, life), self._earliest, error
        )
