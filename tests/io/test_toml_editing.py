"""Giving a TOML text new contents."""

import tomllib

import pytest

from mrt.io.comments import lost_comments
from mrt.io.toml_editing import edited


@pytest.mark.parametrize(
    ("text", "contents"),
    [
        ("a = 1 # same\nb = 2 # same\n", {"b": 2}),
        ('a = 1 # gone\ntext = """\nb\n"""\n', {"text": "b\n"}),
        ('b = True # lenient\ntext = """\n# no comment\n""" # last', {"text": "# no comment\n"}),
        ("a.x = 1 # x\nb = 2\na.y = 3 # y\n", {"a": {"y": 3}, "b": 2, "c": {"z": 1}}),
        ("[a] # first\nx = 1\ny = 2 # second\n", {"a": {"y": 2, "x": 1}}),
    ],
)
def test_the_text_means_the_contents_and_keeps_every_comment(text, contents):
    after = edited(text, contents)
    assert tomllib.loads(after) == contents
    assert not lost_comments(text, after, "toml")


def test_a_comment_stays_where_its_key_was():
    assert edited("a = 1\nb = 2 # why\nc = 3\n", {"a": 1, "c": 3}) == "a = 1\n# why\nc = 3\n"


def test_a_dotted_key_under_a_heading_leaves_the_layout_as_it_is():
    text = "[components.pump]\nfeatures.x = 1 # kept\n"
    contents = {"components": {"pump": {"features": {"x": 1}}, "valve": {"count": 2}}}
    assert edited(text, contents) == text + "\n[components.valve]\ncount = 2\n"
