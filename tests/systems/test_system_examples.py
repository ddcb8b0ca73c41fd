"""The system files under examples/ against the catalog's state graphs of the same plants."""

import pytest
from helpers import ROOT

import mrt

SERIES, SERVER = (
    ROOT / "examples" / f"{n}-system.toml" for n in ("series-standby", "server-failure")
)
WEIBULL, LOGNORMAL = "weibull(shape=2, mean=5)", "lognormal(mean=10, cv=0.5)"


def assert_agree(system, graph):
    found, known = mrt.analyze(system).measures, dict(mrt.analyze(graph).measures)
    assert {name: found[name] for name in known} == pytest.approx(known, rel=1e-6)


@pytest.mark.parametrize(("path", "name"), [(SERIES, "series-standby"), (SERVER, "server-failure")])
def test_a_short_file_gives_the_catalogs_numbers(path, name):
    assert len(path.read_text(encoding="utf-8").splitlines()) < 30
    assert_agree(path, name)


@pytest.mark.parametrize("second", [LOGNORMAL, "deterministic(value=10)"])
def test_series_standby_with_general_repairs(second):
    assert_agree(
        mrt.configure(mrt.load(SERIES), clocks={"first.repair": WEIBULL, "second.repair": second}),
        mrt.configure(mrt.load("series-standby"), clocks={"repair1": WEIBULL, "repair2": second}),
    )


@pytest.mark.parametrize("server_life", ["exponential(mean=50)", "erlang(k=2, mean=50)"])
def test_server_failure_with_general_laws(server_life):
    laws = {"repair": WEIBULL, "arrival": "uniform(low=5, high=20)", "treatment": LOGNORMAL}
    laws["server_life"] = server_life
    assert_agree(mrt.configure(SERVER, clocks=laws), mrt.configure("server-failure", clocks=laws))
