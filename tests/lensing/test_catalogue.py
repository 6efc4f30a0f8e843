"""Shear profiles from catalogues of shapes."""

import pickle
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import LambdaCDM
from numpy.testing import assert_allclose, assert_array_equal

import phantom_astro as pa
from phantom_astro.units import Mpc_h
from tests.support import assert_agrees

from .shapes import (
    CENTRE,
    COSMO,
    EDGES,
    Z_LENS,
    abell_1703,
    catalogue,
    dsigma_profile,
    positions,
    scattered,
    tangential,
    treecorr_profile,
)

PER_PC2 = u.Msun / u.pc**2
ONE = {"ra": [CENTRE.ra.deg], "dec": [CENTRE.dec.deg], "z": [Z_LENS]}
# The peers do the same sums, with trigonometry that is good to about 1e-8 at an arcminute.
PEER = 1e-6


def ring(centre=CENTRE, count=400, radius=10 * u.arcmin, g=0.1):
    places = scattered(centre, count, radius, np.random.default_rng(2))
    return places, tangential(places, centre, g)


@pytest.fixture(scope="module")
def stack():
    """A survey across RA = 0, with lenses of many redshifts and every kind of calibration."""
    rng = np.random.default_rng(3)

    def patch(count, half):
        return {"ra": rng.uniform(-half, half, count) % 360, "dec": rng.uniform(-half, half, count)}

    shapes, lenses = patch(20_000, 1), patch(60, 0.9)
    for name, (low, high) in {"w": (1, 5), "z": (0.1, 2), "m": (-0.2, 0.1)}.items():
        shapes[name] = rng.uniform(low, high, 20_000)
    shapes["e_rms"] = rng.uniform(0.3, 0.4, 20_000)
    shapes["e1"], shapes["e2"] = rng.normal(0, 0.3, (2, 20_000))
    return shapes, lenses | {"z": rng.uniform(0.2, 0.6, 60), "w": rng.uniform(1, 2, 60)}


def test_abell_1703_against_treecorr():
    shapes = abell_1703()
    ours, theirs = catalogue(shapes).profile(CENTRE, EDGES), treecorr_profile(shapes, ONE, EDGES)
    assert_array_equal(ours["count"], theirs.npairs)
    for name, expected in {"g_t": theirs.xi, "g_x": theirs.xi_im}.items():
        labels = {"what": "Shear profile of Abell 1703", "source": "TreeCorr"}
        assert_agrees(ours[name], expected, PEER, scale=theirs.xi, **labels)
    assert_allclose(ours["R"].to_value(u.arcmin), theirs.meanr, rtol=PEER)
    assert u.allclose(ours["R_inner"], EDGES[:-1])


@pytest.mark.slow
def test_abell_1703_against_dsigma():
    shapes = abell_1703()
    ours = catalogue(shapes, z=shapes["z"]).profile(CENTRE, EDGES, z_lens=Z_LENS, cosmo=COSMO)
    theirs = dsigma_profile(shapes, ONE, EDGES, weighting=-2)
    assert_array_equal(ours["count"], theirs["count"])
    expected = theirs["DeltaSigma"].value * COSMO.h * PER_PC2
    labels = {"what": "DeltaSigma of Abell 1703", "source": "dsigma"}
    assert_agrees(ours["DeltaSigma"], expected, PEER, **labels)
    assert_allclose(ours["g_t"], dsigma_profile(shapes, ONE, EDGES)["g_t"], rtol=PEER)


