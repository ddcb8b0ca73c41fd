"""Commands that study parameters and rival models."""

from contextlib import nullcontext
from typing import TYPE_CHECKING

import click

import mrt
from mrt._support.notices import held_back, warn_of_model
from mrt._support.problems import suggest
from mrt.cli import options
from mrt.cli.output import print_blocks, print_json
from mrt.cli.saving import PlotFile, TableFile, plot_options, shown_table_options
from mrt.errors import AccuracyWarning, MrtError
from mrt.output.document import Block, Paragraph, Table

if TYPE_CHECKING:
    from mrt.io.sources import Source

_better_option = click.option(
    "--better",
    type=click.Choice(["higher", "lower"]),
    help="Which way the measure is good.  [default: read from the model]",
)


@click.command()
@options.model_argument
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=LOW:HIGH:COUNT|NAME=A,B,C",
    help="Repeatable. The first is a plot's horizontal axis.",
)
@options.measure_option
@click.option(
    "--times", metavar="A,B,C|LOW:HIGH:COUNT", help="Give a curve over these times for each point."
)
@click.option(
    "--wide", is_flag=True, help="Lay the table out as papers do, the later parameters across."
)
@shown_table_options
@plot_options
@options.worker_options
@options.rtol_option
@options.json_option
def sweep(
    source: "Source",
    vary: tuple[str, ...],
    measures: tuple[str, ...],
    times: str | None,
    wide: bool,
    output: TableFile | None,
    decimals: int | None,
    plot: PlotFile | None,
    jobs: int,
    scheduler: str | None,
    rtol: float | None,
    as_json: bool,
) -> None:
    """Tabulate the measures over a grid of parameter values."""
    from mrt.laws.formulas import canonical_name
    from mrt.output.tables import (
        as_table,
        interval_columns,
        require_a_solved_point,
        sweep_method,
        widened,
        with_margins,
    )
    from mrt.solvers.methods import SIMULATION

    grid = options.grid(vary)
    chosen = list(map(canonical_name, options.names(measures)))
    with options.executor(jobs, scheduler) as executor:
        whole = mrt.sweep(
            source, grid, executor, rtol=rtol, measures=chosen, times=options.times(times)
        )
    varied = whole.attrs["parameters"]
    method, error, problem = (whole.attrs["columns"][k] for k in ("method", "error", "problem"))
    require_a_solved_point(whole)
    shown = chosen or whole.attrs["measures"]
    ends = interval_columns(whole, shown)
    full = whole[[*varied, *shown, method, error, problem, *ends]]
    troubled = whole[problem] != ""
    is_data = bool(output and output.is_data)
    readable = whole if is_data else with_margins(whole, decimals)
    # Simulated points all have the same long note, which is given once below the table.
    noted = (troubled & (whole[method] != SIMULATION)).any()
    columns = [*varied, *shown, problem] if noted else [*varied, *shown]
    tidy = widened(readable, shown) if wide else readable[columns]
    for_file = full if is_data and not wide else tidy
    if output:
        output.save(for_file)
    if plot:
        plot.save(whole, chosen)
    blocks: list[Block] = [] if output or plot else [as_table(tidy, decimals=decimals)]
    blocks.append(sweep_method(whole))
    failed = whole[error].isna()
    for points, what in ((failed, "have a problem"), (troubled & ~failed, "come with a note")):
        if points.any():
            first = whole[problem][points].iloc[0]
            blocks.append(
                Paragraph(f"{points.sum()} of {len(whole)} points {what}; the first: {first}")
            )
    if as_json:
        print_json(full.to_dict("records"))
    else:
        print_blocks(blocks)


@click.command()
@options.model_argument
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME[=LOW:HIGH]",
    help="The parameter, and a range if need be.",
)
@click.option("--measure", default="profit", show_default=True)
@click.option("--target", type=options.Number(), default=0.0, show_default=True)
@_better_option
@click.option(
    "--for",
    "cases",
    multiple=True,
    metavar="NAME=A,B,C",
    help="Make a table: a cut-off for each of these values. Repeatable.",
)
@shown_table_options
@options.rtol_option
@options.json_option
def cutoff(
    source: "Source",
    vary: tuple[str, ...],
    measure: str,
    target: float,
    better: str | None,
    cases: tuple[str, ...],
    output: TableFile | None,
    decimals: int | None,
    rtol: float | None,
    as_json: bool,
) -> None:
    """Find where a measure meets a target, such as break-even."""
    from dataclasses import replace
    from itertools import product

    from mrt.analysis.display import method_line, note_lines

    if len(vary) > 1:
        warn_of_model("a cut-off is of one parameter, so only the last --vary counts; see --for")
    ((name, bounds),) = options.ranges(vary[-1:], optional=True).items()
    grid = options.grid(cases, "--for")
    settings = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    found = [
        mrt.cutoff(
            replace(source, params=source.params | one),
            name,
            measure,
            target,
            bounds=bounds,
            better=better,
            rtol=rtol,
        )
        for one in settings
    ]
    blocks: list[Block] = list(map(Paragraph, repr(found[0]).split("\n")))
    if cases or output or decimals is not None:
        import pandas as pd

        from mrt.output.tables import as_table

        rows = [
            one
            | {f"cut-off {name}": c.value, "good side": c.good_side}
            | (dict(zip(("95% low", "95% high"), c.interval, strict=True)) if c.interval else {})
            for one, c in zip(settings, found, strict=True)
        ]
        table = pd.DataFrame(rows)
        table.attrs["parameters"] = list(grid)
        if output:
            output.save(table)
        if cases or decimals is not None:
            notes = note_lines(dict.fromkeys(note for c in found for note in c.notes))
            caption = f"Where {measure} = {target:g}"
            blocks = [as_table(table, caption, decimals), *map(Paragraph, notes)]
    if as_json:
        print_json(
            [{"settings": one, **vars(c)} for one, c in zip(settings, found, strict=True)]
            if cases
            else found[0]
        )
    else:
        print_blocks(
            [*blocks, Paragraph(method_line(found[0].method, max(c.error for c in found)))]
        )


