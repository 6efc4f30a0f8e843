import pickle
from functools import cached_property

import numpy as np
import pytest

import phantom_astro as pa
from phantom_astro._frozen import Frozen
from phantom_astro._registry import Registry, warn_once
from phantom_astro.exceptions import _require


def line(x, *, slope=2.0):
    """A straight line."""
    return slope * x


@pytest.fixture
def registry():
    registry = Registry("curve")
    ranges = {"M": (1e10, 1e15), "z": (0, 2)}
    registry.register("Line01", reference="A; B", aliases=["ramp"], ranges=ranges)(line)
    return registry


def test_look_up(registry):
    model = registry["RAMP"]
    assert model is registry["line01"]
    assert (list(registry), "ramp" in registry, 3 in registry) == (["Line01"], True, False)
    assert (model.summary, model.options) == ("A straight line.", {"slope": 2.0})
    assert model.references == ("A", "B")
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(pa.UnknownNameError, match=r"^Unknown curve 'line1'. Did you mean 'Line01'"):
        registry["line1"]
    with pytest.raises(pa.InputError, match="Its options are: slope"):
        model._check_options({"slop": 1})


def test_names_are_not_taken_silently(registry):
    with pytest.raises(pa.InputError, match="overwrite=True"):
        registry.register("ramp", reference="C")(abs)
    registry.register("line01", reference="C", overwrite=True)(abs)
    assert registry["line01"].formula is abs
    assert "ramp" not in registry
    with pytest.raises(pa.InputError, match="Choose another name"):
        pa.Cosmology.growth_models.register("exact", reference="C", overwrite=True)(abs)


def test_ranges_give_one_warning_at_the_callers_line(registry):
    model = registry["ramp"]
    assert model._outside(0.7, {"M": 1e15 / 0.7, "z": np.array([])}) == []
    with pytest.warns(pa.CalibrationWarning, match=r"M = 2e\+15 Msun\..*z = 3") as caught:
        warn_once(model._outside(0.7, {"M": np.array([1e12, 2e15]), "z": 3.0}))
    assert [warning.filename for warning in caught] == [__file__]


class Box(Frozen):
    def __init__(self, content):
        self._set(content=content)

    @cached_property
    def unpicklable(self):
        return lambda: self.content


def test_frozen_objects():
    box = Box({"x": np.arange(3.0)})
    assert box.unpicklable() is box.content
    twin = pickle.loads(pickle.dumps(box))
    assert twin == box != Box({"x": np.ones(3)})
    assert hash(twin) == hash(box)
    with pytest.raises(AttributeError, match="frozen"):
        box.content = 1


def test_missing_extra_names_its_install_command():
    with pytest.raises(pa.MissingDependencyError, match=r'pip install "\.\[camb\]"'):
        _require("a_package_that_is_absent", "camb")
