"""A run as a tensor chain.

Once the tensors are solved, the flows f_ij between their blocks and each block's probability m_i
are an ordinary chain, with the moves f_ij and the times m_i. Its balance needs no subtraction.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats, Ints, Sparse
from mrt.model.process import START
from mrt.numerics.connectivity import fates
from mrt.numerics.lumping import Lumping
from mrt.numerics.tensor_chain import Poles
from mrt.numerics.tensor_solving import balance
from mrt.solvers.blocks import NO_ARC, Blocks
from mrt.solvers.chain import Chain, Entries, Occupation, occupation, passed_edges
from mrt.solvers.problem import Outputs

if TYPE_CHECKING:
    from mrt.solvers.curves.curve import Stepper

# A flow that is lost in rounding must still keep its link.
_TINY = 1e-300


class Flows(NamedTuple):
    """By link and by block or class. Each closed class, and the rest, has a factor of its own."""

    by_link: Floats
    mass: Floats
    error: float = 0.0


def _ends(lumping: Lumping) -> tuple[Ints, Ints, Floats]:
    """Each link's source, target and weight."""
    source, target, weight = zip(*(link[:3] for link in lumping.links), strict=True)
    return np.array(source), np.array(target), np.array(weight, dtype=float)


def solved_flows(blocks: Blocks, lumping: Lumping, poles: Mapping[int, Poles], aim: float) -> Flows:
    (source, target, flows), mass = _ends(lumping), np.ones(len(lumping.leaders))
    (transient, classes), error = fates(len(mass), source, target), 0.0
    for inside in (transient, *(classes == label for label in range(classes.max() + 1))):
        # The start, the end and an absorbing state have no phases to solve for.
        if inside[source[source != START]].any():
            found, left = balance(blocks.chain(lumping, poles, inside), 0, aim)
            flows[inside[source]], mass[inside], error = found.flows, found.mass, max(error, left)
    return Flows(np.abs(flows) + _TINY, np.abs(mass) + _TINY, error)


class TensorFormulation:
    """`sharing` has the proportions in which the blocks and links of a class share what is its."""

    def __init__(
        self,
        blocks: Blocks,
        lumping: Lumping,
        poles: Mapping[int, Poles],
        aim: float,
        sharing: Flows,
    ) -> None:
        self._blocks, self._lumping, self._poles = blocks, lumping, poles
        found, process = solved_flows(blocks, lumping, poles, aim), blocks.process
        of_block, (source, target, _) = lumping.of_block, _ends(lumping)
        mass = _shared_out(found.mass, of_block, sharing.mass)
        by_kind = np.bincount(lumping.kind, found.by_link)
        flows = _shared_out(by_kind, lumping.original_kind, sharing.by_link)
        origin = of_block[[link.source for link in blocks.links]]
        self.occupation = occupation(
            Chain(
                size=len(lumping.leaders),
                states=len(process.model.blueprint.states),
                edge_count=len(process.model.blueprint.source),
                moves=Entries(source, target, found.by_link[:, None]),
                time=Entries(of_block, blocks.state, mass[:, None]).where(of_block != START),
                counts=Entries(origin, blocks.arc, flows[:, None]).where(blocks.arc != NO_ARC),
                edges=passed_edges(process.arcs),
                arc_count=len(process.arcs),
                error=found.error,
            )
        )

    def stepper(self, outputs: Outputs, earliest: float, depth: float) -> "Stepper":
        from mrt.solvers.curves.krylov_steps import KrylovSteps, Readout

        blocks, lumping, arcs = self._blocks, self._lumping, self._blocks.process.arcs
        # Each class and kind of link earns the mean of its members, as in the occupation.
        by_arc = passed_edges(arcs).matrix(len(arcs), outputs.by_edge.shape[0]) @ outputs.by_edge
        counted = (
            sparse.diags_array((blocks.arc != NO_ARC) * 1.0) @ by_arc[np.maximum(blocks.arc, 0)]
        )
        by_link = _means(lumping.original_kind, counted)[lumping.kind]
        by_class = _means(lumping.of_block, outputs.by_state[blocks.state])
        source, target, weight = _ends(lumping)
        chances, inside = weight * (source == START), np.arange(len(lumping.leaders)) != START
        first = np.bincount(target, chances, len(inside))[inside]
        chain = blocks.chain(lumping, self._poles, inside)
        negligible = depth * _usual_sizes(self.occupation, outputs, earliest)
        read = Readout(chain, by_class[inside], by_link[source != START], negligible)
        return KrylovSteps(chain, first, read, chances @ by_link, earliest)


def _usual_sizes(fate: Occupation, outputs: Outputs, earliest: float) -> Floats:
    """Each output in the long run; or if the run ends, on average until then."""
    share, frequency, ended = fate.share[:, 0], fate.frequency[:, 0], 0.0
    if not fate.endless:
        life = float(fate.time.sum())
        share, frequency, ended = (
            fate.time[:, 0] / life,
            fate.passages[:, 0] / life,
            earliest / life,
        )
    by_state, by_edge = abs(outputs.by_state), abs(outputs.by_edge)
    return np.asarray(np.append(share, min(ended, 1.0)) @ by_state + frequency @ by_edge)


def _shared_out(totals: Floats, group: Ints, proportions: Floats) -> Floats:
    return np.asarray(proportions / np.bincount(group, proportions)[group] * totals[group])


def _means(group: Ints, rows: Sparse) -> Sparse:
    shares = 1 / np.bincount(group)[group]
    return sparse.csr_array((shares, (group, np.arange(len(group))))) @ rows
