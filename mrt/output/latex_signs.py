"""Any text in LaTeX. A sign is set as itself or shown by its code, never as a different sign."""

import re
import unicodedata

from mrt._support.text import GREEK_NAMES, printable

_SCRIPTS = {"sub": r"\textsubscript", "sup": r"\textsuperscript"}


def _commands(pairs: str) -> dict[str, str]:
    """From words such as `≤le`: a sign, and then the name of its command."""
    return {pair[0]: f"\\{pair[1:]}" for pair in pairs.split()}


#: Letters and signs that LaTeX has as mathematics, with no further package.
MATH_SIGNS = (
    {letter: f"\\{name}" for letter, name in GREEK_NAMES.items()}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο−∗∕", "ABEZHIKMNOPTXo-*/", strict=True))
    | {"′": "{}'", "″": "{}''", "‴": "{}'''"}
    | _commands(
        """
        ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega
        ςvarsigma µmu ϑvartheta ϕphi ϵepsilon ϱvarrho ϖvarpi ℓell ∂partial ∇nabla ∞infty
        →to ←leftarrow ↔leftrightarrow ↑uparrow ↓downarrow ↦mapsto ⇌rightleftharpoons
        ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow
        ±pm ∓mp ×times ÷div ⋅cdot ∘circ ⊕oplus ⊗otimes √surd ∑sum ∏prod ∫int ⋯cdots
        ≤le ≥ge ⩽le ⩾ge ≠neq ≈approx ≃simeq ≅cong ∼sim ≡equiv ≪ll ≫gg ∝propto ∣mid ∥parallel
        ∈in ∉notin ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∪cup ∩cap ∖setminus ∅emptyset
        ∀forall ∃exists ¬neg ∧wedge ∨vee ⊥bot ⊤top ⟨langle ⟩rangle ●bullet ○circ
        """
    )
)
_ACCENTS = _commands(
    "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0305bar \u0306breve \u0307dot "
    "\u0308ddot \u030ccheck \u20d7vec"
)
_STROKE = "\u0338"
_ESCAPES = (
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)
_SIGN_WITH_ACCENTS = re.compile(f".[{''.join(_ACCENTS)}{_STROKE}]*")


def escape(text: str) -> str:
    text = unicodedata.normalize("NFC", printable(text))
    text = _SIGN_WITH_ACCENTS.sub(lambda match: _sign(match[0]), text)
    # Doubled, these would join into a dash or a quotation mark.
    return re.sub(r"([-,'])(?=\1)", r"\1{}", text)


def _sign(sign: str) -> str:
    if sign in _ESCAPES:
        return _ESCAPES[sign]
    if len(sign) == 1 and (sign.isspace() or sign in "ﬀﬁﬂﬃﬄ"):
        return unicodedata.normalize("NFKC", sign)
    if len(sign) == 1 and sign not in MATH_SIGNS and _is_text(sign):
        return sign
    if formula := _formula(sign):
        return rf"\ensuremath{{{formula}}}"
    if len(sign) > 1:
        return _sign(sign[0]) + "".join(map(_code, sign[1:]))
    # A letter of another script is left for a document that has a font for it.
    return _code(sign) if unicodedata.category(sign) in ("Sm", "So", "No") else sign


def _is_text(sign: str) -> bool:
    """Western letters and punctuation, most of which LaTeX sets from the sign itself."""
    return ord(sign) < 0x180 or 0x2010 <= ord(sign) <= 0x2030 or sign in "ȘșȚț€™℃№"


def _formula(sign: str) -> str | None:
    """Built from the parts that Unicode gives for the sign, if LaTeX has every one of them."""
    if sign in MATH_SIGNS:
        return MATH_SIGNS[sign]
    if sign.isascii():
        return sign if sign.isalnum() or sign in "+=<>()" else None
    base, *accents = list(unicodedata.normalize("NFD", sign))
    if accents:
        formula = _formula(base)
        if formula and accents == [_STROKE]:
            return rf"\not {formula}"
        for accent in accents:
            known = formula and accent in _ACCENTS
            formula = f"{_ACCENTS[accent]}{{{formula}}}" if known else None
        return formula
    kind, parts = unicodedata.decomposition(sign), unicodedata.normalize("NFKD", sign)
    if kind.startswith("<fraction>") and (fraction := re.fullmatch(r"(\d+)⁄(\d+)", parts)):
        return rf"\frac{{{fraction[1]}}}{{{fraction[2]}}}"
    if kind.startswith(("<super>", "<sub>")) and len(parts) == 1 and (small := _formula(parts)):
        return f"{{}}{'^' if kind.startswith('<super>') else '_'}{{{small}}}"
    return None


def _code(sign: str) -> str:
    return f"{{[}}U+{ord(sign):04X}{{]}}"


def stand_ins(body: str) -> str:
    """Lines for a preamble that show by its code each sign that the engine cannot set.

    pdflatex would stop at such a sign, and xelatex and lualatex would leave it out.
    """
    old, new = [], []
    for sign in sorted({sign for sign in body if not sign.isascii()}):
        number, shown = f"{ord(sign):04X}", _code(sign)
        declare = rf"\DeclareUnicodeCharacter{{{number}}}{{{shown}}}"
        unless_known = rf"\ifcsname u8:\detokenize{{{sign}}}\endcsname\else{declare}\fi"
        old.append(unless_known if _is_text(sign) else declare)
        new.append(
            rf'\catcode"{number}=\active\protected\def {sign}'
            rf'{{\iffontchar\font"{number} \symbol{{"{number}}}\else{shown}\fi}}'
        )
    return "\n".join([r"\ifPDFTeX", *old, r"\else", *new, r"\fi", ""]) if old else ""


def self_contained(body: str) -> str:
    """For a file that some other document inputs, whose preamble may have nothing for its signs.

    Under pdflatex, Western letters get the font encoding T1, which has them all. A sign that the
    document cannot set is shown by its code. Both hold only within the file.
    """
    lines = []
    for sign in sorted({sign for sign in body if not sign.isascii()}):
        name = rf"csname u8:\detokenize{{{sign}}}\endcsname"
        lines.append(rf"\if{name}\else\expandafter\def\{name}{{{_code(sign)}}}\fi")
    if not lines:
        return body + "\n"
    opening = [r"\begingroup\ifdefined\Umathchar\else\fontencoding{T1}\selectfont", *lines, r"\fi"]
    return "%\n".join([*opening, body.rstrip("%\n"), r"\endgroup", ""])


def scripted(kind: str, latex: str) -> str:
    """As a subscript or a superscript of running text, if the piece is of that kind."""
    return f"{_SCRIPTS[kind]}{{{latex}}}" if kind in _SCRIPTS else latex
