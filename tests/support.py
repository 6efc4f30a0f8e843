"""Access to real data and to peer packages: a skip without them, a failure under CI."""

import importlib
import json
import os
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("PHANTOM_ASTRO_TEST_DATA", ROOT.parent / "shared" / "data"))


def _missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def data_path(relative):
    """A file or folder of the real test data."""
    path = DATA / relative
    if not path.exists():
        _missing(f"test data {relative} not found; set PHANTOM_ASTRO_TEST_DATA to their folder")
    return path


def oracle(module):
    """Import a peer package. Call it inside a test or fixture, so that collection stays quick."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return importlib.import_module(module)
    except ImportError as error:
        _missing(f"the peer package {module} is not installed: {error}")


def colossus_cosmology(cosmo, interpolation=False):
    """Make colossus's current cosmology equal to ours, with its disk cache off."""
    radiation = cosmo.Tcmb0.value > 0
    parameters = {
        "flat": cosmo.is_flat,
        "H0": cosmo.H0.value,
        "Om0": cosmo.Om0,
        "Ob0": cosmo.Ob0,
        "sigma8": cosmo.sigma8,
        "ns": cosmo.ns,
        "relspecies": radiation,
        "Neff": cosmo.Neff,
        "Tcmb0": cosmo.Tcmb0.value if radiation else 2.7255,
        "interpolation": interpolation,
        "persistence": "",
        "print_warnings": False,
    }
    if not cosmo.is_flat:
        parameters["Ode0"] = cosmo.Ode0
    if (cosmo.w0, cosmo.wa) != (-1, 0):
        parameters |= {"de_model": "w0wa", "w0": cosmo.w0, "wa": cosmo.wa}
    return oracle("colossus.cosmology.cosmology").setCosmology("test", parameters)


def assert_agrees(ours, expected, rtol, *, what, source, scale=None):
    """Assert |ours - expected| <= rtol * |scale|, and record the worst case for the docs.

    `scale` defaults to `expected`. `what` and `source` label a row of docs/validation.md; calls
    with the same labels share a row.
    """
    if isinstance(expected, u.Quantity):
        ours = ours.to_value(expected.unit)
        scale = None if scale is None else scale.to_value(expected.unit)
        expected = expected.value
    assert not isinstance(ours, u.Quantity), "compare a Quantity with a Quantity"
    expected = np.asarray(expected, dtype=float)
    scale = np.abs(expected if scale is None else scale)
    with np.errstate(invalid="ignore"):
        worst = float(np.max(np.where(ours == expected, 0, np.abs(ours - expected) / scale)))
    if log := os.environ.get("PHANTOM_ASTRO_VALIDATION_LOG"):
        area = Path(os.environ["PYTEST_CURRENT_TEST"].partition("::")[0]).parent.name
        with Path(log).open("a") as stream:
            stream.write(json.dumps([area, what, source, worst, rtol]) + "\n")
    assert worst <= rtol, f"{what} differs from {source} by {worst:.3g}, more than {rtol:g}"
