"""The library leaves its process as it was, and works from threads and after Ctrl-C."""

import gc
import io
import os
import pickle
import re
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest
from helpers import close, graph, rate

import mrt
from mrt._support import progress
from mrt.cli import main

PAIR = graph((0, 1, "exponential(rate=lam)"), (1, 0, rate(1)), down=[1], parameters={"lam": 0.25})
GRID = {"lam": [0.1, 0.2]}
CHATTY = """import mrt
print("loading")
def model(x=1.0):
    print("building")
    return mrt.load("cold-standby", {"lambda": x})
"""


def host():
    return {
        "path": list(sys.path),
        "finders": (id(sys.meta_path), list(sys.meta_path)),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "collector": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        "streams": [(s, getattr(s, "errors", None)) for s in (sys.stdin, sys.stdout, sys.stderr)],
        "environment": dict(os.environ),
        "folder": Path.cwd(),
        "rc": {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"},
    }


def test_public_calls_leave_the_process_as_it_was(monkeypatch):
    # These add warning filters of their own when they are first imported.
    for name in ("pandas", "scipy.stats", "sympy", "matplotlib.figure"):
        __import__(name)
    Path("plant").mkdir()
    Path("plant/chatty.py").write_text(CHATTY)
    monkeypatch.setenv("MRT_CATALOG_PATH", "plant")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    before = host()

    def watched(*_):
        assert host() == before
        return ()

    def built():
        watched()
        return PAIR

    def command(*words):
        with pytest.raises(SystemExit, match="0"):
            main(words)

    for call in (
        mrt.catalog,
        lambda: mrt.load(built),
        lambda: mrt.load("chatty"),
        lambda: mrt.explore(0, watched, lambda _: dict(watched())),
        lambda: mrt.standby(life=rate(1), repair=rate(2)),
        lambda: mrt.save(PAIR, "m.graphml"),
        lambda: mrt.analyze("m.graphml").reliability(1),
        lambda: mrt.simulate(PAIR, rtol=0.2),
        lambda: mrt.plot(mrt.sweep(PAIR, GRID), "plot.svg"),
        lambda: mrt.plot(mrt.sweep(PAIR, GRID), "plot.pdf"),
        lambda: mrt.save_table(mrt.sensitivity(PAIR), "table.csv"),
        lambda: mrt.report(PAIR, "study.html"),
        lambda: command("sweep", "chatty", "--vary", "x=0.1,0.2", "--jobs", "2"),
    ):
        call()
        watched()


def test_a_progress_bar_leaves_the_streams_alone(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    before = sys.stdout, sys.stderr
    with progress.progress("Working") as update:
        update(0.5)
        assert (sys.stdout, sys.stderr) == before
    assert "Working" in sys.stderr.getvalue()


def test_the_command_gives_back_missing_streams(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    with pytest.raises(SystemExit, match="0"):
        main(["analyze", "cold-standby"])
    assert sys.stdout is None


def test_a_plug_in_prints_as_usual_in_python(capsys):
    Path("chatty.py").write_text(CHATTY)
    mrt.load("chatty.py")
    assert capsys.readouterr() == ("loading\nbuilding\n", "")


def test_fresh_workers_of_the_command_print_to_standard_error():
    Path("chatty.py").write_text(CHATTY)
    script = (
        "import multiprocessing, mrt.cli; multiprocessing.set_start_method('spawn');"
        "import mrt.cli.workers; mrt.cli.workers._MOST_PROCESSES = 1;"
        "mrt.cli.main('sweep chatty.py --vary x=0.1,0.2 --jobs 2 --json'.split())"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stderr.count("loading") > 1
    assert not re.search("loading|building", run.stdout)


def test_threads_write_the_same_reports_and_plots():
    def work(number):
        mrt.report(PAIR, f"{number}.html")
        mrt.plot(mrt.sweep(PAIR, GRID), f"{number}.svg", "mtsf")
        return Path(f"{number}.html").read_bytes(), Path(f"{number}.svg").read_bytes()

    with ThreadPoolExecutor(2) as threads:
        (page, picture), other = threads.map(work, range(2))
    assert other == (page, picture)
    assert page.count(b"<img") == 4
    used = set(re.findall(rb'(?:href="#|url\(#)([^")]+)', picture))
    assert used
    assert used <= set(re.findall(rb'id="([^"]+)', picture))


def test_a_pdf_has_truetype_fonts():
    mrt.plot(mrt.sweep(PAIR, GRID), "plot.pdf", "mtsf")
    assert b"/CIDFontType2" in Path("plot.pdf").read_bytes()
    assert b"/Type3" not in Path("plot.pdf").read_bytes()


def test_ctrl_c_while_plotting_spoils_nothing(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    table = mrt.sweep(PAIR, GRID)
    mrt.plot(table, "plot.svg", "mtsf")
    whole = Path("plot.svg").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr("matplotlib.axes.Axes.draw", interrupt)
        with pytest.raises(KeyboardInterrupt):
            mrt.plot(table, "plot.svg", "mtsf")
    with ThreadPoolExecutor(1) as thread:
        thread.submit(mrt.plot, table, "again.svg", "mtsf").result()
    assert Path("plot.svg").read_bytes() == Path("again.svg").read_bytes() == whole


def test_diagrams_figures_and_errors_pickle():
    def copied(value):
        return pickle.loads(pickle.dumps(value))

    assert copied(mrt.draw(PAIR)) == mrt.draw(PAIR)
    figure = copied(mrt.plot(mrt.sweep(PAIR, GRID), measures="mtsf"))
    assert list(figure.axes[0].lines[0].get_ydata()) == close([10, 5])
    assert figure._repr_png_().startswith(b"\x89PNG")
    Path("bad.toml").write_text('format = 1\nfoo = 1\ntransitions = [{from = "a", to = "a"}]')
    with pytest.raises(mrt.ModelError, match=r"bad\.toml") as caught:
        mrt.load("bad.toml")
    error = copied(caught.value)
    assert (str(error), error.problems) == (str(caught.value), caught.value.problems)
