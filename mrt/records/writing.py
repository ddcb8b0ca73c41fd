"""Writing fitted laws into a model file, whose other contents stay as they are."""

import codecs
import re
import secrets
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomlkit

from mrt._support.decoding import decode
from mrt._support.disk import PathLike, as_path, chosen_format, read_bytes, write_whole
from mrt._support.notices import held_back, warn_of_model
from mrt._support.problems import suggest
from mrt.errors import ModelError, ModelWarning, MrtError
from mrt.io.formats import MODEL_FORMATS, read_contents
from mrt.io.loading import load
from mrt.records.entries import model_entries
from mrt.records.families import FAMILIES
from mrt.records.results import Fit, OutageFit

_SIDES = ("life", "repair")
_COMPONENT_LAWS = (*_SIDES, "spare_life", "common_cause")
# Tables and keys that may mention a parameter without any result depending on it.
_NO_FORMULAS = ("uncertainty", "published", "glossary", "description", "name")


def write_fits(path: PathLike, result: Fit | OutageFit, clocks: list[str]) -> None:
    file = as_path(path)
    if not file.is_file():
        raise MrtError(
            f"{path} is not a file; to change a catalog model, first save it with mrt export"
        )
    suffix = chosen_format(file, tuple(MODEL_FORMATS), "a fit")
    with held_back(ModelWarning):
        load(file)
        data = read_bytes(file)
        text = decode(data).replace("\r\n", "\n")
        contents = _toml_document(text, file) if suffix == "toml" else read_contents(file)
    fits = dict(pair for clock in clocks for pair in _meant(contents, result, clock))
    remarks = [remark for clock, fit in fits.items() for remark in _put(contents, clock, fit)]
    if contents.get("published", {}).get("values"):
        remarks.append("the published values belong to the earlier laws, so an audit may now fail")
    if suffix == "toml":
        text = tomlkit.dumps(contents).replace("\n", "\r\n" if b"\r\n" in data else "\n")
        text = "\ufeff" * data.startswith(codecs.BOM_UTF8) + text
    else:
        text = MODEL_FORMATS[suffix].write(contents)
    _require_loadable(file, text)
    write_whole(file, text)
    for remark in remarks:
        warn_of_model(remark)


def _toml_document(text: str, file: Path) -> Any:
    try:
        tomllib.loads(text)
        return tomlkit.parse(text)
    except ValueError as error:
        raise ModelError(
            f"{file} loads, but is not strict TOML ({error}), so it cannot be edited safely; "
            "correct that, or save a clean copy with mrt export"
        ) from None


def _require_loadable(file: Path, text: str) -> None:
    """The draft lies beside the file, where it finds the same plug-ins."""
    draft = file.with_name(f".{secrets.token_hex(6)}{file.suffix}")
    try:
        write_whole(draft, text)
        with held_back(ModelWarning):
            load(draft)
    except ModelError as error:
        raise ModelError(
            f"{file} was left as it is, since it would not load with the fit", *error.problems
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def _meant(contents: Any, result: Fit | OutageFit, text: str) -> list[tuple[str, Fit]]:
    """The clocks that one NAME stands for, each with its fit."""
    clock, _, side = (part.strip() for part in text.partition("="))
    is_component = clock in contents.get("components", ())
    if isinstance(result, Fit):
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
                return _table(part, "clocks") if edges else part, key, using
    raise ModelError(f"the model has no clock {clock!r}; {suggest(clock, known)}")


def _put(contents: Any, clock: str, fit: Fit) -> list[str]:
    """Gives what the user should know of the change."""
    holder, key, edges = _law_holder(contents, clock)
    prefix = re.sub(r"\W+|^(?=\d)", "_", clock)
    law, values, entries = model_entries(fit, prefix)
    parameters, uncertainty = _table(contents, "parameters"), _table(contents, "uncertainty")
    before = _names_in([holder.get(key), *(edge.pop("dist", None) for edge in edges)])
    holder[key] = ""
    elsewhere = _names_in(contents)
    holder[key] = law
    own = {f"{prefix}_{name}" for family in FAMILIES.values() for name in family.parameters}
    remarks = []
    for name in values.keys() & parameters.keys() & elsewhere:
        if name not in before:
            raise ModelError(
                f"the model uses the parameter {name!r} for another purpose; rename it"
            )
        remarks.append(f"the parameter {name!r} has its fitted value wherever else it is used")
    stale = (own & before & parameters.keys()) - elsewhere - values.keys()
    for name, entry in list(uncertainty.items()):
        covered = set(entry.get("parameters", ())) if isinstance(entry, Mapping) else {name}
        if covered & (stale | values.keys()) or name in entries:
            if not covered <= own:
                raise ModelError(
                    f"uncertainty {name!r} is in the fit's way, and covers other parameters; "
                    "remove or rename it"
                )
            if name not in entries:
                del uncertainty[name]
    for name in stale:
        del parameters[name]
        contents.get("glossary", {}).pop(name, None)
    parameters.update(values)
    for name, entry in entries.items():
        if isinstance(entry, Mapping) and isinstance(uncertainty.get(name), Mapping):
            uncertainty[name].update(entry)  # In place, to keep the comments around it.
        else:
            uncertainty[name] = entry
    remarks += [
        f"{clock} no longer depends on the parameter {name!r}"
        + (", which is still used elsewhere" if name in elsewhere else ", and nothing else does")
        for name in sorted((before & parameters.keys()) - values.keys())
    ]
    if not fit.failures:
        remarks.append(
            f"with no failure, {prefix}_rate was set as if half of one had been seen "
            "(Jeffreys' rule); judge by its uncertainty, not by that value"
        )
    return remarks


def _table(parent: Any, key: str) -> Any:
    if key not in parent:
        parent[key] = {}
    return parent[key]


def _names_in(value: Any) -> set[str]:
    return {name for text in _texts(value) for name in re.findall(r"\w++(?!\s*=[^=]|\()", text)}


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _texts([item for key, item in value.items() if key not in _NO_FORMULAS])
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
