import gc
import json
import os
import shlex
from typing import NamedTuple

# The tests run side by side, and threads inside each would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Dozens of processes are started, and each would compile mrt anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import HealthCheck, settings

from mrt.cli import main
from mrt.io import feature_names
from mrt.laws import registry
from mrt.laws.text import parse_law

# With every library loaded, the usual rate of collection takes a twentieth of the time.
gc.set_threshold(50_000, 20, 20)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MRT_CATALOG_PATH", raising=False)


@pytest.fixture(autouse=True)
def own_laws():
    """A registered law may hide a built-in one from the tests that come later."""
    before = dict(registry.factories)
    yield
    if registry.factories != before:
        registry.factories.clear()
        registry.factories.update(before)
        parse_law.cache_clear()


@pytest.fixture(autouse=True)
def own_features(monkeypatch):
    monkeypatch.setattr(feature_names, "_names", dict(feature_names._names))


@pytest.fixture
def command(capsys):
    """Runs `mrt` in this process: a command line, then any further arguments as they are."""

    def run(line, *more):
        capsys.readouterr()
        with pytest.raises(SystemExit) as finished:
            main([*shlex.split(line), *map(str, more)])
        return Finished(finished.value.code, *capsys.readouterr())

    return run
