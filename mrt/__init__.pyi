# The one list of public names. Type checkers read it, and so does `__init__.py`.
from . import features as features
from .analysis.analysis import (
    Analysis as Analysis,
    analyze as analyze,
    regenerative_states as regenerative_states,
)
from .analysis.distribution import Distribution as Distribution
from .analysis.simulation import Simulation as Simulation, simulate as simulate
from .analysis.transient import Transient as Transient
from .errors import (
    AccuracyWarning as AccuracyWarning,
    AnalysisError as AnalysisError,
    ModelError as ModelError,
    ModelWarning as ModelWarning,
    MrtError as MrtError,
)
from .io.feature_names import register_feature as register_feature
from .io.listing import catalog as catalog
from .io.loading import configure as configure, load as load, state_graph as state_graph
from .io.system_contents import system as system
from .laws.base import Law as Law
from .laws.discrete import Discrete as Discrete, Empirical as Empirical
from .laws.downton import Downton as Downton
from .laws.families import (
    Deterministic as Deterministic,
    Erlang as Erlang,
    Exponential as Exponential,
    Gamma as Gamma,
    Gompertz as Gompertz,
    InverseGaussian as InverseGaussian,
    Lognormal as Lognormal,
    Rayleigh as Rayleigh,
    Uniform as Uniform,
    Weibull as Weibull,
)
from .laws.geometric import DiscreteWeibull as DiscreteWeibull, Geometric as Geometric
from .laws.hazard import Hazard as Hazard
from .laws.named import Loglogistic as Loglogistic, Normal as Normal, Triangular as Triangular
from .laws.phase_type import (
    Hyperexponential as Hyperexponential,
    Lindley as Lindley,
    PhaseType as PhaseType,
)
from .laws.text import register_law as register_law
from .model.explore import explore as explore
from .output.derivation import Derivation as Derivation, derive as derive
from .output.diagrams.drawing import Diagram as Diagram, draw as draw
from .output.plots import plot as plot
from .output.report import report as report
from .output.saving import save as save
from .output.table_files import save_table as save_table
from .records.fitting import fit as fit
from .studies.audit import audit as audit
from .studies.compare import compare as compare
from .studies.cutoff import cutoff as cutoff
from .studies.importance import importance as importance
from .studies.optimize import optimize as optimize
from .studies.policy import policy as policy
from .studies.sensitivity import sensitivity as sensitivity
from .studies.sweep import sweep as sweep
from .studies.uncertain.result import Uncertainty as Uncertainty
from .studies.uncertain.study import uncertainty as uncertainty
from .systems.description import System as System
from .systems.standby import standby as standby

__version__: str
