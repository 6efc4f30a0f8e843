"""Pickles name the module of each class, so the modules of a release must still be found."""

import pickle

import pytest


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("_nfw", "NFWProfile"),
        ("_models.nfw", "NFWProfile"),
        ("_models.burkert", "BurkertProfile"),
        ("_models.scaled", "ScaledProfile"),
        ("_models.shells", "Spheres"),
        ("_models.squeezed", "SqueezedComposite"),
        ("_models.tabulated", "TabulatedProfile"),
        ("_models.waves", "Grid"),
    ],
)
def test_a_class_is_found_where_a_release_kept_it(module, name):
    found = pickle.loads(f"cphantom_astro.profiles.{module}\n{name}\n.".encode())
    assert found.__name__ == name
