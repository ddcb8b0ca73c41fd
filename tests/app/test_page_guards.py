"""Whom the page's server answers, and which files it touches."""

import base64
import codecs
import json
import os
from contextlib import closing
from pathlib import Path

import pytest
from helpers import ROOT

import mrt
from mrt.app.opening import opened
from mrt.app.server import make_app
from mrt.app.workers import Workers

PORT, TOKEN = 21000, "the-token"
OWN = f"127.0.0.1:{PORT}"
TEXT = (ROOT / "mrt/cli/starter.toml").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def workers():
    with closing(Workers()) as started:
        yield started


class Page:
    """Requests go straight to the application, through no socket."""

    def __init__(self, workers, model=None):
        self.client = make_app(*opened(model), workers, PORT, TOKEN).test_client()

    def ask(self, path, body=None, **headers):
        method = "GET" if body is None else "POST"
        return self.client.open(path, method=method, json=body, headers={"Host": OWN} | headers)

    def call(self, name_of_call, /, **body):
        return self.ask(f"/{TOKEN}/call/{name_of_call}", body).json

    def job(self, name, /, **body):
        lines = self.ask(f"/{TOKEN}/job/{name}", body).text.splitlines()
        return {key: value for line in lines for key, value in json.loads(line).items()}


@pytest.fixture
def page(workers):
    Path("plant.toml").write_text(TEXT, encoding="utf-8")
    return Page(workers, "plant.toml")


ROUTES = [
    ("/?token={}", None),
    ("/{}/page/main.js", None),
    ("/{}/call/read", {"name": "plant.toml"}),
    ("/{}/job/measures", {"text": TEXT, "changes": {}}),
]


@pytest.mark.parametrize(("path", "body"), ROUTES)
def test_every_route_needs_the_token_its_own_host_and_its_own_origin(page, path, body):
    right = path.format(TOKEN)
    with page.ask(right, body, Origin=f"http://{OWN}") as answer:
        assert answer.status_code == 200
        assert answer.data
        assert "script-src 'self'" in answer.headers["Content-Security-Policy"]
        assert "Access-Control-Allow-Origin" not in answer.headers
    refused = [page.ask(path.format(token), body) for token in ("", "x", TOKEN[:-1], "é")]
    refused += [page.ask(right, body, Host=h) for h in (f"other.test:{PORT}", "127.0.0.1:1")]
    refused += [page.ask(right, body, Origin=o) for o in ("http://other.test", "null", f"x{OWN}")]
    assert {answer.status_code for answer in refused} == {403}
    assert not any(TOKEN in answer.text or "lambda" in answer.text for answer in refused)


def test_only_the_files_of_the_page_are_served(page):
    for name in ("..%2Fserver.py", "../server.py", "..", "none.js"):
        assert page.ask(f"/{TOKEN}/page/{name}").status_code in (403, 404)


@pytest.mark.parametrize(
    "name",
    ["../out.toml", "sub/in.toml", "a\\b.toml", "c:x.toml", ".hidden.toml", "code.py", "nul.toml"],
)
def test_a_model_is_saved_only_under_a_plain_name_in_the_folder(workers, name):
    Path("work/sub").mkdir(parents=True)
    answer = Page(workers, "work/new.toml").call("save", name=name, text=TEXT, seen=None)
    assert "give a plain name" in answer["failure"]
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_a_file_that_was_not_opened_is_neither_read_nor_replaced(page):
    Path("other.toml").write_text("mine")
    os.symlink("nowhere.toml", "link.toml")
    assert "not opened" in page.call("read", name="other.toml")["failure"]
    assert "not in the catalog" in page.call("entry", name="other.toml")["failure"]
    for name in ("other.toml", "link.toml"):
        assert "exists already" in page.call("save", name=name, text=TEXT, seen=None)["failure"]
    assert Path("other.toml").read_text() == "mine"
    assert not Path("nowhere.toml").exists()


