"""The table that goes with a plot of curves."""

from dataclasses import replace

from mrt.analysis.transient import Transient


def with_curves(table: Transient, names: list[str]) -> Transient:
    """With the plotted curves first. The library plots unavailability, but has no such column."""
    columns, errors, ends = dict(table.columns), dict(table.errors), dict(table.intervals or {})
    if "unavailability" in names:
        columns["unavailability"] = 1 - table["availability"]
        errors["unavailability"] = errors["availability"]
        if ends:
            ends["unavailability"] = 1 - ends["availability"][:, ::-1]
    ordered = {name: columns[name] for name in names} | columns
    return replace(table, columns=ordered, errors=errors, intervals=ends or None)
