"""Finds the public interface, for the API reference and for the tests of its docstrings."""

import dataclasses
import inspect
import pkgutil
import re
import sys
from collections.abc import Iterator
from typing import Any

import mrt
import mrt.features


def exported() -> dict[str, Any]:
    """The functions and classes that a user can import, by their dotted names."""
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (mrt, mrt.features)
        for name in module.__all__
        if callable(getattr(module, name))
    }


def results() -> list[type]:
    """The classes that the exported functions return, and those held in their fields."""
    # Only a method returns this one.
    found: list[type] = [mrt.Distribution]
    waiting = list(filter(inspect.isfunction, exported().values()))
    while waiting:
        for result in _handed_out(waiting.pop()):
            if result not in found:
                found.append(result)
                waiting.append(result)
    return found


def public() -> dict[str, Any]:
    """All that is exported, and the result classes that are not."""
    names = exported()
    return names | {
        f"{result.__module__}.{result.__name__}": result
        for result in results()
        if result not in names.values()
    }


def fields(item: type) -> dict[str, Any]:
    """The annotations of the public fields of a dataclass or a named tuple."""
    if dataclasses.is_dataclass(item):
        found = {field.name: field.type for field in dataclasses.fields(item)}
    else:
        found = {name: item.__annotations__[name] for name in getattr(item, "_fields", ())}
    return {name: kind for name, kind in found.items() if not name.startswith("_")}


def _handed_out(item: Any) -> Iterator[type]:
    # Annotations are read as text, since some name what is imported only for the type checker.
    kinds = list(fields(item).values()) if inspect.isclass(item) else item.__annotations__["return"]
    scope = vars(sys.modules[item.__module__])
    for name in re.findall(r"[\w.]+", str(kinds)):
        kind = pkgutil.resolve_name(name) if name.startswith("mrt.") else scope.get(name)
        if inspect.isclass(kind) and kind.__module__.startswith("mrt."):
            yield kind
