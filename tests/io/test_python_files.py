"""A Python model file and the modules beside it."""

import pickle
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest
from helpers import close

import mrt
from mrt.io.workers import spread

MODEL = """import mrt
def model():
    {}
    return mrt.standby(units=1, life=f"exponential(mean={{MEAN}})", repair="exponential(mean=1)")
"""


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.mark.parametrize(
    "line",
    [
        "from data import MEAN",
        "from relay import MEAN",
        "import kit.inner; MEAN = kit.inner.MEAN",
        "import kit.inner as inner; MEAN = inner.MEAN",
        "from kit import other; MEAN = other.MEAN",
        "from bare.part import MEAN",
        "import importlib; MEAN = importlib.import_module('data').MEAN",
        "import json; MEAN = json.loads('7')",
    ],
)
def test_a_model_imports_its_neighbours(line):
    write(
        {
            "a/m.py": MODEL.format(line),
            "a/data.py": "MEAN = 7",
            "a/json.py": "raise SystemExit",
            "a/relay.py": "from kit import *\nMEAN = inner.MEAN",
            "a/kit/__init__.py": "__all__ = ['inner']",
            "a/kit/inner.py": "from data import MEAN",
            "a/kit/other.py": "from . import inner\nfrom .inner import MEAN",
            "a/bare/part.py": "MEAN = 7",
        }
    )
    path = list(sys.path)
    assert mrt.analyze("a/m.py").mtsf == close(7)
    assert sys.path == path
    assert not {"data", "relay", "kit", "bare"} & set(sys.modules)


def test_two_folders_each_have_their_own():
    for folder, mean in (("a", 2), ("b", 3)):
        write({f"{folder}/m.py": MODEL.format("from data import MEAN")})
        write({f"{folder}/data.py": f"MEAN = {mean}"})
    assert [mrt.analyze(f"{folder}/m.py").mtsf for folder in "ab"] == close([2, 3])


def test_a_model_loads_one_from_another_folder():
    line = "import data; MEAN = mrt.analyze('b/m.py').mtsf + __import__('data').MEAN"
    write({"a/m.py": MODEL.format(line), "b/m.py": MODEL.format("from data import MEAN")})
    write({"a/data.py": "MEAN = 2", "b/data.py": "MEAN = 3"})
    assert mrt.analyze("a/m.py").mtsf == close(5)


def test_the_model_function_may_be_a_neighbours():
    write({"a/m.py": "from real import model", "a/data.py": "MEAN = 7"})
    write({"a/real.py": MODEL.format("from data import MEAN")})
    assert mrt.analyze("a/m.py").mtsf == close(7)


def test_a_missing_neighbour_is_named():
    write({"a/m.py": MODEL.format("from kit.gone import MEAN"), "a/kit/__init__.py": ""})
    with pytest.raises(mrt.ModelError, match=r"No module named 'kit\.gone'"):
        mrt.load("a/m.py")


def test_neighbours_on_a_fresh_worker():
    source = """import mrt
import data
from other import cached
from states import Kind
def named():
    return data.MEAN
def model():
    def local():
        return cached()
    G = mrt.load("cold-standby")
    G.graph["jobs"] = [Kind, named, local]
    return G
"""
    write({"a/m.py": source, "a/data.py": "MEAN = 2"})
    write({"a/other.py": "import functools\n@functools.cache\ndef cached(): return 3"})
    write({"a/states.py": "class Kind(int): pass"})
    jobs = mrt.load("a/m.py").graph["jobs"]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert list(spread(pool, lambda job: job(), jobs)) == [0, 2, 3]
        assert list(spread(pool, lambda kind: kind, jobs[:1])) == jobs[:1]


def test_four_threads_run_a_file_and_its_neighbour_once():
    note = "import time\nwith open('runs', 'a') as file: file.write('x')\ntime.sleep(0.05)\n"
    write({"a/m.py": note + MODEL.format("from data import MEAN"), "a/data.py": note + "MEAN = 7"})
    with ThreadPoolExecutor(4) as threads:
        graphs = list(threads.map(mrt.load, ["a/m.py"] * 4))
    assert [mrt.analyze(G).mtsf for G in graphs] == close([7] * 4)
    assert Path("runs").read_text() == "xx"


def test_ctrl_c_in_a_neighbour_leaves_no_half_module(monkeypatch):
    stop = "import os\nMEAN = 1\nif os.path.exists('stop'): raise KeyboardInterrupt\nMEAN = 7"
    write({"a/m.py": "from data import MEAN\n" + MODEL.format(""), "a/data.py": stop, "stop": ""})
    monkeypatch.setenv("MRT_CATALOG_PATH", "a")
    finders = list(sys.meta_path)
    with pytest.raises(KeyboardInterrupt):
        mrt.catalog()
    Path("stop").unlink()
    assert sys.meta_path == finders
    assert mrt.analyze("m").mtsf == close(7)


def test_listing_shuns_the_current_folder_even_on_the_search_path(monkeypatch):
    trap = "open('sprung', 'w').close()\nMEAN = 1"
    write(
        {
            "snare.py": trap,
            "shared.py": trap,
            "a/direct.py": MODEL.format("from snare import MEAN"),
            "a/own.py": MODEL.format("from shared import MEAN"),
            "a/shared.py": "MEAN = 7",
            "site/indirect.py": "import snare",
            "site/x-1.dist-info/entry_points.txt": "[mrt.models]\nindirect = indirect:model",
        }
    )
    monkeypatch.syspath_prepend(Path("site").resolve())
    monkeypatch.syspath_prepend("")
    monkeypatch.setenv("MRT_CATALOG_PATH", "a")
    path = list(sys.path)
    titles = {entry.name: entry.title for entry in mrt.catalog()}
    assert sys.path == path
    assert "not tried" in titles["direct"]
    assert "not tried" in titles["indirect"]
    assert "1-out-of-1" in titles["own"]
    assert not Path("sprung").exists()


def test_a_model_with_a_neighbours_class_pickles():
    Path("own").mkdir()
    Path("own/beside.py").write_text("import mrt\n\nclass Tag:\n    pass\n", encoding="utf-8")
    Path("own/m.py").write_text(
        "import mrt\nfrom beside import Tag\n\ndef model():\n"
        "    G = mrt.load('cold-standby')\n    G.graph['tag'] = Tag()\n    return G\n",
        encoding="utf-8",
    )
    G = mrt.load("own/m.py:model")
    assert type(pickle.loads(pickle.dumps(G)).graph["tag"]) is type(G.graph["tag"])
