"""The limit from heating: its formula, its errors, real dwarfs, and test stars in a wave halo."""

import csv
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from scipy import fft
from scipy.integrate import quad
from scipy.ndimage import map_coordinates
from scipy.optimize import brentq

import phantom_astro as pa
from tests.support import assert_agrees, data_path, oracle

from .cases import DENSITY, ETA, GYR, KPC, G

KMS = u.km / u.s
PLANCK = pa.Cosmology.from_name("Planck18")
PROTOTYPE = "an independent NumPy solver"


@pytest.fixture(scope="module")
def database():
    return data_path("local_volume/dwarf_mw.csv")


def ln_likelihood(dwarf, m22, f_fdm=1.0):
    return dwarf.log_likelihood(PLANCK.clone(m22=m22, f_fdm=f_fdm))


def spread(R, sigma, m22, gyr=10, f_fdm=1.0):
    """sigma^2 R^4 over the least that heating allows, with the coefficient worked out anew."""
    weights = [quad(lambda E, p=p: E**p * np.exp(-(E**5)), 0, 5)[0] for p in (3.5, 4.5)]
    # In Phi = gamma r there are E^3.5 states per unit energy, and sigma^2 is 2/9 of the mean E.
    coefficient = 225 * np.pi / 8 * 2 / 9 * weights[1] / weights[0] * 0.44653**4
    eta = ETA / m22
    logarithm = 0.5 * np.log1p((4 * R / 3 * np.sqrt(3) * sigma / (3 * eta)) ** 2)
    return sigma**2 * R**4 / (coefficient * f_fdm**2 * eta**3 * gyr / GYR * logarithm)


def test_critical_mass():
    dwarf = pa.GranuleHeating(30 * u.pc, 3 * KMS)
    # Both values have five digits.
    assert_agrees(dwarf.critical_m22, 2470.8, 5e-5, what="critical m22", source=PROTOTYPE)
    assert spread(0.03, 3, dwarf.critical_m22) == pytest.approx(1, rel=1e-4)
    held, doubled = (
        pa.GranuleHeating(30 * u.pc, 3 * KMS, coulomb_logarithm=2.1955 * factor).critical_m22
        for factor in (1, 2)
    )
    assert (held, doubled) == pytest.approx([2470.8, 2470.8 * 2 ** (1 / 3)], rel=5e-5)
    assert ln_likelihood(dwarf, 2400) == -np.inf
    assert ln_likelihood(dwarf, 2500) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("R_error", "sigma_error", "f_fdm"),
    [((2, 6), (0.3, 0.9), 1), ((0.5, 1), (2, 1), 1), ((0, 0), (0.5, 1), 1), ((9, 9), (0, 0), 0.3)],
)
def test_likelihood_against_random_draws(R_error, sigma_error, f_fdm):
    rng = np.random.default_rng(1)
    R, sigma = (
        value + z * np.where(z < 0, *error)
        for value, error, z in zip(
            (30, 3), (R_error, sigma_error), rng.normal(size=(2, 400_000)), strict=True
        )
    )
    R, sigma = R[(R > 0) & (sigma > 0)] / 1e3, sigma[(R > 0) & (sigma > 0)]
    errors = {"half_light_radius_error": R_error * u.pc, "dispersion_error": sigma_error * KMS}
    dwarf = pa.GranuleHeating(30 * u.pc, 3 * KMS, **errors)
    m22 = np.array([1900, 2400, 3200]) * f_fdm
    ours = np.exp(dwarf.log_likelihood(PLANCK.vary(m22=m22[:, None], f_fdm=f_fdm)))
    drawn = [np.mean(spread(R, sigma, m, f_fdm=f_fdm) > 1) for m in m22]
    # Four times the noise of the draws.
    assert_agrees(ours, drawn, 3e-3, scale=1.0, what="heating likelihood", source="random draws")


@pytest.mark.parametrize(
    ("names", "limits"),
    [
        (["Segue 1"], [2510, 2160]),
        (["segue_2"], [2380, 1940]),
        (["Segue 1", "Segue 2"], [3180, 2720]),
    ],
)
def test_limits_of_segue(database, names, limits):
    dwarfs = [pa.GranuleHeating.read(database, name) for name in names]

    def excess(m22, level):
        return sum(ln_likelihood(dwarf, m22) for dwarf in dwarfs) - np.log(level)

    ours = [brentq(excess, 1000, 5000, (level,), xtol=0.1) for level in (0.05, 0.01)]
    # The other solver drew its errors at random, and its values have three digits.
    assert_agrees(np.array(ours), limits, 0.01, what="limits of Segue 1 and 2", source=PROTOTYPE)
    if len(dwarfs) == 1:
        assert f"m22 below {ours[0]:.0f} is excluded" in str(dwarfs[0])
        assert "good to a factor of two" in str(dwarfs[0])


