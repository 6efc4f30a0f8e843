"""A core of any size, and a soliton added to any host."""

import pickle

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from tests.fitting.galaxies import COSMO, KM_S, dwarf, sparc
from tests.support import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore::phantom_astro.ConvergenceWarning")
DENSITY = u.Msun / u.kpc**3
#: Ln Z without a soliton and at m22 = 0.1, 1 and 10, from a program that shares no code with ours.
EVIDENCES = {
    ("UGCA442", "nfw"): (-29.57, -22.20, -116.70, -65.00),
    ("UGCA442", "corenfw"): (-19.41, -20.55, -22.93, -23.40),
    ("DDO154", "nfw"): (-84.05, -64.14, -133.97, -170.80),
    ("DDO154", "corenfw"): (-16.50, -19.62, -20.79, -25.09),
}


class Cloud(pa.Profile):
    """A user's host, with an r_c of its own."""

    rho_0 = pa.ProfileParameter(DENSITY)
    r_c = pa.ProfileParameter(u.kpc)

    def density(self, r):
        return self.rho_0 / (1 + r / self.r_c) ** 3


def seen_by_the_likelihood(model, values, **options):
    """The enclosed mass at 0.3, 1 and 5 kpc of the halo that a fit builds from these values."""
    seen = []

    def record(profile):
        seen.append(profile.enclosed_mass([0.3, 1, 5] * u.kpc))
        return np.zeros(len(seen[-1]))

    pa.Posterior(model, [record], cosmo=COSMO, **options).log_likelihood(values)
    return seen[-1][0]


def test_a_free_core_is_the_nfw_mass_times_a_tanh():
    values = {"M": 5e10 * u.Msun, "concentration": 9, "core_ratio": 0.3}
    halo = pa.Halo(values["M"], cosmo=COSMO, concentration=9)
    nfw, r = halo.profile("nfw"), [0.3, 1, 5] * u.kpc
    shape = np.tanh((r / (0.3 * nfw.r_s)).value) / np.tanh(9 / 0.3)
    ours = seen_by_the_likelihood("corenfw", values, core="free")
    np.testing.assert_allclose(ours, nfw.enclosed_mass(r) * shape, rtol=1e-12)
    fitter = pa.RotationCurveFitter(dwarf(), "corenfw", core="free")
    assert fitter.parameters["core_ratio"] == "LogUniform(0.01, 2)"
    assert "core_ratio" not in pa.RotationCurveFitter(dwarf(), "corenfw").parameters


@pytest.mark.parametrize("host", ["nfw", "burkert", "einasto", Cloud])
def test_the_soliton_of_the_relation_is_added_to_any_host(host):
    values = {"M": 5e10 * u.Msun, "concentration": 9} | (
        {"alpha": 0.2} if host == "einasto" else {}
    )
    virial = pa.Halo(values["M"], cosmo=COSMO, concentration=9).profile().overdensity_mass("vir")
    r_c = 1.3 * pa.CoreHaloRelation(COSMO.clone(m22=2), "chan22").core_radius(virial)
    added = pa.SolitonProfile(r_c=r_c, m22=2).enclosed_mass([0.3, 1, 5] * u.kpc)
    options = {"soliton": True, "core_scatter": 0.15, "core_halo": "chan22"}
    ours = seen_by_the_likelihood(host, values | {"m22": 2, "core_factor": 1.3}, **options)
    # The fit converts the mass by a spline, which is good to 1e-9.
    np.testing.assert_allclose(ours - seen_by_the_likelihood(host, values), added, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "host"), EVIDENCES)
def test_evidences_of_two_dwarfs(name, host):
    free = {"core": "free"} if host == "corenfw" else {}
    added = {"soliton": True, "core_scatter": 0.15 * bool(free)}
    options = [{}] + [added | {"parameters": {"m22": m22}} for m22 in (0.1, 1, 10)]
    fits = [pa.RotationCurveFitter(sparc()[name], host, **free, **o)._run(1) for o in options]
    # The reference is good to 0.05, and ours to 0.02.
    assert_agrees(
        np.array([fit.log_evidence for fit in fits]),
        EVIDENCES[name, host],
        0.1,
        what="ln Z with a free core or an added soliton (absolute)",
        source="an independent program",
        scale=1,
    )


