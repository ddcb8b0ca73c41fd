"""Picks the stepper for a run, and checks fitted curves against rougher fits."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mrt.arrays import Floats, Sparse
from mrt.model.process import Process, Run
from mrt.solvers import fitting
from mrt.solvers.assembly import solved_chain
from mrt.solvers.chain import Chain, Occupation, occupation
from mrt.solvers.errors import OutOfReach
from mrt.solvers.expansion import (
    Expansion,
    Recipe,
    expand,
    fine_error,
    has_few_phases,
    recipes,
    shortest_time,
)
from mrt.solvers.markov import markov_chain
from mrt.solvers.network import Network, expansion_size
from mrt.solvers.routes import EXPANSION, MARKOV
from mrt.transient.curve import Curve, Destiny, Stepper
from mrt.transient.kernel import Kernel
from mrt.transient.markov_steps import DenseSteps, markov_stepper
from mrt.transient.renewal_steps import RenewalSteps

RENEWAL = "Markov renewal equation"
TARGET = 1e-6
_HIDDEN_OUTPUTS = 3
# Early totals need fine fits, which a small expansion can afford from the start.
_SMALL_EXPANSION = 2000


class Values(NamedTuple):
    """Levels and totals by (time, output). The error is absolute on levels, relative on totals."""

    level: Floats
    total: Floats
    method: str
    error: float


class _Candidate(NamedTuple):
    method: str
    curve: Curve
    rough: Curve | None
    share: float = 1.0


class Tracker:
    """Chosen outputs of a run at any times. Curves are kept, and grow as later times are asked.

    `by_state` has a row for each state and one for the run's end; `by_edge` one for each edge.
    """

    def __init__(self, run: Run, by_state: Sparse, by_edge: Sparse) -> None:
        self._run, self._by_state, self._by_edge = run, by_state, by_edge
        self._earliest = math.inf
        self._tried: list[_Candidate] = []
        self._untried: Iterator[_Candidate] = iter(())
        self._obstacle: OutOfReach | None = None
        #: The curve behind the last values given.
        self.curve: Curve

    def __call__(self, times: Floats, totals_matter: bool = True) -> Values:
        first = float(times[times > 0].min(initial=math.inf))
        if first < self._earliest or not math.isfinite(self._earliest):
            self._restart(first)
        best = None
        for candidate in self._candidates():
            try:
                values = self._evaluate(candidate, times, totals_matter)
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

    def _evaluate(self, candidate: _Candidate, times: Floats, totals_matter: bool) -> Values:
        level, total = (part[:, :-_HIDDEN_OUTPUTS] for part in candidate.curve(times))
        error = candidate.curve.error
        if candidate.rough is not None:
            other_level, other = (part[:, :-_HIDDEN_OUTPUTS] for part in candidate.rough(times))
            chances = np.asarray(abs(self._by_edge).sum(axis=0)) == 0
            gaps = np.abs(level - other_level) / np.maximum(np.abs(level), 1)
            gap = float(gaps[:, chances].max(initial=0))
            if totals_matter:
                later = times > 0
                gap += float(
                    (np.abs(total - other) / (np.abs(total) + 1e-280))[later].max(initial=0)
                )
            error += fine_error(gap, candidate.share)
        return Values(level, total, candidate.method, error)

    def _build(self, process: Process | None) -> Iterator[_Candidate]:
        if process is None:
            chain = markov_chain(self._run)
            yield _Candidate(MARKOV, self._curve(chain, occupation(chain), None), None)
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
        expansion = Expansion(Network(process, {}), None, 0.0)
        if recipe.exact != process.timers:
            expansion = expand(process, recipe, fitting.Window(2 * self._earliest, 1.0))
        keep = bool(recipe.exact)
        curve, *rough = (
            self._curve(*solved_chain(network, {}), network if keep else None)
            for network in filter(None, (expansion.fine, expansion.coarse))
        )
        exact = RENEWAL if process.timers else MARKOV
        method = exact if recipe.exact == process.timers else EXPANSION
        return _Candidate(method, curve, rough[0] if rough else None, expansion.share)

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
            stepper = RenewalSteps(kernel := Kernel(network, by_state, by_edge))
            error = max(error, kernel.error)
        if isinstance(stepper, DenseSteps) and chain.signed is None:
            typical = 0 * typical  # Its values are exact however small, so all are followed.
        return Curve(stepper, Destiny(level, rate, typical, life), self._earliest, error)