@pytest.mark.slow
def test_the_errors_of_abell_1703():
    shapes, rng = abell_1703(), np.random.default_rng(1)
    sources = catalogue(shapes)
    # Computed with plain NumPy; TreeCorr's jackknife over the same sectors gives the second.
    noise = [0.066795, 0.044480, 0.024040, 0.017311, 0.011044, 0.007059, 0.005014, 0.004325]
    sectors = [0.061940, 0.039994, 0.019755, 0.018754, 0.012614, 0.005658, 0.006517, 0.004624]
    assert_allclose(sources.profile(CENTRE, EDGES)["error"], noise, atol=5e-7)
    assert_allclose(sources.profile(CENTRE, EDGES, jackknife=24)["error"], sectors, atol=5e-7)

    near = positions(shapes).separation(CENTRE) < EDGES[3]
    few = {name: values[near] for name, values in shapes.items()}
    places, pulls = positions(few), []
    for _ in range(150):
        e = (few["e1"] + 1j * few["e2"]) * np.exp(2j * np.pi * rng.random(near.sum()))
        turned = pa.ShearCatalogue(places, e.real, e.imag, few["w"], few["z"])
        bins = turned.profile(CENTRE, EDGES[:4], z_lens=Z_LENS, cosmo=COSMO)
        pulls.append(
            [bins[name] / bins["DeltaSigma_error"] for name in ("DeltaSigma", "DeltaSigma_x")]
        )
    assert np.std(pulls) == pytest.approx(1, abs=0.075)  # three sigma for 900 values


@pytest.mark.parametrize("comoving", [False, True])
@pytest.mark.slow
def test_a_calibrated_stack_against_dsigma(stack, comoving):
    shapes, lenses = stack
    edges = np.geomspace(0.2, 4, 6) * u.Mpc
    calibration = {"m": shapes["m"], "e_rms": shapes["e_rms"], "ellipticity": "distortion"}
    ours = catalogue(shapes, z=shapes["z"], **calibration).profile(
        positions(lenses),
        edges.value * COSMO.h * Mpc_h,
        z_lens=lenses["z"],
        cosmo=COSMO,
        lens_weights=lenses["w"],
        comoving=comoving,
    )
    corrections = {"scalar_shear_response_correction": True, "shear_responsivity_correction": True}
    theirs = dsigma_profile(shapes, lenses, edges, -2, comoving, **corrections)
    assert_array_equal(ours["count"], theirs["count"])
    labels = {"what": "Stacked DeltaSigma, over its error", "source": "dsigma"}
    expected = theirs["DeltaSigma"].value * COSMO.h * PER_PC2
    assert_agrees(ours["DeltaSigma"], expected, PEER, scale=ours["DeltaSigma_error"], **labels)
    assert u.allclose(ours["R_outer"], edges[1:])
    assert ours.meta["regions"] == ours.meta["lenses"] == 60


def test_a_stacks_jackknife_against_treecorr(stack):
    shapes, lenses = stack
    labels = np.arange(60) % 7
    options = {"lens_weights": lenses["w"], "jackknife": [f"field {i}" for i in labels]}
    ours = catalogue(shapes).profile(positions(lenses), EDGES, **options)
    theirs = treecorr_profile(shapes, lenses, EDGES, patches=labels)
    assert_allclose(ours["g_t"], theirs.xi, atol=PEER * ours["error"].min())
    expected = theirs.estimate_cov("jackknife", cross_patch_weight="simple")
    scale = np.outer(ours["error"], ours["error"])
    what = "Jackknife covariance of a stack"
    assert_agrees(ours["covariance"], expected, PEER, scale=scale, what=what, source="TreeCorr")


def test_a_stacks_own_regions_are_compact():
    # Five far-apart clumps, each of one shear: the jackknife gives their standard error.
    rng, shears = np.random.default_rng(4), np.array([0.01, 0.05, 0.02, 0.09, 0.04])
    ra = np.repeat([10.0, 20, 30, 40, 50], 4) + np.tile([0, 0.5, 1, 1.5], 5)
    centres = SkyCoord(ra, 0 * ra, unit="deg")[order := rng.permutation(20)]
    places = centres.directional_offset_by(1 * u.rad, 3 * u.arcmin)
    e = tangential(places, centres, np.repeat(shears, 4)[order])
    bins = pa.ShearCatalogue(places, e.real, e.imag).profile(
        centres, [1, 5] * u.arcmin, jackknife=5
    )
    assert bins["error"][0] == pytest.approx(shears.std(ddof=1) / 5**0.5, rel=1e-9)


