"""The columns of DES, HSC and KiDS, filled with invented galaxies of a known tangential shear."""

import contextlib

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import phantom_astro as pa

CENTRE, SHEAR, COUNT = SkyCoord(30, 0, unit="deg"), 0.08, 24
# From west through north. On the equator, 2 arcmin out, the sky is flat to 1e-6.
ANGLE = (np.arange(COUNT) + 0.3) * 2 * np.pi / COUNT
RA, DEC = 30 - np.cos(ANGLE) / 30, np.sin(ANGLE) / 30
G1, G2 = -SHEAR * np.cos(2 * ANGLE), -SHEAR * np.sin(2 * ANGLE)


def shear(table, **options):
    if isinstance(table, dict):
        table = Table({key: np.broadcast_to(values, COUNT) for key, values in table.items()})
    bins = pa.ShearCatalogue.read(table, **options).profile(CENTRE, [1, 3] * u.arcmin)
    return pytest.approx(bins["g_t"][0], rel=1e-5)


def named(names, *values):
    return dict(zip(names.split(), values, strict=True))


def hsc(ra, dec, stem, weight):
    # A distortion, with x to the east, and the additive bias in units of shear.
    scale = 2 * (1 - 0.4**2)
    found = named("e1 e2", scale * (0.9 * G1 + 0.01), scale * (-0.9 * G2 - 0.02))
    found |= named(f"derived_{weight} derived_rms_e derived_sigma_e resolution", 4, 0.4, 0.2, 0.6)
    found |= {f"derived_shear_bias_{k}": v for k, v in named("m c1 c2", -0.1, 0.01, -0.02).items()}
    return {ra: RA, dec: DEC} | {f"{stem}_{key}": value for key, value in found.items()}


def sheared(first, second):
    pairs = ((first, 1, G1), (second, 2, G2))
    return {
        f"{name}_{j}{side}": 0.6 * (g + (i == j) * step)
        for name, i, g in pairs
        for j in (1, 2)
        for side, step in (("p", 0.01), ("m", -0.01))
    }


