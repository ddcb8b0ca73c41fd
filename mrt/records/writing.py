"""Writing fitted laws into a model file, whose other contents stay as they are."""

from __future__ import annotations

import json
import re
import secrets
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.parsers.expat import ExpatError

from mrt._support.decoding import decode, encode_like
from mrt._support.disk import PathLike, as_path, chosen_format, read_bytes, rewrite
from mrt._support.notices import held_back, warn_of_model
from mrt._support.problems import brief, suggest
from mrt.errors import ModelError, ModelWarning, MrtError
from mrt.io.comments import lost_comments
from mrt.io.formats import MODEL_FORMATS, read_contents
from mrt.io.loading import load
from mrt.io.system_contents import describes_system, system_keys
from mrt.io.toml_editing import edited
from mrt.io.unused import names_mentioned
from mrt.laws.text import BUILT_IN
from mrt.model.schema import is_blank
from mrt.records.editing import edited_graphml, with_json_extras
from mrt.records.entries import model_entries, prefix_of, require_no_spares, time_unit_for
from mrt.records.logs import plain_tag
from mrt.systems.description import attributes_of
from mrt.systems.keys import LAW_KEYS

if TYPE_CHECKING:
    from mrt.records.results import Fit, OutageFit

_SIDES = ("life", "repair")
_COMPONENT_LAWS = (*_SIDES, *LAW_KEYS)


def write_fits(path: PathLike, result: Fit | OutageFit, clocks: list[str]) -> None:
    file = as_path(path)
    if not file.is_file():
        raise MrtError(
            f"{path} is not a file; to change a catalog model, first save it with mrt export"
        )
    suffix = chosen_format(file, tuple(MODEL_FORMATS), "a fit")
    with held_back(ModelWarning):
        model = load(file)
        data = read_bytes(file)
        text = decode(data).replace("\r\n", "\n")
        contents = _strict_toml(text, file) if suffix == "toml" else read_contents(file)
    if suffix == "graphml":
        contents = _with_system_keys(contents)
    fits = dict(pair for clock in clocks for pair in _clocks_named(contents, result, clock))
    for name, part in contents.get("components", {}).items():
        if f"{name}.life" in fits:
            require_no_spares(result, name, part)
    _require_own_rows(fits, contents.get("components", {}))
    attributes, remarks = attributes_of(model), list[str]()
    unit = time_unit_for(attributes, fits)
    if unit and is_blank(attributes.get("time_unit")):
        contents["time_unit"] = unit
        remarks.append(
            f"the model had no time_unit, and now has {unit}; if its other laws are in another, "
            "write that there, and fit again"
        )
    remarks += [
        remark for clock, fit in fits.items() for remark in _put_fit(contents, clock, fit, unit)
    ]
    if contents.get("published", {}).get("values"):
        remarks.append("the published values belong to the earlier laws, so an audit may now fail")
    text = _draft(file, suffix, text, contents, fits)
    data = encode_like(text, data) if suffix == "toml" else text.encode()
    _require_loadable(file, data)
    rewrite(file, data)
    for remark in remarks:
        warn_of_model(remark)


def _require_own_rows(fits: dict[str, Fit], components: Mapping[str, Any]) -> None:
    """A plant's log must not be pooled into one of its components. P-101A is a unit of P-101."""
    tags = {plain_tag(name): name for name in components}
    written = [name for name in components if any(c.startswith(f"{name}.") for c in fits)]
    for asset in dict.fromkeys(asset for fit in fits.values() for asset in fit.assets):
        tag = plain_tag(asset.rpartition(" / ")[2])
        owner = tags.get(tag) or tags.get(re.sub(r"(?<=\d)[a-z]$", "", tag))
        if owner and owner not in written:
            raise ModelError(
                f"the log also has rows of {asset!r}, which is the component {owner!r}; choose "
                f"those of {written[0]!r} with --where, or name each like one with --clock"
            )


def _with_system_keys(contents: dict[str, Any]) -> dict[str, Any]:
    """GraphML is read as a graph, so a system's keys arrive under `extra`."""
    return system_keys(contents) if describes_system(contents) else contents


def _draft(file: Path, suffix: str, original: str, contents: Any, fits: dict[str, Fit]) -> str:
    """The text of `contents`, with the comments and all else that the original holds."""
    try:
        if suffix == "toml":
            draft = edited(original, contents)
        elif suffix == "graphml":
            draft = _edited_graphml(original, contents, fits)
        else:
            draft = with_json_extras(original, MODEL_FORMATS[suffix].write(contents))
        if lost := lost_comments(original, draft, suffix):
            raise ValueError(f"the comment {brief(lost[0])} would be lost")
    except (ValueError, ExpatError) as error:
        raise ModelError(
            f"{file} was left as it is, since it cannot be edited safely ({error}); "
            "put the fit into a copy saved with mrt export"
        ) from None
    return draft


def _edited_graphml(original: str, contents: Any, fits: dict[str, Fit]) -> str:
    """In place, since reading passes over drawings, ports, ids and the like."""

    def meaning(top: dict[str, Any]) -> dict[str, str]:
        whole = _with_system_keys(top)
        return {k: json.dumps(v, sort_keys=True) for k, v in whole.items() if v not in ({}, [])}

    read = MODEL_FORMATS["graphml"].read
    before, after = meaning(read(original)), meaning(contents)
    changed = {
        key: value
        for key, value in contents.items()
        if key != "transitions" and before.get(key) != after.get(key)
    }
    draft = edited_graphml(original, changed, fits)
    if meaning(read(draft)) != after:
        raise ValueError("its layout or its keys' defaults would give the fit another meaning")
    return draft


