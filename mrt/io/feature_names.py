"""The names that features have in a system's file: the built-in ones, and those of plug-ins."""

from dataclasses import Field, fields, is_dataclass
from typing import Any

from mrt._support.problems import brief, suggest
from mrt.errors import ModelError, MrtError
from mrt.io import plugins
from mrt.systems.features import BY_NAME
from mrt.systems.plant import Feature

#: In the order of registering. A class that was replaced keeps its name, so that it can be saved.
_names: dict[type[Feature], str] = {kind: name for name, kind in BY_NAME.items()}


def register_feature(name: str, feature: type[Feature]) -> None:
    """Make a feature of your own usable by name in a system's file.

    Parameters
    ----------
    name : str
        An identifier, in which case and ``_`` do not matter. It replaces an earlier feature of
        that name.
    feature : type
        A subclass of `Feature`. If it takes arguments it must be a dataclass, whose fields are
        its keys in the file.

    Raises
    ------
    MrtError
        If `name` is not an identifier or is that of a built-in feature, or `feature` is not such
        a class.

    Examples
    --------
    >>> import mrt
    >>> class Running(mrt.features.Feature):
    ...     def rewards(self, plant):
    ...         return {"running": len(plant.units())}
    >>> mrt.register_feature("running", Running)
    >>> law = "exponential(rate=1)"
    >>> pump = {"life": law, "repair": law, "features": {"running": {}}}
    >>> mrt.save(mrt.system(up="pump", components={"pump": pump}), "pump.toml")
    >>> round(mrt.analyze("pump.toml").measures["running"], 6)
    0.5
    """
    is_feature = isinstance(feature, type) and issubclass(feature, Feature)
    if not isinstance(name, str) or not name.isidentifier() or not is_feature:
        raise MrtError(
            f"cannot register {brief(name)}; give an identifier and a subclass of Feature"
        )
    if _spelt(name) in map(_spelt, BY_NAME) or feature in BY_NAME.values():
        raise MrtError(f"{name!r} is a built-in feature; register your own, under another name")
    maker = next(kind for kind in feature.__mro__ if "__init__" in vars(kind))
    if maker is not object and "__dataclass_fields__" not in vars(maker):
        raise MrtError(
            f"a file cannot hold the arguments of {feature.__name__}; make it a dataclass"
        )
    _names.pop(feature, None)
    _names[feature] = name


def _spelt(name: str) -> str:
    return name.replace("_", "").replace("-", "").casefold()


def _known(name: str) -> type[Feature] | None:
    return {_spelt(own): kind for kind, own in _names.items()}.get(_spelt(name))


def feature_named(name: str) -> type[Feature]:
    """One that is unknown is sought by entry point, then in the folders' files that mention it."""
    if kind := _known(name):
        return kind
    points = plugins.entry_points(plugins.FEATURE_GROUP)
    for point in points:
        if _spelt(point.name) == _spelt(name):
            register_feature(point.name.replace("-", "_"), plugins.load_entry_point(point))
            break
    else:
        plugins.run_files(
            lambda code: (
                b"register_feature" in code and _spelt(name) in _spelt(code.decode(errors="ignore"))
            )
        )
    if kind := _known(name):
        return kind
    known = {*_names.values(), *(point.name for point in points)}
    raise ModelError(f"unknown feature {name!r}; {suggest(name, sorted(known))}")


def name_of(kind: type[Feature]) -> str | None:
    """A program may have imported the class itself, from a package that declares it."""
    package = kind.__module__.partition(".")[0]
    for point in () if kind in _names else plugins.entry_points(plugins.FEATURE_GROUP):
        if point.module.partition(".")[0] == package:
            feature_named(point.name)
    return _names.get(kind)


def arguments_of(kind: type[Feature]) -> dict[str, Field[Any]]:
    return {field.name: field for field in fields(kind) if field.init} if is_dataclass(kind) else {}
