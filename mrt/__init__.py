"""The Markov renewal toolkit: measures of repairable systems from their state diagrams.

The names below, and those in `mrt.features`, are the public interface. Submodules are internal.
Each name is imported on first use, so that a command pays only for what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mrt import features as features
    from mrt.builders.explore import explore as explore
    from mrt.builders.standby import standby as standby
    from mrt.diagrams.drawing import Diagram as Diagram, draw as draw
    from mrt.errors import (
        AccuracyWarning as AccuracyWarning,
        AnalysisError as AnalysisError,
        ModelError as ModelError,
        ModelWarning as ModelWarning,
        MrtError as MrtError,
    )
    from mrt.files.formats import save as save
    from mrt.laws.base import Law as Law
    from mrt.laws.downton import Downton as Downton
    from mrt.laws.families import (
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
    from mrt.laws.phase_type import (
        Hyperexponential as Hyperexponential,
        Lindley as Lindley,
        PhaseType as PhaseType,
    )
    from mrt.laws.text import register_law as register_law
    from mrt.model.configure import configure as configure
    from mrt.presentation.plots import plot as plot
    from mrt.presentation.tables import save_table as save_table
    from mrt.reporting.report import report as report
    from mrt.results.analysis import (
        Analysis as Analysis,
        analyze as analyze,
        regenerative_states as regenerative_states,
    )
    from mrt.results.simulation import Simulation as Simulation, simulate as simulate
    from mrt.results.transient import Transient as Transient
    from mrt.sources import catalog as catalog, load as load
    from mrt.studies.audit import audit as audit
    from mrt.studies.compare import compare as compare
    from mrt.studies.cutoff import cutoff as cutoff
    from mrt.studies.optimize import optimize as optimize
    from mrt.studies.sensitivity import sensitivity as sensitivity
    from mrt.studies.sweep import sweep as sweep
    from mrt.symbolic.derivation import Derivation as Derivation, derive as derive

__version__ = "0.1.0"

_HOMES = {
    "builders.explore": ("explore",),
    "builders.standby": ("standby",),
    "diagrams.drawing": ("Diagram", "draw"),
    "errors": ("AccuracyWarning", "AnalysisError", "ModelError", "ModelWarning", "MrtError"),
    "files.formats": ("save",),
    "laws.base": ("Law",),
    "laws.downton": ("Downton",),
    "laws.families": (
        "Deterministic",
        "Erlang",
        "Exponential",
        "Gamma",
        "Gompertz",
        "InverseGaussian",
        "Lognormal",
        "Rayleigh",
        "Uniform",
        "Weibull",
    ),
    "laws.phase_type": ("Hyperexponential", "Lindley", "PhaseType"),
    "laws.text": ("register_law",),
    "model.configure": ("configure",),
    "presentation.plots": ("plot",),
    "presentation.tables": ("save_table",),
    "reporting.report": ("report",),
    "results.analysis": ("Analysis", "analyze", "regenerative_states"),
    "results.simulation": ("Simulation", "simulate"),
    "results.transient": ("Transient",),
    "sources": ("catalog", "load"),
    "studies.audit": ("audit",),
    "studies.compare": ("compare",),
    "studies.cutoff": ("cutoff",),
    "studies.optimize": ("optimize",),
    "studies.sensitivity": ("sensitivity",),
    "studies.sweep": ("sweep",),
    "symbolic.derivation": ("Derivation", "derive"),
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = ["features", *_HOME_OF]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "features":
            return import_module("mrt.features")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'mrt' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"mrt.{_HOME_OF[name]}"), name)
        return value


def __dir__() -> list[str]:
    return sorted(__all__)
