import ast
import re
from functools import cache

import networkx as nx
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


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def run_time_imports(node):
    """Those inside functions too, but not those that only a type checker reads."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "a relative import would be missed"
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from run_time_imports(child)


def test_no_circle_of_imports_between_modules():
    paths = {module_of(path): path for path in SOURCES}
    graph = nx.DiGraph()
    for module, path in paths.items():
        for name in run_time_imports(ast.parse(path.read_text(encoding="utf-8"))):
            graph.add_edge(module, name if name in paths else name.rpartition(".")[0])
    assert not [group for group in nx.strongly_connected_components(graph) if len(group) > 1]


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
