"""Pickles name a class by the module that it was in when they were written."""

import importlib
import pickle

import pytest


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("_curve", "RotationCurve"),
        ("_shear_catalogue", "ShearCatalogue"),
        ("_shear_catalogue", "_Frame"),
        ("_sparc", "SPARC"),
        ("_sparc_files", "CurveFile"),
        ("_sparc_files", "CurveRows"),
        ("_stars", "StellarVelocities"),
    ],
)
def test_released_pickles_find_their_classes(module, name):
    importlib.import_module("phantom_astro.data")
    assert pickle.loads(f"cphantom_astro.data.{module}\n{name}\n.".encode()).__name__ == name