@pytest.mark.parametrize("host", ["corenfw", pytest.param(Cloud, marks=pytest.mark.slow)])
def test_a_fit_keeps_its_soliton_when_stored(host, tmp_path):
    held = {"m22": 1, "distance": 5 * u.Mpc, "inclination": 55 * u.deg, "ml_disk": 0.5}
    fitter = pa.RotationCurveFitter(dwarf(), host, soliton=True, parameters=held)
    fit = fitter._run(1, min_effective=1, max_steps=40)
    fit.write(tmp_path / "fit.fits")
    r = [0.1, 1, 10] * u.kpc
    host_part, soliton = fit.profile.parts
    assert soliton.m22 == pytest.approx(1)
    assert soliton.total_mass.value == pytest.approx(fit.best["soliton_mass"].value)
    assert host_part.overdensity_mass("200c").value == pytest.approx(fit.best["M200"].value)
    for back in (pa.FitResult.read(tmp_path / "fit.fits"), pickle.loads(pickle.dumps(fit))):
        assert "+ soliton fit to dwarf" in str(back)
        # A user's class that is not registered comes back as a table of its density.
        np.testing.assert_allclose(back.profile.density(r), fit.profile.density(r), rtol=1e-5)
    if host is not Cloud:
        each = pa.FitResult.read(tmp_path / "fit.fits").profiles.parts[1]
        np.testing.assert_allclose(each.total_mass[:, 0], fit.samples["soliton_mass"])
    assert any("Schive" in reference for reference in fit.references)


def test_every_kind_of_fit_takes_both():
    r, options = np.geomspace(0.1, 100, 12) * u.kpc, {"core": "free", "soliton": True}
    nfw = pa.Halo(1e11 * u.Msun, cosmo=COSMO, concentration=9).profile()
    stars = pa.StellarVelocities(r[:3], [7, -8, 5] * KM_S, 2 * KM_S, half_light_radius=0.2 * u.kpc)
    options |= {"core_scatter": 0.1, "cosmo": COSMO}
    signal = nfw.excess_surface_density(r)
    for fitter in (
        pa.RotationCurveFitter(dwarf(), "corenfw", **options),
        pa.DispersionFitter(stars, "corenfw", **options),
        pa.ProfileFitter(r, nfw.density(r), "corenfw", z=0, **options),
        pa.LensingFitter(r, signal, "corenfw", error=0.1 * signal, z=0.1, **options),
    ):
        posterior = fitter.posterior
        assert {"core_ratio", "m22", "core_factor"} <= {*posterior.names}
        middle = posterior.prior_transform(np.full(posterior.ndim, 0.5))
        heavier = middle * np.where(np.array(posterior.names) == "core_factor", 0.5, 1)
        assert -np.inf < posterior.log_likelihood(middle) != posterior.log_likelihood(heavier)


def test_a_fuzzy_cosmology_holds_the_boson_mass():
    fitter = pa.RotationCurveFitter(dwarf(), "nfw", cosmo=COSMO.clone(m22=3), soliton=True)
    assert fitter.parameters["m22"] == "fixed at 3"


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("soliton_nfw", {"soliton": True}, "has a soliton already"),
        ("nfw", {"soliton": 1}, "True or False"),
        ("nfw", {"soliton": True, "junction": 3}, "no option 'junction'"),
        ("nfw", {"core": "free"}, "no option 'core'"),
        ("corenfw", {"core": "fre"}, "Did you mean 'free'"),
        ("corenfw", {"core": True}, "free"),
        ("corenfw", {"core": "free", "r_c": 1 * u.kpc}, "core and r_c replace each other"),
    ],
)
def test_bad_options(model, options, message):
    with pytest.raises(pa.InputError, match=message):
        pa.RotationCurveFitter(dwarf(), model, **options)
