"""Several numbers typed into one field."""

import re

from mrt.errors import MrtError

_NUMBER = r"[\d.]+(?:[eE][-+]?\d+)?"
# A law's argument that takes a list, up to the next argument or the law's end.
_BARE_LIST = re.compile(
    r"([(,]\s*(?:values|probs|means|rates|initial)\s*=\s*)([^\s\[(].*?)(?=,\s*\w+\s*=|\)\s*$)"
)


def with_brackets(law: str) -> str:
    """Nobody who fills in a field should need to know how a file writes a list."""
    return _BARE_LIST.sub(lambda found: f"{found[1]}[{', '.join(items_of(found[2]))}]", law)


def items_of(text: str, place: str = "") -> list[str]:
    """Numbers or formulas. What could be either one number or two is refused."""
    parts = re.split(r";|,(?:\s+|$)(?![^(]*\))", text)
    return [item for part in parts if part.strip() for item in _within(part.strip(), place)]


def _within(part: str, place: str) -> list[str]:
    if not re.fullmatch(rf"{_NUMBER}(?:(?:,|\s+){_NUMBER})+", part):
        return [part]
    groups = re.split(r",|\s+", part)
    if re.fullmatch(r"[1-9]\d{0,2}(\s\d{3})+(\.\d+)?", part):
        # Nobody writes a number of its own as 000 or 050.
        if any(group.startswith("0") for group in groups):
            return ["".join(groups)]
        readings = ["".join(groups)]
    else:
        readings = [part.replace(",", ".")] if re.fullmatch(r"\d+,\d+", part) else []
        if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", part):
            readings.insert(0, "".join(groups))
    if not readings and not any(re.match(r"0\d", group) for group in groups):
        return groups
    remedy = f", or {' or '.join(readings)} for one" if readings else ""
    raise MrtError(
        f"{place}{part} is ambiguous; write {', '.join(groups)} for {len(groups)} numbers{remedy}"
    )
