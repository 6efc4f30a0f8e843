"""Discs as components of fits, and haloes that baryons contract."""

import pickle
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import c
from scipy.stats import norm

import phantom_astro as pa
from tests.support import assert_agrees, data_path

from .dwarf_mocks import mock_dwarf

KM_S, DENSITY = u.km / u.s, u.Msun / u.kpc**3
PLANCK = pa.Cosmology.from_name("Planck18")
R = np.linspace(1, 24, 24) * u.kpc
DISK = pa.ExponentialDisk(4e10 * u.Msun, 3 * u.kpc, 0.3 * u.kpc)
GAS = pa.TabulatedDisk([0, 3, 8, 14, 25] * u.kpc, [0, 1, 9, 5, 0] * u.Msun / u.pc**2, 0.1 * u.kpc)
BULGE = pa.PlummerProfile(5e9 * u.Msun, 0.4 * u.kpc)
PARTS = {"disk": DISK, "gas": GAS, "bulge": BULGE}
QUICK = {"seed": 1, "progress": False, "walkers": 64, "max_steps": 100}
lenient = pytest.mark.filterwarnings("ignore::phantom_astro.PhantomWarning")


def halo(M=8e11, concentration=9.0, cosmo=PLANCK):
    return pa.Halo(M * u.Msun, 0, cosmo=cosmo, concentration=concentration).profile("nfw")


def speed(*parts, at=R):
    speeds = [part.circular_velocity(at) for part in parts]
    return np.sqrt(sum(v * abs(v) for v in speeds))


CURVE = pa.RotationCurve(R, speed(halo().contracted(PARTS), *PARTS.values()), 3 * KM_S)


def fitter(curve=CURVE, **options):
    return pa.RotationCurveFitter(curve, "nfw", cosmo=PLANCK, priors="flat", **options)


@pytest.mark.parametrize("contraction", [None, "cautun20", "blumenthal86"])
def test_the_likelihood_written_out(contraction):
    free = {
        "disk_scale_length": pa.Uniform(1 * u.kpc, 5 * u.kpc),
        "gas_M": pa.LogUniform(1e8 * u.Msun, 1e11 * u.Msun),
    }
    x = {
        "M200": 6e11 * u.Msun,
        "concentration": 11,
        "disk_scale_length": 2.5 * u.kpc,
        "gas_M": 2 * GAS.M,
    }
    parts = [
        pa.ExponentialDisk(DISK.M, 2.5 * u.kpc, DISK.height),
        pa.TabulatedDisk(
            [0, 3, 8, 14, 25] * u.kpc, [0, 2, 18, 10, 0] * u.Msun / u.pc**2, 0.1 * u.kpc
        ),
        BULGE,
    ]
    dark, cosmo = halo(6e11, 11), PLANCK
    if contraction:
        # The baryon fraction is that of the fit's own cosmology.
        free["Ob0"], x["Ob0"] = pa.Uniform(0.02, 0.1), 0.08
        dark = dark.contracted(parts, contraction, baryon_fraction=0.08 / cosmo.Om0)
    expected = norm.logpdf(CURVE.velocity.value, speed(dark, *parts).value, 3).sum()
    posterior = fitter(components=PARTS, parameters=free, contraction=contraction).posterior
    assert posterior.log_likelihood(x) == pytest.approx(expected, rel=1e-8)


def test_stored_discs_and_contraction_open():
    fit = pa.FitResult.read(Path(__file__).with_name("release3") / "discs.fits")
    # Its mass is an integral, whose last digit differs between versions of NumPy.
    assert u.allclose(fit.components["gas"].circular_velocity(R), GAS.circular_velocity(R), 1e-12)
    assert fit.components["ring"] == pa.MiyamotoNagaiDisk(1e8 * u.Msun, 5 * u.kpc, 0.3 * u.kpc)
    assert fit.best["disk_M"] == fit.components["disk"].M
    assert fit.profiles.density(8 * u.kpc).shape == (100, 1)
    assert fit.profile.density(2 * u.kpc) > 1.5 * fit.profile.initial.density(2 * u.kpc)
    # The lines were stored with the fit; the other is computed now, to the discs' accuracy.
    drawn = fit.curve()
    assert u.allclose(fit.curve(drawn["x"])["model"], drawn["model"], 1e-4)