def test_only_fuzzy_dark_matter_heats(database):
    segue = pa.GranuleHeating.read(database, "Segue 1")
    assert segue.log_likelihood(PLANCK) == segue.log_likelihood(PLANCK.clone(m_wdm=1 * u.keV)) == 0
    assert ln_likelihood(segue, 1000) < -20 < -0.1 < ln_likelihood(segue, 1000, f_fdm=0.1)
    assert pickle.loads(pickle.dumps(segue)) == segue


def test_rows_of_any_kind_give_the_same_dwarf(database):
    with database.open(encoding="utf-8") as stream:
        rows = {row["key"]: row for row in csv.DictReader(stream)}
    table, frame = Table.read(database), oracle("pandas").read_csv(database)
    for key in ("segue_1", "segue_2"):
        expected, index = pa.GranuleHeating.read(database, key), list(rows).index(key)
        for row in (rows[key], table[index], frame.iloc[index]):
            assert pa.GranuleHeating.from_row(row) == expected
        assert pa.GranuleHeating.read(table, key) == expected
    younger = pa.GranuleHeating.from_row(rows["segue_2"], age=5 * u.Gyr)
    assert younger.critical_m22 < 0.8 * expected.critical_m22
    with pytest.raises(pa.InputError, match="Carina IV has no vlos_sigma"):
        pa.GranuleHeating.from_row(rows["carina_4"])
    with pytest.raises(pa.InputError, match="one row"):
        pa.GranuleHeating.from_row(table)
    with pytest.raises(pa.InputError, match="vlos_sigma must be a number"):
        pa.GranuleHeating.from_row(rows["segue_1"] | {"vlos_sigma": "fast"})


def test_the_whole_database(database, tmp_path):
    with pytest.warns(pa.DataWarning, match="24 of 68 rows.*Fornax.*Tucana III"):
        assert (
            len(pa.GranuleHeating.read(database)) == 44
        )  # less 9 bright, 14 candidates and Carina IV
    with pytest.warns(pa.DataWarning, match="star cluster"):
        pa.GranuleHeating.read(database, "Tucana III")
    with pytest.raises(pa.UnknownNameError, match="Segue 1"):
        pa.GranuleHeating.read(database, "Segue I")
    (other := tmp_path / "other.csv").write_text("name,size,speed\nA,1,3\nB,2,4\n")
    with pytest.raises(pa.FileFormatError, match="rhalf_sph_physical"):
        pa.GranuleHeating.read(other)


