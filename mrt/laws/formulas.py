"""Formulas: parsed into a small tree and evaluated without running any code."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache, partial, reduce
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from mrt._support import limits
from mrt._support.problems import brief, nearest, suggest
from mrt.errors import ModelError
from mrt.laws.arithmetic import BOUNDED, COMPARISONS, DECIMAL, NUMERIC, Rounded, as_typed, settled

#: A large model repeats a few texts many times. This many parsed ones take a few megabytes.
REMEMBERED_TEXTS = 4096


class Term(NamedTuple):
    """`kind` is "number", "name", "call" or "chain".

    A chain folds its operands from the left; `text` holds one operator for each after the first.
    Signs and powers are calls of "neg" and "pow". Comparisons, "and", "or" and "not" are calls too.
    """

    kind: str
    text: str
    operands: tuple["Term", ...] = ()


_WORDS = ("and", "or", "not")
_FUNCTIONS = ("exp", "expm1", "log", "log10", "log1p", "sqrt", "sin", "cos", "min", "max")
# What turns a small error of an operand into a large one of the result, besides sums.
_AMPLIFYING = ("exp", "expm1", "log", "log10", "log1p", "sin", "cos", "pow")
#: The functions that a measure may use, with their arguments.
QUESTIONS = {
    "reliability": ("t",),
    "unreliability": ("t",),
    "point": ("NAME", "t"),
    "total": ("NAME", "t"),
    "average": ("NAME", "t"),
    "discounted": ("NAME", "rate", "[t]"),
    "exceeds": ("NAME", "amount", "t"),
    "failure_time": ("p",),
    "interval_reliability": ("t", "x"),
    "system_hazard": ("t",),
}
#: In an exponential rate or a chance: the time since the start, unless a parameter has this name.
CALENDAR_TIME = "time"
#: A question's name starts with this sign, which no other name in a formula has.
ASKED = "?"
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"≥": ">=", "⩾": ">=", "≤": "<=", "⩽": "<=", "≠": "!="}
    | dict.fromkeys("\u200b\ufeff\u2060\u00ad", "")
)
_MEANT = {"=": "==, >= or <= to compare", "&": "and", "|": "or", "!": "not", "~": "not"}
_QUESTION_MEANT = {"r": "reliability(t)", "cumulative": "total(NAME, t)"} | {
    name: f"point({name}, t), or average({name}, t)" for name in ("availability", "unavailability")
}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w\u0300-\u036f]*(?:\.[^\W\d]\w*)?|`[^`?][^`]*`)"
    r"|(?P<sign>\*\*|[=!<>]=|[-+*/^(),=<>\[\]])|(?P<other>\S))"
)

# What follows the name of a law's argument.
_KEY_SIGN = re.compile(r"\s*=(?!=)")


def canonical_name(name: str) -> str:
    """One spelling for names that look alike: composed accents, and Greek mu for the micro sign."""
    return unicodedata.normalize("NFC", name.strip()).replace("\u00b5", "\u03bc")


def is_usable_name(name: str) -> bool:
    """Whether a formula can have it, in backticks if need be."""
    return bool(name) and "`" not in name and not name.startswith(ASKED) and name.isprintable()


def written_name(name: str) -> str:
    """As a formula has it: in backticks, unless it is a plain word."""
    return name if name.isidentifier() and name.lower() not in _WORDS else f"`{name}`"


def _meant_name(text: str) -> str:
    return canonical_name(text.strip("`"))


def comma_problem(before: str, after: str) -> str:
    thousands = f", or {before}{after} for thousands" if len(after) == 3 and before != "0" else ""
    remedy = f"write {before}.{after} for a decimal{thousands}"
    return f"the comma in {before},{after} is ambiguous; {remedy}"


@dataclass(frozen=True)
class Expression:
    """A parsed formula."""

    text: str
    tree: Term
    names: frozenset[str]
    #: Each stands in the tree, and among the `names`, by its own name.
    questions: tuple["Question", ...] = ()

    def fold(
        self,
        number: Callable[[str], Any],
        name: Callable[[str], Any],
        functions: Mapping[str, Callable[..., Any]],
    ) -> Any:
        """Evaluate in any arithmetic, given its numbers, names, and the keys of NUMERIC."""

        def visit(node: Term) -> Any:
            if node.kind == "number":
                return number(node.text)
            if node.kind == "name":
                return name(node.text)
            values = [visit(operand) for operand in node.operands]
            if node.kind == "call":
                return functions[node.text](*values)
            total = values[0]
            for sign, value in zip(node.text, values[1:], strict=True):
                total = functions[sign](total, value)
            return total

        return visit(self.tree)

    @cached_property
    def can_cancel(self) -> bool:
        """Whether it can make much of a small error."""
        return _can_cancel(self.tree)

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value for numbers or arrays, with all its digits; inf or NaN where it has none."""
        if not self.can_cancel:
            return self.in_floats(values)
        self._require(values)
        scope = values if isinstance(values, Scope) else Scope({n: values[n] for n in self.names})
        with np.errstate(all="ignore"):
            found = self.fold(_rounded_number, scope.rounded, BOUNDED)
            lost = found.is_lost
            return scope.mended(self, found.value, lost) if lost.any() else found.value

    def in_floats(self, values: Mapping[str, Any]) -> Any:
        """As `evaluate`, but quick and with no regard for rounding."""
        if self.tree.kind == "number":
            return float(self.tree.text)
        self._require(values)
        if self.tree.kind == "name":
            return values[self.tree.text]
        with np.errstate(all="ignore"):
            return self.fold(np.float64, lambda name: np.asarray(values[name], float)[()], NUMERIC)

    def _require(self, values: Mapping[str, Any]) -> None:
        if unknown := sorted(name for name in self.names if name not in values):
            raise ModelError(*(self._unknown(name, values) for name in unknown))

    def number(self, values: Mapping[str, float]) -> float:
        """The value, which must be finite."""
        value = float(self.evaluate(values))
        if not math.isfinite(value):
            fault = "is not a number (NaN)" if math.isnan(value) else "is infinite or too large"
            raise ModelError(f"{brief(self.text)} {fault}; make it a finite number")
        return value

    def _unknown(self, name: str, known: Mapping[str, Any]) -> str:
        if name.startswith(ASKED):
            return f"{name[1:]} is a measure, and cannot stand here; put it under measures"
        remedy = suggest(name, known) if known else "define it under parameters"
        if name == CALENDAR_TIME:
            remedy = (
                "calendar time may stand only in an exponential rate, or in a state graph's prob"
            )
        within = "" if self.text.strip() == name else f" in {brief(self.text)}"
        return f"unknown name {name!r}{within}; {remedy}"


