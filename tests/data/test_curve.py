import json
import pickle

import astropy.units as u
import numpy as np
import pytest

from phantom_astro import InputError, RotationCurve

KM_S = u.km / u.s
POINTS = {"radius": [3000, 1000] * u.pc, "velocity": [30, 10] * KM_S, "velocity_error": 2 * KM_S}


def galaxy(**changes):
    facts = {"gas": [3, -1] * KM_S, "bulge": [0, 0] * KM_S, "name": "Test", "quality": 2}
    facts |= {"distance": 1e4 / 3 * u.kpc, "inclination": 1 * u.rad, "references": "Our survey"}
    return RotationCurve(**POINTS | facts | changes)


def test_points_are_converted_and_sorted_together():
    curve = galaxy()
    assert curve.radius.value.tolist() == [1, 3]
    assert curve.velocity.value.tolist() == [10, 30]
    assert curve.velocity_error.value.tolist() == [2, 2]
    assert curve.gas.value.tolist() == [-1, 3]
    assert (curve.disk, curve.bulge, curve.luminosity) == (None, None, None)
    assert curve.inclination.value == pytest.approx(57.29578)
    assert len(curve) == 2
    assert "Test: 2 points from 1 to 3 kpc, gas" in repr(curve)


def test_angles_become_lengths():
    # By the parsec's definition, 1 arcsec at 1 Mpc is 1e6 au.
    curve = galaxy(radius=[1, 2] * u.arcsec, distance=1 * u.Mpc)
    np.testing.assert_allclose(curve.radius.to_value(u.au), [1e6, 2e6], rtol=1e-10)


def test_a_curve_is_frozen_and_owns_its_data():
    velocity = [30.0, 10.0] * KM_S
    curve = galaxy(velocity=velocity)
    velocity[:] = 0 * KM_S
    assert curve == galaxy() == pickle.loads(pickle.dumps(curve))
    assert hash(curve) == hash(galaxy())
    assert curve.clone(quality=1) == galaxy(quality=1) != curve
    with pytest.raises(ValueError, match="read-only"):
        curve.radius[0] = 1 * u.kpc
    with pytest.raises(InputError, match="Did you mean 'disk'"):
        curve.clone(disc=None)


def test_the_table_restores_the_curve(tmp_path):
    curve = galaxy(includes_mass_to_light=True, luminosity=1.5e20 * u.Lsun)
    table = curve.to_table()
    assert json.loads(json.dumps(table.meta)) == table.meta
    table.write(tmp_path / "curve.ecsv")
    assert RotationCurve.read(tmp_path / "curve.ecsv") == curve


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radius": [1, 2]}, "radius needs a unit"),
        ({"radius": [0, 1] * u.kpc}, r"radius\[0\] = 0"),
        ({"radius": [] * u.kpc}, "one or more radii"),
        ({"radius": [1, 2] * u.arcmin, "distance": None}, "angles need the galaxy's distance"),
        ({"velocity": [1, np.nan] * KM_S}, r"velocity\[1\] = nan"),
        ({"velocity_error": [1, 0] * KM_S}, r"velocity_error\[1\] = 0"),
        ({"velocity_error": None}, "velocity_error needs a unit"),
        ({"gas": [1, 2, 3] * KM_S}, "each of the 2 radii"),
        ({"inclination": 120 * u.deg}, "at most 90"),
        ({"inclination": 60}, "inclination needs a unit"),
        ({"distance": None, "distance_error": 1 * u.Mpc}, "without distance"),
        ({"includes_mass_to_light": 0.5}, "True or False"),
        ({"name": 2403}, "must be text"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        galaxy(**changes)


def test_a_table_in_memory_is_read_like_its_file():
    assert RotationCurve.read(galaxy().to_table()) == galaxy()
