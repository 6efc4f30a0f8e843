"""The public interface is permanent, documented, and quick to load."""

import importlib
import inspect
import subprocess
import sys

import pytest

import phantom_astro as pa
from tests.manual import interface
from tests.support import ROOT


def test_the_interface_is_the_recorded_one():
    recorded, current = set(interface.RECORD.read_text("utf-8").splitlines()), interface.current()
    assert not recorded - current, "gone or changed: programs that use these may break"
    assert not current - recorded, "new and permanent; if meant: python -m tests.manual.interface"


@pytest.mark.parametrize("layer", pa._LAZY)
def test_each_layer_exports_what_the_top_level_does(layer):
    module = importlib.import_module(f"phantom_astro.{layer}")
    assert sorted(getattr(module, "__all__", [])) == sorted(pa._LAZY[layer])


@pytest.mark.parametrize("name", pa.__all__)
def test_public_objects_are_documented(name):
    thing = getattr(pa, name)
    assert thing.__doc__
    assert f":: {name}\n" in (ROOT / "docs" / "api.rst").read_text("utf-8")
    for key, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
        member = getattr(member, "fget", member)
        if not key.startswith("_") and inspect.isroutine(member) and interface.is_ours(member):
            assert inspect.getdoc(member), f"{name}.{key}"


def test_heavy_packages_load_on_first_use():
    code = """if True:
        import sys, phantom_astro as pa
        [getattr(pa, name) for name in pa.__all__]
        heavy = {"matplotlib", "emcee", "camb", "classy", "mcfit", "dask"}
        sys.exit(", ".join(heavy & set(sys.modules)) or None)
    """
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
