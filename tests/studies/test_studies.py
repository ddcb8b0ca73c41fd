import math
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from helpers import close, graph, model, rate

import mrt


def unit(failure=0.1, repair=2.0):
    return graph(("up", "down", rate(failure)), ("down", "up", rate(repair)), down=["down"])


@pytest.mark.parametrize(
    ("G", "values"),
    [
        (model("server-failure"), {"beta": [0.01, 0.03], "lambda": [1e-9, 0.008, 5]}),
        (model("repairman-rest"), {"p": [0, 0.5, 1], "r": [0, 0.9]}),
        (model("cold-standby"), {"mttr": [0.1, 5, 900], "lambda": [1e-6, 0.01]}),
        (model("cold-standby", repair="weibull(shape=mttr, scale=4)"), {"mttr": [0.5, 1, 2]}),
        (model("cold-standby", repair="deterministic(value=mttr)"), {"mttr": [0, 1, 2]}),
        (model("temperature-standby"), {"k": [1, 2]}),
        (mrt.load("rejuvenation"), {"T": [100, 1e4], "reboot": [0, 10]}),
    ],
    ids=lambda item: "-".join(item) if isinstance(item, dict) else "",
)
def test_a_sweep_equals_its_points_solved_one_by_one(G, values):
    table = mrt.sweep(G, values)
    assert len(table) == math.prod(map(len, values.values()))
    for row in table.to_dict("records"):
        alone = mrt.analyze(mrt.configure(G, {name: row[name] for name in values})).measures
        assert {name: row[name] for name in alone} == close(alone)


def test_a_point_that_fails_is_reported_in_its_row():
    table = mrt.sweep(model("cold-standby"), {"lambda": [0.01, -1, math.nan, 0.02]})
    assert list(table["mtsf"].isna()) == [False, True, True, False]
    assert "greater than 0" in table["problem"][1]
    assert table["problem"][0] == ""


def test_every_study_takes_a_function():
    assert list(mrt.sweep(unit, {"repair": [1, 3]})["availability"]) == close([1 / 1.1, 3 / 3.1])
    assert mrt.cutoff(unit, "repair", "availability", 0.999).value == close(99.9)
    assert mrt.optimize(unit, {"repair": (1, 4)}, maximize="availability").on_bound == {
        "repair": "high"
    }
    assert mrt.sensitivity(unit, measures="mtsf")["elasticity"].tolist() == close([-1, 0], 1e-8)


def test_an_executor_changes_nothing():
    G, values = model("temperature-standby"), {"p": np.linspace(0.1, 1.1, 6)}
    with ProcessPoolExecutor(2) as executor:
        assert mrt.sweep(G, values, executor).equals(mrt.sweep(G, values))


def test_a_dask_cluster_changes_nothing(command):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster:
        for line in (
            "sweep k-out-of-n --vary n=3:8:6 --json",
            "simulate series-standby --rtol 0.015 --json",
        ):
            assert (
                command(line, "--scheduler", cluster.scheduler_address).json == command(line).json
            )


def test_cutoff_names_the_good_side():
    G = model("series-standby")
    assert [mrt.cutoff(G, name).good_side for name in ("CR", "CB", "omega1")] == [
        "above",
        "below",
        "below",
    ]
    found = mrt.cutoff(model("repairman-rest"), "p", "mtsf", 210)
    assert mrt.analyze(mrt.load("repairman-rest", {"p": found.value})).mtsf == close(210)
    assert 0.99 < found.value < 1


def test_cutoff_says_when_there_is_no_crossing_or_several():
    with pytest.raises(mrt.AnalysisError, match="no crossing"):
        mrt.cutoff(model("cold-standby"), "mttr", "mtsf", 50)
    with pytest.raises(mrt.AnalysisError, match="several"):
        mrt.cutoff("age-replacement", "T", "cost", 0.0034621)
    assert mrt.cutoff("age-replacement", "T", "cost", 0.004, bounds=(10, 400)).good_side == "above"


def test_whole_numbers_stay_whole():
    found = mrt.cutoff("k-out-of-n", "n", "availability", 0.9999)
    table = mrt.sweep("k-out-of-n", {"n": [found.value - 1, found.value]})
    assert table["availability"][0] < 0.9999 <= table["availability"][1]
    assert mrt.optimize("k-out-of-n", {"repairers": (1, 2)}, maximize="mtsf").value == 2
    assert "k" in mrt.sensitivity(model("temperature-standby"), ["k", "p"]).attrs["skipped"]


def test_optimize_over_two_parameters():
    G = graph(
        ("up", "down", "exponential(rate=x)"),
        ("down", "up", "exponential(rate=y)"),
        down=["down"],
        parameters={"x": 1, "y": 1},
        measures={"loss": "(availability - 0.8)^2 + (mtsf - 2)^2"},
    )
    best = mrt.optimize(G, {"x": (0.01, 5), "y": (0.1, 9)}, minimize="loss")
    assert best.value == close({"x": 0.5, "y": 2}, 1e-4)
    assert not best.on_bound


