"""Subclasses whose edges, or whose parameters, are not declared."""

import pickle
from dataclasses import dataclass

import astropy.units as u
import numpy as np
import pytest
from astropy.tests.helper import assert_quantity_allclose as assert_close
from scipy.integrate import quad

import phantom_astro as pa

from .cases import DENSITY, RADIAL, UNIT

COSMO = pa.Cosmology.from_name("Planck18")


class OwnConstructor(pa.Profile):
    a = 1 * u.kpc

    def __init__(self, rho, a):
        self.rho, self.a = rho, a

    def density(self, r):
        x = r / self.a
        return self.rho / (x * (1 + x) ** 3)


@dataclass(frozen=True)
class AsDataclass(pa.Profile):
    rho: u.Quantity
    a: u.Quantity

    density = OwnConstructor._user_density


class Cut(pa.Profile):
    """NFW inside n scale radii, and `rest` times that beyond."""

    rho_s = pa.ProfileParameter(DENSITY)
    r_s = pa.ProfileParameter(u.kpc)
    n = pa.ProfileParameter(default=7)
    rest = pa.ProfileParameter(default=0)

    def density(self, r):
        x = r / self.r_s
        return self.rho_s / (x * (1 + x) ** 2) * np.where(x < self.n, 1, self.rest)


@pytest.mark.filterwarnings("ignore:R reaches .* deg on the sky")  # 1e4 times 3 Mpc
@pytest.mark.parametrize(
    ("kind", "a"),
    [(OwnConstructor, 1 * u.au), (OwnConstructor, 3 * u.Mpc), (AsDataclass, 2 * u.kpc)],
)
def test_an_ordinary_class_gets_every_observable(kind, a):
    ours = pickle.loads(pickle.dumps(kind(1e7 * DENSITY, a)))
    exact, r = pa.HernquistProfile(1e7 * DENSITY, a), [0, 1e-5, 0.3, 1, 1e4] * a
    # The quadrature gives 1e-8.
    for name in RADIAL:
        assert_close(getattr(ours, name)(r), getattr(exact, name)(r), rtol=1e-7)
    for name in ("total_mass", "r_vmax", "v_max"):
        assert_close(getattr(ours, name), getattr(exact, name), rtol=1e-7)
    masses = (p.overdensity_mass("200c", cosmo=COSMO) for p in (ours + exact, exact + exact))
    assert_close(*masses, rtol=1e-7)
    assert_close(*(pa.Lens(p, 0.3, 1, COSMO).shear(r) for p in (ours, exact)), rtol=1e-7)


def test_a_power_law_without_parameters():
    class Isothermal(pa.Profile):
        def density(self, r):
            return 1e9 * u.Msun / u.kpc / r**2

    R = [0.01, 50] * u.kpc
    assert_close(Isothermal().surface_density(R), np.pi * 1e9 * u.Msun / u.kpc / R, rtol=1e-9)


def test_what_an_ordinary_class_cannot_do_is_explained():
    with pytest.raises(pa.InputError, match="as a ProfileParameter"):
        OwnConstructor(1 * DENSITY, [1, 2] * u.kpc).enclosed_mass([1, 2] * u.kpc)
    with pytest.raises(pa.InputError, match="declares no parameters"):
        pa.Halo(1e12 * u.Msun, cosmo=COSMO).profile(OwnConstructor)
    with pytest.raises(pa.InputError, match="declares no parameters"):
        pa.ProfileFitter([1, 2, 3] * u.kpc, [3, 2, 1] * DENSITY, OwnConstructor)
    profile = OwnConstructor(1 * DENSITY, 1 * u.kpc)
    with pytest.raises(AttributeError, match="frozen"):
        profile.a = 2 * u.kpc
    with pytest.raises(pa.InputError, match="already has a 'z'"):
        profile.z = 1


@pytest.mark.parametrize("rest", [0, 0.9])
def test_an_undeclared_edge_is_found(rest):
    n = np.array([[0.013], [1.0], [7.0], [311.0]])
    ours, r = Cut(**UNIT, n=n, rest=rest), np.geomspace(0.01, 1000, 9) * u.kpc
    mass = pa.NFWProfile(**UNIT).enclosed_mass
    expected = (1 - rest) * mass(np.minimum(r, n * u.kpc)) + rest * mass(r)
    assert_close(ours.enclosed_mass(r), expected, rtol=1e-9)


def test_the_projection_of_a_truncated_halo():
    # Takada & Jain 2003, MNRAS 340, 580, for 1 < x < c.
    c, x = 7, np.array([1.5, 6, 6.99])
    q = x * x - 1
    expected = np.sqrt(c * c - x * x) / (q * (1 + c))
    expected -= np.arccos((x * x + c) / (x * (1 + c))) / q**1.5
    assert_close(Cut(**UNIT).surface_density(x * u.kpc).value, 2 * expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("shape", "rtol"),
    [
        (lambda x: np.minimum(x**-1, np.minimum(3 * x**-2, 50 * x**-4)), 1e-9),
        (lambda x: (1 - np.tanh((x - 5) / 0.1)) / x, 1e-5),  # steep, but no kink to split at
    ],
)
def test_undeclared_bends(shape, rtol):
    class Mine(pa.Profile):
        a = pa.ProfileParameter(u.kpc)
        unused = pa.ProfileParameter(u.kpc, default=0 * u.kpc)

        def density(self, r):
            return shape((r / self.a).to_value(u.one)) * DENSITY

    breaks = [3, np.sqrt(50 / 3), 5]
    expected = quad(lambda x: 4 * np.pi * x * x * shape(x), 0, 20, points=breaks, epsrel=1e-12)[0]
    assert_close(Mine(1 * u.kpc).enclosed_mass(20 * u.kpc).value, expected, rtol=rtol)


@pytest.mark.parametrize(("concentration", "overdensity"), [(7, 200), (14, 25)])
def test_a_truncated_halo_in_the_halo_model(concentration, overdensity):
    # Cut at 7 r_s, these are the same haloes as NFW ones of c = 7 at 200 times the mean density.
    k = [1, 30, 1000] / u.Mpc
    counts = {"mass_function": "st", "bias": "st", "allow_fof": True}
    ours = pa.HaloModel(
        COSMO, concentration=concentration, mdef=f"{overdensity}m", profile=Cut, **counts
    )
    expected = pa.HaloModel(COSMO, concentration=7, mdef="200m", **counts)
    assert_close(ours(k), expected(k), rtol=1e-4)  # the accuracy of the mass integrals
