"""A model that was pasted with its Markdown code fence."""

import re

from mrt.errors import ModelError

_FENCE = re.compile(r"\s*+(?:`{3,}+|~{3,}+)\s*+(\w*+)[^`]*+")
_MODEL_LANGUAGES = ("", "toml", "ini", "json", "xml", "graphml", "text", "txt")
_SETTING = re.compile(r"""\s*(?:\{?\s*[-\w."']+\s*=|\[[^\[\]]+\]\s*$|\[\[)""")


def unfenced(text: str) -> str:
    """The fenced model, on its own lines so that messages count them rightly; else the text."""
    if "```" not in text and "~~~" not in text:
        return text
    if re.match(r"\s*<(\?xml|graphml)", text):  # A fence inside its elements is only text.
        return text.rstrip().rstrip("`~")
    lines = text.split("\n")
    fences = _fences(lines)
    marks = [*fences, len(lines)]
    blocks = [range(start + 1, end) for start, end in zip(marks[::2], marks[1::2], strict=False)]
    blocks = [block for block in blocks if any(lines[i].strip() for i in block)]
    if not blocks:  # At most the closing fence was copied.
        return "\n".join("" if i in fences else line for i, line in enumerate(lines))
    models = [block for block in blocks if fences[block.start - 1] in _MODEL_LANGUAGES] or blocks
    if len(models) > 1:
        raise ModelError(
            f"lines {models[0].start} and {models[1].start} each open a Markdown code block; "
            "keep only the model, in one block"
        )
    # Prose around the block is dropped, but never what may be a part of the model.
    for i, line in enumerate(lines):
        if _SETTING.match(line) and not any(i in block for block in blocks):
            raise ModelError(
                f"line {i + 1} ({line.strip()[:70]}): stands outside the Markdown fence; "
                "move it inside, or remove it"
            )
    return "\n" * models[0].start + "\n".join(lines[i] for i in models[0]) + "\n"


def _fences(lines: list[str]) -> dict[int, str]:
    """The language named on each fence's line. One inside a TOML string is only text."""
    fences, quote = {}, None
    for i, line in enumerate(lines):
        if quote is None and (fence := _FENCE.fullmatch(line)):
            fences[i] = fence[1].lower()
        for mark in re.findall("\"\"\"|'''", line):
            quote = None if mark == quote else quote or mark
    return fences
