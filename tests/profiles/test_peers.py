"""The same profiles in colossus, galpy and lenstronomy."""

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from phantom_astro.profiles._models.cusps.dk14 import dk14_shape
from phantom_astro.units import Msun_h, kpc_h
from tests.support import assert_agrees, colossus_cosmology, oracle

from .cases import UNIT

# The peers' own warnings are not under test.
pytestmark = pytest.mark.filterwarnings("ignore:::(colossus|galpy|lenstronomy|numba|scipy)")

COSMO = pa.Cosmology.from_name("Planck18")
Z = 0.3
DENSITY_H = Msun_h / kpc_h**3


def pair(key):
    """Our profile and colossus's, with equal parameters."""
    theirs = colossus_cosmology(COSMO)
    common = {"rho_s": 1e6 * DENSITY_H, "r_s": 150 * kpc_h, "cosmo": COSMO, "z": Z}
    module = oracle(f"colossus.halo.profile_{key.partition(' ')[0]}")
    if key == "nfw":
        return pa.NFWProfile(**common), module.NFWProfile(rhos=1e6, rs=150.0)
    if key == "hernquist":
        return pa.HernquistProfile(**common), module.HernquistProfile(rhos=1e6, rs=150.0)
    if key == "einasto":
        return pa.EinastoProfile(**common, alpha=0.2), module.EinastoProfile(
            rhos=1e6, rs=150.0, alpha=0.2
        )
    shape, ours, terms = {"alpha": 0.2, "beta": 6.0, "gamma": 4.0}, {}, []
    if key == "dk14 with its outer term":
        outer = oracle("colossus.halo.profile_outer")
        terms = [
            outer.OuterTermMeanDensity(z=Z),
            outer.OuterTermPowerLaw(norm=1.0, slope=1.5, pivot="fixed", pivot_factor=6e3, z=Z),
        ]
        ours = {"rho_m": theirs.rho_m(Z) * DENSITY_H, "r_pivot": 6e3 * kpc_h}
    peer = module.DK14Profile(rhos=1e6, rs=150.0, rt=1500.0, z=Z, outer_terms=terms, **shape)
    return pa.DK14Profile(**common, r_t=1500 * kpc_h, **shape, **ours), peer


@pytest.mark.parametrize("key", ["nfw", "hernquist", "einasto", "dk14", "dk14 with its outer term"])
def test_colossus(key):
    ours, peer = pair(key)
    r, h = np.geomspace(10, 5000, 6), COSMO.h
    radii = r * kpc_h
    exact = {"interpolate": False, "accuracy": 1e-7}
    pairs = [
        (ours.density(radii).value, peer.density(r) * h**2),
        (ours.density_slope(radii), peer.densityDerivativeLog(r)),
        (ours.enclosed_mass(radii).value, peer.enclosedMass(r) / h),
        (ours.circular_velocity(radii).value, peer.circularVelocity(r)),
        (ours.surface_density(radii).value, peer.surfaceDensity(r, **exact) * h),
        (ours.v_max.value, peer.Vmax()[0]),
    ]
    if key != "dk14 with its outer term":
        pairs.append((ours.excess_surface_density(radii).value, peer.deltaSigma(r) * h))
    for mdef in ("200c", "vir", "500m"):
        pairs.append((ours.overdensity_mass(mdef).value, peer.MDelta(Z, mdef) / h))
    for mine, expected in pairs:
        # colossus integrates to 1e-4, and interpolates for DeltaSigma.
        assert_agrees(mine, expected, 1e-3, what=f"{key} profile", source="colossus")


@pytest.mark.parametrize(("selection", "rate"), [("M", None), ("Gamma", 0.0), ("Gamma", 3.0)])
def test_dk14_calibration(selection, rate):
    omega_m = colossus_cosmology(COSMO).Om(Z)
    peer = oracle("colossus.halo.profile_dk14").DK14Profile
    expected = peer.deriveParameters(selection, nu200m=2.2, z=Z, Gamma=rate)
    assert tuple(dk14_shape(2.2, 1.0, omega_m, rate).values()) == pytest.approx(expected, rel=1e-12)


