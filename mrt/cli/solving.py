"""Commands that solve one model: analyze, simulate, audit and derive."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import mrt
from mrt._support.notices import warn_of_accuracy, warn_of_model
from mrt.cli import options
from mrt.cli.output import print_blocks, print_json, print_line, state_keys, wrote
from mrt.cli.saving import PlotFile, TableFile, plot_options, shown_table_options
from mrt.errors import AccuracyWarning, MrtError
from mrt.model.schema import as_text
from mrt.output.document import Block, Heading, Paragraph

if TYPE_CHECKING:
    from mrt.analysis.transient import Transient
    from mrt.io.sources import Source

# One screen.
_MOST_ROWS_BESIDE_A_FILE = 25
# What a plot can show, though it is not a measure.
_CURVES = ("reliability", "uptime", "downtime", "failures")
_SPECIAL = {"oo": "inf", "-oo": "-inf", "nan": None}


def _transient_json(table: "Transient") -> dict[str, Any]:
    answer: dict[str, Any] = {"transient": {"times": table.times, **table.columns}}
    answer |= {"transient_method": table.method, "transient_error": table.error}
    answer["transient_errors"] = table.errors
    return answer | ({} if table.intervals is None else {"transient_intervals": table.intervals})


def _curve_blocks(table: "Transient | None", saved: bool, decimals: int | None) -> list[Block]:
    """A long table is not printed if it went to a plot or a file."""
    from mrt.output.summaries import transient_blocks

    if table is None:
        return []
    return transient_blocks(table, decimals=decimals)[
        saved and len(table.times) > _MOST_ROWS_BESIDE_A_FILE :
    ]


def _plot_curves(
    plot: PlotFile, result: Any, measures: list[str], table: "Transient | None"
) -> None:
    """Plot the measures over time.

    The times of `table` set the span. If they are a single time, or were simulated, only the
    table's own points are drawn.
    """
    from mrt.output.plots.curves import curve_of, drawable

    known = drawable(result)
    names = [name for name in measures if curve_of(name, known) in known]
    if lacking := [name for name in measures if name not in names]:
        instead = "leaves that out" if names else "shows R(t) and A(t)"
        warn_of_model(f"there is no curve over time of {', '.join(lacking)}; the plot {instead}")
    if table is None or (table.intervals is None and table.times.min() < table.times.max()):
        plot.save(result, names, None if table is None else table.times)
    else:
        plot.save(table, names)


@click.command()
@options.model_argument
@options.times_option
@plot_options
@shown_table_options
@click.option("--embedded", is_flag=True, help="Also give the embedded chain and sojourn times.")
@options.measure_option
@options.rtol_option
@options.json_option
def analyze(
    source: "Source",
    times: str | None,
    plot: PlotFile | None,
    output: TableFile | None,
    decimals: int | None,
    embedded: bool,
    measures: tuple[str, ...],
    rtol: float | None,
    as_json: bool,
) -> None:
    """Solve a model: MTSF, availability, rewards and profit."""
    from mrt.analysis.analysis import Analysis, shown
    from mrt.analysis.steady import first_lives, unanswered
    from mrt.analysis.summary import long_run_names
    from mrt.laws.formulas import canonical_name
    from mrt.output import summaries
    from mrt.systems.layout import outline_of

    moments = options.times(times)
    if output and moments is None:
        raise MrtError("-o saves the table over time; add --times")
    asked = options.names(measures)
    graph, model = source.asking([n for n in asked if n not in _CURVES]).with_states(embedded)
    known = outline_of(model).blueprint.measure_names
    curves_only = [name for name in _CURVES if (plot or times) and name not in known]
    names = [canonical_name(name) for name in asked if name not in curves_only]
    absent = unanswered(model)
    if absent and not (names or times or outline_of(model).blueprint.measures):
        if model.is_dated:
            raise MrtError(absent["long_run"])
        moments = first_lives(model)
    needs_long_run = not absent and (
        not names or not set(names).isdisjoint(["mtsf", *long_run_names(outline_of(model))])
    )
    # The JSON has the states' probabilities too.
    with_states = as_json and needs_long_run and not isinstance(graph, mrt.System)
    result = Analysis(
        model, rtol, [*names, "availability"] if names and with_states else names or None
    )
    chosen = {name: result.measures[name] for name in names}
    table = None if moments is None else result.transient(moments)
    if plot:
        _plot_curves(plot, result, list(map(canonical_name, asked)), table)
    if output:
        output.save(table)
    has_states = not isinstance(graph, mrt.System)
    if not as_json:
        blocks: list[Block] = [
            Heading(as_text(graph.name) or source.name),
            *(
                summaries.state_blocks(graph, result, embedded)
                if has_states and not (chosen or absent)
                else ()
            ),
        ]
        blocks += summaries.embedded_blocks(result) if embedded else []
        print_blocks(
            blocks
            + summaries.measure_blocks(result, chosen, decimals)
            + _curve_blocks(table, bool(plot or output), decimals)
        )
        return
    values, notes = (chosen, result.notes) if chosen else shown(result)
    for note in result.notes:
        warn_of_accuracy(note)
    keys = {} if isinstance(graph, mrt.System) else state_keys(graph)
    answer: dict[str, Any] = {"measures": values}
    if has_states:
        if needs_long_run:
            answer["state_probabilities"] = {
                keys[s]: p for s, p in result.state_probabilities.items()
            }
        answer["regenerative_states"] = [keys[s] for s in keys if s in result.regenerative_states]
    answer |= {"method": result.method, "error": result.error, "notes": notes}
    answer["time_unit"] = result.time_unit
    answer["methods"] = {name: result.methods[name] for name in values}
    answer |= {} if result.intervals is None else {"intervals": result.intervals}
    answer |= _embedded_json(result, keys) if embedded else {}
    print_json(answer | (_transient_json(table) if table else {}))


def _embedded_json(result: Any, keys: dict[Any, str]) -> dict[str, Any]:
    routes = [
        {
            "from": keys[source],
            "to": keys[target],
            "via": [keys[state] for state in via],
            "prob": chance,
        }
        for source, target, split in result.embedded_chain.edges(data="routes")
        for via, chance in split.items()
    ]
    parts = ("embedded_stationary", "mean_sojourn", "mean_cycle")
    return {"embedded_chain": routes} | {
        part: {keys[s]: v for s, v in getattr(result, part).items()} for part in parts
    }


@click.command()
@options.model_argument
@click.option(
    "--seed", type=int, default=0, show_default=True, help="The same seed gives the same answer."
)
@click.option(
    "--rtol",
    type=options.Number(),
    default=0.01,
    show_default=True,
    help="Relative half-width to stop at.",
)
@click.option(
    "--budget",
    type=options.Number(),
    default="1e8",
    show_default=True,
    help="Most events to simulate.",
)
@options.times_option
@plot_options
@shown_table_options
@options.worker_options
@options.json_option
def simulate(
    source: "Source",
    seed: int,
    rtol: float,
    budget: float,
    times: str | None,
    plot: PlotFile | None,
    output: TableFile | None,
    decimals: int | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Estimate the measures by simulation, with 95% intervals."""
    from mrt.analysis.display import method_text
    from mrt.output import summaries

    moments = options.times(times)
    if (plot or output) and moments is None:
        raise MrtError("--plot and -o save measures over time; add --times")
    graph = source.own_copy()
    with options.executor(jobs, scheduler) as executor, warnings.catch_warnings():
        warnings.simplefilter("always" if as_json else "ignore", AccuracyWarning)
        result = mrt.simulate(graph, seed, rtol, budget=budget, times=moments, executor=executor)
    table = result.transient
    if plot:
        plot.save(table)
    if output:
        output.save(table)
    if as_json:
        keys = state_keys(result.state_probabilities)
        fields = ("measures", "intervals", "method", "error", "stopped", "events", "seed", "notes")
        answer = {field: getattr(result, field) for field in (*fields, "sampling", "time_unit")}
        answer["state_probabilities"] = {
            keys[state]: p for state, p in result.state_probabilities.items()
        }
        print_json(answer | (_transient_json(table) if table else {}))
        return
    reason = (
        "on reaching the precision asked for" if result.stopped == "precision" else "at the budget"
    )
    ending = Paragraph(f"Stopped {reason}, after {result.events:,} events (seed {result.seed}).")
    blocks = [
        Heading(as_text(graph.name) or source.name),
        *summaries.measure_blocks(replace(result, method=method_text(result)), decimals=decimals),
        ending,
    ]
    print_blocks(blocks + _curve_blocks(table, bool(plot or output), decimals))


