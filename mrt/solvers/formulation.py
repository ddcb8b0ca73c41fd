"""A run as an explicit chain, which is how most routes put it."""

from typing import TYPE_CHECKING, NamedTuple

from mrt.solvers.assembly import solved_chain
from mrt.solvers.chain import Chain, Occupation, occupation
from mrt.solvers.network import Network, refuse_speeds
from mrt.solvers.problem import Outputs, Shared

if TYPE_CHECKING:
    from mrt.solvers.curves.curve import Stepper

# The kernel's quadrature is this much finer than a curve's steps, so it need not go as deep.
_FINER_QUADRATURE = 1e3


class ChainFormulation(NamedTuple):
    """A chain says nothing of when its exact timers expire, so with those it keeps its network."""

    chain: Chain
    occupation: Occupation
    network: Network | None = None

    def stepper(self, outputs: Outputs, earliest: float, depth: float) -> "Stepper":
        # The long run alone does not load the steppers.
        from mrt.solvers.curves.kernel import Kernel
        from mrt.solvers.curves.markov_steps import markov_stepper
        from mrt.solvers.curves.renewal_steps import RenewalSteps

        if self.network is None:
            return markov_stepper(self.chain, *outputs, earliest)
        refuse_speeds(self.network.process, set().union(*self.network.exact))
        return RenewalSteps(Kernel(self.network, *outputs, _FINER_QUADRATURE * depth))


def from_chain(chain: Chain) -> ChainFormulation:
    return ChainFormulation(chain, occupation(chain))


def from_network(network: Network, shared: Shared) -> ChainFormulation:
    return ChainFormulation(*solved_chain(network, shared), network if any(network.exact) else None)