def test_nothing_that_the_page_sends_is_run(page):
    code = "__import__('pathlib').Path('ran').touch()"
    Path("code.py").write_text(code)
    assert "failure" in page.call("entry", name="code.py")
    assert "problem" in page.call("law", text=f"exponential(rate={code})", parameters={})
    assert "failure" in page.call("edit", text=TEXT, edits=[{"do": "__init__"}])
    for text in ("code.py", code, TEXT.replace("mttr = 5", f'mttr = "{code}"')):
        assert page.job("measures", text=text, changes={})["problems"]
        assert "failure" in page.job("forms", text=text, laws=True)
    assert "failure" in page.job("download", text=TEXT, what="model", extension="py")
    assert not Path("ran").exists()


def test_a_file_that_changed_on_disk_is_not_replaced(page):
    seen = page.call("read", name="plant.toml")["stamp"]
    Path("plant.toml").write_text("# theirs")
    assert page.call("save", name="plant.toml", text="# mine", seen=seen)["changed"]
    assert Path("plant.toml").read_text() == "# theirs"


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + f"# é\n{TEXT}".replace("\n", "\r\n").encode(),
        f"# coding: cp1250\n# čerpadlo\n{TEXT}".encode("cp1250"),
    ],
    ids=["windows", "code page"],
)
def test_saving_keeps_line_ends_and_encoding(page, data):
    Path("plant.toml").write_bytes(data)
    read = page.call("read", name="plant.toml")
    page.call("save", name="plant.toml", text=read["text"] + "# end", seen=read["stamp"])
    assert Path("plant.toml").read_bytes() == data + b"# end"


@pytest.mark.parametrize("extension", ["json", "graphml"])
def test_another_format_opens_as_a_toml_copy(workers, extension):
    mrt.save("cold-standby", f"pair.{extension}")
    page = Page(workers, f"pair.{extension}")
    first = page.call("start")["first"]
    page.call("save", name=first["suggested"], text=first["text"], seen=None)
    assert mrt.analyze("pair.toml").measures == mrt.analyze(f"pair.{extension}").measures


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("list", "Tag,MTBF,MTTR\nP-1,900,12\n"),
        ("list", "Register;;\n\nEquip. No.;MTBF (years);MTTR (hrs)\nP-1;1,5;12\n"),
        ("records", "Pump,Down,Back\nP1,2024-02-01,2024-02-02\n"),
        ("records", "hours\n10\n30\n"),
    ],
)
def test_a_list_or_a_log_opens_in_its_tab_and_cannot_be_saved_over(workers, kind, text):
    Path("own.csv").write_bytes(text.encode())
    first = (page := Page(workers, "own.csv")).call("start")["first"]
    assert (first["kind"], base64.b64decode(first["file"]["data"])) == (kind, text.encode())
    assert "cannot be used" in page.call("save", name="own.csv", text=TEXT, seen=None)["failure"]


def test_what_cannot_be_opened_gets_a_message(command):
    Path("rates.csv").write_text("from,to,rate\na,b,1\nb,a,2\n")
    assert "mrt export rates.csv" in command("open rates.csv --no-browser").err
    Path("matrix.csv").write_text(",a,b\na,-1,1\nb,2,-2\n")
    assert "mrt export matrix.csv" in command("open matrix.csv --no-browser").err
    assert "did you mean 'cold-standby'" in command("open cold-stanby --no-browser").err


def test_leaving_a_job_stops_its_process(workers):
    messages = workers.run("forms", {"text": TEXT, "laws": False})
    next(messages)
    (worker,) = workers.busy
    messages.close()
    assert not worker.process.is_alive()
    assert not workers.busy


def test_stopping_mrt_ends_a_job_at_once_and_blames_nothing():
    with closing(Workers()) as own:
        messages = own.run("forms", {"text": TEXT, "laws": False})
        next(messages)
    assert not any(messages)
