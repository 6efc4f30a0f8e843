"""StellarVelocities from arrays and from the real catalogues."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.tests.helper import assert_quantity_allclose as assert_close

import phantom_astro as pa
from tests.support import data_path

from .dwarfs import GALAXIES, KM_S, dwarf, mock

CENTRE = SkyCoord(359.9, -60, unit="deg")
SKY = {"centre": CENTRE, "distance": 100 * u.kpc}
PLACES = CENTRE.directional_offset_by([0, 90, 225] * u.deg, [3, 6, 30] * u.arcmin)
ARGUMENTS = {
    "R": [30, 10, 20] * u.pc,
    "velocity": [-5, 0, 7] * KM_S,
    "velocity_error": [1, 2, 2] * KM_S,
}


def stars(**changes):
    return pa.StellarVelocities(**ARGUMENTS | changes)


def test_coordinates_in_any_frame_give_radii_and_angles():
    ra, dec, centre = PLACES.ra - CENTRE.ra, PLACES.dec, CENTRE.dec
    east = np.cos(dec) * np.sin(ra)
    north = np.sin(dec) * np.cos(centre) - np.cos(dec) * np.sin(centre) * np.cos(ra)
    for places, middle in (PLACES, CENTRE), (PLACES.galactic, CENTRE), (PLACES, CENTRE.galactic):
        found = stars(R=places, **SKY | {"centre": middle})
        for ours, theirs in (np.sin, east), (np.cos, north):
            assert_close(
                found.R * ours(found.position_angle), theirs * 100 * u.kpc, atol=1e-9 * u.kpc
            )


def test_angles_become_lengths():
    found = stars(R=[1, 2, 3] * u.mrad, distance=0.1 * u.Mpc, half_light_radius=2 * u.mrad)
    assert_close(found.R, [0.1, 0.2, 0.3] * u.kpc, rtol=2e-6)
    assert_close(found.half_light_radius, 0.2 * u.kpc)


def test_repeats_are_averaged_by_id_or_by_position():
    again = CENTRE.directional_offset_by([90, 0, 90] * u.deg, [360, 180, 360.3] * u.arcsec)
    rows = SKY | {"R": again, "velocity": [5, 0, 7] * KM_S, "membership": [1, 0.2, 0.8]}
    for how in {"ids": [9, 2, 9]}, {"match_radius": 1 * u.arcsec}:
        found = stars(**rows, **how)
        assert_close(found.velocity, [(5 + 7 / 4) / 1.25, 0] * KM_S)
        assert_close(found.velocity_error, [1.25**-0.5, 2] * KM_S)
        assert found.membership == pytest.approx([0.9, 0.2])
    assert len(stars(**rows, match_radius=0.2 * u.arcsec)) == 3
    with pytest.warns(pa.DataWarning, match="1 of the 3 measurements repeat.*match_radius"):
        stars(R=again[[0, 1, 0]], **SKY)
    with pytest.warns(pa.DataWarning, match="1 stars disagree.*binary.*begin 0"):
        stars(R=again, **SKY, ids=[9, 2, 9])


def test_selection_and_membership():
    found = stars(membership=[0.2, 0.96, 1.0], name="a")
    assert_close(found.members().velocity, [0, 7] * KM_S)
    assert found.members().membership is None
    assert (len(found.members(1)), len(found[0]), found[::2].name) == (1, 1, "a")
    assert found[found.velocity < 1 * KM_S].membership.tolist() == [0.2, 0.96]
    assert stars(membership=[True, False, True]).membership.tolist() == [1, 0, 1]
    with pytest.raises(pa.InputError, match="threshold 95; the highest is 1"):
        found.members(95)
    with pytest.raises(pa.InputError, match="no membership"):
        stars().members()


def test_frozen_and_restored(tmp_path):
    velocity = [1.0, 2, 3] * KM_S
    found = stars(
        R=PLACES,
        velocity=velocity,
        membership=[0.1, 1, 1 / 3],
        **SKY,
        distance_error=3 * u.kpc,
        half_light_radius=4 * u.arcmin,
        half_light_radius_error=10 * u.pc,
        proper_motion=[0.3, -0.4] * u.mas / u.yr,
        stellar_mass=1e6 * u.Msun,
        name="Tarn II",
        references=["Somebody 2020"],
    )
    velocity[0] = 9 * KM_S
    assert found.velocity[0] == 1 * KM_S
    with pytest.raises(ValueError, match="read-only"):
        found.velocity[0] = 9 * KM_S
    assert pickle.loads(pickle.dumps(found)) == found == found.clone()
    found.to_table().write(tmp_path / "stars.ecsv")
    for source in found.to_table(), tmp_path / "stars.ecsv":
        assert pa.StellarVelocities.read(source) == found
    assert "Tarn II: 3 stars" in repr(found)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"R": [1, 2, 3]}, "R needs a unit"),
        ({"R": [1, -2, 3] * u.pc}, r"R\[1\] = -0.002"),
        ({"R": 1 * u.pc}, "list of one or more"),
        ({"R": [1, 2, 3] * u.arcmin}, "need the galaxy's distance"),
        ({"R": PLACES, "distance": 1 * u.Mpc}, "centre as one SkyCoord"),
        (SKY | {"R": PLACES, "centre": SkyCoord(24, -60, unit="deg")}, "hours or in degrees"),
        (SKY | {"R": PLACES, "position_angle": [1, 2, 3] * u.deg}, "give position_angle"),
        ({"centre": CENTRE}, "centre has no effect"),
        ({"velocity": [1, np.nan, 3] * KM_S}, r"velocity\[1\] = nan"),
        ({"velocity_error": [1, 2] * KM_S}, "each of the 3 stars"),
        ({"membership": [95, 100, 3]}, "Divide per cents"),
        ({"membership": [0, 0, 0]}, "no star would count"),
        ({"membership": np.ma.array([True] * 3, mask=[0, 1, 0])}, "masked"),
        ({"ids": [1, 2]}, "a label for each"),
        ({"ids": [1, 2, 1]}, "10 pc apart"),
        ({"ids": [1, 2, 3], "match_radius": 1 * u.arcsec}, "not by both"),
        ({"match_radius": 1 * u.arcsec}, "needs positions on the sky"),
        ({"distance_error": 1 * u.kpc}, "without distance"),
        ({"half_light_radius": 1 * u.arcmin}, "needs the distance"),
        ({"proper_motion": [1, 1] * u.mas / u.yr, "distance": 1 * u.Mpc}, "has no effect"),
        (SKY | {"R": PLACES, "proper_motion": 1 * u.mas / u.yr}, "must be the pair"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(pa.InputError, match=message):
        stars(**changes)


@pytest.mark.parametrize(("name", "members"), [("Fornax", 2550), ("Carina", 725)])
def test_walker_et_al_2009(name, members):
    rows = np.loadtxt(data_path(f"dwarfs/{GALAXIES[name][0]}"))
    found = dwarf(name)
    np.testing.assert_array_equal(found.velocity.value, rows[:, 6])
    np.testing.assert_array_equal(found.velocity_error.value, rows[:, 7])
    assert len(found.members()) == members


def test_li_et_al_2017():
    found = dwarf("Eridanus II")
    assert (len(found), len(found.members())) == (54, 28)
    # The paper's systemic velocity, 75.6 +- 1.3 km/s.
    assert found.members().velocity.value.mean() == pytest.approx(75.6, abs=0.5)


def test_the_mock():
    # Half of a Plummer sphere lies inside its scale; a median of 1000 is good to 3%.
    assert_close(np.median(mock(1000).R), 0.25 * u.kpc, rtol=0.1)
