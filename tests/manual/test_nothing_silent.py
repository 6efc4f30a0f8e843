"""Everyday slips that would otherwise give a wrong number without a word."""

import os
import subprocess
import sys
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.utils.masked import Masked

import phantom_astro as pa
from phantom_astro.units import Msun_h

from ..support import ROOT, oracle

COSMO = pa.Cosmology.from_name("Planck18")
KM_S = u.km / u.s
RADII, SPEEDS = [1, 2, 4] * u.kpc, [50, 70, 80] * KM_S


@pytest.mark.parametrize(
    "errors",
    [
        {"velocity_error": 0.02 * u.dex(KM_S)},
        {"velocity_error": [0.05 * u.mag(KM_S)] * 3},
        {"velocity_error": 2 * KM_S, "distance": 3 * u.Mpc, "distance_error": 0.1 * u.dex(u.Mpc)},
    ],
)
def test_errors_in_dex(errors):
    with pytest.raises(pa.UnitError, match=r"_error is in .*np.log\(10\) \* s \* x"):
        pa.RotationCurve(RADII, SPEEDS, **errors)


def test_masks_inside_lists():
    masses = Masked([1e12, 1e13] * u.Msun, mask=[False, True])
    for given in (list(masses), tuple(masses), [masses, masses.unmasked]):
        with pytest.raises(pa.InputError, match="M has 1 masked entries"):
            pa.Halo(given, cosmo=COSMO)
    redshifts = np.ma.array([0.0, 1.0], mask=[False, True])
    for given in (list(redshifts), [list(redshifts)], list(Masked(redshifts))):
        with pytest.raises(pa.InputError, match="z has 1 masked entries"):
            COSMO.growth_factor(given)
    assert pa.Halo(list(masses[:1]), cosmo=COSMO).mass == 1e12 * u.Msun


def test_pandas_drops_units():
    series = oracle("pandas").Series([1.0, 2.0, 4.0], index=["unit", "mask", "c"])
    for mistake in (
        lambda: pa.Halo(series * u.Msun, cosmo=COSMO),
        lambda: pa.RotationCurve(RADII, series * KM_S, 2 * KM_S),
        lambda: pa.NFWProfile(1e7 * u.Msun / u.kpc**3, 9 * u.kpc).density(series * u.kpc),
        lambda: pa.PowerSpectrum(COSMO).sigma(series * u.Mpc),
        lambda: pa.ProfileFitter(series * u.kpc, series * (u.Msun / u.kpc**3)),
    ):
        with pytest.raises(pa.UnitError, match=r"is a Series.*\.to_numpy\(\) \* u\."):
            mistake()
    assert (COSMO.growth_factor(series) == COSMO.growth_factor([1, 2, 4])).all()


def test_parts_from_two_spectra():
    ours, other = pa.PowerSpectrum(COSMO), pa.PowerSpectrum(COSMO, "sugiyama95")
    for mix in (
        lambda: pa.HaloModel(ours, mass_function=pa.MassFunction(other, mdef="200m")),
        lambda: pa.HaloModel(COSMO, bias=pa.HaloBias(other, mdef="200m")),
        lambda: pa.HaloModel(other, concentration=pa.Concentration(COSMO, mdef="200m")),
        lambda: pa.Halo(1e12 * u.Msun, cosmo=ours, concentration=pa.Concentration(other)),
    ):
        with pytest.warns(pa.CalibrationWarning, match="mixes the two") as caught:
            mix()
        assert [warning.filename for warning in caught] == [__file__]
    pa.HaloModel(ours, mass_function=pa.MassFunction(COSMO.clone(name="same"), mdef="200m"))
    pa.HaloModel(other, concentration=pa.Concentration(COSMO, "duffy08", mdef="200m"))
    pa.Halo(1e12 * u.Msun, cosmo=COSMO, concentration=pa.Concentration(other))
    warm = pa.PowerSpectrum(COSMO.clone(m_wdm=3 * u.keV))
    pa.Halo(1e12 * u.Msun, cosmo=warm, concentration=pa.Concentration(ours))


def test_neutrinos_on_a_preset():
    neutrinos = {"Tcmb0": 2.7255, "m_nu": [0, 0, 0.06] * u.eV}
    for add in (
        lambda: COSMO.clone(**neutrinos),
        lambda: COSMO.clone(H0=67.7, Tcmb0=2.7255).clone(m_nu=neutrinos["m_nu"]),
        lambda: pa.Cosmology.from_name("Planck18", **neutrinos),
    ):
        with pytest.warns(pa.CalibrationWarning, match="pass Om0=0.30969 too"):
            add()
    advised = COSMO.clone(Om0=0.30969, **neutrinos)
    # The two massless species, which are radiation, make up the rest.
    assert advised.Om0 + advised.Onu0 == pytest.approx(COSMO.Om0, abs=4e-5)
    pa.Cosmology(70, 0.3111).clone(**neutrinos)


@pytest.mark.parametrize("mass", [12 * u.Msun, [10, 12, 15] * Msun_h])
def test_a_logarithm_given_as_a_mass(mass):
    for call in (
        lambda: pa.Halo(mass, cosmo=COSMO).concentration,
        lambda: pa.Concentration(COSMO, "diemer19")(mass),
        lambda: pa.MassFunction(COSMO, "st").dndlnm(mass),
        lambda: pa.HaloBias(COSMO, "st")(mass),
    ):
        with pytest.warns(pa.CalibrationWarning, match=r"pass 10\*\*M") as caught:
            call()
        assert len(caught) == 1


def test_a_loop_warns_once_for_each_model():
    with warnings.catch_warnings(record=True, action="default") as caught:
        for key in ("tinker08", "bocquet16"):
            for step in range(5):
                counts = pa.MassFunction(COSMO.clone(H0=60 + step), key, mdef="200m")
                counts.dndlnm((1 + step) * 1e8 * u.Msun, z=0.1 * step)
    assert len(caught) == 2
    assert "M = 1e+08 Msun." in str(caught[0].message)


def test_the_step_in_dentler22():
    for m22 in (0.4, 0.547, 0.548, 0.8):
        cosmo = COSMO.clone(m22=m22)
        with pytest.warns(pa.CalibrationWarning, match='slope="baseline" is continuous'):
            pa.Concentration(cosmo, "dentler22")(1e11 * u.Msun)
        pa.Concentration(cosmo, "dentler22", slope="baseline")(1e11 * u.Msun)


# All of jax that mcfit touches when it is imported.
JAX = """
class config:
    jax_enable_x64 = False
    changes = []

    @classmethod
    def update(cls, name, value):
        cls.changes.append(value)
        setattr(cls, name, value)
"""


def test_jax_keeps_its_precision(tmp_path):
    (tmp_path / "jax.py").write_text(JAX)
    program = (
        "import numpy as np; from phantom_astro._numerics.fftlog import mcfit_transform\n"
        "mcfit_transform('TophatVar', np.geomspace(0.1, 10, 8))\n"
        "import jax; assert jax.config.jax_enable_x64 is False, jax.config.changes"
    )
    paths = {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, ROOT)))}
    subprocess.run([sys.executable, "-c", program], env=os.environ | paths, check=True)
