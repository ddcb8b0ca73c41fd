"""An epoch: from an instant at which all ages are known, until the next fixed timer is due.

In between, each followed timer gains the age s times a speed of its own, so p'(s) = p(s) Q(s), with
the rates at those ages (the supplementary variable of Cox, 1955). Places in which all pause take
no age. With N = (-Q_pp)⁻¹ they are eliminated, and Q_rp N is the time spent there:

    p_r' = p_r (Q_rr + Q_rp N Q_pr).
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats
from mrt.model.process import END, Timer
from mrt.model.schema import TIE
from mrt.numerics.errors import OutOfReach
from mrt.numerics.forward import Forward
from mrt.solvers.one_age.chain import CONSTANT, AgeChain, Ages, Move, chance_at
from mrt.solvers.one_age.factors import formula_breaks, hazard, hazard_breaks

# Beyond this condition number, the elimination of pauses loses digits that count.
_WORST_CONDITION = 1e6


class Epoch:
    """`start` has chances by place. With a `date`, the age must keep pace with calendar time.

    Without one, a random move may also end the epoch by a regeneration. Arrays are by `places`.
    """

    def __init__(
        self,
        chain: AgeChain,
        start: dict[int, float],
        ages: Ages,
        date: float | None = None,
        discount: float = 0.0,
    ) -> None:
        self._chain, self._ages, self._date = chain, ages, date
        self.places, self.moves = list(start), list[Move]()
        numbers = {place: number for number, place in enumerate(start)}
        for place in self.places:
            for move in chain.moves[place]:
                self.moves += [] if move.due else [move]
                if not move.due and not self.ends(move) and move.target not in numbers:
                    numbers[move.target] = len(self.places)
                    self.places.append(move.target)
        self._speeds = {t: x for place in start for t, x in chain.speeds[place].items()}
        self._runs = np.array([self._is_running(place) for place in self.places])
        fixed = [m.due for place in self.places for m in chain.moves[place] if m.due]
        self.length = min(map(self._time_left, fixed), default=math.inf)
        terms = {
            t: k for k, t in enumerate(dict.fromkeys([CONSTANT, *(m.term for m in self.moves)]))
        }
        self._terms, self._weight = list(terms), np.array([m.weight for m in self.moves])
        self._term = np.array([terms[m.term] for m in self.moves], int)
        self._source = np.array([numbers[m.source] for m in self.moves], int)
        target = np.array([-1 if self.ends(m) else numbers[m.target] for m in self.moves], int)
        matrices = [self._matrix(k, target) for k in range(len(terms))]
        matrices[0] = matrices[0] - discount * sparse.eye_array(len(numbers), format="csr")
        chances = np.array([start.get(place, 0.0) for place in self.places])[self._runs]
        self._pauses = np.zeros((len(terms), len(chances), 0))
        if not self._runs.all():
            matrices = self._without_pauses(matrices)
        self._forward = Forward(matrices, self.factors, self._breaks, chances)

    def ends(self, move: Move) -> bool:
        """Whether a random move leaves the epoch. It is refused if it would need a second age."""
        timers = self._chain.speeds[move.target]
        if move.target == END or (self._date is None and not move.kept):
            return True
        for timer in timers:
            if move.kept.get(timer) != 1:
                fault = (
                    "is imperfectly repaired" if timer in move.kept else "starts at random times"
                )
                raise self._refusal(timer, fault)
        return False

    def _is_running(self, place: int) -> bool:
        speeds, laws = self._chain.speeds[place], self._chain.model.laws
        if self._date is None and not any(speeds.values()):
            return False
        for timer, speed in speeds.items():
            if speed != (usual := self._speeds[timer]):
                fault = "changes its speed" if speed and usual else "pauses"
                raise self._refusal(timer, f"{fault} at random times")
        fixed = [t for t, speed in speeds.items() if speed and laws[t[1]].fixed_value is not None]
        if len({(self._ages[timer], speeds[timer]) for timer in fixed}) > 1:
            raise self._refusal(fixed[0], "is out of step with another fixed clock")
        return True

    def _refusal(self, timer: Timer, fault: str) -> OutOfReach:
        model = self._chain.model
        cause = "the time" if model.is_dated else "an age" if model.restoration else ""
        lead = f"rates depend on {cause}, and " if cause and "repaired" not in fault else ""
        return OutOfReach(f"{lead}{self._chain.name(timer[0])} {fault}")

    def _time_left(self, timer: Timer) -> float:
        value = self._chain.model.laws[timer[1]].fixed_value or 0
        return max(value - self._ages[timer], 0.0) / self._speeds[timer]

    def ages_at(self, gained: float) -> Ages:
        return {timer: age + self._speeds[timer] * gained for timer, age in self._ages.items()}

    def _matrix(self, term: int, target: Floats) -> sparse.csr_array:
        """A loop is left out, since its rate would only be added and taken away again."""
        own, size = (self._term == term) & (target != self._source), len(self.places)
        inner = own & (target >= 0)
        rows, columns = (np.r_[x[inner], self._source[own]] for x in (self._source, target))
        rates = np.r_[self._weight[inner], -self._weight[own]]
        return sparse.csr_array((rates, (rows, columns)), shape=(size, size))

    def _without_pauses(self, matrices: list[sparse.csr_array]) -> list[sparse.csr_array]:
        runs, waits = np.flatnonzero(self._runs), np.flatnonzero(~self._runs)
        inside = -matrices[0][waits][:, waits].toarray()
        rates = inside.diagonal()[:, None]
        if not rates.all() or np.linalg.cond(inside / rates) > _WORST_CONDITION:
            raise OutOfReach("an imperfectly repaired clock may stay paused for good")
        stay, back = np.linalg.inv(inside), matrices[0][waits][:, runs].toarray()
        self._pauses = np.array([matrix[runs][:, waits] @ stay for matrix in matrices])
        return [
            matrix[runs][:, runs] + sparse.csr_array(pauses @ back)
            for matrix, pauses in zip(matrices, self._pauses, strict=True)
        ]

    def factors(self, gained: Floats) -> Floats:
        """By (term, age gained)."""
        found = np.ones((len(self._terms), len(gained)))
        for row, (formulas, timer) in zip(found, self._terms, strict=True):
            for formula in formulas:
                row *= formula((self._date or 0.0) + gained)
            if timer:
                law, speed = self._chain.model.laws[timer[1]], self._speeds[timer]
                row *= speed * hazard(law, self._ages[timer] + speed * gained)
        return found

    def _breaks(self, start: float, end: float) -> Floats:
        date, laws = self._date or 0.0, self._chain.model.laws
        timers = {timer for _, timer in self._terms if timer}
        formulas = {formula for own, _ in self._terms for formula in own}
        return np.concatenate(
            [
                np.zeros(0),
                *(formula_breaks(formula, date + start, date + end) - date for formula in formulas),
                *((hazard_breaks(laws[t[1]]) - self._ages[t]) / self._speeds[t] for t in timers),
            ]
        )

    def at(self, gained: Floats) -> tuple[Floats, Floats, Floats]:
        """By (age gained, value or error): each place's chance and time, and each move's count."""
        found, own = self._forward.at(gained)
        chances = np.zeros((len(gained), 2, len(self.places)))
        sums = np.zeros((*own.shape[:3], len(self.places)))
        chances[..., self._runs], sums[..., self._runs] = found, own
        sums[:, :, 0, ~self._runs] = np.einsum("avkr,krp->avp", own, self._pauses)
        return chances, sums[:, :, 0], sums[:, :, self._term, self._source] * self._weight

    def rate_of_ending(self, gained: float, chances: Floats) -> Floats:
        """Just after that age, from chances by (value or error, place)."""
        later = gained + math.ulp((self._date or 0.0) + gained) * 4
        rates = self._weight * self.factors(np.array([later]))[self._term, 0]
        return np.asarray(
            chances[:, self._source] @ (rates * [m.target == END for m in self.moves])
        )

    def sequels(self, chances: Floats) -> Iterator[tuple[Floats, Move, Ages]]:
        """From the `chances` at its end: each move then, its chance and error, and the ages."""
        chain, date = self._chain, (self._date or 0.0) + self.length
        ages = self.ages_at(self.length)
        for place, chance in zip(self.places, chances.T, strict=True):
            if not chance[0]:
                continue
            due = [
                move
                for move in chain.moves[place]
                if move.due and self._time_left(move.due) <= self.length * (1 + TIE)
            ]
            kept = dict.fromkeys(chain.speeds[place], 1.0)
            for move in due or [Move(place, place, 1.0, CONSTANT, None, kept, ())]:
                yield chance * chance_at(move, date), move, chain.ages_after(move, ages)