@click.command()
@options.model_argument
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=LOW:HIGH|NAME=A,B,C",
    help="A range, or the values to choose from. Repeatable.",
)
@click.option("--minimize", metavar="NAME")
@click.option("--maximize", metavar="NAME")
@click.option(
    "--subject-to",
    multiple=True,
    metavar="CONDITION",
    help='A condition on parameters and measures, such as "spend <= 100". Repeatable.',
)
@options.rtol_option
@options.json_option
def optimize(
    source: "Source",
    vary: tuple[str, ...],
    minimize: str | None,
    maximize: str | None,
    subject_to: tuple[str, ...],
    rtol: float | None,
    as_json: bool,
) -> None:
    """Find the best settings, such as spares within a budget."""
    from mrt.analysis.display import method_line
    from mrt.studies.optimize import optimum_rows

    best = mrt.optimize(
        source,
        options.ranges_or_lists(vary),
        minimize=minimize,
        maximize=maximize,
        subject_to=options.conditions(subject_to),
        rtol=rtol,
    )
    if as_json:
        print_json({"value": best.value, **vars(best)})
    else:
        table = Table(optimum_rows(best))
        print_blocks(
            [
                *map(Paragraph, repr(best).split("\n")),
                table,
                Paragraph(method_line(best.method, best.error)),
            ]
        )


@click.command()
@options.model_argument
@click.option("--vary", multiple=True, metavar="NAME,...", help="Only these parameters.")
@options.measure_option
@shown_table_options
@plot_options
@options.rtol_option
@options.json_option
def sensitivity(
    source: "Source",
    vary: tuple[str, ...],
    measures: tuple[str, ...],
    output: TableFile | None,
    decimals: int | None,
    plot: PlotFile | None,
    rtol: float | None,
    as_json: bool,
) -> None:
    """Rank the parameters by their effect on each measure."""
    from mrt.analysis.display import note_lines
    from mrt.output.tables import as_table, with_margins

    table = mrt.sensitivity(source, options.names(vary), options.names(measures), rtol=rtol)
    if output:
        output.save(table)
    if plot:
        plot.save(table, options.names(measures))
    if as_json:
        print_json(table.to_dict("records"))
        return
    shown, errors = table[table["derivative"] != 0], "Error is that of the derivative"
    if "intervals" in table.attrs:
        unseen = table["elasticity"].isna() & (table["error"] > 0)
        shown = with_margins(table[(table["derivative"] != 0) | unseen], decimals)
        shown, errors = shown.drop(columns="error"), "Margins are of 95% intervals"
    blocks: list[Block] = [
        as_table(shown, decimals=decimals),
        Paragraph(f"Method: {table.attrs['method']}. {errors}; rows of 0 are left out."),
    ]
    blocks += map(Paragraph, note_lines(table.attrs["notes"]))
    if skipped := table.attrs["skipped"]:
        blocks.append(
            Paragraph(f"Left out, as they cannot change by a little: {', '.join(skipped)}.")
        )
    print_blocks(blocks)


@click.command()
@options.model_argument
@click.option(
    "--measure", default="availability", metavar="NAME", help="Rank by this reward instead."
)
@shown_table_options
@plot_options
@options.rtol_option
@options.json_option
def importance(
    source: "Source",
    measure: str,
    output: TableFile | None,
    decimals: int | None,
    plot: PlotFile | None,
    rtol: float | None,
    as_json: bool,
) -> None:
    """Rank components by their effect on availability or a reward."""
    from mrt.output.ranking import importance_blocks

    # The text has the warnings among its notes.
    with nullcontext() if as_json else held_back(AccuracyWarning):
        table = mrt.importance(source, measure=measure, rtol=rtol)
    if output:
        output.save(table)
    if plot:
        plot.save(table)
    if as_json:
        print_json(table.to_dict("records"))
    else:
        print_blocks(importance_blocks(table, decimals=decimals))


