"""Models fitted to histories, against closed forms and simulated truth."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_histories import histories, inspected, loaded, model, restored, standby, wear
from scipy import linalg, stats

import mrt


def rows(*texts):
    """A history for each text, such as "0 up, 4 down"."""
    cells = [(n, *row.split()) for n, text in enumerate(texts) for row in text.split(",")]
    return pd.DataFrame(cells, columns=["unit", "time", "state"])


def two_states(life="exponential(rate=a)", repair="exponential(rate=b)", **parameters):
    edges = [("up", "down", life), ("down", "up", repair)]
    return model(edges, None, {"down": {"up": False}}, **{"a": 1.0, "b": 1.0} | parameters)


def scores(G, found):
    """The errors of the estimates, in standard errors."""
    truth = G.graph["parameters"]
    return np.array(
        [(x - truth[n]) / found.standard_errors[n] for n, x in found.parameters.items()]
    )


SHORT = rows("0 up, 10 down, 12 up, 42 down, 46 up, 66 up", "5 down, 6 up, 46 up")


@pytest.mark.parametrize("start", [1e-9, 1.0, 1e7])
def test_rates_are_counts_over_times_at_risk(start):
    found = mrt.fit(SHORT, model=two_states(a=start))
    assert found.parameters == pytest.approx({"a": 2 / 100, "b": 3 / 7}, rel=1e-5)
    assert found.covariance == pytest.approx(np.diag([1 / 2, 1 / 3]), abs=1e-3)
    assert found.loglik == pytest.approx(2 * math.log(0.02) + 3 * math.log(3 / 7) - 5)
    assert (found.histories, found.moves, found.aic) == (2, 5, 4 - 2 * found.loglik)


@pytest.mark.parametrize(
    ("options", "lives", "said"),
    [
        ({}, [(5, 1), (4, 0), (3, 1), (8, 1)], "the age of clock 'life' is unknown"),
        ({"new": True}, [(7, 1), (5, 1), (4, 0), (3, 1), (8, 1)], "every clock new (--new)"),
        ({"aged": True}, [(5, 1), (4, 0), (8, 1)], "a stay under way"),
    ],
)
def test_a_clock_counts_with_its_age_if_that_is_known(options, lives, said):
    table = rows(
        "0 two, 7 one, 9 two, 12 one, 13 two, 16 two", "0 one, 1 two, 3 one, 11 none, 12 none"
    )
    G = standby()
    G.graph["initial"] = "none"
    found = mrt.fit(table, model=G, free="k,eta", **options)
    alone = mrt.fit(pd.DataFrame(lives, columns=["time", "event"]), "weibull")
    assert list(found.parameters.values()) == pytest.approx(list(alone.parameters.values()), 1e-4)
    assert found.covariance == pytest.approx(alone.covariance, abs=1e-3)
    assert said in " ".join(found.notes)


def test_the_likelihood_of_drawn_outcomes_with_a_pause_and_a_speed():
    table = rows("0 run, 1 hot, 2 idle, 4 run, 4.5 leak, 5 run, 7 hot, 8 hot")
    found = mrt.fit(table, model=loaded(), free="q")
    early, late = stats.gamma(2, scale=1), stats.weibull_min(3, scale=6)
    life = 0.3 * early.pdf(4) * (0.3 * early.sf(4.5) + 0.7 * late.sf(4.5))
    assert found.loglik == pytest.approx(math.log(life) - 0.5 + 4 * math.log(4 / 7.5) - 4)


def test_about_95_percent_of_intervals_cover_the_truth():
    rng, covered = np.random.default_rng(1), []
    for G, size, options in (
        (standby(), (12, 40, 5), {"aged": True}),
        (loaded(), (10, 60), {}),
        (restored(2), (10, 20), {}),
        (wear(), (50, 10), {"panel": True}),
    ):
        for _ in range(20):
            table, truth = histories(G, rng, *size), G.graph["parameters"]
            found = mrt.fit(
                inspected(table, 1) if "panel" in options else table, model=G, **options
            )
            covered += [low < truth[name] < high for name, (low, high) in found.intervals.items()]
    assert len(covered) == 300
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize("G", [standby(), loaded(), restored(1)], ids=["ages", "loads", "kijima"])
def test_many_histories_give_the_truth_from_a_poor_start(G):
    table = histories(G, np.random.default_rng(2), 80, 30)
    start = {name: 0.5 if name in "pr" else 1.0 for name in G.graph["parameters"]}
    assert np.abs(scores(G, mrt.fit(table, model=mrt.configure(G, start)))).max() < 3


def test_a_panel_has_the_likelihood_of_the_matrix_exponential():
    table = rows("0 good, 1 good, 3 worn, 4.5 failed", "0 worn, 2 good, 5 failed, 9 failed")
    found = mrt.fit(table, model=wear(), panel=True, exact="failed", free="a")
    a = found.parameters["a"]
    P = {t: linalg.expm(t * np.array([[-a, a], [0.15, -0.35]])) for t in (1, 1.5, 2, 3)}
    chance = P[1][0, 0] * P[2][0, 1] * P[1.5][1, 1] * 0.2 * P[2][1, 0] * P[3][0, 1] * 0.2
    assert found.loglik == pytest.approx(math.log(chance))


def test_an_exact_state_may_be_left_again():
    G = wear()
    G.add_edge("failed", "good", dist="exponential(rate=0.5)")
    table = inspected(histories(G, np.random.default_rng(3), 100, 30), 1, ["failed"])
    found = mrt.fit(table, model=G, panel=True, exact="failed")
    assert np.abs(scores(G, found)).max() < 3


def test_a_panel_without_a_model_drops_moves_that_other_paths_explain():
    table = inspected(histories(wear(), np.random.default_rng(3), 60, 10), 2)
    found = mrt.fit(table, panel=True, down="failed")
    assert set(found.model.edges) == set(wear().edges())
    assert "no move from 'good' to 'failed'" in found.notes[0]


def test_a_panel_drops_a_move_whose_rate_is_barely_above_0():
    texts = [f"0 {a}, 1 {b}" for a, b in ("aa", "ab", "ac", "bb", "bc")]
    found = mrt.fit(rows(*np.repeat(texts, [60, 30, 10, 60, 43])), panel=True)
    assert set(found.model.edges) == {("a", "b"), ("b", "c")}


def test_without_a_model_laws_and_forms_are_ranked():
    early = {"clock": "life", "dist": "weibull(shape=3, scale=2)", "prob": 0.3}
    late = {"clock": "life", "dist": "weibull(shape=3, scale=9)", "prob": 0.7}
    repair = "lognormal(mu=0, sigma=1)"
    G = model([("up", "a", early), ("up", "b", late), ("a", "up", repair), ("b", "up", repair)])
    found = mrt.fit(histories(G, np.random.default_rng(4), 20, 200), state="state", down=["a", "b"])
    best = {x["state"]: (x["family"], x["form"]) for x in found.ranking if not x["delta_aic"]}
    assert best == {"up": ("weibull", "drawn"), "a": ("lognormal", None), "b": ("lognormal", None)}
    assert found.aic == pytest.approx(sum(x["aic"] for x in found.ranking if not x["delta_aic"]))
    assert mrt.analyze(found.model).mtsf == pytest.approx(6.9 * math.gamma(4 / 3), rel=0.07)


def test_stays_of_no_length_give_one_ranking_in_any_unit():
    G = two_states(repair="gamma(shape=2, mean=0.3)", a=0.1)
    table = histories(G, np.random.default_rng(8), 10, 200)
    tenths = (10 * table["time"]).round()
    coarse, fine = (mrt.fit(table.assign(time=tenths * x), state="state") for x in (0.1, 6))
    assert not np.diff(tenths).all()
    gaps = [[row["delta_aic"] for row in found.ranking] for found in (coarse, fine)]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-3)


@pytest.mark.parametrize("life", ["a * c", "a + c"])
def test_parameters_that_act_only_together_get_no_number(life):
    G = two_states(f"exponential(rate={life})", c=0.01)
    with pytest.warns(mrt.ModelWarning, match="cannot settle a, c:"):
        found = mrt.fit(histories(two_states(), np.random.default_rng(5), 5, 200), model=G)
    assert found.parameters["a"] is found.intervals["c"] is found.standard_errors["a"] is None
    assert found.parameters["b"] == pytest.approx(1, abs=0.15)
    with pytest.raises(mrt.AnalysisError, match="no fitted model"):
        found.model  # noqa: B018


def test_a_move_that_is_never_seen_gets_no_number():
    with pytest.warns(mrt.ModelWarning, match="cannot settle b, c:"):
        found = mrt.fit(rows("0 good, 4 worn, 9 worn"), model=wear())
    assert found.parameters == {"a": pytest.approx(0.25), "b": None, "c": None}


def outcomes(counts, remainder="1 - p - q"):
    """Histories that end in b, c and d so many times, and a model that draws among these."""
    chances = {"b": "p", "c": "q", "d": remainder}
    edges = [("a", state, {"clock": "life", "prob": p}) for state, p in chances.items()]
    G = model(edges, {"life": "exponential(rate=1)"}, {}, p=0.3, q=0.3)
    G.graph["parameters"]["rest"] = "1 - p - q"
    return rows(*np.repeat([f"0 a, 1 {state}" for state in chances], counts)), G


@pytest.mark.parametrize("counts", [(3, 5, 2), (5000, 4999, 1)])
@pytest.mark.parametrize("remainder", ["1 - p - q", "rest"])
def test_chances_with_a_remainder_are_multinomial(counts, remainder):
    table, G = outcomes(counts, remainder)
    found, (p, q, _) = mrt.fit(table, model=G), np.array(counts) / sum(counts)
    assert found.parameters == pytest.approx({"p": p, "q": q}, rel=1e-5)
    across = -1 / ((1 - p) * (1 - q))
    expected = np.array([[1 / (p * (1 - p)), across], [across, 1 / (q * (1 - q))]]) / sum(counts)
    assert found.covariance == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("counts", "free", "settled"),
    [((4, 6, 0), None, {"p": 0.4}), ((9, 0, 0), None, {}), ((4, 6, 0), "p", {})],
)
def test_a_remainder_that_is_never_seen_is_on_its_boundary(counts, free, settled):
    table, G = outcomes(counts)
    with pytest.warns(mrt.ModelWarning, match="cannot settle"):
        found = mrt.fit(table, model=G, free=free)
    assert {name: x for name, x in found.parameters.items() if x} == pytest.approx(settled, 1e-3)
    assert "from 'a' to 'd' is best at 0, the boundary" in " ".join(found.notes)


def test_coarse_times_do_not_make_a_shape():
    table = histories(two_states(a=0.1), np.random.default_rng(3), 10, 1000)
    table["time"] = table["time"] // 0.5 * 0.5
    found = mrt.fit(table, model=two_states(repair="weibull(shape=k, scale=b)", k=2.0))
    assert found.intervals["k"][0] < 1 < found.intervals["k"][1]
    assert "rate_down_up" in mrt.fit(table, state="state").parameters


def test_copies_of_rows_are_left_out_unless_they_may_be_self_loops():
    twice, G = SHORT.loc[SHORT.index.repeat(2)].reset_index(drop=True), two_states()
    found = mrt.fit(twice, model=G)
    assert found.parameters == pytest.approx({"a": 2 / 100, "b": 3 / 7}, rel=1e-5)
    assert found.rows["left_out"] == {"a copy of the row before": list(range(1, 18, 2))}
    G.add_edge("down", "down", dist="exponential(rate=1)")
    with pytest.warns(mrt.ModelWarning, match="counts as a self-loop"):
        assert mrt.fit(twice, model=G).moves == 8


def test_histories_of_one_row_do_not_choose_the_start():
    table = rows("0 up, 3 down, 4 up, 9 down", "0 down", "0 down")
    assert mrt.fit(table, "exponential", state="state").model.graph["initial"] == "up"


def test_where_warns_if_it_cuts_a_history():
    assert mrt.fit(SHORT, model=two_states(), where="unit=0").histories == 1
    with pytest.warns(mrt.ModelWarning, match=r"out of histories that it keeps \(rows 2"):
        mrt.fit(SHORT, model=two_states(), where="time!=12,42")


def test_times_may_be_lengths_of_time():
    table = SHORT.assign(time=pd.to_timedelta(SHORT["time"].astype(float), "h"))
    found = mrt.fit(table, model=two_states(), unit="days")
    assert found.parameters["a"] == pytest.approx(24 * 2 / 100, rel=1e-5)


@pytest.mark.parametrize("units", ["-,-,-", "[-],[-],[-]", "-,h,-"])
def test_a_row_of_units_may_have_dashes(units, tmp_path):
    lines = SHORT.to_csv(index=False).splitlines()
    (file := tmp_path / "log.csv").write_text("\n".join([lines[0], units, *lines[1:]]))
    assert mrt.fit(file, model=two_states()).rows["left_out"] == {"units": [2]}


def test_no_convergence_is_an_error():
    G = two_states("weibull(shape=k, scale=a)", k=1.0)
    with pytest.raises(mrt.AnalysisError, match="has not converged"):
        mrt.fit(rows("0 up, 5 down, 6 up, 11 down, 13 up"), model=G)


def test_fixed_times_and_costs_keep_their_values():
    G = two_states(repair="deterministic(value=b)", b=2.0, price=7.0)
    table = rows("0 up, 10.5 down, 12.5 up, 22 up")
    found = mrt.fit(table, model=G)
    assert found.parameters == pytest.approx({"a": 0.05}, rel=1e-5)
    assert "b keeps its value" in found.notes[0]
    with pytest.raises(mrt.ModelError, match="'b' cannot be fitted"):
        mrt.fit(table, model=G, free="a,b")


def with_shocks():
    G = two_states()
    G.add_edge("up", "down", dist="exponential(rate=1)", clock="shock")
    return G


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (rows("0 good, 1 failed"), {"model": wear()}, "row 1: from 'good' to 'failed' is no move"),
        (rows("0 good, 1 wron"), {"model": wear()}, "row 1, column 'state': 'wron' .*'worn'"),
        (
            rows("0 a, 5 b, 3 a"),
            {"state": "state"},
            "row 2, column 'time': is earlier than in row 1",
        ),
        (rows("0 a, 1 a, 3 b"), {"state": "state"}, "row 1: .* give --panel"),
        (rows("0 a, 1 NA"), {"state": "state"}, "row 1, column 'state': names no state"),
        (SHORT, {"model": with_shocks()}, r"row 1 \(and 1 more\): .* could be by .* clock 'shock'"),
        (SHORT, {"model": two_states(repair="deterministic(value=9)")}, "row 2 .* at the age 2,"),
        (SHORT, {"model": two_states("uniform(low=0, high=35)")}, "row 8: .* reached the age 40"),
        (
            rows("0 up, 1.2345 down, 1.2345 up, 7.77123 down"),
            {"model": two_states(repair="gamma(shape=2, mean=b)")},
            "row 2: .* expires at once",
        ),
        (SHORT, {"model": two_states("empirical(values=[10, 30])")}, "no density"),
        (SHORT, {"model": two_states("exponential(rate=a*time)")}, "calendar time"),
        (SHORT, {"model": two_states(a=0)}, "'a' is 0, at the end of its range"),
        (SHORT, {"model": two_states("gamma(shape=1, rate=a)"), "law": "gamma"}, "says itself"),
        (SHORT, {"model": two_states("gamma(shape=c, rate=a)", c=1), "panel": True}, "ages, are"),
        (SHORT, {"law": "weibull", "panel": True}, "ages, are unknown"),
        (SHORT, {"model": "pumping-station"}, "system of components"),
        (SHORT, {"model": two_states(), "free": "z"}, "unknown name 'z'"),
        (SHORT.rename(columns={"time": "duration"}), {"state": "state"}, "lengths of stays"),
        (SHORT, {"exact": "down"}, "--exact is for --panel"),
        (rows("0 failed, 1 good"), {"model": wear(), "panel": True}, "row 1: .* has no path"),
        (rows("0 good, 0 worn, 2 good"), {"model": wear(), "panel": True}, "row 1: .* no time"),
        (SHORT.assign(make=[*"AAAAAABBB"]), {"state": "state"}, "by='make'"),
        (
            SHORT.assign(make=[*"AAABBBBBB"]),
            {"state": "state", "by": "make"},
            "row 3, .* would cut",
        ),
    ],
)
def test_what_is_refused(table, options, message):
    with pytest.raises(mrt.ModelError, match=message):
        mrt.fit(table, **options)


def test_dates_in_a_shared_log_are_converted_to_the_models_unit():
    table = SHORT.astype({"time": float}).sort_values("time", kind="stable")
    when = pd.Timestamp("2024-01-13") + pd.to_timedelta(table.pop("time") * 6, "h")
    table = table.assign(day=when.dt.strftime("%d/%m/%Y"), clock=when.dt.strftime("%H:%M"))
    G = two_states()
    G.graph["time_unit"] = "days"
    found = mrt.fit(table, model=G, time=("day", "clock"))
    assert (found.unit, found.parameters["a"]) == ("days", pytest.approx(0.08, rel=1e-5))


def test_states_are_known_in_any_spelling_and_a_lone_one_is_warned_of():
    table = rows("0 Работа, 4 2.0, 5 работа, 9 2, 11 Работа, 12 rabota")
    with pytest.warns(mrt.ModelWarning, match="'rabota' is only in row 5"):
        found = mrt.fit(table, "exponential", state="state")
    assert found.parameters["rate_2_Работа"] == pytest.approx(2 / 3)


def test_a_decision_must_be_made():
    G = two_states()
    G.edges["down", "up", 0]["action"] = "mend"
    G.add_edge("down", "up", dist="exponential(rate=2)", action="swap")
    with pytest.raises(mrt.ModelError, match="mend"):
        mrt.fit(SHORT, model=G)
    found = mrt.fit(SHORT, model=mrt.configure(G, policy={"down": "mend"}))
    assert found.parameters["b"] == pytest.approx(3 / 7)


@pytest.mark.filterwarnings("ignore:The state 'down' is only")
def test_a_fit_for_each_group():
    found = mrt.fit(SHORT.assign(make=[*"AAAAAABBB"]), "exponential", state="state", by="make")
    assert found["A"].parameters["rate_up_down"] == pytest.approx(2 / 60, rel=1e-5)
    assert list(found["B"].parameters) == ["rate_down_up"]


def test_the_plot_has_each_states_observed_and_fitted_share():
    G = wear()
    figure = mrt.plot(mrt.fit(histories(G, np.random.default_rng(6), 1000, 10), model=G))
    assert [ax.get_ylabel() for ax in figure.axes] == [f"share in {state}" for state in G]
    for observed, fitted in (ax.lines for ax in figure.axes):
        assert observed.get_ydata() == pytest.approx(fitted.get_ydata(), abs=0.04)


def test_the_saved_model_is_taken_as_it_is(command):
    outcomes = [("up", s, {"clock": "life", "prob": p}) for s, p in (("a", "p"), ("b", "1 - p"))]
    repairs = [(state, "up", "exponential(rate=1)") for state in "ab"]
    G = model(outcomes + repairs, {"life": "exponential(rate=q)"}, {"a": {"up": False}}, p=0.9, q=1)
    mrt.save(G, "start.toml")
    histories(G, np.random.default_rng(7), 2, 25).to_csv("log.csv", index=False)
    found = json.loads(command("fit log.csv --model start.toml -o fitted.toml --json").out)
    assert found["scales"] == {"p": "log-odds", "q": "log"}
    assert mrt.load("fitted.toml").graph["parameters"] == found["parameters"]
    for line in ("analyze", "uncertainty", "report -o report.html"):
        run = command(f"{line} fitted.toml")
        assert run.status == 0, run.err
    low, high = found["intervals"]["p"]
    assert f"(95%: {low:.4g} to {high:.4g})" in Path("report.html").read_text(encoding="utf-8")
    assert command("fit log.csv --model start.toml -o start.toml").status == 2


def test_whole_days_do_not_bias_the_shape_of_short_stays():
    rng, count = np.random.default_rng(0), 3000
    stays = np.column_stack([rng.exponential(20, count), 0.7 * rng.weibull(2, count)]).ravel()
    days = np.floor(np.r_[0, np.cumsum(stays)])
    table = pd.DataFrame({"unit": 1, "time": days, "state": ["up", "down"] * count + ["up"]})
    found = mrt.fit(table, asset="unit", time="time", state="state", law="weibull")
    for name, truth in (("shape_down_up", 2), ("scale_down_up", 0.7)):
        assert found.intervals[name][0] < truth < found.intervals[name][1]
