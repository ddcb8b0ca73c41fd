"""What every study and simulation takes and gives: models, seeds, names, threads and pickles."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import graph, rate

import mrt

STUDIES = {
    "sweep": lambda G: mrt.sweep(G, {"mttr": [1, 2]}),
    "cutoff": lambda G: mrt.cutoff(G, "mttr", "availability", 0.999, bounds=(1, 9)),
    "optimize": lambda G: mrt.optimize(G, {"mttr": (1, 2)}, maximize="profit"),
    "sensitivity": lambda G: mrt.sensitivity(G, ["mttr"]),
    "compare": lambda G: mrt.compare({"a": G, "b": "warm-standby"}, "mttr", bounds=(1, 9)),
    "audit": lambda G: mrt.audit(G, rtol=0.3),
    "simulate": lambda G: mrt.simulate(G, rtol=0.3, times=[10]),
}


def contents(result):
    if isinstance(result, pd.DataFrame):
        return result.to_dict(), result.attrs
    if isinstance(result, mrt.Transient):
        return result.to_frame().to_dict()
    if hasattr(result, "__dataclass_fields__"):
        return {name: contents(value) for name, value in vars(result).items()}
    return result


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_any_form_of_a_model_in_four_threads_gives_one_result_that_pickles(study, tmp_path):
    G, path = mrt.load("cold-standby"), tmp_path / "saved.toml"
    mrt.save(G, path)
    expected = repr(contents(study(G)))
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(study, [G, G, "cold-standby", path, str(path), lambda: G]))
    for result in results:
        assert repr(contents(pickle.loads(pickle.dumps(result)))) == expected


@pytest.mark.parametrize("study", [mrt.simulate, mrt.audit])
def test_a_generator_gives_a_seed_that_repeats_the_run(study):
    run, rng = partial(study, "series-standby", rtol=0.3), np.random.default_rng(5)
    first, second = run(seed=rng), run(seed=rng)
    assert type(first.seed) is int
    assert first.measures != second.measures
    assert run(seed=first.seed).measures == first.measures
    assert run(seed=np.random.default_rng(5)).seed == first.seed
    with pytest.raises(mrt.AnalysisError, match="whole number from 0 on, or a NumPy Generator"):
        run(seed=1.5)


KINDS = [iter, np.array, pd.Index, lambda names: dict.fromkeys(names).keys()]


@pytest.mark.parametrize("kind", KINDS)
def test_models_and_values_may_be_any_iterable(kind):
    names = ["cold-standby", "warm-standby"]
    assert list(mrt.compare(kind(names)).table) == names
    assert mrt.sweep(names[0], {"mttr": kind([2, 3])})["mttr"].tolist() == [2, 3]


@pytest.mark.parametrize("kind", KINDS)
def test_sensitivity_takes_names_from_any_iterable(kind):
    table = mrt.sensitivity("cold-standby", kind(["mttr", "lambda"]), kind(["mtsf"]))
    assert table["parameter"].tolist() == ["lambda", "mttr"]


def test_sensitivity_passes_on_the_solvers_notes():
    def chain(a=1e-98):
        edges = [(n, n + 1, rate(a)) for n in range(3)] + [(n + 1, n, rate(1)) for n in range(3)]
        return graph(*edges, down=[3])

    assert any("too large for floating point" in n for n in mrt.sensitivity(chain).attrs["notes"])
    assert mrt.sensitivity("cold-standby").attrs["notes"] == []
