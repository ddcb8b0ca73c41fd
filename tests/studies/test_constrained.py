"""`optimize` over lists and under conditions, against enumeration and closed forms."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import close, graph

import mrt
from mrt.numerics.knapsack import best_choices
from mrt.solvers import routes
from mrt.studies import subject


def unit(measures, **parameters):
    """Its availability is life / (life + repair)."""
    return graph(
        ("up", "down", "exponential(mean=life)"),
        ("down", "up", "gamma(shape=2, mean=repair)"),
        down=["down"],
        parameters={"life": 9.0, "repair": 3.0} | parameters,
        measures=measures,
    )


def stages(seed, count, most):
    """A plant in series, its lists, and its availability, spend and weight at every setting."""
    rng, names = np.random.default_rng(seed), [f"n{i}" for i in range(count)]
    repairs, prices, weights = rng.integers(3, 40, (3, count))
    text = f'format = 1\nup = "{" and ".join(f"c{n}" for n in names)}"\n[parameters]\n'
    text += "".join(f"{n} = 1\n" for n in names) + "[measures]\n"
    for measure, amounts in (("spend", prices), ("weight", weights)):
        text += f'{measure} = "{"+".join(map("{}*{}".format, amounts, names))}"\n'
    for n, repair in zip(names, repairs, strict=True):
        text += f'[components.c{n}]\ncount = "{n}"\nlife = "exponential(mean=200)"\n'
        text += f'repair = "exponential(mean={repair})"\n'
    Path("plant.toml").write_text(text, encoding="utf-8")
    grid = np.indices([most] * count).reshape(count, -1).T + 1
    up = (1 - (repairs / (200 + repairs)) ** grid).prod(axis=1)
    return dict.fromkeys(names, range(1, most + 1)), up, grid @ prices, grid @ weights


@pytest.mark.parametrize("seed", range(10))
def test_knapsack_agrees_with_enumeration(seed):
    effects = list(np.random.default_rng(seed).normal(size=(5, 4, 1 + seed % 4)))
    limits = np.r_[np.inf, np.zeros(seed % 4)]
    sums = np.array([sum(rows) for rows in product(*effects)])
    way = best_choices(effects, limits, 1)[0]
    found = sum(table[row, 0] for table, row in zip(effects, way, strict=True))
    assert found == close(sums[(sums <= limits).all(axis=1), 0].min())


@pytest.mark.parametrize("seed", range(2))
def test_search_finds_the_optimum_of_stages_in_series(seed):
    lists, up, spend, weight = stages(seed, 7, 5)
    money, load = np.quantile(spend, 0.3), np.quantile(weight, 0.2)
    limits = [f"spend <= {money}", f"{load} > weight"]
    best = mrt.optimize("plant.toml", lists, maximize="availability", subject_to=limits)
    assert best.measures["availability"] == close(up[(spend <= money) & (weight < load)].max())
    assert not best.proven
    best = mrt.optimize("plant.toml", lists, minimize="spend", subject_to="availability >= 0.995")
    assert best.measures["spend"] == spend[up >= 0.995].min()


def test_search_where_effects_do_not_add():
    G = unit({"loss": "(a+b-c)^2 + (a*d-12)^2 + (b-2*e)^2 + (c-7)^2"}, a=1, b=1, c=1, d=1, e=1)
    best = mrt.optimize(G, dict.fromkeys("abcde", range(8)), minimize="loss")
    assert best.measures["loss"] == 0


def test_few_settings_are_all_tried_and_invalid_ones_are_named(command):
    _, up, spend, _ = stages(3, 2, 4)
    line = "optimize plant.toml --vary n0=0,1,2,3,4 --vary n1=1:4 --maximize availability"
    best = json.loads(command(f'{line} --subject-to "spend <= 90" --json').out)
    assert best["measures"]["availability"] == close(up[spend <= 90].max())
    assert best["proven"]
    assert "passed over; at n0 = 0" in best["notes"][1]
    assert "the nearest is n0 = 1, n1 = 1" in command(f'{line} --subject-to "spend < 1"').err


def test_two_numbers_are_a_range_in_python_and_a_list_after_vary(command):
    G = unit({"loss": "(repair - 2)^2 + 1"})
    assert mrt.optimize(G, {"repair": [1, 4]}, minimize="loss").value == close(2, 1e-6)
    assert mrt.optimize(G, {"repair": {1, 4}}, minimize="loss").value == 1
    mrt.save(G, "unit.toml")
    assert "at repair = 1\n" in command("optimize unit.toml --vary repair=1,4 --minimize loss").out


def test_conditions_follow_derived_parameters_and_a_functions_arguments():
    def build(size: int):
        return unit({"spend": f"{size}*price"}, life=10.0 * size, base=1, price="2*base")

    lists = {"size": range(1, 9), "base": {2, 3}}
    best = mrt.optimize(build, lists, maximize="mtsf", subject_to="spend <= 21 and size != 5")
    assert best.settings == {"size": 4, "base": 2}


def test_a_range_mixed_with_a_list_ends_on_the_limit():
    G, given = unit({"cost": "life + 100/repair"}), {"life": [10, 20, 30, 40], "repair": (0.1, 9)}
    best = mrt.optimize(G, given, minimize="cost", subject_to="availability >= 0.9")
    assert best.settings == {"life": 30, "repair": close(10 / 3, 1e-6)}
    assert best.measures["availability"] >= 0.9 - 1e-12
    assert not best.proven


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("availability", "is not a condition"),
        ("lief < 3", "did you mean 'life'"),
        (["life < 3", "availability > 0.9"], "nearest is life = 2, .* availability = 0.4;"),
        ("reliability(1) > 0.9", "nearest is life = 3"),
    ],
)
def test_conditions_that_cannot_be_met(condition, message):
    with pytest.raises(mrt.MrtError, match=message):
        mrt.optimize(unit({}), {"life": [1, 2, 3]}, maximize="mtsf", subject_to=condition)


def test_simulation_names_the_rivals_and_a_doubtful_condition(monkeypatch):
    monkeypatch.setattr(routes, "ROUTES", [])
    monkeypatch.setattr(subject, "STUDY_BUDGET", 3e6)
    G, lists = unit({"cost": "life"}, paint=0), {"life": [3, 9, 27], "paint": {0, 1}}
    best = mrt.optimize(G, lists, maximize="availability", subject_to="life + paint < 20")
    assert (best.settings, best.rivals) == ({"life": 9, "paint": 0}, ({"life": 9, "paint": 1},))
    assert best.intervals["availability"][0] < 0.75 < best.intervals["availability"][1]
    assert not best.proven
    best = mrt.optimize(G, {"life": [3, 9, 27]}, minimize="cost", subject_to="availability >= 0.75")
    assert "the noise cannot" in repr(best)


@pytest.mark.parametrize(
    ("objective", "least", "is_simulated"), [("outlay", 30, False), ("pumps", 3, True)]
)
def test_the_objective_may_be_a_parameter(objective, least, is_simulated, monkeypatch):
    pump = {"count": "pumps", "life": "exponential(mean=3)", "repair": "exponential(mean=1)"}
    parameters = {"pumps": 1, "outlay": "10 * pumps"}
    plant = mrt.system(up="pump", components={"pump": pump}, parameters=parameters)
    if is_simulated:
        monkeypatch.setattr(routes, "ROUTES", [])
        monkeypatch.setattr(subject, "STUDY_BUDGET", 1e6)
        plant.contents["components"]["pump"]["crew"] = "fitters"
        plant.contents["crews"] = {"fitters": {"size": 4}}
    best = mrt.optimize(
        plant, {"pumps": (1, 4)}, minimize=objective, subject_to="availability >= 0.96", rtol=0.1
    )
    assert (best.settings, best.measures[objective], best.rivals) == ({"pumps": 3}, least, ())
    assert (best.method == "simulation") == is_simulated
    assert repr(best).startswith(f"best {objective} is {least} at pumps = 3")