@click.command()
@click.argument("models", nargs=-1, required=True, metavar="MODEL MODEL...")
@options.change_options
@click.option("--vary", metavar="NAME[=LOW:HIGH]", help="Find where one model overtakes another.")
@click.option("--measure", help="The measure for --vary.  [default: profit, or else availability]")
@_better_option
@shown_table_options
@options.rtol_option
@options.json_option
def compare(
    models: tuple[str, ...],
    settings: tuple[str, ...],
    clocks: tuple[str, ...],
    assumed: tuple[str, ...],
    ages: tuple[str, ...],
    defined: tuple[str, ...],
    down: tuple[str, ...],
    step: float | None,
    columns: tuple[str, ...],
    choices: tuple[str, ...],
    vary: str | None,
    measure: str | None,
    better: str | None,
    output: TableFile | None,
    decimals: int | None,
    rtol: float | None,
    as_json: bool,
) -> None:
    """Put models side by side. --set, --clock and --age apply to each model with the name."""
    from mrt.analysis.display import method_line
    from mrt.output.tables import as_table, frame_of

    sources = [
        options.source(
            model, settings, clocks, assumed, ages, defined, down=down, step=step, columns=columns
        )
        for model in models
    ]
    sources = _each_with_its_own(_each_with_its_choices(sources, options.choices_of(choices)))
    ((name, bounds),) = options.ranges([vary], optional=True).items() if vary else [(None, None)]
    found = mrt.compare(sources, name, measure, bounds=bounds, better=better, rtol=rtol)
    if output:
        output.save(found)
    if as_json:
        measures = {model: found.table[model].to_dict() for model in found.table}
        print_json(
            {"measures": measures}
            | {key: value for key, value in vars(found).items() if key != "table"}
        )
    else:
        lines = [
            f"{model}. {method_line(method, found.errors[model])}"
            for model, method in found.methods.items()
        ]
        print_blocks(
            [as_table(frame_of(found), decimals=decimals), *map(Paragraph, lines + found.findings)]
        )


def _each_with_its_choices(sources: list["Source"], choices: dict[str, str]) -> list["Source"]:
    """A choice is for the models with actions in that state. If there are none, all refuse it."""
    from dataclasses import replace

    from mrt._support.notices import held_back
    from mrt._support.problems import Problems
    from mrt.io.sources import named_state
    from mrt.model.actions import offered_actions

    if not choices:
        return sources
    suited = []
    for source in sources:
        with held_back(mrt.ModelWarning):
            graph = source.described(None, Problems())
        offered = {} if isinstance(graph, mrt.System) else offered_actions(graph)
        suited.append({name for name in choices if offered and named_state(graph, name) in offered})
    nowhere = set(choices).difference(*suited)
    return [
        replace(source, choices={name: x for name, x in choices.items() if name in own | nowhere})
        for source, own in zip(sources, suited, strict=True)
    ]


def _each_with_its_own(sources: list["Source"]) -> list["Source"]:
    """Keep for each model the changes that it has names for. Every change must suit some model."""
    from dataclasses import replace

    from mrt.laws.formulas import canonical_name
    from mrt.studies.subject import Subject

    if any(source.is_list for source in sources):
        sources = [s if s.is_list else replace(s, columns={}) for s in sources]
    if any(source.is_table and not source.is_list for source in sources):
        sources = [
            s if s.is_table and not s.is_list else replace(s, down=None, step=None) for s in sources
        ]
    narrowed, everywhere = [], set()
    for source in sources:
        given = {
            name: value
            for name, value in source.params.items()
            if source.builds_with(canonical_name(name))
            or source.table_mentions(canonical_name(name))
        }
        blueprint = Subject(
            replace(source, params=given, clocks={}, ages={}, assume_regenerative=None)
        ).blueprint
        known = {*blueprint.parameters, *blueprint.clock_names, *map(canonical_name, given)}
        params = {
            n: v
            for n, v in source.params.items()
            if n in given or canonical_name(n) in blueprint.parameters
        }
        clocks, ages = (
            {n: v for n, v in table.items() if canonical_name(n) in blueprint.clock_names}
            for table in (source.clocks, source.ages)
        )
        narrowed.append(replace(source, params=params, clocks=clocks, ages=ages))
        everywhere |= known
    for name in (*sources[0].params, *sources[0].clocks, *sources[0].ages):
        if not any(name in source.params | source.clocks | source.ages for source in narrowed):
            raise MrtError(f"none of the models has {name!r}; {suggest(name, sorted(everywhere))}")
    return narrowed


COMMANDS = (sweep, cutoff, optimize, sensitivity, importance, compare)