def _strict_toml(text: str, file: Path) -> Any:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise ModelError(
            f"{file} loads, but is not strict TOML ({error}), so it cannot be edited safely; "
            "correct that, or save a clean copy with mrt export"
        ) from None


def _require_loadable(file: Path, data: bytes) -> None:
    """The draft lies beside the file, where it finds the same plug-ins."""
    draft = file.with_name(f".{secrets.token_hex(6)}{file.suffix}")
    try:
        rewrite(draft, data)
        with held_back(ModelWarning):
            load(draft)
    except ModelError as error:
        raise ModelError(
            f"{file} was left as it is, since it would not load with the fit", *error.problems
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def _clocks_named(contents: Any, result: Fit | OutageFit, text: str) -> list[tuple[str, Fit]]:
    """The clocks that one NAME stands for, each with its fit."""
    clock, _, side = (part.strip() for part in text.partition("="))
    is_component = clock in contents.get("components", ())
    if not hasattr(result, "life"):  # One law, from durations.
        if is_component or side:
            example = f"{clock}.life or {clock}.repair" if is_component else clock
            raise ModelError(f"durations give one law; name its clock, as in {example}")
        return [(clock, result)]
    if is_component and not side:
        return [(f"{clock}.{side}", getattr(result, side)) for side in _SIDES]
    if (side := side or clock.rpartition(".")[2]) not in _SIDES:
        _law_holder(contents, clock)
        raise ModelError(f"a log gives two laws; write {clock}=life or {clock}=repair")
    return [(clock, getattr(result, side))]


def _law_holder(contents: Any, clock: str) -> tuple[Any, str, list[Any]]:
    """The table that is to hold the law, its key there, and the transitions that use it."""
    parts = {f"{name}.": part for name, part in contents.get("components", {}).items()}
    known: list[str] = []
    for prefix, part in (parts or {"": contents}).items():
        edges = part.get("transitions", ())
        keys = [str(edge["clock"]) for edge in edges if "clock" in edge]
        for key in dict.fromkeys(keys if edges or not parts else _COMPONENT_LAWS):
            known.append(prefix + key)
            if known[-1] == clock:
                using = [edge for edge in edges if str(edge.get("clock")) == key]
                return part.setdefault("clocks", {}) if edges else part, key, using
    known = [*contents.get("components", ()), *known]
    raise ModelError(f"the model has no clock {clock!r}; {suggest(clock, known)}")


def _put_fit(contents: Any, clock: str, fit: Fit, unit: str | None) -> list[str]:
    """Gives what the user should know of the change."""
    holder, key, edges = _law_holder(contents, clock)
    prefix = prefix_of(clock)
    law, values, entries = model_entries(fit, prefix, unit)
    parameters = contents.setdefault("parameters", {})
    uncertainty = contents.setdefault("uncertainty", {})
    before = names_mentioned([holder.get(key), *(edge.pop("dist", None) for edge in edges)])
    holder[key] = ""
    elsewhere = names_mentioned(contents)
    holder[key] = law
    own = {f"{prefix}_{name}" for kind in BUILT_IN.values() for name in kind.rough(1, 1)}
    remarks = []
    for name in values.keys() & parameters.keys() & elsewhere:
        if name not in before:
            raise ModelError(
                f"the model uses the parameter {name!r} for another purpose; rename it"
            )
        remarks.append(f"the parameter {name!r} has its fitted value wherever else it is used")
    stale = (own & before & parameters.keys()) - elsewhere - values.keys()
    replaced = _superseded(uncertainty, entries, stale | values.keys(), own)
    parameters.update(values)
    uncertainty.update(entries)
    for table, names in (("uncertainty", replaced), ("parameters", stale), ("glossary", stale)):
        for name in names:
            contents.get(table, {}).pop(name, None)
    remarks += [
        f"{clock} no longer depends on the parameter {name!r}"
        + (", which is still used elsewhere" if name in elsewhere else ", and nothing else does")
        for name in sorted((before & contents["parameters"].keys()) - values.keys())
    ]
    if not fit.failures:
        remarks.append(
            f"with no failure, {prefix}_rate was set as if half of one had been seen "
            "(Jeffreys' rule); judge by its uncertainty, not by that value"
        )
    return remarks


def _superseded(
    uncertainty: Mapping[str, Any], entries: Mapping[str, Any], changed: set[str], own: set[str]
) -> list[str]:
    """The entries of `uncertainty` to delete. They may cover only the clock's `own` parameters."""
    replaced = []
    for name, entry in uncertainty.items():
        covered = set(entry.get("parameters", ())) if isinstance(entry, Mapping) else {name}
        if covered & changed or name in entries:
            if not covered <= own:
                raise ModelError(
                    f"uncertainty {name!r} is in the fit's way, and covers other parameters; "
                    "remove or rename it"
                )
            if name not in entries:
                replaced.append(name)
    return replaced
