"""A built-in law whose parameters are to be estimated. All that it knows comes from that law."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import brief, suggest
from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.laws.formulas import Expression, parse_call
from mrt.laws.text import BUILT_IN, parse_law

#: The laws that are tried if none is named.
RANKED = ("exponential", "weibull", "gamma", "lognormal")
# A relative change that is small against any law's spread, for the directions of a search.
_NUDGE = 1e-3


def law_text(family: str, arguments: Mapping[str, float | str]) -> str:
    return f"{family}({', '.join(f'{key}={_text(x)}' for key, x in arguments.items())})"


def _text(value: float | str) -> str:
    return value if isinstance(value, str) else format(value, ".7g")


class Candidate:
    """A search moves in *coordinates*: the logarithm of each positive parameter, or else itself."""

    def __init__(self, name: str, given: Mapping[str, float]) -> None:
        self.name, self._kind, self._given = name, BUILT_IN[name], dict(given)
        self.parameters = tuple(self._kind.rough(1, 1))
        self.logarithmic = tuple(own not in self._kind.signed for own in self.parameters)

    def text(self, arguments: Mapping[str, float | str]) -> str:
        """With a number or a formula for each parameter."""
        if spelling := self._kind.fitted_as:
            return f"{self.name}({spelling.format(**{k: _text(x) for k, x in arguments.items()})})"
        return law_text(self.name, {**self._given, **arguments})

    def law(self, values: Mapping[str, float]) -> Law:
        if self._kind.fitted_as:
            return parse_law(self.text({name: name for name in values})).bind(values)
        return self._kind(**self._given, **values)

    def values(self, coordinates: Floats) -> dict[str, float]:
        each = zip(self.parameters, coordinates.tolist(), self.logarithmic, strict=True)
        return {name: float(np.exp(x)) if is_log else x for name, x, is_log in each}

    def _rough(self, time: float, spread: float) -> Floats:
        pairs = zip(self._kind.rough(time, spread).values(), self.logarithmic, strict=True)
        return np.array([np.log(x) if is_log else x for x, is_log in pairs])

    def start(self, time: float, spread: float) -> tuple[Floats, Floats]:
        """Coordinates to start from, and in columns moves that change the law about equally."""
        start = self._rough(time, spread)
        if len(start) != 2:
            return start, np.eye(len(start))
        wider = (self._rough(time, spread * (1 + _NUDGE)) - start) / _NUDGE
        later = self._rough(time * np.exp(spread), spread) - start
        return start, np.column_stack([wider, later])

    def rescaled(self, values: Mapping[str, float], factor: float) -> dict[str, float]:
        """With times multiplied. That only shifts the coordinates, so a covariance stays."""
        old, new = self._kind.rough(1, 1), self._kind.rough(factor, 1)
        if self.law(old).shape_identity != self.law(new).shape_identity:
            raise ModelError(
                f"a {self.name} law is no longer one in another unit of time; fit it in the "
                "model's unit, with --unit"
            )
        return {
            name: x * new[name] / old[name] if is_log else x + new[name] - old[name]
            for (name, x), is_log in zip(values.items(), self.logarithmic, strict=True)
        }


@cache
def candidate(text: str) -> Candidate:
    """From a law's name, or `erlang(k=3)`."""
    name, arguments = parse_call(text.casefold()) if "(" in text else (text.strip().casefold(), [])
    known = [own for own, kind in BUILT_IN.items() if kind.rough(1, 1)]
    if name not in BUILT_IN:
        raise ModelError(f"{brief(text)} is no law that fit knows; {suggest(name, known)}")
    if name not in known:
        raise ModelError(f"the {name} law cannot be fitted by its name: {_obstacle(name)}")
    kind = BUILT_IN[name]
    form = next((f for f in kind.forms if set(f) >= kind.rough(1, 1).keys()), ())
    needed = [key for key in form if key not in kind.rough(1, 1)]
    given = {key: x.number({}) for key, x in arguments if key and isinstance(x, Expression)}
    if list(given) != needed or len(arguments) != len(needed):
        example = law_text(name, dict.fromkeys(needed, 2))
        raise ModelError(
            f'{name} has a whole number, which is not estimated; give it, as in "{example}"'
            if needed
            else f"fit estimates all the arguments of {brief(text)}; give only {name}"
        )
    found = Candidate(name, given)
    found.law(kind.rough(1, 1))  # To check what was given.
    return found


def _obstacle(name: str) -> str:
    if name in ("hazard", "phase_type"):
        return (
            "it has no fixed list of parameters; write it with parameters in a model, and fit that "
            "to histories with --model"
        )
    return (
        "its times are bounded or discrete, so its likelihood is not that of a smooth density, "
        "and intervals would not hold; choose another law"
    )