LAYOUTS = {
    "DES Y1 metacal": (
        named(
            "ra dec e1 e2 psf_e1 psf_e2 R11 R12 R21 R22 flags_select MEAN_Z",
            RA,
            DEC,
            0.7 * G1,
            0.7 * G2,
            0.01,
            0.01,
            0.68,
            0,
            0,
            0.72,
            0,
            0.8,
        ),
        "response",
    ),
    "DES Y1 im3shape": (
        named("ra dec e1 e2 m c1 c2 weight", RA, DEC, 0.8 * G1 + 0.01, 0.8 * G2, -0.2, 0.01, 0, 9),
        "additive",
    ),
    "DES Y3": (
        named(
            "ra dec e_1 e_2 R11 R22 weight m", RA, DEC, 0.686 * G1, 0.686 * G2, 0.7, 0.7, 30, -0.02
        ),
        "response",
    ),
    "DECADE": (
        named(
            "RA DEC MCAL_G_1_NOSHEAR MCAL_G_2_NOSHEAR MCAL_W_NOSHEAR MCAL_W_1P",
            RA,
            DEC,
            0.6 * G1,
            0.6 * G2,
            20,
            21,
        )
        | sheared("MCAL_G_1", "MCAL_G_2"),
        "sheared shapes",
    ),
    "TXPipe": (
        named("ra dec mcal_g1 mcal_g2 mcal_psf_g1 mcal_psf_g2", RA, DEC, 0.6 * G1, 0.6 * G2, 0, 0)
        | sheared("mcal_g1", "mcal_g2"),
        "sheared shapes",
    ),
    "HSC Y1": (hsc("ira", "idec", "ishape_hsm_regauss", "shape_weight"), "HSC|additive"),
    "HSC Y3": (hsc("i_ra", "i_dec", "i_hsmshaperegauss", "weight"), "HSC|additive"),
    "KiDS-450": (
        named(
            "RAJ2000 DECJ2000 e1 e2 weight m Z_B PSF_e1",
            RA,
            DEC,
            0.98 * G1,
            0.98 * G2,
            12,
            -0.02,
            0.7,
            0,
        ),
        None,
    ),
    "KV450": (
        named(
            "ALPHA_J2000 DELTA_J2000 bias_corrected_e1 bias_corrected_e2 recal_weight Z_B Z_B_MIN",
            RA,
            DEC,
            G1,
            G2,
            12,
            0.7,
            0.6,
        ),
        None,
    ),
    "KiDS-1000": (
        named(
            "ALPHA_J2000 DELTA_J2000 e1 e2 weight Z_B MAG_GAAP_g SG_FLAG",
            RA,
            DEC,
            G1,
            G2,
            12,
            0.7,
            23,
            1,
        ),
        None,
    ),
    "CFHTLenS": (
        named(
            "ALPHA_J2000 DELTA_J2000 e1 e2 weight m c2",
            RA,
            DEC,
            0.94 * G1,
            0.94 * G2 + 0.004,
            12,
            -0.06,
            0.004,
        ),
        "additive",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_survey_gives_the_true_shear(name):
    columns, words = LAYOUTS[name]
    with pytest.warns(pa.DataWarning, match=words) if words else contextlib.nullcontext():
        assert shear(columns) == SHEAR


@pytest.mark.parametrize("name", ["DES Y1 im3shape", "HSC Y3"])
def test_the_additive_bias_leaves_each_shape(name):
    columns = LAYOUTS[name][0]
    is_hsc = name.startswith("HSC")
    options = {"flip_e2": True, "ellipticity": "distortion"} if is_hsc else {}
    table = Table({key: np.broadcast_to(values, COUNT) for key, values in columns.items()})
    chosen = {"c1": next(key for key in columns if key.endswith("c1"))}
    sources = pa.ShearCatalogue.read(table, columns=chosen, **options)
    expected = 1.68 * 0.9 * np.array([G1, -G2]) if is_hsc else 0.8 * np.array([G1, G2])
    np.testing.assert_allclose([sources.e1, sources.e2], expected, atol=1e-15)
    assert sources.columns_used["c2"].endswith("c2")


def test_the_caller_decides_on_the_response():
    columns = named("ra dec e1 e2 R11 R22", RA, DEC, 0.7 * G1, 0.7 * G2, 0.6, 0.8)
    assert shear(columns, columns={"R11": "R11"}) == SHEAR
    assert shear(columns, columns={"R11": "R11"}, m=0.1) == SHEAR / 1.1
    assert shear(columns, columns={"R11": None}) == 0.7 * SHEAR
    # It is never applied twice.
    with pytest.warns(pa.DataWarning, match="R11.*shear response, but is left out"):
        assert shear(columns, m=-0.3) == SHEAR
    with pytest.raises(pa.FileFormatError, match="give R - 1"):
        shear(columns | {"R11": 0.3}, columns={"m": "R11"})
    with pytest.raises(pa.FileFormatError, match="mean shear response of 4"):
        shear(columns | {"R11": 7.2})


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"flags_select": np.arange(COUNT) % 3}, "a flag"),
        ({"b_mode_mask": np.arange(COUNT) > 3}, "a flag"),
        ({"MASK": np.arange(COUNT)}, "a flag"),
        ({"mizuki_photoz_best": 0.7, "dempz_photoz_best": 0.8}, "a redshift"),
        ({"sens_avg": 0.7}, "a shear response"),
        ({"e1_1p": G1}, "a shear response"),
        ({"m1": 0.02, "m2": 0.02}, "a multiplicative bias"),
        ({"c1": 1.2, "c2": 0.7}, "an additive bias"),
        ({"e1_corrected": G1}, "a calibration"),
        ({"cluster": np.arange(COUNT) // 12 + 5}, "second object"),
    ],
)
def test_what_is_not_applied_is_reported(more, words):
    columns = named("ra dec e1 e2", RA, DEC, G1, G2) | more
    with pytest.warns(pa.DataWarning, match=f"{next(iter(more))}.*{words}"):
        assert shear(columns) == SHEAR
    assert shear(columns, columns={"ignore": list(more)}) == SHEAR


@pytest.mark.parametrize(
    "pair", ["mcal_g1 mcal_g2", "e1_1m e2_1m", "shape_s1 shape_s2", "y1_e1 y1_e2"]
)
def test_a_subscript_is_no_unit(pair):
    assert shear(named(f"ra dec {pair}", RA, DEC, G1, G2), columns={"e1": 3}) == SHEAR


@pytest.mark.parametrize(
    "names", [("LDAC_IMHEAD", "LDAC_OBJECTS", "LDAC_IMHEAD", "LDAC_OBJECTS"), ("OBJECTS", "FIELDS")]
)
def test_ldac(tmp_path, names):
    table = Table(named("ra dec e1 e2", RA, DEC, G1, G2))
    chips = iter(np.array_split(np.arange(COUNT), len(names) // 2))
    parts = [table[next(chips)] if "OBJECTS" in x else Table({"card": ["a"]}) for x in names]
    hdus = [fits.BinTableHDU(part, name=name) for part, name in zip(parts, names, strict=True)]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path := tmp_path / "shapes.cat")
    assert (len(pa.ShearCatalogue.read(path)), shear(path)) == (COUNT, SHEAR)


def test_sexagesimal_positions():
    places = SkyCoord(RA, DEC, unit="deg")
    ra, dec = places.ra.to_string("hour", sep=":"), places.dec.to_string(sep=" ", pad=True)
    assert shear(named("ra dec e1 e2", ra, dec, G1, G2)) == SHEAR