@pytest.mark.parametrize("radius", [10 * u.arcmin, 2.8 * u.deg, 120 * u.deg])
@pytest.mark.parametrize("place", [(0, 0), (359.99, -40), (12, 89.95), (77, 90), (200, -90)])
def test_anywhere_on_the_sphere(place, radius):
    centre = SkyCoord(*place, unit="deg")
    places = scattered(
        SkyCoord(place[0], 0.9999 * place[1], unit="deg"),
        2000,
        1.2 * radius,
        np.random.default_rng(5),
    )
    e = tangential(places, centre, 0.1 + 0.03j)
    edges = radius * np.array([0, 0.4, 0.7, 1])
    bins = pa.ShearCatalogue(places, e.real, e.imag).profile(centre, edges)
    apart = places.separation(centre).to_value(edges.unit)
    assert_array_equal(bins["count"], np.histogram(apart, edges.value)[0])
    assert_allclose(bins["g_t"], 0.1, rtol=1e-9)
    assert_allclose(bins["g_x"], 0.03, rtol=1e-9)
    inner = apart[apart < edges.value[1]]
    assert_allclose([bins["R"][0].value, bins["R_std"][0].value], [inner.mean(), inner.std()], 1e-9)


@pytest.mark.slow
def test_no_pair_is_lost_among_lenses_of_every_reach():
    rng = np.random.default_rng(6)

    def sky(count):
        return SkyCoord(rng.uniform(0, 360, count), rng.uniform(75, 90, count), unit="deg")

    places, centres, z = sky(700), sky(2200), 10 ** rng.uniform(-1.5, 0, 2200)
    sources, edges = pa.ShearCatalogue(places, np.zeros(700), np.zeros(700)), [0, 3, 20] * u.Mpc
    with pytest.warns(pa.DataWarning, match=r"\d+ of the 2200 centres have no source"):
        bins = sources.profile(centres, edges, z_lens=z, cosmo=COSMO)
    apart = places[:, None].separation(centres).rad * COSMO.angular_diameter_distance(z).value
    assert_array_equal(bins["count"], np.histogram(apart, edges.value)[0])


def test_the_sign_convention_by_hand():
    # South-west of a lens, a tangential galaxy points from south-east to north-west.
    places = SkyCoord([-0.05, 0], [-0.05, 0.07], unit="deg")
    for flip, e2 in ((False, 0.3), (True, -0.3)):
        sources = pa.ShearCatalogue(places, [0, 0.3], [e2, 0], flip_e2=flip)
        bins = sources.profile(SkyCoord(0, 0, unit="deg"), [1, 9] * u.arcmin)
        assert bins["g_t"][0] == pytest.approx(0.3)


def test_another_frame():
    places, _ = ring()
    e = tangential(places.galactic, CENTRE.galactic, 0.1)
    sources = pa.ShearCatalogue(places.galactic, e.real, e.imag)
    assert_allclose(sources.profile(CENTRE, [1, 5, 9] * u.arcmin)["g_t"], 0.1, rtol=1e-9)
    copy = pickle.loads(pickle.dumps(sources))
    assert copy == sources
    assert hash(copy) == hash(sources)
    assert copy.coordinates.separation(places).max() < 1e-9 * u.arcsec
    assert "400 galaxies" in repr(copy)


