"""`derive` ends, and gives the same answer, whatever the clock, the thread or the hash seed."""

import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count, permutations

import mpmath
import pytest
import sympy
from closed_forms import evaluate
from helpers import close, graph

import mrt
from mrt.symbolic import limits
from mrt.symbolic.fractions import factored
from mrt.symbolic.laws import SymbolicLaw

a, b, c = sympy.symbols("a b c")


@pytest.fixture(scope="module")
def text():
    return mrt.derive("series-standby").text()


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs a way to pause a process")
def test_neither_a_pause_nor_the_hash_seed_changes_anything(text):
    program = """
import os, signal, mrt
from mrt.symbolic import solving
eliminate = solving._eliminate
def paused(*arguments):
    solving._eliminate = eliminate
    os.kill(os.getpid(), signal.SIGSTOP)
    return eliminate(*arguments)
solving._eliminate = paused
print(mrt.derive("series-standby").text())
"""
    other_seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    child = subprocess.Popen(
        [sys.executable, "-X", "utf8", "-c", program],
        stdout=subprocess.PIPE,
        encoding="utf-8",
        env=os.environ | {"PYTHONHASHSEED": other_seed},
    )
    stopped = os.WIFSTOPPED(os.waitpid(child.pid, os.WUNTRACED)[1])
    time.sleep(2)
    child.send_signal(signal.SIGCONT)
    assert child.communicate()[0] == text + "\n"
    assert stopped


@pytest.mark.parametrize("every", [7, 101])
def test_ctrl_c_leaves_a_derivation_usable(monkeypatch, text, every):
    forms, original = mrt.derive("series-standby"), limits._OPEN

    class Interrupting:
        """Ever later in each attempt, so that the interruptions fall in every part."""

        set = original.set

        def get(self):
            if next(calls) == moment:
                raise KeyboardInterrupt
            return original.get()

    monkeypatch.setattr(limits, "_OPEN", Interrupting())
    for attempt in count():
        calls, moment = count(), every * 2**attempt
        try:
            found = forms.text()
            break
        except KeyboardInterrupt:
            assert original.get() == ()
    assert attempt > 2
    assert found == text


def test_four_threads_agree_on_one_derivation_and_on_their_own():
    shared, text = mrt.derive("warm-standby"), mrt.derive("warm-standby").text()
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: shared.text(), range(4))) == {text}
        assert set(pool.map(lambda _: mrt.derive("warm-standby").text(), range(4))) == {text}


def test_a_derivation_and_its_parts_pickle(text):
    forms = mrt.derive("series-standby")
    assert pickle.loads(pickle.dumps(forms.measures)) == forms.measures
    assert pickle.loads(pickle.dumps(forms)).text() == text


def test_notes_do_not_depend_on_what_was_asked_first():
    forms = mrt.derive("max-redundancy-time")
    assert not forms.kernel
    assert "availability" not in forms.transforms
    assert forms.notes == mrt.derive("max-redundancy-time").notes


def test_an_allowance_counts_against_those_around_it():
    with limits.allowance(10):
        with limits.allowance(100, separate=True):
            limits.spend(100)
        with limits.allowance(100):
            limits.spend(10)
        with pytest.raises(limits.TooLarge):
            limits.spend(1)


@pytest.mark.parametrize(
    "product",
    [
        (a + b) * (2 * a + b) ** 2,
        a * (1 - b) * (a + b * c) * (a * c + 3) / 7,
        (a + b + c) ** 2 * (1 + c) / (a + 2 * c),
    ],
)
def test_factors_are_found_again(product):
    assert factored(sympy.expand(product)) == product
    assert factored(sympy.expand(product) - product) == 0


@pytest.mark.parametrize(
    ("family", "values", "density", "ends"),
    [
        ("gamma", (2.5, 2), lambda t: 2**2.5 * t**1.5 * mpmath.exp(-2 * t) / mpmath.gamma(2.5), ()),
        ("uniform", (1, 3), lambda t: 0.5, (1, 3)),
        (
            "inverse_gaussian",
            (2, 3),
            lambda t: (1.5 / mpmath.pi / t**3) ** 0.5 * mpmath.exp(-3 * (t - 2) ** 2 / (8 * t)),
            (),
        ),
        ("phase_type", ((1, 0), ((-3, 1), (1, -3))), lambda t: 2 * mpmath.exp(-2 * t), ()),
    ],
)
def test_derivatives_of_transforms_equal_their_integrals(family, values, density, ends):
    def exact(x):
        return tuple(map(exact, x)) if isinstance(x, tuple) else sympy.Rational(x)

    for x, k in ((0, 1), (0, 3), (0.5, 0), (0.5, 1), (0.5, 4)):
        truth = mpmath.quad(
            lambda t, x=x, k=k: t**k * mpmath.exp(-x * t) * density(t), ends or (0, 2, mpmath.inf)
        )
        assert float(SymbolicLaw(family, exact(values)).weighted(exact(x), k)) == close(
            float(truth)
        )


def standby(rate, repair="gamma(shape=2.5, rate=1)", **parameters):
    life = f"exponential(rate={rate})"
    return mrt.standby(life=life, repair=repair, parameters={"a": 1.0, **parameters})


@pytest.mark.parametrize(
    "rate", ["((a**1000)**1000)**1000", "1 + ((a/2)**999)**999", "2.3456789**(1/1234567.891)"]
)
def test_huge_powers_are_held_and_keep_their_value(rate):
    G = standby(rate)
    forms = mrt.derive(G, laws=True)
    assert evaluate(forms.measures["mtsf"], G) == close(mrt.analyze(G).mtsf)
    assert "mtsf = " in forms.text()


@pytest.mark.parametrize(
    "G",
    [
        standby("1 + exp(-1e9*log(2))"),
        standby("1 + exp(-exp(exp(exp(10))))"),
        standby("exp(-" * 22 + "2" + ")" * 22),
        standby("(a + b - 1)**1000", b=1),
        standby("1 + q40", q0="a/3", **{f"q{i + 1}": f"q{i}*q{i}" for i in range(40)}),
        graph(
            *((i, j, f"exponential(rate=r{i}{j})") for i, j in permutations(range(9), 2)),
            down=[8],
            parameters={f"r{i}{j}": 1 for i, j in permutations(range(9), 2)},
        ),
    ],
)
def test_endless_algebra_is_refused_with_a_reason(G):
    with pytest.raises(mrt.AnalysisError, match=r"too large|too deep"):
        mrt.derive(G, laws=True).measures["availability"]


def test_a_start_that_may_be_down_weights_the_mtsf():
    edges = (0, 1, "exponential(rate=a)"), (1, 0, "exponential(rate=1)")
    G = graph(*edges, down=[1], initial={0: "b", 1: "1 - b"}, parameters={"a": 2, "b": 0.25})
    assert mrt.derive(G).measures["mtsf"] == b / a
