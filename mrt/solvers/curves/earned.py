"""The curve of the one reward of a model from `earning_only`."""

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats
from mrt.model.accrual import accrual
from mrt.model.bound import Model
from mrt.model.lattice import lattice_step
from mrt.model.one_reward import EARNED, earning_only
from mrt.model.process import Run
from mrt.solvers.curves.curve import Reading
from mrt.solvers.curves.tracker import Tracker
from mrt.solvers.problem import Outputs, Problem, relative
from mrt.solvers.solution import solve


def earned_curve(model: Model, name: str, discount: float = 0.0) -> Tracker:
    # An exponential clock for the discount would take a model off its lattice.
    as_clock = discount and lattice_step(model) is None
    own = earning_only(model, name, discount) if as_clock else model
    by_state, by_edge = own.earnings[EARNED] if as_clock else accrual(model, name)
    columns = (sparse.csr_array(x[:, None] * 1.0) for x in (np.append(by_state, 0), by_edge))
    return Tracker(Run(own, own.initial, discount=0 if as_clock else discount), Outputs(*columns))


def read(curve: Tracker, time: float, total: bool) -> tuple[float, float, str]:
    """Its level or its total, to as many digits as can be had; the error; and the method."""

    def wanted(found: Reading) -> tuple[Floats, Floats]:
        return (found.total_error, found.total) if total else (found.level_error, found.level)

    values = curve(np.array([time]), lambda found: relative(*wanted(found)))
    error, value = wanted(values.reading)
    return 0.0 if total and time <= 0 else value.item(), error.item(), values.method


def discounted_for_ever(
    model: Model, name: str, rate: float, rtol: float
) -> tuple[float, float, str]:
    earning = accrual(model, name)
    problem = Problem(Run(model, model.initial, discount=rate), rtol, by_state=False)
    sizes = earning._replace(by_state=abs(earning.by_state), by_edge=abs(earning.by_edge))
    solution = solve(problem, lambda found: sizes.of(found.time, found.passages))
    value, size = (
        x.of(solution.occupation.time, solution.occupation.passages).item()
        for x in (earning, sizes)
    )
    return value, size * solution.error, solution.method
