"""Expected values from papers, closed forms and an independent solver, through the command."""

import json
from pathlib import Path

import pytest
from helpers import MODELS

CASES = [
    pytest.param(case, id=f"{path.stem}-{number}-{case['model']}")
    for path in sorted((Path(__file__).parent / "cases").glob("*.json"))
    for number, case in enumerate(json.loads(path.read_text(encoding="utf-8")))
]


@pytest.mark.parametrize("case", CASES)
def test_agrees(case, command):
    model = MODELS / case["model"] if case["model"].endswith(".toml") else case["model"]
    answer = command(case["command"], model, *case["args"], "--json").json
    for path, want in case["expect"].items():
        got = answer
        for key in path.split("."):
            got = got[key]
        if isinstance(want, dict):
            assert got == pytest.approx(want["value"], rel=0, abs=want["atol"]), path
        elif want == "inf":
            assert got == want
        elif path == "regenerative_states":
            assert sorted(got) == sorted(want)
        else:
            assert got == pytest.approx(want, rel=case["rtol"], abs=case["atol"]), path
