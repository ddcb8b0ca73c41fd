"""Files as people save them, and input that must be refused."""

import contextlib
import unicodedata
import warnings
from functools import cache
from pathlib import Path

import pytest
from helpers import ROOT, close
from hypothesis import given, settings, strategies as st

import mrt
from mrt._support.decoding import decode
from mrt.laws.formulas import parse_expression
from mrt.laws.text import BUILT_IN, parse_law

TEXT = """format = 1
initial = "ok"
transitions = [
  { from = "ok", to = "down", clock = "life", prob = 1 },
  { from = "down", to = "ok", dist = "weibull(shape=2, mean=2*3 - 1)", rewards = { calls = 1 } },
]
[parameters]
rate = 0.002
[clocks]
life = "exponential(rate=rate)"
[states]
ok = { up = true }
down = { up = false, rewards = { busy = 1 } }
"""


def greek(text):
    return text.replace("rate =", "λ1 =").replace("=rate", "=λ1")


def measures(content):
    Path("m.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the file is not UTF-8")
        return dict(mrt.analyze(mrt.load("m.toml")).measures)


@pytest.mark.parametrize(
    "content",
    [
        *(
            greek(TEXT).encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1253")
        ),
        TEXT.replace("down", "arrêt").replace("2*3", "2×3").encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT + "\x1a",
        TEXT.replace('to = "down"', unicodedata.normalize("NFD", 'to = "arrêt"')).replace(
            "down", "arrêt"
        ),
        TEXT.replace("rate =", "µ =").replace("=rate", "=μ"),
        TEXT.replace("weibull(shape", "WeiBull ( Shape ")
        .replace('"life"', '" life "')
        .replace('to = "ok"', 'to = "ok "'),
        TEXT.replace(" = ", "\u00a0=\t"),
        *(
            TEXT.replace("0.002", number)
            for number in (
                '"0.002"',
                '"1/500"',
                "1/500",
                ".002",
                "2E-3",
                "2×10^−3",
                "2·10⁻³",
                "0.002,",
            )
        ),
        TEXT.replace('"ok"', "0")
        .replace("ok =", "0 =")
        .replace('"down"', "1")
        .replace("down =", "1 ="),
        TEXT.replace("{ busy = 1 }", '["busy"]').replace("{ calls = 1 }", '"calls"'),
        TEXT.replace("2*3 - 1", "2 × 3 − 1"),
        TEXT.replace("true", "True").replace("false", '"no"').replace("format = 1", 'format = "1"'),
        TEXT.replace('"life", prob = 1 },', "life,\n    prob = 1, }"),
        TEXT.replace('"exponential(rate=rate)"', "exponential(rate=rate) # no quotes"),
    ],
    ids=lambda _: "",
)
def test_the_same_model_however_it_is_saved(content):
    found = measures(content)
    assert (found["mtsf"], found["busy"], found["calls"]) == close((500, 5 / 505, 1 / 505))


def test_a_code_page_is_guessed_aloud():
    Path("m.toml").write_bytes(TEXT.replace("down", "arrêt").encode("cp1252"))
    with pytest.warns(mrt.ModelWarning, match="cp1252"):
        assert "arrêt" in mrt.load("m.toml")


@given(st.text(st.characters(exclude_categories=("C",)), min_size=1))
def test_utf_8_is_read_exactly_whatever_the_file_declares(text):
    for whole in (text, f"# coding: cp1251\n{text}"):
        assert decode(whole.encode()) == whole


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.002", "0,002", "line 8.*write 0.002"),
        ("0.002", '"0,002"', "parameter 'rate'.*write 0.002"),
        ("prob = 1 ", "prob = 1,0 ", "line 4.*write 1.0"),
        ("shape=2", "shape=2,5", "write 2.5"),
        ('"ok"\n', "“ok”\n", "line 2.*straight"),
        ("shape=2, mean=2*3 - 1", "2, 100", r"'down' -> 'ok'.*weibull\(shape=2, scale=100\)"),
        ("0.002", '"5%"', "0.05"),
        ("0.002", "0·002", "write 0.002"),
        ("rate = 0.002", '"#"' + ".a" * 30_000 + " = 1", "nested"),
        ("0.002", '"2 rate"', r"write \* to multiply"),
        ("clock =", "clok =", "transition 1.*did you mean 'clock'"),
        ('to = "down"', 'to = "dwn"', "did you mean 'down'"),
        ("down = {", "dwn = {", "did you mean 'down'"),
        ("rate = 0.002", "rate = 0.002\nrate = 1", "line 9.*twice"),
        ("format = 1", "format = 2", "format 2 is newer"),
        ("format = 1", "", "format = 1"),
        ("0.002", "nan", "parameter 'rate'"),
        ("0.002", '"9**9**9"', "too large"),
        ("0.002", '"2*rate"', "circle"),
        ("0.002", '"' + "(" * 999 + "1" + ")" * 999 + '"', "nested"),
        ("0.002", "[" * 9999, "nested"),
        ("0.002", '"' + "1+" * 99_999 + '1"', "limit"),
        ("0.002", "\"__import__('os').getpid()\"", "unknown function"),
        ("weibull(shape=2,", "erlang(k=1e9,", "limit"),
        ("weibull(shape=2, mean=2*3 - 1)", "deterministic(value=-1)", "negative"),
        ("format = 1", "{\\rtf1 format", "rich text"),
    ],
    ids=lambda text: text[:16],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_place(old, new, message):
    with pytest.raises(mrt.ModelError, match=message):
        measures(TEXT.replace(old, new, 1))


