"""How the public surface is read, both from the release into `surface.toml` and from today's code.

`run` takes a command line and returns what `mrt` printed.
"""

import inspect
import json
import re
from pathlib import Path

import networkx as nx

import mrt


def claims():
    """A model whose audit has a row of every kind."""
    G = nx.DiGraph(clocks={"repair": "deterministic(value=1)"})
    G.add_edge("two", "one", dist="exponential(rate=1)")
    G.add_edge("one", "none", dist="exponential(rate=1)")
    G.add_edges_from([("one", "two"), ("none", "one")], clock="repair")
    G.nodes["none"]["up"] = False
    G.graph["published"] = {
        "regenerative": ["none"],
        "regenerative_erratum": "ages",
        "errata": {"ages": "The repair keeps its age."},
        "values": [{"where": "by hand", "measure": "mtsf", "printed": "2.58"}],
    }
    return G


def public_objects():
    features = {f"features.{name}": getattr(mrt.features, name) for name in mrt.features.__all__}
    return {name: getattr(mrt, name) for name in mrt.__all__} | features


def instances():
    """One object of each class that a user is handed."""
    G = mrt.load("cold-standby")
    result, audit = mrt.analyze(G), mrt.audit(claims(), rtol=0.2)
    comparison = mrt.compare([G, claims()], "mttr", bounds=(1, 1000))
    repairer = mrt.features.Repairer()
    plant = mrt.features.Plant(1, ("good",), (), (repairer,))
    return {
        "Analysis": result,
        "Transient": result.transient([1]),
        "Simulation": mrt.simulate(G, rtol=0.3),
        "Derivation": mrt.derive(G),
        "Diagram": mrt.draw(G),
        "Law": mrt.Law(),
        "Weibull": mrt.Weibull(shape=2, scale=1),
        "Downton": mrt.Downton(life_rate=1, repair_rate=1, r=0.5),
        "ModelError": mrt.ModelError("a problem"),
        "cutoff()": mrt.cutoff("series-standby", "CR"),
        "optimize()": mrt.optimize(G, {"mttr": (1, 2)}, maximize="profit"),
        "compare()": comparison,
        "compare().crossings": comparison.crossings[0],
        "audit()": audit,
        "audit().values": audit.values[0],
        "audit().claims": audit.claims[0],
        "audit().measures": audit.measures[0],
        "catalog()": mrt.catalog()[0],
        "features.Repairer": repairer,
        "features.Plant": plant,
        "features.Event": mrt.features.Event("clock", None, plant),
        "features.Feature": mrt.features.Feature(),
    }


def members(thing):
    inherited = {*dir(Exception), *dir(tuple)}
    return [name for name in dir(thing) if name[0] != "_" and name not in inherited]


def arguments(function):
    """As in a `def`, with no annotations: `G, seed=0, *, budget=100000000.0`."""
    listed = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in listed]))[1:-1]


def tables():
    G = mrt.load("cold-standby")
    return {
        "sweep": mrt.sweep(G, {"mttr": [1, 2]}),
        "sensitivity": mrt.sensitivity(G, ["mttr"]),
        "transient": mrt.analyze(G).transient([1]).to_frame(),
        "compare": mrt.compare(["cold-standby", "warm-standby"]).table.reset_index(),
    }


def options(run, name):
    """Each spelling of each option, followed by `=` if it takes a value."""
    found = re.findall(r"^  (-[\w-]+(?:, -[\w-]+)*)( \S)?", run(f"{name} --help"), re.MULTILINE)
    return [flag + "=" * bool(value) for flags, value in found for flag in flags.split(", ")]


def json_keys(run, line):
    """The keys at every depth, as paths. A list adds `[]` to the path."""

    def paths(value, above):
        if isinstance(value, list):
            for item in value:
                yield from paths(item, f"{above}[]")
        elif isinstance(value, dict):
            for key, item in value.items():
                yield f"{above}.{key}".lstrip(".")
                yield from paths(item, f"{above}.{key}")

    mrt.save(claims(), "claims.toml")
    return list(dict.fromkeys(paths(json.loads(run(f"{line} --json")), "")))


def csv_columns(run, line):
    run(f"{line} -o table.csv")
    return Path("table.csv").read_text(encoding="utf-8").splitlines()[0].split(",")
