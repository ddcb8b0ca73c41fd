"""The names by which results say how they were found."""

from mrt.model.process import Process

ALTERNATING = "alternating renewal"
MARKOV = "Markov chain"
SEMI_MARKOV = "semi-Markov race integrals"
SUBORDINATED = "subordinated chain"
COMMON_AGE = "common-age integration"
RENEWAL = "Markov renewal equation"
CALENDAR = "calendar of fixed clocks"
LATTICE = "discrete-time chain"
EXPANSION = "phase expansion"
TWO_AGES = "age collocation"
FORWARD = "forward equations"
SIMULATION = "simulation"
#: For systems of components. A result adds the widest method among its parts in brackets.
APART = "independent parts"
TRUNCATED = "truncated graph"
#: For the law of a total, in a chain of states or phases.
INVERSION = "transform inversion"
#: For the law of a total, with a clock kept exact.
DOUBLE_INVERSION = "double transform inversion"
#: From the narrowest class of model to the widest.
METHODS = (
    ALTERNATING,
    MARKOV,
    SEMI_MARKOV,
    SUBORDINATED,
    COMMON_AGE,
    RENEWAL,
    CALENDAR,
    LATTICE,
    EXPANSION,
    TWO_AGES,
    FORWARD,
    SIMULATION,
)


def exact_method(process: Process) -> str:
    """The narrowest class that holds a process whose timers never meet at different ages."""
    if not process.timers:
        return MARKOV
    keeping = [process.stages[arc.source] for arc in process.arcs if arc.kept]
    if not keeping:
        return SEMI_MARKOV
    return SUBORDINATED if all(len(stage.timers) == 1 for stage in keeping) else COMMON_AGE