def test_a_file_over_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("mrt._support.limits.FILE_BYTES", 100)
    with pytest.raises(mrt.ModelError, match="over the limit"):
        measures(TEXT)


PIECES = st.sampled_from(
    [*"0123456789.,e+-*/^()[]= x×−²", "1e308", "1e-320", "exp(", "log(", "min(", "sqrt(", "**"]
)
FORMULAS = st.text(max_size=12) | st.lists(PIECES, max_size=12).map("".join)
NUMBERS = (
    st.floats().map(repr)
    | st.sampled_from(["1", "2", "0.5", "[1]", "[0.5, 0.5]", "[[-1]]", "[]", "[[]]"])
    | FORMULAS
)


@settings(max_examples=400)
@given(FORMULAS)
def test_formulas_give_a_finite_number_or_an_mrt_error(text):
    with contextlib.suppress(mrt.MrtError):
        assert abs(parse_expression(text).number({"x": 2.0})) < float("inf")


@settings(max_examples=600)
@given(
    st.sampled_from([(name, form) for name, law in BUILT_IN.items() for form in law.forms]),
    st.tuples(NUMBERS, NUMBERS),
)
def test_laws_have_a_mean_or_give_an_mrt_error(family, values):
    text = f"{family[0]}({', '.join(map('{}={}'.format, family[1], values))})"
    with contextlib.suppress(mrt.MrtError):
        law = parse_law(text).bind({})
        assert 0 <= law.mean < float("inf") or law.constant_rate == 0 or law.shape <= 1


SAMPLE = (ROOT / "catalog/cold-standby.toml").read_text()
JUNK = st.sampled_from(
    [*"[]{}\"'=,.#\n\\", "true", "1979-05-27", "[1]", "{a=1}", "inf", "-1", "[[x]]\n", '""']
) | st.text(max_size=4)


@cache
def whole_text(path):
    mrt.save(mrt.load("cold-standby"), path)
    return SAMPLE if path.suffix == ".toml" else path.read_text()


@pytest.mark.filterwarnings("ignore::mrt.ModelWarning")
@settings(max_examples=400)
@given(
    st.sampled_from(["toml", "json", "graphml"]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), JUNK), min_size=1, max_size=3),
)
def test_damaged_files_load_or_give_an_mrt_error(suffix, changes):
    path = Path(f"m.{suffix}")
    text = whole_text(path)
    for place, length, junk in changes:
        at = int(place * len(text))
        text = text[:at] + junk + text[at + length :]
    path.write_bytes(text.encode("utf-8", "replace"))
    with contextlib.suppress(mrt.MrtError):
        assert len(mrt.load(path)) > 0


@pytest.mark.filterwarnings("ignore::mrt.ModelWarning")
@settings(max_examples=200)
@given(st.binary(max_size=40))
def test_arbitrary_bytes_are_no_model(data):
    with pytest.raises(mrt.MrtError):
        measures(data)


def test_a_file_that_lists_only_its_down_states_starts_at_its_first_transition():
    assert (
        measures(TEXT.replace('initial = "ok"\n', "").replace("ok = { up = true }\n", ""))["mtsf"]
        == 500
    )


def test_a_declared_code_page_settles_it():
    Path("m.toml").write_bytes(
        ("# coding: cp1251\n" + TEXT.replace("down", "сбой")).encode("cp1251")
    )
    assert "сбой" in mrt.load("m.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("calls", "Busy", "'busy' and 'Busy'"),
        ("[clocks]", '[clocks]\nlfie = "exponential(rate=1)"', "lfie"),
    ],
)
def test_a_probable_slip_gets_a_warning(old, new, message):
    with pytest.warns(mrt.ModelWarning, match=message):
        measures(TEXT.replace(old, new))
