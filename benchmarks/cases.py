"""The measurements. Each returns the cells of a table row, and runs in a process of its own."""

import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import chains
import numpy as np

import mrt

GROUPS = {
    "k=5 lambda=0.005 m=3": ((5, 0.005, 3), 2.7578689572e3),
    "k=5 lambda=0.02 m=9": ((5, 0.02, 9), 9.5409079732e6),
    "k=5 lambda=0.008 m=9": ((5, 0.008, 9), 1.1236578529e12),
    "k=6 lambda=0.005 m=3": ((6, 0.005, 3), 2.1483664321e3),
}
SHAPES = {
    "birth-death line, 1e5 states": lambda: chains.lattice((100_000,), 0.9999),
    "300 by 300 grid": lambda: chains.lattice((300, 300), 0.95),
    "4 nearly separate blocks, 83,000 states": chains.blocks,
    "fixed repair over a line, 1e4 states": chains.fixed_repair_line,
    "fixed repair over a grid, 1e4 states": lambda: chains.fixed_repair_over((71, 71)),
    "fixed repair over a 4-D lattice, 1e4 states": lambda: chains.fixed_repair_over((8, 8, 9, 9)),
}
LAMBDAS = np.linspace(0.001, 0.02, 10_000)
PAPERS = (
    "server-failure",
    "series-standby",
    "repairman-rest",
    "max-redundancy-time",
    "temperature-standby",
)


def timed(work, repeats=1):
    """The median time, and the last result."""
    times = []
    for repeat in range(repeats):
        start = time.perf_counter()
        result = work(repeat)
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def seconds(value):
    return f"{value:.2f} s" if value >= 0.1 else f"{value * 1e3:.3g} ms"


def error(got, want):
    return f"{np.max(np.abs(np.asarray(got) / want - 1)):.0e}"


def exact_server_failure():
    """MTSF and availability at every 500th point, in rational arithmetic."""
    import sympy

    G = mrt.load("server-failure")
    forms, given = mrt.derive(G, laws=True).measures, G.graph["parameters"]
    points = [
        {sympy.Symbol(k): sympy.Rational(v) for k, v in (given | {"lambda": x}).items()}
        for x in LAMBDAS[::500].tolist()
    ]
    return np.array(
        [
            [float(forms[name].xreplace(point)) for name in ("mtsf", "availability")]
            for point in points
        ]
    )


def sweep_mrt():
    G = mrt.load("server-failure")
    spent, table = timed(lambda _: mrt.sweep(G, {"lambda": LAMBDAS}), 9)
    return seconds(spent), error(table[["mtsf", "availability"]][::500], exact_server_failure())


def uncertainty_mrt():
    """Every parameter is drawn, and then the failure rate alone, with which MTSF falls."""
    G = mrt.load("server-failure")
    laws = {name: f"lognormal(mean={name}, cv=0.3)" for name in G.graph["parameters"]}
    spent, _ = timed(lambda seed: mrt.uncertainty(G, laws, seed=seed), 9)
    found = mrt.uncertainty(G, {"lambda": laws["lambda"]}).measures["mtsf"]
    rates = mrt.Lognormal(mean=G.graph["parameters"]["lambda"], cv=0.3).ppf([0.975, 0.5, 0.025])
    exact = mrt.sweep(G, {"lambda": rates})["mtsf"].to_numpy()
    return seconds(spent), error([found[key] for key in ("low", "median", "high")], exact)


def storm_program(text, properties):
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.prism"
        path.write_text(text)
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
    return program, stormpy.parse_properties(properties, program)


def storm_value(model, asked):
    import stormpy

    return float(stormpy.model_checking(model, asked)[model.initial_states[0]].value)


def sweep_storm():
    """Matrices built directly, which is far quicker than going through the PRISM language."""
    import stormpy
    from stormpy import datastructures, models

    G = mrt.load("server-failure")
    rates = {"arrival": 0.08, "repair": 0.3, "server_life": 0.02, "treatment": 0.01}
    moves = sorted((int(a[1:]), int(b[1:]), clock) for a, b, clock in G.edges(data="clock"))
    properties = stormpy.parse_properties('T=? [F "down"]; S=? [!"down"]')
    labels = models.StateLabeling(len(G))
    for label, states in (("init", [0]), ("down", range(4, 9))):
        labels.add_label(label)
        for state in states:
            labels.add_label_to_state(label, state)
    builder, components, chain = (
        kind[float]
        for kind in (
            datastructures.SparseMatrixBuilder,
            models.SparseModelComponents,
            models.SparseCtmc,
        )
    )

    def point(value):
        matrix = builder(len(G), len(G), len(moves))
        for source, target, clock in moves:
            matrix.add_next_value(source, target, rates.get(clock, value))
        model = chain(components(matrix.build(), labels, rate_transitions=True))
        return [storm_value(model, asked) for asked in properties]

    spent, rows = timed(lambda _: [point(value) for value in LAMBDAS.tolist()], 3)
    return seconds(spent), error(rows[::500], exact_server_failure())


