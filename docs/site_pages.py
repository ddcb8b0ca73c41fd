"""A Sphinx extension that makes the API reference, the table of contents and the front page."""

import inspect
import re
import shutil
from collections import defaultdict
from pathlib import Path
from typing import Any

from docutils import nodes
from public_names import exported, fields, public, results
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

# A row of the README's table of pages. The first of each group has the group's name in bold.
_ROW = re.compile(r"^\| (?:\*\*(.+)\*\* )?\| \[([^]]+)\]\(([\w/-]+)\.md\)", re.MULTILINE)


def _entry(name: str, item: Any) -> str:
    """The page of one function or class."""
    module, _, short = name.rpartition(".")
    importable = exported()
    title = name if name in importable else short
    lines = [title, "=" * len(title), "", ".. currentmodule:: mrt", ""]
    if not inspect.isclass(item):
        return "\n".join([*lines, f".. autofunction:: {module}::{short}", ""])

    bases = [f"`{other}`" for other, base in importable.items() if base in item.__mro__[1:]]
    if bases:
        lines += [f"A kind of {', '.join(bases)}.", ""]
    # A result is handed to the user, so its constructor is of no interest.
    signature = "()" if item in results() else ""
    lines += [
        f".. autoclass:: {module}::{short}{signature}",
        "   :members:",
        f"   :exclude-members: {', '.join(fields(item))}",
    ]
    # The members of a public base are on its own page.
    if not bases:
        lines.append("   :inherited-members: tuple, BaseException")
    return "\n".join([*lines, ""])


def _index(names: dict[str, Any]) -> str:
    """A table of summaries for each package."""
    packages = defaultdict(list)
    for name, item in names.items():
        packages[item.__module__.split(".")[1]].append(name)
    lines = ["API reference", "=============", ""]
    for package, members in sorted(packages.items()):
        title = "Input" if package == "io" else package.capitalize()
        lines += [title, "-" * len(title), "", ".. autosummary::", "   :nosignatures:", ""]
        lines += [*(f"   ~{name}" for name in members), ""]
    return "\n".join([*lines, ".. toctree::", "   :hidden:", "   :glob:", "", "   *", ""])


def write_reference(app: Sphinx) -> None:
    folder, names = Path(app.srcdir, "docs", "api"), public()
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("mrt.*.rst"):
        stale.unlink()
    for name, item in names.items():
        (folder / f"{name}.rst").write_text(_entry(name, item), encoding="utf-8")
    (folder / "index.rst").write_text(_index(names), encoding="utf-8")


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The README's table groups and orders the pages. Sphinx warns of any that it leaves out."""
    if page != app.config.root_doc:
        return
    groups: dict[str, list[str]] = {}
    for group, title, path in _ROW.findall(source[0]):
        if group:
            entries = groups[group] = []
        entries.append(f"{title} <{path}>")
    groups["Look up"].append("docs/api/index")
    for group, entries in groups.items():
        lines = ["", "```{toctree}", ":hidden:", f":caption: {group}", *entries, "```", ""]
        source[0] += "\n".join(lines)


def link_short_name(
    app: Sphinx, _: object, link: nodes.Element, text: nodes.Element
) -> nodes.reference | None:
    """Lets a docstring say `Cutoff` or `Plant` without naming the module."""
    if link.get("refdomain") != "py":
        return None
    for name, entry in app.env.domains.python_domain.objects.items():
        if entry.objtype == "class" and name.endswith(f".{link['reftarget']}"):
            here = link.get("refdoc", entry.docname)
            return make_refnode(app.builder, here, entry.docname, entry.node_id, text)
    return None


def copy_front_page(app: Sphinx, failure: Exception | None) -> None:
    if failure is None and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_reference)
    app.connect("source-read", add_contents)
    app.connect("missing-reference", link_short_name)
    app.connect("build-finished", copy_front_page)
