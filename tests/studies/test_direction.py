"""Which way a measure is good."""

import pytest
from helpers import close, graph

import mrt


def unit(repair="mu", **measures):
    """Down for a share lam / (lam + mu) of the time."""
    G = graph(
        ("up", "down", "exponential(rate=lam)", {"rewards": {"trips": 1}}),
        ("down", "up", f"exponential(rate={repair})", {"rewards": {"restarts": 1}}),
        down=["down"],
        parameters={"lam": 0.01, "mu": 1, "price": 50, "debit": -3},
        measures=measures,
    )
    G.nodes["up"]["rewards"] = {"flow": 2, "fuel_cost": 1, "staff": 1}
    G.nodes["down"]["rewards"] = {"output_gap": 2, "idle": 1, "credit": "debit", "staff": 2}
    return G


def crossing(G, measure, **options):
    target = mrt.analyze(mrt.configure(G, {"mu": 2})).measures[measure]
    found = mrt.cutoff(G, "mu", measure, target, bounds=(1.5, 3), **options)
    assert found.value == close(2, 1e-6)
    return found


def test_a_chance_of_failure_is_good_below_its_target():
    found = mrt.cutoff(unit(PFDavg="unavailability"), "lam", "PFDavg", 0.001)
    assert found.value == close(1 / 999)
    assert repr(found) == "PFDavg < 0.001 when lam < 0.001001001 (the good side is below)"


@pytest.mark.parametrize(
    ("formula", "better"),
    [
        ("1 - availability", "lower"),
        ("1/unavailability", "higher"),
        ("-log(unavailability)/log(10)", "higher"),
        ("price*unavailability", "lower"),
        ("debit*unavailability", "higher"),
        ("(price - 60)*availability", "lower"),
        ("unavailability^debit", "higher"),
        ("10*availability + 3*unavailability", "higher"),
        ("mean_down_time/(mean_up_time + mean_down_time)", "lower"),
        ("unavailability/(1 + unavailability)", "lower"),
        ("1 - (1 - unavailability)^2", "lower"),
        ("1 - exp(-mean_down_time/mtsf)", "lower"),
        ("max(0, unavailability - 0.001)", "lower"),
        ("100 - 2*inner", "higher"),
        ("price*availability - 2*staff - trips", "higher"),
        ("idle + 5*restarts", "lower"),
        ("credit", "higher"),
    ],
)
def test_a_formula_tells_its_direction(formula, better):
    found = crossing(unit(x=formula, inner="sqrt(unavailability)"), "x")
    assert (found.better, found.good_side, found.notes) == (better, "above", ())


@pytest.mark.parametrize("reward", ["idle", "trips", "restarts"])
def test_a_reward_that_only_failure_earns_is_bad(reward):
    found = crossing(unit(), reward)
    assert (found.better, found.notes) == ("lower", ())


@pytest.mark.parametrize(
    ("measure", "formula", "better"),
    [
        ("profit", "(availability - 0.5)^2", "higher"),
        ("x", "3*staff", "lower"),
        ("profit", "3*flow - staff", "higher"),
        ("cost", "5*availability + 9*staff", "lower"),
        ("income_at_risk", "price*unavailability", "lower"),
        ("output_gap", None, "lower"),
        ("flow", None, "higher"),
        ("fuel_cost", None, "lower"),
        ("staff", None, "lower"),
    ],
)
def test_an_assumption_is_stated_unless_the_user_says(measure, formula, better):
    G = unit(**{measure: formula} if formula else {})
    found = crossing(G, measure)
    assert f"{found.better} {measure} is assumed" in repr(found)
    assert found.better == better
    other = "higher" if found.better == "lower" else "lower"
    told = crossing(G, measure, better=other)
    assert (told.better, told.notes) == (other, ())
    assert told.good_side != found.good_side


def test_a_parameter_that_turns_the_formula_round():
    G = mrt.configure(unit(profit="(price - 5)*availability - 2"), {"price": 0})
    found = mrt.cutoff(G, "price")
    assert (found.value, found.good_side) == (close(5 + 2 * 1.01), "above")
    assert "both ways" in found.notes[0]


@pytest.mark.parametrize(
    ("target", "better", "value", "side"),
    [(3.5, "lower", 3, "below"), (3.5, "higher", 4, "above"), (3, "lower", 3, "below")],
)
def test_a_whole_cutoff_is_on_the_good_side(target, better, value, side):
    G = unit(stages="k")
    G.graph["parameters"]["k"] = 2
    G.edges["down", "up", 0]["dist"] = "erlang(k=k, rate=1)"
    found = mrt.cutoff(G, "k", "stages", target, better=better)
    assert (found.value, found.good_side) == (value, side)


@pytest.mark.parametrize(
    ("measure", "better", "winner"),
    [
        ("revenue_loss", None, "tunable"),
        ("revenue_loss", "higher", "given"),
        ("availability", "lower", "given"),
    ],
)
def test_compare_names_the_winner(measure, better, winner):
    loss = {"revenue_loss": "price*unavailability"}
    models = {"tunable": unit(**loss), "given": unit(3, **loss)}
    found = mrt.compare(models, "mu", measure, better=better)
    assert [(c.value, c.above) for c in found.crossings] == [(close(3), winner)]
    assert "assumed" not in repr(found)


def test_compare_says_when_the_models_disagree():
    models = {"a": unit(x="availability"), "b": unit(x="unavailability")}
    assert "both ways" in repr(mrt.compare(models, "mu", "x", bounds=(1, 2)))


def test_a_wrong_better_is_refused():
    with pytest.raises(mrt.AnalysisError, match="'higher' or 'lower'"):
        mrt.compare([unit(), unit()], "mu", better="less")
    with pytest.raises(mrt.AnalysisError, match="vary"):
        mrt.compare([unit(), unit()], better="lower")


@pytest.mark.parametrize(
    "line",
    [
        "cutoff a.toml --vary mu --measure staff --target 1.5",
        "cutoff a.toml --vary mu --measure staff --target 1.5 --for lam=1,2",
        "compare a.toml b.toml --vary mu --measure staff",
    ],
)
def test_commands_state_the_assumption(command, line):
    mrt.save(unit(), "a.toml")
    mrt.save(unit(3), "b.toml")
    assert command(line).out.count("lower staff is assumed") == 1
    assert "lower staff is assumed" in str(command(f"{line} --json").json)
    told = str(command(f"{line} --better higher --json").json)
    assert "'better': 'higher'" in told
    assert "assumed" not in told


@pytest.mark.parametrize(
    ("measure", "better"), [("production", "higher"), ("awaiting_parts", "lower")]
)
def test_a_plants_rewards_need_no_assumption(measure, better):
    pump = {"life": "exponential(mean=9)", "repair": "exponential(mean=1)", "stock": "seal"}
    plant = mrt.system(
        up="pump",
        parameters={"lead": 1},
        rewards={"production": "pump"},
        components={"pump": pump},
        stocks={"seal": {"size": 0, "lead_time": "exponential(mean=lead)"}},
    )
    found = mrt.cutoff(plant, "lead", measure, 0.5)
    assert (found.better, found.good_side, found.notes) == (better, "below", ())