def _can_cancel(node: Term) -> bool:
    if node.kind == "chain" and node.text[0] in "+-":
        return True
    return (node.kind == "call" and node.text in _AMPLIFYING) or any(
        map(_can_cancel, node.operands)
    )


@lru_cache(maxsize=REMEMBERED_TEXTS)
def _rounded_number(text: str) -> Rounded:
    return Rounded.of(np.float64(text), Decimal(text) == Decimal(text).to_integral_value())


class Scope(dict[str, Any]):
    """Values by name, with the formulas that some of them were rounded from.

    A formula that needs more digits of such a name gets them from there: with `ok = 1 - 1e-20`,
    `1 - ok` is 1e-20.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        #: Each comes after those that it uses.
        self.formulas: dict[str, Expression] = dict(getattr(values, "formulas", {}))

    def __or__(self, more: Mapping[str, Any]) -> "Scope":  # type: ignore[override]
        joined = Scope(self)
        joined.update(more)
        joined.formulas = {n: f for n, f in self.formulas.items() if n not in more}
        return joined

    def define(self, name: str, formula: Expression, value: Any = None) -> Any:
        """Gives the formula's value, unless that is known already."""
        self[name] = formula.evaluate(self) if value is None else value
        if formula.tree.kind != "number":
            self.formulas[name] = formula
        return self[name]

    def complement(self, name: str, rest: Any, whole: float = 1.0) -> None:
        """`name` and `rest` total `whole`, so whichever is the smaller has the digits of both."""
        near = np.less(rest, whole / 2)
        if not near.any():
            return
        parts = {
            f"{name} base": np.where(near, whole, self[name]),
            f"{name} rest": np.where(near, rest, 0.0),
        }
        self.update(parts)
        tree = Term("chain", "-", tuple(Term("name", part) for part in parts))
        formula = Expression(name, tree, frozenset(parts))
        self.define(name, formula, formula.in_floats(self))

    def rounded(self, name: str) -> Rounded:
        return Rounded.of(np.asarray(self[name], float)[()], name not in self.formulas)

    def sources(self, names: Iterable[str]) -> set[str]:
        """These names, and all that their formulas use."""
        used = set(names)
        for name, formula in reversed(self.formulas.items()):
            if name in used:
                used |= formula.names
        return used

    def mended(self, formula: Expression, found: Any, lost: Any) -> Any:
        """The values `found` in floats, with those that are `lost` found again in decimals."""
        used = self.sources(formula.names)
        steps = {name: own for name, own in self.formulas.items() if name in used}
        given = sorted(used - steps.keys())

        def in_decimals(point: list[float]) -> Decimal:
            known = dict(zip(given, map(as_typed, point), strict=True))
            for name, own in steps.items():
                known[name] = own.fold(Decimal, known.__getitem__, DECIMAL)
            return Decimal(formula.fold(Decimal, known.__getitem__, DECIMAL))

        found, lost, *columns = np.broadcast_arrays(found, lost, *(self[name] for name in given))
        found, lost = found.copy(), reduce(np.logical_and, map(np.isfinite, columns), lost)
        table = np.array([column[lost] for column in columns], float)
        points, place = np.unique(table.T.reshape(lost.sum(), len(given)), False, True, axis=0)
        values = [settled(partial(in_decimals, point)) for point in points.tolist()]
        found[lost] = np.array(values)[place.ravel()]
        return found[()]


