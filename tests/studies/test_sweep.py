"""A point of a sweep gets the values that were given, and the notes that it would get alone."""

from pathlib import Path

import numpy as np
import pytest
from helpers import close, graph, model, rate

import mrt


def ladder(steps, repair):
    mend = {"clock": "repair"}
    return graph(
        *((n, n + 1, "exponential(rate=x)") for n in range(steps)),
        *((n + 1, n, repair, mend) for n in range(steps)),
        down=[steps],
        parameters={"x": 1},
    )


def truncated(G, error):
    G.graph["truncation_error"] = error
    return G


@pytest.mark.parametrize(
    ("G", "values", "note"),
    [
        (truncated(ladder(2, rate(1)), 1e-3), [0.1, 0.2], "estimated error is 0.001"),
        (truncated(ladder(2, "uniform(low=0, high=2)"), 0.02), [0.1, 0.2], "error is 0.02"),
        (truncated(ladder(2, rate(1)), "x^4"), [0.1, 0.01], "estimated error is 0.0001"),
        (truncated(ladder(10, rate(1)), 1e-3), [1e-29, 0.1, 0.2], "too large"),
        (ladder(10, rate(1)), [1e-29, 1e-31, 1e-40, 1e-90, 0.1], "too large"),
        (ladder(10, "deterministic(value=1)"), [1e-29, 1e-31, 1e-40, 0.1], "too large"),
        (ladder(2, rate(1)), [1e-101, 1e-100, 1e100, 1e101, 0, np.inf], "keep it between"),
    ],
)
def test_a_point_has_the_notes_and_errors_that_it_has_alone(G, values, note):
    table = mrt.sweep(G, {"x": values})
    assert note in table["problem"][0]
    for row in table.to_dict("records"):
        (alone,) = mrt.sweep(G, {"x": [row["x"]]}).to_dict("records")
        assert row.pop("error") == close(alone.pop("error"), 1e-6, 1e-11)
        for text in ("method", "problem"):
            assert row.pop(text) == alone.pop(text)
        assert row == close(alone)


def test_the_error_of_a_batch_covers_the_truth():
    lam = 10 ** np.random.default_rng(0).uniform(-12, 0.5, 40)
    G = model("cold-standby", repair="gamma(shape=2.5, scale=mttr)")
    table = mrt.sweep(G, {"lambda": lam, "mttr": [0.01, 3]})
    lam, scale = table["lambda"], table["mttr"]
    truth = (1 - 1 / np.expm1(-2.5 * np.log1p(lam * scale))) / lam
    assert (abs(table["mtsf"] / truth - 1) <= table["error"]).all()


def named_after(*values):
    """Its MTSF shows which of the values are floats: 1, plus 1, 2, ... for each that is."""
    mean = 1 + sum(2**n for n, value in enumerate(values) if type(value) is float)
    return graph((0, 1, rate(1 / mean)), down=[1])


def plain(x):
    return named_after(x)


def default_one(x=1):
    return named_after(x)


def real(x: float = 1):
    return named_after(x)


def whole(x: int | None = None):
    return named_after(x)


def counting(x, y=0.5):
    range(x)
    return named_after(x, y)


@pytest.mark.parametrize("function", [plain, default_one, real])
def test_a_function_gets_values_as_they_were_given(function):
    assert list(mrt.sweep(function, {"x": [2.0, 2, 2.5]})["mtsf"]) == close([2, 1, 2])
    assert list(mrt.sweep(function, {"x": np.linspace(1, 2, 3)})["mtsf"]) == close([2, 2, 2])
    assert list(mrt.sweep(function, {"x": np.arange(2)})["mtsf"]) == close([1, 1])
    assert mrt.analyze(mrt.load(function, {"x": 2.0})).mtsf == close(2)


def test_a_function_that_wants_an_int_gets_one():
    assert list(mrt.sweep(whole, {"x": [2.0, 3.0]})["mtsf"]) == close([1, 1])
    table = mrt.sweep(counting, {"x": [2.0, 2.5], "y": [1.0]})
    assert list(table["mtsf"]) == close([3, np.nan])
    assert "TypeError" in table["problem"][1]


def test_the_table_keeps_floats_and_ints_apart():
    table = mrt.sweep(counting, {"x": [1, 2], "y": [1.0, 2.0]})
    assert (table["x"].dtype.kind, table["y"].dtype.kind) == ("i", "f")


@pytest.mark.parametrize(
    ("function", "text", "is_float"),
    [
        ("plain", "2", False),
        ("plain", "2.0", True),
        ("default_one", "2.0", True),
        ("real", "2", True),
        ("whole", "2.0", False),
    ],
)
def test_numbers_on_the_command_line(function, text, is_float, command):
    source, expected = f"{Path(__file__)}:{function}", close(1 + is_float)
    assert command(f"analyze --json --set x={text}", source).json["measures"]["mtsf"] == expected
    rows = command(f"sweep --json --vary x={text}:6:5", source).json
    assert [row["mtsf"] for row in rows] == [expected] * 5


def test_notes_are_about_the_measures_that_were_named(monkeypatch):
    monkeypatch.setattr(
        "mrt.analysis.backends.system_graph.QuickGraphToFailure.applies", lambda _: False
    )
    unit = {"count": "n", "life": "weibull(shape=2, mean=90)", "repair": "exponential(mean=10)"}
    plant = mrt.system(
        up="a and b",
        parameters={"n": 1},
        measures={"gap": "repairs - 1.00000000000001 * visits"},
        components={"a": unit, "b": unit},
    )

    def notes(*measures):
        return mrt.sweep(plant, {"n": [12]}, measures=measures)["problem"][0]

    assert "MTSF" in notes()
    assert "gap" in notes()
    assert not notes("availability")
    assert "gap" in notes("gap")
    assert "MTSF" not in notes("gap")