def test_sensitivity_is_ranked_and_right_when_failure_is_rare():
    G = mrt.configure(
        model("cold-standby", repair="exponential(mean=mttr)"), {"lambda": 1e-9, "mttr": 1}
    )
    table = mrt.sensitivity(G).set_index(["measure", "parameter"])
    assert list(table.loc["mtsf"].index) == ["lambda", "mttr"]
    assert list(table.loc["mtsf"]["elasticity"]) == close([-2, -1], 1e-7)
    assert table.loc["availability", "mttr"]["derivative"] == close(-2e-18, 1e-7)
    at_edge = mrt.sensitivity(mrt.load("repairman-rest", {"p": 0}), "p", "busy")["derivative"][0]
    near = mrt.sweep("repairman-rest", {"p": [0, 1e-7]})["busy"].diff()[1] / 1e-7
    assert at_edge == close(near, 1e-5)


def test_compare_finds_where_one_model_overtakes_another():
    found = mrt.compare({"tunable": unit, "given": lambda: unit(0.2, 9)}, vary="repair")
    assert found.table.loc["mtsf"].tolist() == close([10, 5])
    (crossing,) = found.crossings
    assert (crossing.value, crossing.below, crossing.above) == (close(4.5), "given", "tunable")


def test_plots_have_labelled_axes_and_a_line_for_each_value():
    table = mrt.sweep("series-standby", {"CR": [10, 50, 90], "omega1": [0.001, 0.002]})
    (axes,) = mrt.plot(table, "profit.png").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("CR", "profit")
    assert axes.get_legend_handles_labels()[1] == [
        rf"$ω_{{\mathregular{{1}}}}$ = {x}" for x in (0.001, 0.002)
    ]
    assert list(axes.lines[1].get_ydata()) == list(table["profit"][1::2])
    assert Path("profit.png").read_bytes().startswith(b"\x89PNG")
    bars = mrt.plot(mrt.sensitivity(unit), measures="availability").axes[0].patches
    assert sorted(bar.get_width() for bar in bars) == close([-1 / 21, 1 / 21], 1e-7)


@pytest.mark.parametrize("p", [0.5, 0.999, 1 - 1e-9])
def test_sensitivity_to_a_chance_near_one(p):
    fork = {"clock": "c", "dist": rate(1)}
    G = graph(
        (0, 1, None, fork | {"prob": "p"}),
        (0, 2, None, fork | {"prob": "1-p"}),
        (1, 0, rate(1)),
        down=[2],
        parameters={"p": p},
    )
    (row,) = mrt.sensitivity(G, measures="mtsf").itertuples()
    assert abs(row.derivative - 2 / (1 - p) ** 2) <= row.error <= 1e-4 * row.derivative


def test_a_pole_is_not_a_crossing():
    G = graph((0, 0, rate(1)), parameters={"a": 1.1}, measures={"profit": "1/(a-3)"})
    with pytest.raises(mrt.AnalysisError, match="no crossing"):
        mrt.cutoff(G, "a")


def test_optimize_over_a_vast_range():
    G = mrt.load("age-replacement", {"scale": 1, "T": 1})
    assert mrt.optimize(G, {"T": (0, 1e12)}, minimize="cost").value == close(0.49304696, 1e-5)


def test_workers_get_the_code_of_a_model_file(tmp_path):
    Path("mine.py").write_text(
        "import dataclasses, mrt\n"
        "@dataclasses.dataclass(frozen=True)\n"
        "class S:\n    up: bool\n"
        "def build(speed=1.0):\n"
        "    moves = lambda s: [(S(not s.up), {'dist': mrt.Exponential(rate=speed)})]\n"
        "    return mrt.explore(S(True), moves, lambda s: {'up': s.up})\n"
    )
    G, values = mrt.load("mine.py:build"), {"speed": [1, 4]}
    with ProcessPoolExecutor(1, get_context("spawn"), os.chdir, (tmp_path.parent,)) as executor:
        assert (
            mrt.simulate(G, rtol=0.1, executor=executor).measures
            == mrt.simulate(G, rtol=0.1).measures
        )
        assert list(mrt.sweep("mine.py:build", values, executor)["mtsf"]) == [1, 0.25]


def test_a_jump_at_the_very_value_is_no_derivative():
    def plant(mttr=2.0):
        return mrt.load("cold-standby", {"mttr": mttr if mttr != 2 else 2.2})

    table = mrt.sensitivity(plant, "mttr", "mtsf")
    assert table["error"][0] > abs(table["derivative"][0])
    assert "mtsf jumps at mttr = 2" in table.attrs["notes"][0]
