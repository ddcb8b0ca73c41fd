"""Every closed form of a model, each derived on first use, and why the others do not exist.

As in the papers, a measure is first a ratio in the transition probabilities p and the mean times
mu. These are defined by integrals, and then found in the parameters, as are the measures.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import TypeVar

import sympy

from mrt._support.problems import suggest
from mrt.errors import AnalysisError
from mrt.laws.text import LawText
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.symbolic import measures as forms
from mrt.symbolic.exponentials import in_numbers, in_parameters, is_rational
from mrt.symbolic.formulas import at_values
from mrt.symbolic.integrals import cycle_integrals
from mrt.symbolic.limits import Expr, NoClosedForm, TooLarge, allowance, tree_size
from mrt.symbolic.model import SymbolicModel, is_discrete, symbolic_model
from mrt.symbolic.notation import LONG_RUN, MTSF, CycleSymbols, Notation
from mrt.symbolic.ratios import life_ratio, long_run_ratios
from mrt.symbolic.recursions import Recursions

_T = TypeVar("_T")
# A model with more states has forms that nobody could read.
_MOST_STATES = 120
# So has one with more edges.
_MOST_EDGES = 600
# The work allowed for one form, with all the ways that are tried for it, in steps (see `limits`).
_FORM_STEPS = 8_000_000
# The work allowed for each lesser task.
_TASK_STEPS = 3_000_000
#: A larger form is not searched for divisors that are 0.
_MOST_NODES_SEARCHED = 3000
# The parts of a derivation. Notes follow this order, whichever part was asked for first.
_RELIABILITY = "the transform of R(t)"
_AVAILABILITY = "the transform of A(t)"
_CURVES = "curves"
_NOTATION = "notation"
_INTEGRALS = "integrals"
_KERNEL = "p and mu"
_RECURSIONS = "recursions"
_RATIOS = "ratios"
_TIMED = "a measure at a time has only its Laplace transform"
_NOT_MARKOV = (
    "it is a sum of exponentials only if every law is exponential or of phase type; laws=True "
    "(--laws) puts in those of general clocks"
)
_PARTS = (
    MTSF,
    LONG_RUN,
    _RELIABILITY,
    _AVAILABILITY,
    _CURVES,
    _NOTATION,
    _INTEGRALS,
    _KERNEL,
    _RECURSIONS,
    _RATIOS,
)


class MissingForm(AnalysisError, KeyError):
    """Asked for a closed form that there is none of."""

    __str__ = AnalysisError.__str__


class _Forms(dict[str, Expr]):
    """A dict that says why an entry is not in it."""

    def __init__(self) -> None:
        self.reasons: dict[str, str] = {}

    def __missing__(self, name: str) -> Expr:
        reason = self.reasons.get(name) or suggest(name, [*self, *self.reasons])
        raise MissingForm(f"there is no closed form for {name!r}: {reason}")

    def explain(self, blueprint: Blueprint, reasons: Mapping[str, str]) -> None:
        """Give each missing measure the reasons of the missing parts that it is made from."""
        causes = {
            name: [reasons[MTSF if name == "mtsf" else LONG_RUN]]
            for name in blueprint.measure_names
            if name not in self and name not in blueprint.measures
        }
        for name, formula in blueprint.measures.items():
            causes[name] = [why for part in sorted(formula.names) for why in causes.get(part, [])]
            if formula.questions:
                causes[name].append(_TIMED)
            if name not in self and not causes[name]:
                causes[name] = [str(TooLarge())]
        self.reasons = {name: "; ".join(dict.fromkeys(why)) for name, why in causes.items()}


class ClosedForms:
    """Each part is a dict of SymPy expressions, derived on first use.

    A form that does not exist, or would be too large, is left out, and `notes` says why.
    """

    def __init__(self, model: Model, laws: bool = False) -> None:
        self.model, self._laws = model, laws
        self._remarks: dict[str, list[str]] = {}
        # Why each part has no form in the parameters, and why it has none in p and mu.
        self._missing: dict[str, str] = {}
        self._gaps: dict[str, str] = {}
        self._symbolic: dict[bool, SymbolicModel] = {}
        self.discrete = is_discrete(model)
        letter = "z" if self.discrete else "s"
        #: The variable of the transforms: `s` or `z`, unless a parameter has that name.
        self.s = sympy.Symbol(f"{letter}_" if letter in model.parameters else letter)
        self.t = sympy.Symbol("t_" if "t" in model.parameters else "t")

    def __reduce__(self) -> tuple[type["ClosedForms"], tuple[Model, bool]]:
        """Nested forms are too deep for pickle, and a copy derives the same ones anyway."""
        return ClosedForms, (self.model, self._laws)

    def _version(self, arbitrary: bool) -> SymbolicModel:
        blueprint = self.model.blueprint
        if len(blueprint.states) > _MOST_STATES or len(blueprint.source) > _MOST_EDGES:
            raise TooLarge(
                f"it would be too large, with {len(blueprint.states):,} states and "
                f"{len(blueprint.source):,} transitions"
            )
        if arbitrary not in self._symbolic:
            with allowance(_TASK_STEPS, separate=True):
                self._symbolic[arbitrary] = symbolic_model(self.model, arbitrary)
        return self._symbolic[arbitrary]

    def _attempt(self, what: str, work: Callable[[SymbolicModel], _T]) -> _T | None:
        """With arbitrary laws if a form exists for them, and otherwise with the actual ones."""
        obstacle = None
        for arbitrary in (False,) if self._laws else (True, False):
            try:
                with allowance(_FORM_STEPS, separate=True):
                    found = work(self._version(arbitrary))
            except NoClosedForm as reason:
                obstacle = reason
                if isinstance(reason, TooLarge):
                    break
            except (
                ZeroDivisionError,
                sympy.PolynomialError,
                sympy.polys.polyerrors.HeuristicGCDFailed,
            ):
                obstacle = TooLarge("the algebra is beyond SymPy")
            else:
                if obstacle:
                    self._remarks[what] = [
                        f"the actual laws are used for {what}, as arbitrary ones have no "
                        "closed form"
                    ]
                return found
        self._missing[what] = str(obstacle)
        return None

    @cached_property
    def measures(self) -> Mapping[str, Expr]:
        """Each measure, in symbols named as the parameters."""
        found = _Forms()
        life = self._attempt(MTSF, forms.mtsf)
        basic = {} if life is None else {"mtsf": life}
        basic |= self._attempt(LONG_RUN, forms.long_run_rates) or {}
        if basic:
            with allowance(_TASK_STEPS, separate=True):
                found.update(forms.with_derived(self._version(not self._laws), basic))
        found.explain(self.model.blueprint, self._missing)
        return found

    @cached_property
    def transforms(self) -> Mapping[str, Expr]:
        """The Laplace transforms of `reliability` and `availability`, in the variable `s`."""
        found = _Forms()
        for name, title, work in (
            ("reliability", _RELIABILITY, forms.reliability_transform),
            ("availability", _AVAILABILITY, forms.availability_transform),
        ):
            value = self._attempt(title, partial(work, s=1 - self.s if self.discrete else self.s))
            if value is None:
                found.reasons[name] = self._missing[title]
            else:
                found[name] = value
        return found

    @cached_property
    def curves(self) -> Mapping[str, Expr]:
        """`reliability` and `availability` at the time `t`, as sums of exponentials."""
        found, remarks = _Forms(), self._remarks.setdefault(_CURVES, [])
        for name, title in (("reliability", "R(t)"), ("availability", "A(t)")):
            try:
                if self.discrete:
                    found.reasons[name] = "in discrete time it has only its generating function"
                elif is_rational(transform := self.transforms[name], self.s):
                    found[name], remark = self._inverted(transform)
                    remarks += [f"{title} {remark}"] if remark else []
                else:
                    found.reasons[name] = _NOT_MARKOV
            except MissingForm:
                found.reasons[name] = "its Laplace transform has none"
            except NoClosedForm as reason:
                found.reasons[name] = str(reason)
                remarks.append(f"no sum of exponentials for {title}: {reason}")
        return found

    def _inverted(self, transform: Expr) -> tuple[Expr, str]:
        """In the parameters if that can be had, and otherwise in numbers, with a remark."""
        try:
            with allowance(_TASK_STEPS // 10, separate=True):
                return in_parameters(transform, self.s, self.t, self._values()), ""
        except NoClosedForm as reason:
            why = "in symbols it would be too long" if isinstance(reason, TooLarge) else reason
            remark = f"is given in numbers, for the present values: {why}"
        with allowance(_TASK_STEPS, separate=True):
            return in_numbers(transform, self.s, self.t, self._values()), remark

    def _values(self) -> dict[Expr, Expr]:
        given = self.model.parameters.items()
        return {sympy.Symbol(name): sympy.Rational(repr(x)) for name, x in given}

    @cached_property
    def symbols(self) -> Notation | None:
        try:
            with allowance(_FORM_STEPS, separate=True):
                notation = Notation(self._version(not self._laws))
        except AnalysisError as reason:
            self._remarks[_NOTATION] = [f"no forms in p and mu: {reason}"]
            self._gaps = dict.fromkeys((MTSF, LONG_RUN), str(reason))
            return None
        self._gaps = notation.gaps
        self._remarks[_NOTATION] = [
            f"no ratio in p and mu is given for {part}: {why}"
            for part, why in notation.gaps.items()
        ]
        return notation

    def _cycles(self) -> Iterator[CycleSymbols]:
        """Each cycle, and its part before a failure if that needs symbols of its own."""
        if notation := self.symbols:
            for point, cycle in notation.cycles.items():
                yield cycle
                early = notation.until_failure.get(point)
                if early and not set(early.time.values()) <= set(cycle.time.values()):
                    yield early

    @cached_property
    def notation(self) -> Mapping[str, Expr]:
        """Each measure as a ratio in the transition probabilities p and the mean times mu."""
        found = _Forms()
        if notation := self.symbols:
            with allowance(_TASK_STEPS, separate=True):
                found.update(forms.with_derived(notation.model, notation.measures, simplify=False))
        found.explain(self.model.blueprint, self._gaps)
        return found

    @cached_property
    def recursions(self) -> Recursions | None:
        """The kernel in time, the recursive equations and their transforms."""
        if not self.symbols:
            return None
        try:
            found = Recursions(self.symbols, self.t, self.s)
        except NoClosedForm as reason:
            self._remarks[_RECURSIONS] = [f"no kernel in time or recursive equations: {reason}"]
            return None
        self._remarks[_RECURSIONS] = found.remarks
        return found

    @cached_property
    def ratios(self) -> Mapping[Expr, Expr]:
        """`notation` step by step, as numerators and denominators."""
        found: dict[Expr, Expr] = {}
        for part, work in ((MTSF, life_ratio), (LONG_RUN, long_run_ratios)):
            if self.symbols and part not in self.symbols.gaps:
                try:
                    with allowance(_TASK_STEPS, separate=True):
                        found |= work(self.symbols)
                except TooLarge as reason:
                    remark = f"no numerator and denominator are printed for {part}: {reason}"
                    self._remarks.setdefault(_RATIOS, []).append(remark)
        return found

    @cached_property
    def integrals(self) -> Mapping[Expr, Expr]:
        """Each p and mu as an integral of the functions `pdf_<clock>` and `sf_<clock>`."""
        found: dict[Expr, Expr] = {}
        try:
            with allowance(_FORM_STEPS // 2, separate=True):
                for cycle in () if self.discrete else self._cycles():
                    found |= {
                        s: x
                        for s, x in cycle_integrals(self._version(not self._laws), cycle)
                        if s not in found
                    }
        except TooLarge:
            self._remarks[_INTEGRALS] = [
                "some integrals for p and mu are left out: they would be too many"
            ]
        return found

    @cached_property
    def kernel(self) -> Mapping[Expr, Expr]:
        """Each p and mu in the model's parameters."""

        def work(model: SymbolicModel) -> dict[Expr, Expr]:
            found: dict[Expr, Expr] = {}
            for cycle in self._cycles():
                time, passages = forms.cycle(model, cycle.point, cycle.stop)
                found |= {
                    p: passages.get(edge, sympy.S.Zero)
                    for edge, p in cycle.passages.items()
                    if p.is_Symbol
                }
                found |= {mu: time.get(state, sympy.S.Zero) for state, mu in cycle.time.items()}
            return found

        return (self._attempt(_KERNEL, work) or {}) if self.symbols else {}

    @property
    def notes(self) -> list[str]:
        """What could not be derived and why, and what the forms take for granted."""
        for part in (
            "measures",
            "transforms",
            _CURVES,
            "notation",
            "integrals",
            "kernel",
            _RECURSIONS,
            _RATIOS,
        ):
            getattr(self, part)
        orders = [
            law
            for law in self.model.blueprint.laws
            if isinstance(law, LawText) and law.family == "erlang"
        ]
        fixed = sorted(
            {name for law in orders for name in getattr(law.arguments["k"], "names", ())}
        )
        note = f"where an Erlang order enters, it has its present value ({', '.join(fixed)})"
        held = [note] if fixed else []
        if self.model.first_runs:
            held.append("p and mu are those of cycles that begin with every clock new")
        parts: dict[str, list[str]] = {}
        for part in filter(self._missing.__contains__, _PARTS):
            parts.setdefault(self._missing[part], []).append(part)
        missing = [
            f"no closed form in the parameters for {', '.join(names)}: {reason}"
            for reason, names in parts.items()
        ]
        remarks = [remark for part in _PARTS for remark in self._remarks.get(part, [])]
        remarks += [
            f"no closed form for {name}: it would be too large"
            for name, formula in self.model.blueprint.measures.items()
            if name not in self.measures
            and formula.names <= {*self.measures, *self.model.parameters}
        ]
        remarks += [
            f"no closed form for {name}: {_TIMED}"
            for name, formula in self.model.blueprint.measures.items()
            if formula.questions
        ]
        return [*missing, *remarks, *held, *self._degeneracies()]

    def _degeneracies(self) -> Iterator[str]:
        """Ways in which the present values are a special case that the forms do not cover."""
        model = self.model
        for formula, edges in model.blueprint.prob.formulas.items():
            if formula.names and not model.prob[edges].all():
                yield f"the forms take {formula.text} to be above 0, though at present it is 0"
        values = self._values()
        for name, form in self.measures.items():
            if _divides_by_zero(form, values):
                yield (
                    f"{name} divides by 0 at the present values, as where a rate is 0 or two "
                    "are equal; take a limit, or use one parameter for both"
                )
                return


def _divides_by_zero(form: Expr, values: dict[Expr, Expr]) -> bool:
    """As far as that is quick to tell."""
    if tree_size(form) >= _MOST_NODES_SEARCHED:
        return False
    divisors = (x.base for x in sympy.postorder_traversal(form) if x.is_Pow and x.exp.is_negative)
    try:
        with allowance(_TASK_STEPS // 10, separate=True):
            return any(at_values(divisor, values) == 0 for divisor in divisors)
    except TooLarge:
        return False