def sweep_general(law, name):
    G = mrt.configure(mrt.load("server-failure"), clocks={"repair": law})
    G.graph["parameters"]["cv"] = 0.5
    values = G.graph["parameters"][name] * np.linspace(0.5, 1.5, 1000)
    spent, table = timed(lambda _: mrt.sweep(G, {name: values}), 3)
    single = [mrt.analyze(mrt.configure(G, {name: value})).mtsf for value in values[::100]]
    return seconds(spent / 1000), error(table["mtsf"][::100], single)


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )


def groups_mrt(row):
    arguments, mtsf = GROUPS[row]
    mrt.analyze(mrt.load("cold-standby"))
    built, G = timed(lambda _: chains.groups(*arguments))
    before = peak_memory()
    spent, result = timed(lambda _: mrt.analyze(G))
    extra = peak_memory() - before
    errors = (
        error(result.unavailability, chains.groups_unavailability(*arguments)),
        error(result.mtsf, mtsf),
    )
    return seconds(built), seconds(spent), *errors, f"{extra:.2f} GB"


def groups_storm(row, measure):
    import stormpy

    arguments, mtsf = GROUPS[row]
    program, properties = storm_program(
        chains.groups_prism(*arguments), 'S=? ["down"]; R{"time"}=? [F "down"]'
    )
    built, model = timed(lambda _: stormpy.build_model(program, properties))
    asked = properties[measure == "mtsf"]
    spent, value = timed(lambda _: storm_value(model, asked))
    return (
        seconds(built),
        seconds(spent),
        error(value, mtsf if measure == "mtsf" else chains.groups_unavailability(*arguments)),
    )


def shape(name):
    G, unavailability = SHAPES[name]()
    spent, result = timed(lambda _: mrt.analyze(G))
    return seconds(spent), error(result.unavailability, unavailability), f"{result.error:.0e}"


def cold_standby(family):
    """Each solve has laws of its own, so that nothing can be remembered from the last."""
    base = mrt.load("cold-standby")
    ends = [
        (5 + i / 100, 5 + i / 100) if family == "fixed" else (2, 8 + i / 100) for i in range(200)
    ]
    laws = [mrt.Deterministic(value=a) if a == b else mrt.Uniform(low=a, high=b) for a, b in ends]
    graphs = [mrt.configure(base, clocks={"repair": law}) for law in laws]
    spent, result = timed(lambda i: mrt.analyze(graphs[i]), len(graphs))
    low, high = ends[-1]
    g = math.exp(-0.01 * low) * (
        1 if low == high else -math.expm1(-0.01 * (high - low)) / (0.01 * (high - low))
    )
    return seconds(spent), error(result.mtsf, (2 - g) / (0.01 * (1 - g)))


def all_ages_kept():
    """The first solve in the process, so the fit of the law is part of it."""
    G = mrt.load("max-redundancy-time")
    mrt.analyze(mrt.load("cold-standby"))
    spent, result = timed(lambda _: mrt.analyze(G))
    return seconds(spent), error(result.mtsf, 73.4800348488)


def curve(name):
    result = mrt.analyze(mrt.load(name))
    mrt.analyze(mrt.load("series-standby")).reliability(1)
    spent, table = timed(lambda _: result.transient(np.linspace(0, 3 * result.mtsf, 200)))
    return seconds(spent), f"{table.error:.0e}"


def derivation(name):
    G = mrt.load(name)
    G = mrt.configure(G, assume_regenerative=G.graph["published"]["regenerative"])
    return (seconds(timed(lambda _: mrt.derive(G).text())[0]),)


def simulation():
    G = mrt.load("server-failure")
    spent, result = timed(lambda _: mrt.simulate(G, rtol=0.004))
    return (f"{result.events / spent / 1e6:.1f} million events a second",)


def start_up():
    imports = [sys.executable, "-c", "import numpy, scipy.sparse.linalg, scipy.special, networkx"]
    command = [sys.executable, "-m", "mrt", "analyze", "server-failure"]
    pairs = [
        [
            timed(lambda _, c=c: subprocess.run(c, capture_output=True, check=True))[0]
            for c in (imports, command)
        ]
        for _ in range(11)
    ]
    bare, whole = np.median(pairs, axis=0)
    return seconds(whole), seconds(bare), f"{whole / bare:.2f}"
