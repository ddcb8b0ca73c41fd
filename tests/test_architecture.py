import ast
import re
from functools import cache

import pytest
from helpers import ROOT

import mrt

# Each package may import from those before it, so there is no cycle.
LAYERS = (
    "errors _support numerics laws model solvers systems features simulation symbolic io "
    "records analysis studies output __init__ app cli __main__"
)
RANK = {part: rank for rank, part in enumerate(LAYERS.split())}
SOURCES = sorted((ROOT / "mrt").rglob("*.py"))


@cache
def names_in(path):
    """What a module imports, and the names that it uses but does not define itself."""
    imported, own, used = [], set(), set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute):
            through_self = ast.unparse(node.value) in ("self", "cls", "super()")
            (own if through_self else used).add(node.attr)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            own.add(node.name)
        elif isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            imported += [f"{node.module}.{alias.name}" for alias in node.names]
            used.update(alias.name for alias in node.names)
    return imported, used - own


def imports(path):
    return names_in(path)[0]


def part_of(path):
    return path.relative_to(ROOT / "mrt").parts[0].removesuffix(".py")


def test_imports_point_one_way():
    upward = [
        (str(path), name)
        for path in SOURCES
        for name in imports(path)
        if re.match(r"mrt\b", name)
        and RANK[[*name.split("."), "__init__"][1]] > RANK[part_of(path)]
    ]
    assert not upward


@pytest.mark.parametrize(
    ("part", "banned"),
    [
        ("solvers", "networkx"),
        ("numerics", "networkx"),
        ("simulation", "mrt.solvers"),
        ("simulation", "mrt.systems.independent"),
        ("simulation", "mrt.numerics.exponential"),
        ("symbolic", "mrt.solvers"),
    ],
)
def test_parts_that_check_each_other_share_no_numerics(part, banned):
    assert not [
        name
        for path in SOURCES
        if part_of(path) == part
        for name in imports(path)
        if name.startswith(banned)
    ]


def test_every_public_name_exists_and_is_in_the_manual():
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    for name in mrt.__all__:
        assert getattr(mrt, name).__doc__, name
        assert re.search(rf"[`.]{name}\b", manual), name


def private_names_reached(path):
    """Private attributes and imports that the module does not define itself."""
    used = names_in(path)[1] - {"_replace", "_asdict", "_fields"}  # Public, on named tuples.
    return sorted(name for name in used if re.fullmatch(r"_[^_].*", name))


def test_no_module_reaches_into_anothers_private_names():
    found = {str(path): names for path in SOURCES if (names := private_names_reached(path))}
    assert not found