@pytest.mark.slow
@lenient
def test_a_stored_fit_keeps_its_discs_and_its_contraction(tmp_path):
    curve = CURVE.clone(distance=10 * u.Mpc, distance_error=0.2 * u.Mpc).with_baryons(bulge=BULGE)
    free = {"disk_M": pa.LogNormal(4e10 * u.Msun, 0.1), "Ob0": pa.Normal(0.049, 0.002)}
    made = fitter(
        curve, components={"disk": DISK, "gas": GAS}, parameters=free, contraction="cautun20"
    )
    fit = made.run(**QUICK)
    fit.write(tmp_path / "fit.fits")
    for each in (pa.FitResult.read(tmp_path / "fit.fits"), pickle.loads(pickle.dumps(fit)), fit):
        assert each.components["gas"] == GAS
        assert fit.best["disk_M"] == each.components["disk"].M
        assert u.allclose(
            each.profile.density(8 * u.kpc), halo().contracted(PARTS).density(8 * u.kpc), 0.03
        )
        # The figure's lines were computed during the fit, and these from what it stored.
        drawn = fit.curve()
        assert u.allclose(each.curve(drawn["x"])["model"], drawn["model"], 1e-9)
    row = fit.samples[7]
    system = made.posterior._model.system(
        {
            k: np.float64(u.Quantity(row[k]).value)
            if k in row.colnames
            else np.float64(u.Quantity(fit.best[k]).value)
            for k in made.parameters
        }
    )
    assert u.allclose(
        each.profiles.density(8 * u.kpc)[7, 0], system.contracted.density(8 * u.kpc), 1e-9
    )
    assert u.allclose(fit.best["M200"], 8e11 * u.Msun, 0.05)
    assert {"halo", "disk", "gas", "bulge"} <= set(drawn.colnames)
    assert any("Cautun" in work for work in fit.references)
    assert any("keep their size" in note for note in fit.notes)


def test_data_that_assume_a_sphere_refuse_a_disc():
    stars = mock_dwarf(np.random.default_rng(0), halo(1e9), 10, 0)
    with pytest.raises(pa.InputError, match=r"'disk'.* is a disc.*DispersionLikelihood"):
        pa.DispersionFitter(stars, components={"disk": DISK})
    with pytest.raises(pa.InputError, match="assume a sphere"):
        pa.Posterior("nfw", [fitter().likelihood, lambda p: 0], cosmo=PLANCK, components=PARTS)
    sigma = [100, 50, 20] * u.Msun / u.pc**2
    with pytest.raises(pa.InputError, match="assume a sphere"):
        pa.LensingFitter(
            [0.1, 0.3, 1] * u.Mpc,
            sigma,
            "nfw",
            error=sigma / 10,
            cosmo=PLANCK,
            z=0.2,
            components=PARTS,
        )


def test_contraction_needs_baryons():
    with pytest.raises(pa.InputError, match="needs baryons"):
        fitter(contraction="cautun20")
    with pytest.raises(pa.UnknownNameError, match="cautun20"):
        fitter(components=PARTS, contraction=True)


@lenient
@pytest.mark.parametrize(
    ("part", "noted"), [(pa.ExponentialProfile(DISK.M, 3 * u.kpc), True), (DISK, False)]
)
def test_a_sphere_in_a_discs_place_gets_a_note(part, noted):
    model = fitter(components={"stars": part}).posterior._model
    (state,) = model.states(model.system(model.space.values(model.space.medians)))
    notes = model.terms[0].likelihood.report_notes(state, state)
    assert any("is a sphere" in note for note in notes) == noted


def test_an_overridden_velocity_is_refused_unless_it_agrees():
    class Flat(pa.PlummerProfile):
        def circular_velocity(self, r):
            return 1.2 * super().circular_velocity(r)

    class Same(pa.PlummerProfile):
        def circular_velocity(self, r):
            return super().circular_velocity(r)

    class Fast(pa.NFWProfile):
        def enclosed_mass(self, r):
            return 2 * super().enclosed_mass(r)

    with pytest.raises(pa.InputError, match=r"'stars'.* Flat, which overrides circular_velocity"):
        fitter(components={"stars": Flat(BULGE.M, BULGE.r_s)})
    with pytest.raises(pa.InputError, match="Fast, which overrides enclosed_mass"):
        pa.RotationCurveFitter(CURVE, Fast)
    assert "stars_M" in fitter(components={"stars": Same(BULGE.M, BULGE.r_s)}).parameters


def test_the_milky_way():
    """With the baryons of Eilers et al. 2019, ApJ 871, 120, and the mean of their two errors."""
    path = data_path("rotation_curves_other/Eilers2019-circ-velocity.txt")
    radius, velocity, *errors = np.loadtxt(path, skiprows=1, unpack=True)
    curve = pa.RotationCurve(radius * u.kpc, velocity * KM_S, np.mean(errors, axis=0) * KM_S)
    components = {
        "bulge": pa.PlummerProfile(1.067e10 * u.Msun, 0.3 * u.kpc),
        "thin": pa.MiyamotoNagaiDisk(3.944e10 * u.Msun, 5.3 * u.kpc, 0.25 * u.kpc),
        "thick": pa.MiyamotoNagaiDisk(3.944e10 * u.Msun, 2.6 * u.kpc, 0.8 * u.kpc),
    }
    best = fitter(curve, components=components).posterior.best_fit()
    local = pa.NFWProfile(best["rho_s"], best["r_s"]).density(8.122 * u.kpc) * c**2
    ours = np.array([best["M200"].value, best["concentration"], local.to_value(u.GeV / u.cm**3)])
    # The density is published to two digits.
    labels = {"what": "Milky Way: M200, c, local density", "source": "Eilers et al. 2019"}
    assert_agrees(ours, [7.25e11, 12.8, 0.30], 0.017, **labels)


def test_contracting_a_soliton_is_warned_of():
    plain = fitter(components=PARTS, contraction="cautun20").posterior
    assert not plain._model.warnings
    assert "wave pressure" in plain.replace(soliton=True)._model.warnings[0]