@click.command()
@options.model_argument
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="For the simulation."
)
@click.option(
    "--rtol",
    type=options.Number(),
    default=0.02,
    show_default=True,
    help="Relative half-width of the simulation.",
)
@options.json_option
def audit(source: "Source", seed: int, rtol: float, as_json: bool) -> int:
    """Check a model against its paper. Exits 1 on a mismatch that is not a listed erratum."""
    from mrt.output import summaries

    graph, _ = source.checked()
    found = mrt.audit(source, seed=seed, rtol=rtol)
    if as_json:
        print_json({"passed": found.passed, **vars(found)})
    else:
        print_blocks([Heading(as_text(graph.name) or source.name), *summaries.audit_blocks(found)])
    return 0 if found.passed else 1


@click.command()
@options.model_argument
@click.option("--laws", is_flag=True, help="Put the actual laws in for the general clocks.")
@click.option("--latex", is_flag=True, help="Print a LaTeX document.")
@click.option("-o", "--output", metavar="FILE", help="Save as .txt, .tex, .html or .docx.")
@options.json_option
def derive(source: "Source", laws: bool, latex: bool, output: str | None, as_json: bool) -> None:
    """Derive closed forms.

    They are the p_ij, the mean sojourn times, the measures and their Laplace transforms.
    """
    from mrt.output.derivation import derivation_blocks

    found = mrt.derive(source.checked()[0], laws=laws)
    if output:
        found.save(output)
        wrote(output)
    if as_json:
        parts = (
            "measures",
            "transforms",
            "curves",
            "notation",
            "integrals",
            "kernel",
            "equations",
            "ratios",
        )
        print_json(
            {
                part: {
                    str(k): _SPECIAL.get(text := str(v), text)
                    for k, v in getattr(found, part).items()
                }
                for part in parts
            }
            | {"notes": found.notes}
        )
    elif latex:
        print_line(found.latex())
    elif not output:
        print_blocks(derivation_blocks(found))


COMMANDS = (analyze, simulate, audit, derive)
