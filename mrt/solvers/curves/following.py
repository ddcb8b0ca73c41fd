"""From a formulation to its curve: in closed form on a calendar, and else step by step."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from mrt.numerics.errors import LeftToOthers
from mrt.solvers.curves.curve import Asymptote, Curve
from mrt.solvers.curves.cycles import Cycles
from mrt.solvers.curves.kernel import Kernel
from mrt.solvers.curves.renewal_steps import RenewalSteps
from mrt.solvers.curves.staircase import Staircase
from mrt.solvers.lattice import Lattice
from mrt.solvers.problem import Formulation, Outputs


def follow(
    formulation: Formulation, outputs: Outputs, earliest: float, depth: float
) -> Curve | Cycles | Staircase:
    """Three more outputs guard against settling early; `Asymptote` says what they are."""
    if isinstance(formulation, Lattice):
        return Staircase(formulation, outputs)
    fate, (by_state, by_edge) = formulation.occupation, outputs
    share, shown = np.append(fate.share[:, 0], fate.ended), by_state.shape[1]
    guards = {
        "fingerprint": np.random.default_rng(0).random(len(share)),
        "outside": share == 0,
        "whole": np.ones(len(share)),
    }
    by_state = sparse.hstack([by_state, np.column_stack([*guards.values()])], format="csr")
    blank = sparse.csr_array((by_edge.shape[0], len(guards)))
    by_edge = sparse.hstack([by_edge, blank], format="csr")
    stepper = formulation.stepper(Outputs(by_state, by_edge), earliest, depth)
    error = max(fate.error, stepper.error)
    if isinstance(stepper, RenewalSteps):
        with suppress(LeftToOthers):
            return Cycles(stepper.kernel, shown, error)

    level = share @ by_state
    rate = level + fate.frequency[:, 0] @ by_edge
    typical = share @ abs(by_state) + fate.frequency[:, 0] @ abs(by_edge)
    early = fate.time[:, 0] @ abs(by_state[:-1]) + fate.passages[:, 0] @ abs(by_edge)
    with np.errstate(all="ignore"):
        typical = np.where(typical > 0, typical, np.nan_to_num(early / fate.time.sum()))
    place = {name: shown + index for index, name in enumerate(guards)}
    asymptote = Asymptote(
        level=level if stepper.tallies_passages else rate,
        rate=rate,
        # Values that are exact however small are all followed.
        negligible=typical * (0 if stepper.exact_levels else depth),
        mean_life=None if fate.endless else float(fate.time.sum()),
        shown=shown,
        outside=place["outside"],
        whole=place["whole"],
    )
    return Curve(stepper, asymptote, earliest, error)


def kernel_of(curve: Curve | Cycles | Staircase) -> Kernel | None:
    if isinstance(curve, Curve):
        return curve.stepper.kernel if isinstance(curve.stepper, RenewalSteps) else None
    return curve.kernel if isinstance(curve, Cycles) else None
