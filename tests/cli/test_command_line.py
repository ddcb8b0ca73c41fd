import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import MODELS, close, graph, rate

import mrt
from mrt.cli import main


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze server-falure", "did you mean 'server-failure'"),
        ("analyze missing.toml", "neither a file nor"),
        ("analyze cold-standby --set lamda=1", "did you mean 'lambda'"),
        ("analyze cold-standby --set lambda", "--set lambda=0.01"),
        ("analyze cold-standby --set lambda=0,01", "write 0.01"),
        ("analyze cold-standby --clock repair=weibull(2,100)", "shape=2, scale=100"),
        ("analyze cold-standby --assume-regenerative bth", "did you mean 'both'"),
        ("analyze cold-standby --times -1", "time"),
        ("analyze cold-standby --rtol 0", "rtol"),
        ("analyze nowhere.py:build", "nowhere.py"),
        ("simulate cold-standby --seed -1", "seed"),
        ("sweep cold-standby --vary lambda=0,01,0,02", "decimal comma"),
        ("sweep cold-standby --vary lambda=1:2:1e9", "limit"),
        ("sweep cold-standby --vary lambda=1:2:9999 --vary mttr=1:2:9999", "limit"),
        ("sweep cold-standby --vary lambda=1,2 -o t.ods", ".csv"),
        ("optimize cold-standby --vary mttr=5:1 --maximize profit", "range"),
        ("draw cold-standby -o no/such/folder.svg", "folder"),
        ("compare cold-standby", "two models"),
        ("frobnicate", "No such command"),
    ],
)
def test_a_mistake_exits_2_with_a_remedy(line, message, command):
    run = command(line)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


@pytest.mark.parametrize(
    "value", ["1/500", " 0.002 ", "2×10^−3", "'0.002'", "“0.002”", "mttr/2500"]
)
def test_values_as_people_type_them(value, command):
    assert (
        command("analyze cold-standby --json --set", f"lambda = {value}").json
        == command("analyze cold-standby --json --set lambda=0.002").json
    )


def test_json_is_strict(command):
    mrt.save(graph((1, "1", rate(1)), ("1", 1, rate(3))), "m.toml")
    answer = command("analyze m.toml --json").json
    assert (answer["measures"]["mtsf"], answer["measures"]["mean_down_time"]) == ("inf", None)
    assert answer["state_probabilities"] == close({"1": 0.75, "'1'": 0.25})


@pytest.mark.parametrize(
    "line",
    [
        "analyze {} --times 0,1 --embedded",
        "simulate {} --rtol 0.1 --times 5",
        "sweep {} --vary mttr=1,2 --jobs 2",
        "cutoff {} --vary mttr=1:900",
        "optimize {} --vary mttr=1:9 --maximize profit",
        "sensitivity {}",
        "compare {} warm-standby --vary lambda=0.001:0.1",
        "derive {}",
        "catalog {}",
    ],
)
def test_a_function_gives_what_its_graph_does(line, command):
    Path("mine.py").write_text("import mrt\ndef build():\n    return mrt.load('cold-standby')\n")
    found, expected = (
        command(line.format(name), "--json") for name in ("mine.py:build", "cold-standby")
    )
    assert found.json
    assert found.out.replace("mine.py:build", "cold-standby") == expected.out
    assert command(line.format("mine.py:build")).status == 0


def test_new_writes_a_working_model_and_never_overwrites(command):
    assert command("new plant").status == 0
    assert command("analyze plant.toml --json").json["measures"]["mtsf"] == close(2162.82454493)
    Path("plant.toml").write_text("mine")
    assert command("new plant.toml").status == 2
    assert Path("plant.toml").read_text() == "mine"


def test_a_narrow_terminal_that_is_not_utf8_loses_nothing(monkeypatch):
    class Terminal(io.TextIOWrapper):
        def isatty(self):
            return True

    mrt.save(
        graph(("[red]λ\x1b[2J", "b", rate(1 / 3)), ("b", "[red]λ\x1b[2J", rate(1)), down=["b"]),
        "m.toml",
    )
    monkeypatch.setenv("COLUMNS", "34")
    monkeypatch.setattr("sys.stdout", terminal := Terminal(io.BytesIO(), encoding="cp437"))
    with pytest.raises(SystemExit, match="0"):
        main(["analyze", "m.toml", "--times", "1"])
    shown = terminal.buffer.getvalue().decode("cp437")
    assert r"[red]\u03bb\x1b[2J" in shown
    assert all(number in shown for number in ("0.75", "0.716531", "0.815899", "0.888076"))


def test_a_closed_pipe_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    run = subprocess.run(
        [sys.executable, "-m", "mrt", "analyze", MODELS / "periodic.toml"],
        stdout=writing,
        stderr=subprocess.PIPE,
    )
    os.close(writing)
    assert run.stderr == b""


def test_analyze_imports_nothing_heavy():
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
        "from mrt.cli import main; main(['analyze', 'server-failure'])"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "networkx" in loaded
    assert not loaded & {
        "pandas",
        "sympy",
        "matplotlib",
        "scipy.stats",
        "scipy.optimize",
        "pygraphviz",
    }


def test_a_model_that_prints_does_not_spoil_json(command):
    Path("mine.py").write_text(
        "import mrt\ndef build():\n    print('hello')\n    return mrt.load('cold-standby')\n"
    )
    assert command("analyze mine.py --json").json["method"] == "subordinated chain"


def test_a_study_reports_every_problem_with_the_name_of_the_file(command):
    Path("bad.toml").write_text(
        'format = 1\nfoo = 1\ninitial = "x"\ntransitions = [{from = "a", to = "a"}]'
    )
    assert "bad.toml: 4 problems" in command("sweep bad.toml --vary a=1,2 --set b=1").err


def test_the_list_of_commands_cuts_no_summary_short(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert "..." not in command("--help").out.partition("Commands:")[2]