def in_galpy(key):
    """Our profile and galpy's, both with unit density and radius."""
    potential, amp = oracle("galpy.potential"), 4 * np.pi
    peer = {
        "nfw": lambda: potential.NFWPotential(amp=amp, a=1.0),
        "hernquist": lambda: potential.HernquistPotential(amp=amp, a=1.0),
        "burkert": lambda: potential.BurkertPotential(amp=1.0, a=1.0),
        "piso": lambda: potential.PseudoIsothermalPotential(amp=amp, a=1.0),
        "gnfw": lambda: potential.TwoPowerSphericalPotential(amp=amp, a=1.0, alpha=0.6, beta=3.0),
        "einasto": lambda: potential.EinastoPotential(amp=np.exp(10), h=0.1**5, n=5.0),
    }[key]()
    shape = {"gnfw": {"gamma": 0.6}, "einasto": {"alpha": 0.2}}.get(key, {})
    return pa.Profile.models[key].formula(**UNIT, **shape), peer


SPEED = np.sqrt(const.G * u.Msun / u.kpc)


@pytest.mark.parametrize("key", ["nfw", "hernquist", "burkert", "piso", "gnfw", "einasto"])
@pytest.mark.usefixtures("offline_galpy")
def test_galpy_velocities(key):
    ours, peer = in_galpy(key)
    r, labels = (
        np.array([0.05, 1.0, 12.0]),
        {"what": "circular and escape velocity", "source": "galpy"},
    )
    # Both sides are closed forms.
    assert_agrees(
        ours.circular_velocity(r * u.kpc), [peer.vcirc(x) for x in r] * SPEED, 1e-8, **labels
    )
    if key in ("nfw", "hernquist"):
        assert_agrees(
            ours.escape_velocity(r * u.kpc), [peer.vesc(x) for x in r] * SPEED, 1e-8, **labels
        )


@pytest.mark.usefixtures("offline_galpy")
def test_galpy_distribution_function():
    ours, peer = in_galpy("nfw")
    depths = np.linspace(0.05, 0.95, 10) * 4 * np.pi
    theirs = oracle("galpy.df").isotropicNFWdf(peer, rmax=np.inf).fE(-depths)
    f = ours.distribution_function(-depths * SPEED**2)
    # galpy's is a fitting formula, good to about 1e-4.
    labels = {"what": "distribution function of NFW", "source": "galpy"}
    assert_agrees(f, theirs * UNIT["rho_s"] / SPEED**3, 3e-4, **labels)


@pytest.mark.parametrize(("key", "beta"), [("nfw", 0.0), ("hernquist", 0.3), ("burkert", -1.0)])
@pytest.mark.usefixtures("offline_galpy")
def test_galpy_jeans(key, beta):
    ours, peer = in_galpy(key)
    jeans, labels = oracle("galpy.df").jeans, {"what": "Jeans dispersions", "source": "galpy"}
    expected = [jeans.sigmar(peer, x, beta=beta) for x in (0.1, 1.0, 10.0)] * SPEED
    # galpy's adaptive quadrature has an absolute tolerance of 1.5e-8.
    assert_agrees(ours.radial_dispersion([0.1, 1, 10] * u.kpc, beta=beta), expected, 1e-5, **labels)
    if key == "hernquist":
        expected = jeans.sigmalos(peer, 0.5, beta=beta) * SPEED
        assert_agrees(ours.los_dispersion(0.5 * u.kpc, beta=beta), expected, 1e-5, **labels)


def test_lenstronomy_truncated_nfw():
    peer = oracle("lenstronomy.LensModel.Profiles.tnfw").TNFW()
    ours, x = pa.TruncatedNFWProfile(**UNIT, r_t=3 * u.kpc), np.array([0.02, 0.6, 2.0, 15.0])
    labels = {"what": "tnfw profile", "source": "lenstronomy"}
    # Both sides are closed forms.
    assert_agrees(
        ours.surface_density(x * u.kpc).value, peer.density_2d(x, 0 * x, 1, 1, 3), 1e-8, **labels
    )
    mass = np.pi * x**2 * ours.mean_surface_density(x * u.kpc).value
    assert_agrees(mass, peer.mass_2d(x, 1, 1, 3), 1e-8, **labels)
