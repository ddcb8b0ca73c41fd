"""Users' names as text that is safe to show."""

import re

_GREEK = dict(
    zip(
        [
            "alpha",
            "beta",
            "gamma",
            "delta",
            "epsilon",
            "zeta",
            "eta",
            "theta",
            "iota",
            "kappa",
            "lambda",
            "mu",
            "nu",
            "xi",
            "pi",
            "rho",
            "sigma",
            "tau",
            "upsilon",
            "phi",
            "chi",
            "psi",
            "omega",
        ],
        "αβγδεζηθικλμνξπρστυφχψω",
        strict=True,
    )
)
GREEK_NAMES = {letter: name for name, letter in _GREEK.items()}
_GREEK_NAME = re.compile(rf"(?<!\w)({'|'.join(_GREEK)})(?![^\W\d_])")
_CONTROL = re.compile(
    "[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(value: object, lines: bool = False) -> str:
    """The text with control characters spelt out, so that none can steer a terminal or a parser."""
    text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(value))
    return text if lines else text.replace("\n", " ")


def with_greek(formula: str) -> str:
    """`lambda1` as `λ1`, as a journal would set it."""
    return _GREEK_NAME.sub(lambda match: _GREEK[match[0]], formula)


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else re.sub(r"(?<=[^aeiou])y$", "ie", noun) + "s"
