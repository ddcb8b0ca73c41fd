"""Every example in a docstring runs, and every public name has a whole numpydoc docstring."""

import doctest
import importlib
import inspect
import pkgutil

import pytest
from numpydoc.docscrape import NumpyDocString
from public_names import fields, public, results

import mrt

MODULES = ["mrt", *(found.name for found in pkgutil.walk_packages(mrt.__path__, "mrt."))]
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name), globs={})
    if test.examples
]
PUBLIC, RESULTS = public(), results()


def arguments(item):
    """Those that a caller can pass. A class with no constructor of its own has none."""
    if inspect.isclass(item) and not any(map(inspect.isfunction, (item.__init__, item.__new__))):
        return set()
    return set(inspect.signature(item).parameters) - {"self"}


def named(entries):
    """An entry may name several, as in `low, high : float`. One with no type is read as a type."""
    return {
        name.strip(" *\\") for entry in entries for name in (entry.name or entry.type).split(",")
    }


def gaps(item):
    # Not inspect.getdoc, which would lend a class the docstring of its base.
    sections = NumpyDocString(inspect.cleandoc(item.__doc__ or ""))
    needed, found = ["Summary"], []
    if inspect.isfunction(item):
        needed += ["Returns"] * (item.__annotations__["return"] is not None)
        # With no argument there is nothing to refuse.
        needed += ["Raises"] * bool(arguments(item))
    if item in RESULTS:
        needed.append("Attributes")
        found += sorted(set(fields(item)) - named(sections["Attributes"]))
    else:
        real, told = arguments(item), named(sections["Parameters"])
        found += sorted(real - told) + [f"{name} is no argument" for name in sorted(told - real)]
    if not any(line.startswith(">>>") for line in sections["Examples"]):
        found.append("Examples")
    return [section for section in needed if not any(sections[section])] + found


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(example):
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    assert not runner.run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_whole_docstring(name):
    assert gaps(PUBLIC[name]) == []


def test_the_example_of_every_public_name_is_among_those_run():
    run = {example.name for example in EXAMPLES}
    assert {f"{item.__module__}.{item.__qualname__}" for item in PUBLIC.values()} <= run


def test_results_are_found_though_they_are_not_exported():
    audit = mrt.audit("cold-standby", rtol=0.2)
    assert {type(audit), type(audit.values[0]), type(mrt.catalog()[0])} <= set(PUBLIC.values())


def test_gaps_are_noticed():
    def halve(x, *, exact=False) -> float:
        """Half of a number.

        Parameters
        ----------
        x, y : float
        """

    assert gaps(halve) == ["Returns", "Raises", "exact", "y is no argument", "Examples"]
