"""A file of stars that is read in bulk gives what it gives when it is read line by line."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from numpy.testing import assert_array_equal
from scipy.sparse.csgraph import connected_components

import phantom_astro as pa
from phantom_astro.io import _files, _text

from .dwarfs import KM_S

COUNT = 120
STAR = np.arange(COUNT) % 100  # the last twenty are repeats
HEADER = "galaxy,id,R[pc],v[km/s],e_v,member"


def rows(name, flags):
    return [[f"Tarn {i % 2}", name(i), f"{10 + i}", f"{i - 60.5}", "2", flags[i % 3]] for i in STAR]


@pytest.fixture
def both(tmp_path, monkeypatch):
    """The stars or the error, and the warnings, line by line and in bulk."""

    def outcome():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = pa.StellarVelocities.read(tmp_path / "stars.csv", galaxy="Tarn 1")
            except pa.FileFormatError as error:
                found = str(error)
        return found, [str(one.message) for one in caught]

    def read(table):
        (tmp_path / "stars.csv").write_text("\n".join([HEADER, *map(",".join, table)]))
        plain = outcome()
        monkeypatch.setattr(_text, "_HEAD", 10)
        monkeypatch.setattr(_files, "BLOCK", 256)
        assert outcome() == plain
        return plain

    return read


@pytest.mark.parametrize("flags", ["101", ("Y", "no", "y")])
@pytest.mark.parametrize("name", [str, "T-{}".format, lambda i: str(5 * 10**18 + int(i))])
def test_ids_galaxies_and_flags(both, name, flags):
    stars, messages = both(rows(name, flags))
    odd = np.arange(1, 100, 2)
    assert not messages
    assert_array_equal(stars.velocity.to_value(KM_S), odd - 60.5)
    assert_array_equal(stars.membership, odd % 3 != 1)
    assert stars.velocity_error.value == pytest.approx(np.where(odd < 20, 2**0.5, 2))


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        (3, "NaN", "velocity is missing"),
        (3, "", "velocity is missing"),
        (3, "4x", "'4x' is not a finite number"),
        (3, "inf", "'inf' is not a finite number"),
        (3, "-9999", "placeholder"),
        (4, "0", "placeholder"),
        (2, "-3", "must be non-negative"),
        (5, "7", "between 0 and 1"),
    ],
)
def test_a_bad_row_is_named(both, column, cell, words):
    table = rows(str, "101")
    table[91][column] = cell
    found, messages = both(table)
    message = messages[0] if messages else found
    assert words in message
    assert "line 93 (row 92)" in message


def test_a_row_without_id_and_position_repeats_the_one_above(both):
    table = rows(str, "111")[:100]
    table.insert(92, ["", "...", "", "32.5", "2", ""])
    stars, _ = both(table)
    assert (len(stars), stars.velocity[45]) == (50, 31.5 * KM_S)


@pytest.mark.parametrize("arcsec", [1, 3, 8])
def test_matching_finds_every_pair_that_a_full_search_finds(arcsec):
    places = SkyCoord(*np.random.default_rng(arcsec).uniform(0, 0.05, (2, 400)), unit="deg")
    count = connected_components(places[:, None].separation(places).arcsec <= arcsec)[0]
    sky = {"centre": SkyCoord(0.02, 0.02, unit="deg"), "distance": 80 * u.kpc}
    still = np.zeros(400) * KM_S
    stars = pa.StellarVelocities(places, still, 1 * KM_S, match_radius=arcsec * u.arcsec, **sky)
    assert len(stars) == count < 400
