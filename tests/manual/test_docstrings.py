"""Every public class and function has an example in its docstring, and every example is true."""

import doctest
import importlib
import inspect
import pkgutil
import re

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from phantom_astro.cli import main
from tests.support import data_path

PUBLIC = {name: getattr(pa, name) for name in pa.__all__} | {"main": main}
SLOW = re.compile(r"\.run\(seed|fit_catalogue\(|fit_population\(|constrain\(|scan_m22\(|\"camb\"")


def examples():
    """The examples of the public objects, and of their methods, inherited ones included."""
    owners = {base for thing in PUBLIC.values() for base in getattr(thing, "__mro__", [thing])}
    finder, found = doctest.DocTestFinder(), {}
    for owner in owners:
        if owner.__module__.startswith("phantom_astro"):
            tests = finder.find(owner, module=False, globs={})
            found |= {test.name: test for test in tests if test.examples}
    for name, test in sorted(found.items()):
        code = "".join(example.source for example in test.examples)
        yield pytest.param(test, id=name, marks=[pytest.mark.slow] if SLOW.search(code) else [])


def test_no_layer_has_other_public_objects():
    for layer in pkgutil.iter_modules(pa.__path__):
        if not layer.name.startswith("_"):
            module = importlib.import_module(f"phantom_astro.{layer.name}")
            things = [getattr(module, name) for name in module.__all__]
            assert all(thing in PUBLIC.values() for thing in things if callable(thing))


@pytest.mark.parametrize("name", PUBLIC)
def test_has_an_example(name):
    assert re.search(r"^Examples\n-+\n.*>>> ", inspect.cleandoc(PUBLIC[name].__doc__), re.M | re.S)


@pytest.mark.parametrize("test", list(examples()))
def test_example(test, tmp_path, monkeypatch):
    if "SPARC.download" in test.docstring:
        sparc = pa.SPARC(data_path("sparc").resolve())
        monkeypatch.setattr(pa.SPARC, "download", lambda: sparc)
    monkeypatch.chdir(tmp_path)
    # What the API reference says that the examples take for granted.
    test.globs = {"u": u, "np": np, "__name__": "example", **PUBLIC}
    report = []
    result = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not result.failed, "".join(report)