def test_deltasigma_in_a_curved_universe_with_foreground_sources():
    cosmo, rng = LambdaCDM(70, 0.3, 0.5), np.random.default_rng(7)
    centres, z_lens = SkyCoord([10, 20], [0, 0], unit="deg"), np.array([0.2, 0.7])
    places = scattered(centres[np.repeat([0, 1], 400)], 800, 10 * u.arcmin, rng)
    z, which = rng.uniform(0, 2, 800), np.repeat([0, 1], 400)
    behind = z > z_lens[which] + 0.1
    critical = pa.Cosmology.from_astropy(cosmo).critical_surface_density(z_lens[which], z)
    # What is not well behind the lens is given a signal that would show.
    e = tangential(
        places, centres[which], np.where(behind, (80 * PER_PC2 / critical).si.value, 0.5)
    )
    sources = pa.ShearCatalogue(places, e.real, e.imag, z=z)
    bins = sources.profile(centres, [0, 11] * u.arcmin, z_lens=z_lens, cosmo=cosmo, z_margin=0.1)
    assert bins["count"][0] == behind.sum()
    assert u.allclose(bins["DeltaSigma"], 80 * PER_PC2, rtol=1e-9)
    s = 1 / critical[behind]
    assert u.allclose(bins["Sigma_crit"], np.sum(s**2) / np.sum(s**3), rtol=1e-9)


def test_both_ellipticities_of_sheared_galaxies_give_the_shear():
    places, g = ring(count=500, g=0.02)
    # Each galaxy at eight position angles, so that shape noise cancels.
    intrinsic = 0.25 * np.exp(2j * np.pi * np.arange(8) / 8)[:, None]
    epsilon = ((intrinsic + g) / (1 + np.conj(g) * intrinsic)).ravel()
    chi, places = 2 * epsilon / (1 + np.abs(epsilon) ** 2), places[np.tile(np.arange(500), 8)]
    distortion = {"ellipticity": "distortion", "e_rms": 0.5 / (1 + 0.25**2) / 2**0.5}
    for e, options, error in ((epsilon, {}, 1e-9), (chi, distortion, 1e-3)):  # the latter is O(g^2)
        sources = pa.ShearCatalogue(places, 0.9 * e.real, 0.9 * e.imag, m=-0.1, **options)
        assert_allclose(sources.profile(CENTRE, [0, 10] * u.arcmin)["g_t"], 0.02, rtol=error)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda e1, e2: (e1, -e2), "flip_e2=True"),
        (lambda e1, e2: (-e1, e2), "other sign of e1"),
        (lambda e1, e2: (-e1, -e2), "count from north"),
        (lambda e1, e2: (-e2, e1), "45 deg"),
        (lambda e1, e2: (e2, e1), "exchanged"),
    ],
)
def test_another_convention_is_named(change, words):
    shapes = dict(abell_1703())
    shapes["e1"], shapes["e2"] = change(shapes["e1"], shapes["e2"])
    with pytest.warns(pa.DataWarning, match=words):
        catalogue(shapes).profile(CENTRE, EDGES)


def test_a_needless_flip_is_named():
    with pytest.warns(pa.DataWarning, match="flip_e2=False"):
        catalogue(abell_1703(), flip_e2=True).profile(CENTRE, EDGES)


def test_empty_bins_and_the_fields_edge():
    places, e = ring()
    sources = pa.ShearCatalogue(places, e.real, e.imag)
    with pytest.warns(pa.DataWarning, match="1 of the 3 bins are empty.*11 to 20 arcmin"):
        assert len(sources.profile(CENTRE, [1, 5, 11, 20] * u.arcmin)) == 2
    with pytest.raises(pa.InputError, match="outside the field"):
        sources.profile(SkyCoord(51.8, 19.8, unit="deg"), EDGES)
    with pytest.raises(pa.InputError, match="Check the edges"):
        sources.profile(CENTRE, [1, 2] * u.deg)
    inside, outside = CENTRE.directional_offset_by(1 * u.rad, [8.5, 11] * u.arcmin)
    round_ones = pa.ShearCatalogue(places, 0 * e.real, 0 * e.real)
    assert round_ones.profile(inside, [0, 30] * u.arcmin)["count"] == 400
    with pytest.warns(pa.DataWarning, match="outside the field"):
        round_ones.profile(outside, [0, 30] * u.arcmin)


