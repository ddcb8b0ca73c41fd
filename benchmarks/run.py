"""Measure mrt, with Storm and RePyability beside it if installed, and print Markdown tables.

usage: python benchmarks/run.py [sweeps] [chains] [shapes] [small] [papers] [start-up]
                                [plants] [rare] [cliffs] [simulated-studies] [systems] [totals]
                                [shared-crews] [records] [decisions] [page]
"""

import importlib.util
import inspect
import json
import math
import subprocess
import sys

import cases
import systems as system_cases

STORM_SECONDS = 30
HAS_STORM = importlib.util.find_spec("stormpy") is not None
HAS_REPYABILITY = importlib.util.find_spec("repyability") is not None
# Ten times the precision that Storm works to by default.
AGREEMENT = 1e-5


def measure(case, *arguments, limit=600):
    command = [sys.executable, __file__, "--one", case.__module__, case.__name__, *arguments]
    try:
        run = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=limit, check=True)
    except subprocess.TimeoutExpired:
        return [f"no answer in {limit} s"]
    return json.loads(run.stdout.splitlines()[-1])


def table(header, rows):
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join([*row, *[''] * (len(header) - len(row))])} |", flush=True)


def sweeps():
    tools = [("mrt", cases.sweep_mrt), *[("Storm", cases.sweep_storm)] * HAS_STORM]
    table(["10,000 points", "time", "error"], ([name, *measure(case)] for name, case in tools))
    table(["4,096 draws", "time", "error"], [["mrt", *measure(cases.uncertainty_mrt)]])
    lognormal, fixed = "lognormal(mean=1/alpha, cv=cv)", "deterministic(value=1/alpha)"
    kinds = [
        (fixed, "lambda"),
        (fixed, "alpha"),
        (lognormal, "lambda"),
        (lognormal, "alpha"),
        (lognormal, "cv"),
    ]
    rows = (
        [law.partition("(")[0], name, *measure(cases.sweep_general, law, name)]
        for law, name in kinds
    )
    table(["repair", "varied", "time a point", "gap from single solves"], rows)


def chains():
    header = ["mrt", "build", "analyze", "error of unavailability", "error of MTSF", "extra memory"]
    table(header, ([row, *measure(cases.groups_mrt, row)] for row in cases.GROUPS))
    if HAS_STORM:
        rows = (
            [row, name, *measure(cases.groups_storm, row, name, limit=STORM_SECONDS)]
            for row in cases.GROUPS
            for name in ("unavailability", "mtsf")
        )
        table(["Storm", "measure", "build", "solve", "error"], rows)


def shapes():
    header = ["shape", "analyze", "error of unavailability", "estimated error"]
    table(header, ([name, *measure(cases.shape, name)] for name in cases.SHAPES))


def small():
    rows = [
        [f"cold standby, {law} repair", *measure(cases.cold_standby, law)]
        for law in ("fixed", "uniform")
    ]
    rows += [["max-redundancy-time, all ages kept", *measure(cases.all_ages_kept)]]
    table(["model", "analyze", "error of MTSF"], rows)


def papers():
    rows = (
        [name, *measure(cases.curve, name), *measure(cases.derivation, name)]
        for name in cases.PAPERS
    )
    table(["paper", "200 times", "estimated error", "derive"], rows)
    table(["simulation of server-failure"], [measure(cases.simulation)])


def every_case(module_name, header):
    """A row for each public function of a module."""
    module = importlib.import_module(module_name)
    rows = (
        [name.replace("_", " "), *measure(case)]
        for name, case in vars(module).items()
        if inspect.isfunction(case) and case.__module__ == module_name and name[0] != "_"
    )
    table([module_name.replace("_", " "), *header], rows)


def plants():
    every_case("many_clocks", ["time", "error", "estimated error", "memory"])
    every_case("fixed_clocks", ["time", "error", "estimated error"])


def rare():
    every_case("rare_failures", ["time", "error", "estimated error"])


def totals():
    every_case("totals", ["downtime", "estimated error", "profit", "estimated error", "method"])


def cliffs():
    every_case("cliffs", ["time", "error", "estimated error"])


def simulated_studies():
    every_case("simulated_studies", ["time", "error", "half-width"])


def systems():
    lines = [
        ("mrt", system_cases.line_mrt, "40"),
        *[("RePyability", system_cases.line_repyability, "40")] * HAS_REPYABILITY,
        ("mrt", system_cases.line_mrt, "1000"),
    ]
    rows = ([name, stages, *measure(case, stages)] for name, case, stages in lines)
    table(["long line", "stages", "first call", "later calls", "error"], rows)
    header = ["oil pipeline to 5%", "error", "estimated error", "method"]
    table(header, [measure(system_cases.oil_pipeline)])
    rows = [["mrt", *measure(system_cases.shared_crew_mrt)]]
    if HAS_STORM:
        rows.append(["Storm", *measure(system_cases.shared_crew_storm, limit=STORM_SECONDS)])
    table(["one crew, 1e5 states", "file to answer", "unavailability", "how"], rows)
    if len(values := [float(row[2]) for row in rows if row[2:]]) == 2:
        print(f"\nThey differ by {cases.error(*values)}.")
        if not math.isclose(*values, rel_tol=AGREEMENT):
            sys.exit("mrt and Storm disagree")


def shared_crews():
    import shared_crews as crews

    runs = [("mrt", crews.with_mrt, "mill", cores) for cores in "12"]
    if HAS_REPYABILITY:
        runs += [("RePyability", crews.with_repyability, "mill", cores) for cores in "12"]
    runs += [("mrt", crews.with_mrt, units, "1") for units in ("100", "1000", "10000")]
    rows = ([name, *sizes, *measure(case, *sizes)] for name, case, *sizes in runs)
    header = ["units", "cores", "time", "million events a second", "unavailability", "half-width"]
    table(["shared crews", *header], rows)


def records():
    every_case("records", ["CPU time", "error of the shape"])


def decisions():
    from decisions import MODELS, best

    rows = ([name, *measure(best, name)] for name in MODELS)
    table(["policy", "CPU time", "gap from analyze"], rows)


def page():
    from page import slider_rows

    table(["slider to numbers", "median", "slowest of 30"], slider_rows())


def start_up():
    table(["mrt analyze server-failure", "imports alone", "ratio"], [measure(cases.start_up)])


if __name__ == "__main__":
    groups = {
        group.__name__.replace("_", "-"): group
        for group in (
            sweeps,
            chains,
            shapes,
            small,
            papers,
            plants,
            rare,
            totals,
            cliffs,
            simulated_studies,
            shared_crews,
            systems,
            records,
            decisions,
            page,
            start_up,
        )
    }
    if sys.argv[1:2] == ["--one"]:
        case = getattr(importlib.import_module(sys.argv[2]), sys.argv[3])
        print(json.dumps(case(*sys.argv[4:])))
    elif set(sys.argv[1:]) <= groups.keys():
        for name in sys.argv[1:] or groups:
            groups[name]()
    else:
        sys.exit(__doc__)
