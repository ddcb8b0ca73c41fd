"""Systems of components, and other tools on the same. Each returns the cells of a table row."""

import math
import tempfile
import warnings
from itertools import pairwise, product
from pathlib import Path

from cases import error, seconds, storm_program, storm_value, timed

import mrt

REPAIR_MEAN, REPAIR_CV = 24, 0.5
PIPELINE_UNAVAILABILITY = 1.51427e-5
GROUPS, UNITS, NEEDED = 5, 9, 7


def _mean_lives(stages):
    return [8000 + 100 * stage for stage in range(int(stages))]


def _line_unavailability(stages):
    """Each unit has its own repairer, so only the means matter."""
    downs = [(REPAIR_MEAN / (life + REPAIR_MEAN)) ** 2 for life in _mean_lives(stages)]
    return -math.expm1(sum(math.log1p(-down) for down in downs))


def line_mrt(stages):
    """Pairs of units in series, from a loaded model."""
    repair = f"lognormal(mean={REPAIR_MEAN}, cv={REPAIR_CV})"
    components = {
        f"s{stage}": {"count": 2, "life": f"weibull(shape=2, mean={life})", "repair": repair}
        for stage, life in enumerate(_mean_lives(stages))
    }
    line = mrt.system(up=" and ".join(components), components=components)
    return _line_row(lambda _: mrt.analyze(line).unavailability, stages)


def line_repyability(stages):
    import surpyval
    from repyability import RepairableRBD

    variance = math.log1p(REPAIR_CV**2)
    repair = surpyval.LogNormal.from_params([math.log(REPAIR_MEAN) - variance / 2, variance**0.5])
    layers, units = [["in"]], {}
    for stage, mean in enumerate(_mean_lives(stages)):
        life = surpyval.Weibull.from_params([mean / math.gamma(1.5), 2])
        layers.append([f"a{stage}", f"b{stage}"])
        units |= {name: {"reliability": life, "repairability": repair} for name in layers[-1]}
    edges = [edge for pair in pairwise([*layers, ["out"]]) for edge in product(*pair)]
    line = RepairableRBD(edges, units)
    return _line_row(lambda _: line.mean_unavailability(), stages)


def _line_row(solve, stages):
    """The first call pays for imports, and for whatever a tool keeps for later calls."""
    first, down = timed(solve)
    later, _ = timed(solve, 3)
    return seconds(first), seconds(later), error(down, _line_unavailability(stages))


def oil_pipeline():
    """Twenty pumps with one fitter; down when three neighbours have failed."""
    names = [f"p{place}" for place in range(20)]
    pump = {"life": "exponential(rate=0.001)", "repair": "lognormal(mu=1.21, sigma=0.8)"}
    pipeline = mrt.system(
        up=" and ".join(f"({' or '.join(names[i : i + 3])})" for i in range(len(names) - 2)),
        components={
            name: pump | {"crew": "fitter", "priority": len(names) - place}
            for place, name in enumerate(names)
        },
        crews={"fitter": {"size": 1}},
    )

    def solve(_):
        result = mrt.analyze(pipeline, rtol=0.05)
        return result.unavailability, result

    with warnings.catch_warnings(action="ignore", category=mrt.AccuracyWarning):
        spent, (down, result) = timed(solve)
    missed = error(down, PIPELINE_UNAVAILABILITY)
    return seconds(spent), missed, f"{result.error:.0e}", result.method


def _rates():
    """Of failure and repair for each group, the most urgent first."""
    return [(0.005 * (1 + 0.1 * group), 1 + 0.2 * group) for group in range(GROUPS)]


def shared_crew_mrt():
    """Groups of like units with one pre-emptive crew, from the file to the unavailability."""
    components = {
        f"g{group}": {
            "count": UNITS,
            "life": f"exponential(rate={failure!r})",
            "repair": f"exponential(rate={repair!r})",
            "crew": "fitter",
            "priority": GROUPS - group,
        }
        for group, (failure, repair) in enumerate(_rates())
    }
    plant = mrt.system(
        up=" and ".join(f"{name} >= {NEEDED}" for name in components),
        components=components,
        crews={"fitter": {"size": 1, "preempt": "resume"}},
    )

    def solve(_):
        result = mrt.analyze(path)
        return result.unavailability, result

    with tempfile.TemporaryDirectory() as folder:
        mrt.save(plant, path := Path(folder) / "plant.toml")
        spent, (down, result) = timed(solve)
    return seconds(spent), f"{down:.10e}", f"{result.method}, estimated error {result.error:.0e}"


def shared_crew_storm():
    """The same chain in the PRISM language, in which n counts a group's failed units."""
    import stormpy

    lines = ["ctmc", "module plant", *(f"n{i} : [0..{UNITS}] init 0;" for i in range(GROUPS))]
    for i, (failure, repair) in enumerate(_rates()):
        served = " & ".join([f"n{i}>0", *(f"n{urgent}=0" for urgent in range(i))])
        lines.append(f"[] n{i}<{UNITS} -> ({UNITS}-n{i})*{failure!r} : (n{i}'=n{i}+1);")
        lines.append(f"[] {served} -> {repair!r} : (n{i}'=n{i}-1);")
    failed = " | ".join(f"n{i}>{UNITS - NEEDED}" for i in range(GROUPS))
    text = "\n".join([*lines, "endmodule", f'label "down" = {failed};'])

    def solve(_):
        program, properties = storm_program(text, 'S=? ["down"]')
        model = stormpy.build_model(program, properties)
        return storm_value(model, properties[0]), model.nr_states

    spent, (down, states) = timed(solve)
    return seconds(spent), f"{down:.10e}", f"{states:,} states"