class Question(NamedTuple):
    """A measure at a time, such as `total(downtime, 8760)`, which is `of` downtime."""

    text: str
    kind: str
    of: str
    arguments: tuple[Expression, ...]

    @property
    def name(self) -> str:
        return ASKED + self.text


Argument: TypeAlias = "Expression | tuple[Argument, ...]"


def parse_expression(value: object) -> Expression:
    """Read a number, or the text of a formula."""
    if isinstance(value, str):
        return _parse_text(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelError(f"{brief(value)} is not a number; give a number or a formula in quotes")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ModelError(f"{number} is not allowed; give a finite number")
    text = str(int(value)) if isinstance(value, numbers.Integral) else repr(number)
    return Expression(text, Term("number", text), frozenset())


@lru_cache(maxsize=REMEMBERED_TEXTS)
def _parse_text(text: str) -> Expression:
    parser = _Parser(text)
    expression = parser.expression()
    parser.finish()
    return expression


def parse_call(text: str) -> tuple[str, list[tuple[str | None, Argument]]]:
    """Read `name(key=formula, key=[formula, ...])`; a key is None where it was left out."""
    parser = _Parser(text)
    call = parser.call()
    parser.finish()
    return call


def names_in(tree: Term) -> frozenset[str]:
    return frozenset(_names(tree))


def _names(node: Term) -> Iterator[str]:
    if node.kind == "name":
        yield node.text
    for operand in node.operands:
        yield from _names(operand)


def with_constants(formula: Expression, constants: Mapping[str, float]) -> Expression:
    """With each part that uses only these names worked out, to all its digits."""

    def folded(node: Term) -> Term:
        if (used := names_in(node)) <= constants.keys():
            return Term("number", repr(float(Expression("", node, used).evaluate(constants))))
        return node._replace(operands=tuple(map(folded, node.operands)))

    tree = folded(formula.tree)
    return Expression(formula.text, tree, names_in(tree))


def with_values(formula: Expression, values: Mapping[str, float]) -> str:
    """The formula's text, with numbers in place of some of its names."""
    return with_numbers(
        formula.text, {name: values[name] for name in formula.names & values.keys()}
    )


def with_numbers(text: str, values: Mapping[str, float]) -> str:
    """The same for the text of a formula or a law."""
    numbers = {name: repr(float(value)).removesuffix(".0") for name, value in values.items()}
    return _with_texts(text, {n: f"({x})" if x[0] == "-" else x for n, x in numbers.items()})


def with_sources(names: Iterable[str], formulas: Mapping[str, Expression]) -> set[str]:
    """These names, and all from which they are computed. A formula uses only earlier ones."""
    found = set(names)
    for name, formula in reversed(list(formulas.items())):
        if name in found:
            found |= formula.names
    return found


def with_formulas(formula: Expression, formulas: Mapping[str, Expression]) -> Expression:
    """With other formulas in place of some of its names."""
    if not (used := formula.names & formulas.keys()):
        return formula
    return parse_expression(_with_texts(formula.text, {n: f"({formulas[n].text})" for n in used}))


def _with_texts(text: str, texts: Mapping[str, str]) -> str:
    def written(token: re.Match[str]) -> str:
        name, is_key = _meant_name(token["name"] or ""), _KEY_SIGN.match(token.string, token.end())
        return (
            token[0].replace(token["name"], texts[name])
            if name in texts and not is_key
            else token[0]
        )

    return _TOKEN.sub(written, _with_plain_signs(text))


def mentions(text: str) -> list[tuple[str, slice]]:
    """Each name in a formula or a law, and its place. Not a function, nor an argument's key."""
    # A power such as ² would count as a letter.
    masked = re.sub("`[^`]*`|[⁰¹²³⁴⁵⁶⁷⁸⁹]", lambda part: part[0] if part[0][1:] else "^", text)
    return [
        (_meant_name(name), slice(*token.span("name")))
        for token in _TOKEN.finditer(masked)
        if (name := token["name"]) and name.lower() not in _WORDS
        if not (_KEY_SIGN.match(masked, token.end()) or masked[token.end() :].lstrip()[:1] == "(")
    ]


def _with_plain_signs(text: str) -> str:
    """Outside backticks."""
    parts = re.split("(`[^`]*`)", text)
    parts[::2] = map(_plain, parts[::2])
    return "".join(parts)


def _plain(text: str) -> str:
    plain = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda run: f"^({run[0].translate(_SUPERSCRIPTS)})", text)
    return plain.translate(_SIGNS)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    """Recursive descent. Powers bind tightest and group from the right, as on paper."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise ModelError(
                f"a formula of {len(text):,} characters is over the limit of "
                f"{limits.EXPRESSION_CHARACTERS:,}; split it into parameters"
            )
        if point := re.search(
            r"(?<![\w.])([0-9]+)[·⋅∙]([0-9]+)(?![0-9]*\s*(?:\^|\*\*|[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]))", text
        ):
            raise ModelError(
                f"the dot in {point[0]} is ambiguous; write {point[1]}.{point[2]} for a decimal "
                f"or {point[1]}*{point[2]} for a product"
            )
        self.text = canonical_name(_with_plain_signs(text))
        self.tokens = [
            _Token(str(match.lastgroup), match[0].strip(), match.end() - len(match[0].strip()))
            for match in _TOKEN.finditer(self.text)
        ]
        self.tokens.append(_Token("end", "", len(self.text)))
        self.position = 0
        self.depth = 0
        self.questions: list[Question] = []

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *signs: str) -> str | None:
        token = self.next
        if token.kind != "sign" or token.text not in signs:
            return None
        self.position += 1
        return token.text

    def expect(self, sign: str) -> None:
        if not self.take(sign):
            self.unexpected(repr(sign))

    def finish(self) -> None:
        if self.next.kind != "end":
            self.unexpected("an operator or the end")

    def fail(self, problem: str) -> NoReturn:
        raise ModelError(f"in {brief(self.text)} at character {self.next.start + 1}: {problem}")

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.next
        before = self.tokens[self.position - 1] if self.position else self.tokens[-1]
        self.refuse_decimal_comma()
        if token.text in set("“”„‘’«»\"'"):
            self.fail(f"remove the quotation mark {token.text}; a formula has none inside it")
        if token.text in _MEANT and before.kind != "end":
            self.fail(f"{token.text!r} has no meaning here; write {_MEANT[token.text]}")
        if token.text == "`":
            self.fail("a name in backticks needs one at each end, as in `P-101`")
        if token.text == "%":
            self.fail("write a percentage as a fraction, such as 0.05 for 5%")
        if token.kind == "number" and before.kind == "number":
            self.fail("two numbers in a row; join them, or put an operator or a comma between")
        if before.kind in ("number", "name") and (token.kind == "name" or token.text == "("):
            self.fail(f"no operator before {token.text!r}; write * to multiply, and no units")
        self.fail(f"expected {wanted}, found {repr(token.text) if token.text else 'the end'}")

    def refuse_decimal_comma(self) -> None:
        if self.next.text != "," or not self.position:
            return
        before, after = self.tokens[self.position - 1], self.tokens[self.position + 1]
        if before.kind == after.kind == "number" and after.start == self.next.start + 1:
            self.fail(comma_problem(before.text, after.text))

    def descend(self) -> None:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"nested more than {limits.NESTING} deep; split it into parameters")

    def call(self) -> tuple[str, list[tuple[str | None, Argument]]]:
        name = self.next
        if name.kind != "name":
            self.unexpected('a law such as "exponential(rate=0.1)"')
        self.position += 1
        arguments: list[tuple[str | None, Argument]] = []
        if self.next.kind == "end":
            return name.text, arguments
        self.expect("(")
        while not self.take(")"):
            key = None
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                key = self.next.text
                self.position += 2
            arguments.append((key, self.argument()))
            if key is not None:
                self.refuse_decimal_comma()
            if not self.take(",") and self.next.text != ")":
                self.unexpected("',' or ')'")
        return name.text, arguments

    def argument(self) -> Argument:
        if not self.take("["):
            return self.expression()
        self.descend()
        items = []
        while not self.take("]"):
            items.append(self.argument())
            self.refuse_leading_zero_comma()
            if not self.take(",") and self.next.text != "]":
                self.unexpected("',' or ']'")
        self.depth -= 1
        return tuple(items)

    def refuse_leading_zero_comma(self) -> None:
        """Between values `1,2` is two numbers, but nobody writes a number as `05`."""
        if self.next.text == "," and re.match("0[0-9]", self.tokens[self.position + 1].text):
            self.refuse_decimal_comma()

    def expression(self) -> Expression:
        start, earlier = self.next.start, len(self.questions)
        tree, text = self.condition(), self.text[start : self.next.start].strip()
        return Expression(text, tree, names_in(tree), tuple(self.questions[earlier:]))

    def is_word(self, word: str) -> bool:
        return self.next.kind == "name" and self.next.text.lower() == word

    def condition(self, word: str = "or") -> Term:
        """These words are operators only between values, so a parameter may still be so named."""
        operands = []
        while True:
            operands.append(self.condition("and") if word == "or" else self.comparison())
            if not self.is_word(word):
                return Term("call", word, tuple(operands)) if operands[1:] else operands[0]
            self.position += 1

    def comparison(self) -> Term:
        if self.is_word("not"):
            after = self.tokens[self.position + 1]
            if after.kind in ("number", "name") or after.text == "(":
                self.position += 1
                self.descend()
                node = Term("call", "not", (self.comparison(),))
                self.depth -= 1
                return node
        node, links = self.sum(), []
        while sign := self.take(*COMPARISONS):
            links.append(Term("call", sign, (node, node := self.sum())))
        return Term("call", "and", tuple(links)) if links[1:] else links[0] if links else node

    def sum(self) -> Term:
        return self.chain(self.product, "+", "-")

    def product(self) -> Term:
        return self.chain(self.signed, "*", "/")

    def chain(self, operand: Callable[[], Term], *signs: str) -> Term:
        operands, operators = [operand()], []
        while sign := self.take(*signs):
            operators.append(sign)
            operands.append(operand())
        return Term("chain", "".join(operators), tuple(operands)) if operators else operands[0]

    def signed(self) -> Term:
        self.descend()
        if sign := self.take("+", "-"):
            node = self.signed()
            node = Term("call", "neg", (node,)) if sign == "-" else node
        else:
            node = self.atom()
            if self.take("**", "^"):
                node = Term("call", "pow", (node, self.signed()))
        self.depth -= 1
        return node

    def atom(self) -> Term:
        token = self.next
        if self.take("("):
            node = self.condition()
            self.expect(")")
            return node
        if token.kind not in ("number", "name"):
            self.unexpected("a number or a name")
        self.position += 1
        if token.kind == "name" and self.take("("):
            return self.function(token.text)
        return Term(token.kind, _meant_name(token.text))

    def function(self, written: str) -> Term:
        name = written.lower()
        if name in QUESTIONS:
            return self.question(name)
        if name not in _FUNCTIONS:
            meant = _QUESTION_MEANT.get(name) or nearest(name, QUESTIONS)
            remedy = f"use {', '.join(_FUNCTIONS)}, or * to multiply"
            self.fail(
                f"unknown function {written!r}; {f'did you mean {meant}?' if meant else remedy}"
            )
        variadic = name in ("min", "max")
        operands = [self.condition()]
        while variadic and self.next.text == ",":
            self.refuse_leading_zero_comma()
            self.position += 1
            operands.append(self.condition())
        self.expect(")")
        return Term("call", name, tuple(operands))

    def question(self, kind: str) -> Term:
        keys, given = QUESTIONS[kind], [self.expression()]
        while self.next.text == ",":
            self.refuse_leading_zero_comma()
            self.position += 1
            given.append(self.expression())
        named = keys[0] == "NAME"
        if len(given) not in (len(keys), len(keys) - keys.count("[t]")) or (
            named and given[0].tree.kind != "name"
        ):
            self.fail(f"write {kind}({', '.join(keys)})")
        if any(argument.questions for argument in given):
            self.fail(f"the arguments of {kind} are numbers and parameters, not measures")
        self.expect(")")
        text = f"{kind}({', '.join(argument.text for argument in given)})"
        self.questions.append(
            Question(text, kind, given[0].tree.text if named else "", tuple(given[named:]))
        )
        return Term("name", self.questions[-1].name)
