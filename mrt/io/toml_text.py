"""TOML as people type it.

Valid TOML goes straight to the standard parser. Anything else is first rewritten, line for line,
where only one meaning is possible: unquoted Greek keys, formulas and names, odd spaces, `True`,
an inline table over several lines. What is ambiguous is refused with its line.
"""

import json
import re
import tomllib
from typing import Any, NoReturn

from mrt._support import limits
from mrt.errors import ModelError
from mrt.laws.formulas import comma_problem

_STRING = re.compile(
    r'"""(?:[^\\]|\\.)*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:[^"\\\n]|\\[^\n])*+"|\'[^\'\n]*\'', re.DOTALL
)
_BLANK = re.compile(r"(?:[\s\u200b\u2060]|#[^\n]*)*+")
_SPACE = re.compile(r"(?:[^\S\n]|[\u200b\u2060])*+")
_BARE_KEY = re.compile(r"[^=.,\[\]{}#\"'\n]*")
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9](?:_?[0-9])*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|inf|nan)")
_DECIMAL_COMMA = re.compile(r"([-+]?[0-9]+),([0-9]+)(?![0-9]*\s*=)")
_CURLY = re.compile("[“”„‟‘’‚«»]")
_KEY_PART = r"""(?:[-\w]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}\.[ \t]*+){{200}}", re.MULTILINE)


def parse_toml(text: str) -> dict[str, Any]:
    # The parser takes quadratic time over a key with thousands of dotted parts.
    if _DEEP_KEY.search(text):
        raise ModelError(f"a key is nested more than {limits.NESTING} deep; flatten it")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        pass
    try:
        return tomllib.loads(_Mender(text).mend())
    except ValueError as error:
        problem = _explain(str(error), text)
    except ModelError as error:
        problem = str(error)
    # In East Asian encodings the second half of a character may be the byte of a backslash.
    if re.search(r"[^\x00-\x7f]\\", text):
        problem += " (if names look garbled, the encoding is the cause: save the file as UTF-8)"
    raise ModelError(problem)


def _explain(message: str, text: str) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of contents)\)", message)
    lines = text.rstrip("\n").split("\n")
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    problem = message[: place.start() if place else 80]
    if re.search("overwrite|twice|Duplicate|redefine|mutate", problem):
        problem = "this name is defined twice; keep one"
    elif re.search(r"escape|hex|'\\'", problem, re.IGNORECASE):
        problem = "a backslash is special between double quotes; double it, or use single quotes"
    else:
        problem += "; correct the TOML there"
    return f"line {number} ({lines[number - 1].strip()[:70]}): {problem}"


class _Mender:
    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0
        self.out: list[str] = []
        self.written_lines = self.lines_read = self.counted_to = 0

    def mend(self) -> str:
        while self.skip(_BLANK, keep_lines=True):
            if self.take("["):
                double = self.take("[")
                self.key()
                for _ in range(1 + double):
                    self.expect("]", "close the heading with ]")
            else:
                self.pair(0)
            if self.skip(_SPACE) in (",", ";"):
                self.at += 1
            if self.skip(_SPACE) not in ("", "\n", "#"):
                self.fail("more follows the value; put one key = value on each line")
        return "".join(self.out)

    def fail(self, problem: str) -> NoReturn:
        at = min(self.at, len(self.text.rstrip()))
        start = self.text.rfind("\n", 0, at) + 1
        line = self.text[start:].split("\n", 1)[0].strip()
        if _CURLY.search(line):
            problem = 'it has curly quotes, as word processors make; write straight ones (")'
        raise ModelError(f"line {self.text.count(chr(10), 0, at) + 1} ({line[:70]}): {problem}")

    def skip(self, pattern: re.Pattern[str], keep_lines: bool = False) -> str:
        """Pass over blanks, and return the next character."""
        match = pattern.match(self.text, self.at)
        self.at = match.end() if match else self.at
        if keep_lines:
            self.lines_read += self.text.count("\n", self.counted_to, self.at)
            self.out.append("\n" * (self.lines_read - self.written_lines))
            self.written_lines, self.counted_to = self.lines_read, self.at
        return self.text[self.at : self.at + 1]

    def take(self, sign: str) -> bool:
        if found := self.skip(_SPACE) == sign:
            self.out.append(sign)
            self.at += 1
        return found

    def expect(self, sign: str, remedy: str) -> None:
        if not self.take(sign):
            self.fail(remedy)

    def string(self) -> bool:
        if self.skip(_SPACE) not in ('"', "'"):
            return False
        if not (match := _STRING.match(self.text, self.at)):
            self.fail("a quotation mark is not closed; add the closing one")
        self.out.append(match[0])
        self.written_lines += match[0].count("\n")
        self.at = match.end()
        return True

    def key(self) -> None:
        for _ in range(limits.NESTING):
            if not self.string():
                start = self.at
                self.skip(_BARE_KEY)
                name = self.text[start : self.at].strip().strip("\u200b\u2060")
                if not name or _CURLY.match(name):
                    self.fail("a name is missing; write name = value, or start a comment with #")
                self.out.append(json.dumps(name, ensure_ascii=False))
            if not self.take("."):
                return
        self.fail(f"a key is nested more than {limits.NESTING} deep; flatten it")

    def pair(self, depth: int) -> None:
        self.key()
        self.expect("=", "= is missing; write name = value, or start a comment with #")
        self.skip(_SPACE)
        if comma := _DECIMAL_COMMA.match(self.text, self.at):
            self.fail(comma_problem(comma[1], comma[2]))
        self.value(depth, in_table=True)

    def value(self, depth: int, in_table: bool) -> None:
        if depth > limits.NESTING:
            self.fail(f"nested more than {limits.NESTING} deep; flatten it")
        if self.take("["):
            self.items("]", depth + 1, in_table and depth > 0)
        elif self.take("{"):
            self.items("}", depth + 1, True)
        elif not self.string():
            self.bare(depth)

    def items(self, closer: str, depth: int, on_one_line: bool) -> None:
        opened, first = self.at, True
        while (sign := self.skip(_BLANK, keep_lines=depth == 1 and not on_one_line)) != closer:
            if not sign or (sign in "]}" or (sign == "[" and closer == "}")):
                self.at = opened
                self.fail(f"a bracket is not closed; add {closer}")
            self.out.append("" if first else ",")
            first = False
            if closer == "}":
                self.pair(depth)
            else:
                self.value(depth, in_table=False)
            end = self.at
            if (sign := self.skip(_BLANK)) == ",":
                self.at += 1
            elif sign != closer and not (sign == "{" and closer == "]"):
                self.at = end
                self.fail(f"a comma or {closer} is missing after this value; add it")
        self.take(closer)

    def bare(self, depth: int) -> None:
        start, open_brackets = self.at, 0
        while (sign := self.text[self.at : self.at + 1]) not in ("", "\n", "#"):
            if depth and not open_brackets and sign in ",]}":
                break
            open_brackets += (sign in "([") - (sign in ")]" and open_brackets > 0)
            self.at += 1
        word = self.text[start : self.at].strip().rstrip(",;")
        if not word or _CURLY.search(word) or '"' in word:
            self.fail(
                "a value is missing or badly quoted; give a number, or text in straight quotes"
            )
        if word.lower() in ("true", "false") or (len(word) < 400 and _NUMBER.fullmatch(word)):
            self.out.append(word.lower())
        else:
            self.out.append(json.dumps(word, ensure_ascii=False))