def test_warnings_where_it_is_not_valid(database):
    segue = pa.GranuleHeating.read(database, "Segue 1")
    lowest = 3 * ETA / (4 / 3 * 0.01952 * np.sqrt(3) * 3.97)
    assert segue.lowest_valid_m22 == pytest.approx(lowest)
    with pytest.warns(pa.CalibrationWarning, match="inside one granule"):
        assert ln_likelihood(segue, 0.9 * lowest) < -20
    with pytest.warns(pa.CalibrationWarning, match="limit is not valid"):
        pa.GranuleHeating(3 * KPC, 2 * KMS, age=5 * u.Gyr)
    with pytest.warns(pa.CalibrationWarning, match="Stars make"):
        pa.GranuleHeating(3 * u.pc, 5 * KMS, stellar_mass=1e5 * u.Msun)
    with pytest.warns(pa.CalibrationWarning, match="may have a core"):
        pa.GranuleHeating.read(database, "Fornax")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"half_light_radius": 3 * u.arcmin}, "half_light_radius must have a unit like kpc"),
        ({"dispersion": [3, 4] * KMS}, "single value"),
        ({"dispersion_error": [-1, 1] * KMS}, "non-negative"),
        ({"dispersion_error": [1, 1, 1] * KMS}, "a pair"),
        ({"dispersion_error": 1 * KMS, "upper_limit": True}, "no dispersion_error"),
        ({"upper_limit": 2 * KMS}, "True or False"),
        ({"age": 1e4 * u.Gyr}, "older than the universe"),
        ({"coulomb_logarithm": 0}, "coulomb_logarithm"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(pa.InputError, match=message):
        pa.GranuleHeating(**{"half_light_radius": 30 * u.pc, "dispersion": 3 * KMS} | changes)


def test_in_a_posterior(database, tmp_path):
    segue = pa.GranuleHeating.read(database, "Segue 1")
    prior = {"m22": pa.LogUniform(500, 1e5)}
    posterior = pa.Posterior(likelihoods=[segue], cosmo=PLANCK, parameters=prior)
    with pytest.warns(pa.ConvergenceWarning, match="upper bound"):  # L levels off at 1
        fit = posterior.run(seed=1, progress=False)
    grid = np.geomspace(500, 1e5, 2000)
    exact = np.mean(np.exp(segue.log_likelihood(PLANCK.vary(m22=grid[:, None]))))
    assert fit.log_evidence == pytest.approx(np.log(exact), abs=0.03)
    fit.write(tmp_path / "fit.fits")
    assert "factor of two" in " ".join(str(pa.FitResult.read(tmp_path / "fit.fits")).split())


def test_as_a_probe(database):
    one, two = (pa.GranuleHeating.read(database, name) for name in ("Segue 1", "Segue 2"))
    grid = [1000, 2400, 2600, 1e4]
    probes = {"alone": one, "sample": [two, pa.GranuleHeating.read(database, "Willman 1")]}
    limit = pa.constrain(probes, "m22", grid, cosmo=PLANCK, jobs=1, progress=False)
    assert limit["alone"].excluded(20)[0][1] == pytest.approx(2510, rel=0.01)
    each = np.array([[ln_likelihood(dwarf, m22) for m22 in grid] for dwarf in probes["sample"]])
    with_outliers = np.log(0.9 * np.exp(each) + 0.1).sum(axis=0)
    np.testing.assert_allclose(limit["sample"].combined, with_outliers, atol=1e-6)
    for name in probes:
        assert "good to a factor of two" in " ".join(str(limit[name]).split())


@pytest.mark.slow
def test_stars_in_a_wave_halo_give_back_its_mass():
    """Cold stars move in a cusp, and in the potential of the wave's own fluctuations."""
    gamma, m22, r_s = 100.0, 2.0, 1e4  # the cusp's Phi is gamma r
    cusp = pa.NFWProfile(gamma / (2 * np.pi * G * r_s) * DENSITY, r_s * KPC)
    wave = pa.WaveHalo(cusp, m22, 20 * KPC, "eddington", seed=1)
    cells, size, padded, dt = 42, 20.0, 60, 0.02
    dx = size / cells
    x = (np.arange(cells) + 0.5) * dx - size / 2
    r, table = np.sqrt(x[:, None, None] ** 2 + x[:, None] ** 2 + x**2), np.linspace(0, size, 500)
    mean = np.interp(r, table, wave.mean_density(table * KPC).value)
    taper = np.clip(4 - 8 * r / size, 0, 1)
    k = 2 * np.pi * fft.fftfreq(padded, dx)
    k2 = k[:, None, None] ** 2 + k[:, None] ** 2 + k[: padded // 2 + 1] ** 2
    green = (-4 * np.pi * G / np.where(k2 > 0, k2, np.inf)).astype(np.float32)

    def forces(time):
        excess = wave.density_grid(cells, size * KPC, time * GYR * u.Gyr).density.value - mean
        phi = fft.irfftn(green * fft.rfftn((excess * taper).astype(np.float32), (padded,) * 3))
        steps = [[np.roll(phi, n, a) - np.roll(phi, -n, a) for n in (1, 2)] for a in range(3)]
        return [(8 * near - far) / (12 * dx) for near, far in steps]

    position, velocity = np.random.default_rng(0).normal(size=(2, 3, 1000)) * [[[0.5]], [[5]]]
    found = []
    for step in range(1, 301):
        field = forces(step * dt)
        for _ in range(4):
            position += velocity * dt / 8
            kick = [map_coordinates(f, (position - x[0]) / dx, order=1) for f in field]
            velocity += dt / 4 * (kick - gamma * position / np.linalg.norm(position, axis=0))
            position += velocity * dt / 8
        if step >= 160 and step % 20 == 0:
            offset = position - np.median(position, axis=1)[:, None]
            R = np.median(np.hypot(offset, np.roll(offset, 1, axis=0))) * KPC
            sigma = np.sqrt(velocity.var(axis=1).mean()) * KMS
            found.append(pa.GranuleHeating(R, sigma, age=step * dt * GYR * u.Gyr).critical_m22)
    # A factor of two in the heating rate moves the mass by 40% at this r V / eta, which is 5.
    labels = {"what": "m22 from the heating of test stars", "source": "the WaveHalo's own"}
    assert_agrees(np.mean(found), m22, 0.3, **labels)