def test_what_has_no_weight_or_direction_is_ignored():
    places = SkyCoord([0, 0, 0], [0, 0.1, -0.1], unit="deg")
    sources = pa.ShearCatalogue(places, [0.5, 1.4, -999], [0, 0, -999], [1, 1, 0])
    bins = sources.profile(places[0], [0, 1] * u.deg)
    assert (bins["count"][0], bins["g_t"][0]) == (1, pytest.approx(1.4))


def test_a_bin_in_one_region_has_no_jackknife():
    places = SkyCoord([0.01, 0.1, -0.1], [0.01, 0.1, -0.1], unit="deg")
    sources = pa.ShearCatalogue(places, [0.1, 0.2, 0.3], [0.1, 0.2, 0.3])
    with pytest.warns(pa.DataWarning, match="only one jackknife region"):
        bins = sources.profile(SkyCoord(0, 0, unit="deg"), [0, 2, 20] * u.arcmin, jackknife=4)
    assert bins["error"].tolist() == [pytest.approx(0.05, rel=1e-4)]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"e1": [0.1, np.nan]}, r"e1\[1\] = nan"),
        ({"e2": np.ma.masked_invalid([0.1, np.nan])}, "e2 has 1 masked"),
        ({"e2": [-999, 0]}, r"e2\[0\]: -999 is no measured"),
        ({"e1": 0.1}, "one value for each of the 2"),
        ({"weights": [1, -1]}, r"weights\[1\] = -1"),
        ({"weights": [0, 0]}, "all are zero"),
        ({"z": [1, -1]}, r"z\[1\] = -1"),
        ({"z": [1, 99]}, "99 is no measured z"),
        ({"m": [0.98, 1.01]}, "R - 1"),
        ({"ellipticity": "distortion"}, "e_rms"),
        ({"e_rms": 0.3}, "go together"),
        ({"flip_e2": "no"}, "True or False"),
        ({"coordinates": [1, 2]}, "SkyCoord"),
        ({"coordinates": CENTRE}, "list of positions"),
        ({"coordinates": SkyCoord([1, 2], [np.nan, 0], unit="deg")}, "coordinates.lat"),
    ],
)
def test_bad_catalogues(changes, words):
    good = {"coordinates": SkyCoord([1, 2], [3, 4], unit="deg"), "e1": [0, 0], "e2": [0, 0]}
    with pytest.raises(pa.InputError, match=words):
        pa.ShearCatalogue(**good | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"centre": (198.8, 51.8)}, "SkyCoord"),
        ({"edges": [1, 2]}, "edges needs a unit"),
        ({"edges": [2, 1] * u.arcmin}, "rising"),
        ({"edges": [1, 2] * u.Mpc}, "Pass z_lens and cosmo"),
        ({"edges": [1, 200] * u.deg}, "antipode"),
        ({"cosmo": COSMO}, "Pass z_lens"),
        ({"comoving": True}, "comoving has no effect"),
        ({"z_margin": 0.1}, "z_margin has no effect"),
        ({"z_lens": 2}, "behind the lens"),
        ({"z_lens": [0.2, 0.3]}, "z_lens must be one value"),
        ({"jackknife": 1}, "at least 2 regions"),
        ({"jackknife": True}, "whole number"),
        ({"jackknife": [0, 1]}, "label for each lens"),
    ],
)
def test_bad_profiles(changes, words):
    places, e = ring()
    with pytest.raises(pa.InputError, match=words):
        pa.ShearCatalogue(places, e.real, e.imag, z=1).profile(
            **{"centre": CENTRE, "edges": EDGES} | changes
        )


@pytest.mark.slow
def test_noise_alone_seldom_suggests_another_convention():
    rng, places = np.random.default_rng(8), ring()[0]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(1000):
            sources = pa.ShearCatalogue(places, *rng.normal(0, 0.3, (2, 400)))
            sources.profile(CENTRE, [1, 3, 6, 10] * u.arcmin)
    assert len(caught) <= 2  # 0.2 are expected
