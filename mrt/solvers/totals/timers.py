"""The integral A(s) = ∫ exp((G - s)u) dF(u) for matrices G, however stiff or oscillating.

On each panel f(u) exp(-su) is replaced by its polynomial through Gauss nodes, whose basis l_j is
integrated against exp(Gu) exactly (Filon). Panels are halves of halves, so those integrals double
along with the exponential:

    W_j(2h) = Σ_i l_j(x_i / 2) W_i(h) + exp(Gh) Σ_i l_j((1 + x_i) / 2) W_i(h).
"""

import math
from functools import lru_cache

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Law
from mrt.numerics import budget
from mrt.numerics.costs import CALL, DENSE, ENTRY
from mrt.numerics.errors import OutOfReach
from mrt.numerics.quadrature import gauss, nodal
from mrt.solvers.totals.rewarded import Complexes

WORK = "inverting its transform"
#: The longest step of a Taylor series, in a matrix's norm.
SHORT = 1 / 16
#: So many terms are then exact.
TERMS = 8
_ORDER = 10
_RULE = gauss(_ORDER)
# By (j, i): l_j at the nodes of a panel's first half, and then at those of its second.
_HALVES = nodal(np.append(_RULE.nodes, 1 + _RULE.nodes) / 2, _RULE.coefficients).T
# A panel's polynomial may misplace this much probability.
_MISPLACED = 1e-10
# exp(-su) may turn through this angle on a panel.
_TURN = 3.0
# After so many halvings a panel is a point.
_DEEPEST = 44
# If that point holds this much probability, the law has an atom there.
_ATOM = 1e-5
# The law is followed until this much is left.
_TAIL = 1e-14


def spend_on_products(count: float, size: int, calls: float = 0) -> None:
    """Counts products of complex matrices. A small one costs little more than its call."""
    budget.spend(count * (2 * size**3 * DENSE + (100 + 3 * size**2) * ENTRY) + calls * CALL, WORK)


def halvings(matrices: Complexes, time: float) -> int:
    """How often to halve a time to make it short."""
    norms = np.abs(matrices).sum(axis=-1)
    reach = float(norms.max(where=np.isfinite(norms), initial=0)) * time / SHORT
    return math.ceil(math.log2(min(max(reach, 1), 1e30)))


def _change(steps: Complexes) -> Complexes:
    """exp - 1, for short steps."""
    value = unit = np.eye(steps.shape[-1], dtype=steps.dtype)
    for order in range(TERMS, 1, -1):
        value = unit + steps @ value / order
    return np.asarray(steps @ value)


def exponentials(matrices: Complexes, time: float) -> Complexes:
    count = halvings(matrices, time)
    spend_on_products(len(matrices) * (count + TERMS), matrices.shape[-1], 2)
    value = np.eye(matrices.shape[-1]) + _change(matrices * (time / 2**count))
    for _ in range(count):
        value = value @ value
    return value


@lru_cache(maxsize=32)
def _panels(law: Law, latest: float, speed: float) -> tuple[float, list[int], Floats, Floats]:
    """The start, each panel's halvings, and nodes with densities; the last has the tail's mass."""
    low, high = law.support

    def survival(ages: Floats) -> Floats:
        inside = (ages > low) & (ages < high)
        values = np.where(ages <= low, 1.0, 0.0)
        values[inside] = law.sf(ages[inside])
        return values

    first, end = min(low, latest / 2), min(high, latest, law.median)
    while end < min(high, latest) and survival(np.array([end]))[0] > _TAIL:
        end = min(2 * end, high)
    starts, found = np.array([first]), []
    for depth in range(_DEEPEST + 1):
        width = (end - first) / 2**depth
        ages, mass = (
            starts[:, None] + width * _RULE.nodes,
            survival(starts) - survival(starts + width),
        )
        inside, density = (ages > low) & (ages < high), np.zeros(ages.shape)
        density[inside] = law.pdf(ages[inside])
        missing = mass - width * density @ _RULE.weights
        rough = (
            np.abs(missing) + width * np.abs(density @ _RULE.coefficients[-2:].T).sum(axis=1) / 100
        )
        done = ((rough < _MISPLACED) & (width * speed <= _TURN)) | (depth == _DEEPEST)
        if depth == _DEEPEST and (mass[starts > low] > _ATOM).any():
            raise OutOfReach(f"{law} has no density")
        # Each panel gets its exact probability, since any loss would be repeated in every cycle.
        density += missing[:, None] / width
        found += [(a[0], depth, a, f) for a, f in zip(ages[done], density[done], strict=True)]
        starts = np.append(starts[~done], starts[~done] + width / 2)
        budget.spend(CALL * (4 + len(starts)), WORK)
        if not len(starts):
            break
    _, depths, nodes, values = zip(*sorted(found, key=lambda panel: panel[0]), strict=True)
    return first, list(depths), np.append(nodes, end), np.append(values, survival(np.array([end])))


def at_expiry(law: Law, flow: Complexes, rows: Floats, s: Complexes, latest: float) -> Complexes:
    """`rows @ A` by (G, s, row, column). Nothing after `latest` matters, so all expires by then."""
    if law.fixed_value is not None:
        time = min(law.fixed_value, latest)
        return np.asarray(
            (rows @ exponentials(flow, time))[:, None] * np.exp(-s * time)[:, None, None]
        )
    first, depths, nodes, density = _panels(law, latest, float(np.abs(s).max()))
    (count, size), span = flow.shape[:2], nodes[-1] - first
    short = halvings(flow, span)
    deepest, unit = max(short, *depths), np.eye(size)
    spend_on_products(
        count * (3 * deepest + 2 * len(depths) + 2 * _ORDER + TERMS) * 2,
        size,
        deepest + len(depths),
    )
    budget.spend(len(s) * len(nodes) * (20 * ENTRY + 2 * DENSE * count * rows.size), WORK)
    width = span / 2**deepest
    change = _change(flow * width)
    step = unit + change
    basis = unit + _change(flow[:, None] * (width * _RULE.nodes)[:, None, None])
    basis = (basis * (width * _RULE.weights)[:, None, None]).transpose(0, 2, 1, 3)
    ladder = {}
    for depth in range(deepest, min(depths) - 1, -1):
        ladder[depth] = step, basis.reshape(count, size, -1)
        later = (step @ ladder[depth][1]).reshape(basis.shape)
        both = np.tensordot(_HALVES, np.concatenate([basis, later], axis=2), (1, 2))
        basis = np.moveaxis(both, 0, 2)
        # Squaring a step that is nearly 1 would double its rounding each time.
        if depth > short:
            change = 2 * change + change @ change
        step = unit + change if depth > short else step @ step
    reached, parts = rows @ exponentials(flow, first), []
    for depth in depths:
        parts.append(reached @ ladder[depth][1])
        reached = reached @ ladder[depth][0]
    by_node = np.concatenate([*parts, reached], axis=2).reshape(count, len(rows), -1, size)
    sums = np.tensordot(density * np.exp(-s[:, None] * nodes), by_node, (1, 2))
    return np.moveaxis(sums, 0, 1)
