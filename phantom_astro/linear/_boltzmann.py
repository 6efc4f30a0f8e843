"""Spectra from the Boltzmann codes CAMB and CLASS, run in this process.

The code runs once, without any warm or fuzzy particle, at a trial amplitude. Linear power is
proportional to A_s, so the result is then rescaled to the user's A_s, or else to sigma8. It is
divided by D(z)^2 and kept as a table at z = 0, like any other spectrum.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import FloatArray, to_number, to_redshift, to_scalar, to_value
from .._constants import PER_MPC
from .._registry import choose
from ..cosmology._api import Cosmology
from ..exceptions import InputError, _require
from ._field import LinearField
from ._tables import Table
from ._transfer import CAMB, CLASS, MODELS, MOST_NEUTRINO_MASS, PIVOT

_K_MIN = 2e-5
_K_MAX = 100.0
_TRIAL_AMPLITUDE = 2e-9


class _Request(NamedTuple):
    """What a code is asked for. `cb` leaves the neutrinos out of the density contrast."""

    cosmo: Cosmology
    k_max: float
    z: float
    cb: bool

    @property
    def neutrinos(self) -> tuple[list[float], float]:
        """The masses above zero in eV, and each species' share of Neff, which is astropy's."""
        if not self.cosmo._m_nu_total:
            return [], 0.0
        masses = [mass for mass in self.cosmo.m_nu.value.tolist() if mass > 0]
        return masses, float(self.cosmo.Neff / math.floor(self.cosmo.Neff))


#: k, the P(k) asked for, and that of all matter today, both for the trial amplitude.
_Result = tuple[FloatArray, FloatArray, FloatArray]


@MODELS.register("camb", reference=CAMB, tabulates=True)
def camb(
    cosmo: Cosmology,
    *,
    A_s: float | None = None,
    k_max: u.Quantity | None = None,
    z: ArrayLike = 0.0,
    field: str = "total",
) -> Table:
    """The Boltzmann code CAMB, with massive neutrinos; needs the extra ``camb``."""
    return _table("camb", _run_camb, cosmo, A_s, k_max, z, field)


@MODELS.register("class", aliases=("classy",), reference=CLASS, tabulates=True)
def class_(
    cosmo: Cosmology,
    *,
    A_s: float | None = None,
    k_max: u.Quantity | None = None,
    z: ArrayLike = 0.0,
    field: str = "total",
) -> Table:
    """The Boltzmann code CLASS, with massive neutrinos; needs the extra ``class``."""
    return _table("class", _run_class, cosmo, A_s, k_max, z, field)


def _table(
    key: str,
    run: Callable[[_Request], _Result],
    cosmo: Cosmology,
    A_s: float | None,
    k_max: u.Quantity | None,
    z: ArrayLike,
    field: str,
) -> Table:
    cosmo._need("ns")
    if A_s is None:
        cosmo._need("sigma8")
    else:
        A_s = primordial_amplitude(A_s)
    if cosmo.wz or not 0 < cosmo.Ob0 < cosmo.Om0:
        raise InputError(
            f"{key!r} needs 0 < Ob0 < Om0 and wz = 0, but the cosmology has Ob0 = {cosmo.Ob0:g} "
            f"and wz = {cosmo.wz:g}. Change them, or use 'eh98_full'."
        )
    reach = _K_MAX
    if k_max is not None:
        reach = to_scalar(to_value(k_max, PER_MPC, "k_max", h=cosmo._background.h), "k_max")
        if not 1 <= reach <= 1e4:
            raise InputError(f"k_max must be between 1 and 1e4/Mpc, but got {reach:g}/Mpc.")
    z = to_scalar(to_redshift(z), "z")
    cb = is_cold_field(field) and cosmo._m_nu_total > 0
    # What the codes never see must not cause a second run.
    bare = cosmo.clone(sigma8=None, m22=None, m_wdm=None, growth_model="exact", name=None)
    k, power, today = run(_Request(bare, reach, z, cb))
    if A_s is None:
        # CAMB's own sigma8 is a coarser sum than ours, and would be 4e-4 off.
        scale = LinearField(cosmo, Table(k, today, key, normalise=True), None).amplitude
    else:
        scale = A_s / _TRIAL_AMPLITUDE
    warning = (
        "" if cb else neutrino_warning(cosmo, f'use PowerSpectrum(cosmo, "{key}", field="cb")')
    )
    return Table(
        k,
        power * scale / cosmo._background.growth(z) ** 2,
        key,
        references=MODELS[key].references,
        normalise=A_s is None and not cb and z == 0,
        halo_warning=warning,
    )


def is_cold_field(field: str) -> bool:
    """Whether a user's `field` is CDM plus baryons, and not all matter."""
    return choose("field", field, ("total", "cb")) == "cb"


def neutrino_warning(cosmo: Cosmology, remedy: str) -> str:
    """What those who count haloes must know of a spectrum of all matter, if anything."""
    if cosmo._m_nu_total <= MOST_NEUTRINO_MASS:
        return ""
    return (
        f"The spectrum includes {cosmo._m_nu_total:.3g} eV of neutrinos, which do not join "
        f"haloes. For halo statistics {remedy}."
    )


def primordial_amplitude(A_s: float | None) -> float:
    """A user's A_s, which is often quoted as 1e9 A_s or as a logarithm."""
    value = to_scalar(to_number(A_s, "A_s"), "A_s")
    if value > 1e-5:
        raise InputError(f"A_s must be the amplitude itself, such as 2.1e-9, but got {value:g}.")
    return value


@lru_cache(maxsize=8)
def _run_camb(request: _Request) -> _Result:
    code = _require("camb", "camb")
    cosmo, (masses, share) = request.cosmo, request.neutrinos
    h = cosmo._background.h
    try:
        parameters = code.CAMBparams(WantCls=False, Want_CMB=False, DoLensing=False)
        parameters.set_cosmology(
            H0=100 * h,
            ombh2=cosmo.Ob0 * h * h,
            omch2=(cosmo.Om0 - cosmo.Ob0) * h * h,
            omk=cosmo.Ok0,
            TCMB=cosmo._t_cmb,
            nnu=cosmo.Neff,
            standard_neutrino_neff=cosmo.Neff if masses else 3.044,
            mnu=0.0,
            num_massive_neutrinos=0,
        )
        if masses:
            distinct, counts = np.unique(masses, return_counts=True)
            per_ev = share**0.75 * (cosmo._t_cmb / 2.7255) ** 3 / code.constants.neutrino_mass_fac
            parameters.omnuh2 = sum(masses) * per_ev
            parameters.share_delta_neff = False
            parameters.num_nu_massive = len(masses)
            parameters.num_nu_massless = max(cosmo.Neff - share * len(masses), 0.0)
            parameters.nu_mass_eigenstates = len(distinct)
            parameters.nu_mass_numbers = counts.tolist()
            parameters.nu_mass_degeneracies = (share * counts).tolist()
            parameters.nu_mass_fractions = (distinct * counts / sum(masses)).tolist()
        if (cosmo.w0, cosmo.wa) != (-1, 0):
            parameters.set_dark_energy(w=cosmo.w0, wa=cosmo.wa, dark_energy_model="ppf")
        parameters.InitPower.set_params(As=_TRIAL_AMPLITUDE, ns=cosmo.ns, pivot_scalar=PIVOT)
        redshifts = [request.z, 0.0] if request.z else [0.0]
        parameters.set_matter_power(redshifts, kmax=request.k_max, nonlinear=False, silent=True)
        results = code.get_results(parameters)
        (k, _, power), (_, _, total) = (
            results.get_linear_matter_power_spectrum(name, name, hubble_units=False, k_hunit=False)
            for name in ("delta_nonu" if request.cb else "delta_tot", "delta_tot")
        )
    except (code.CAMBError, ValueError) as error:
        raise InputError(f"CAMB cannot run {cosmo}: {error}") from error
    return k, power[-1], total[0]


@lru_cache(maxsize=8)
def _run_class(request: _Request) -> _Result:
    code = _require("classy", "class")
    cosmo, (masses, share) = request.cosmo, request.neutrinos
    settings = {
        "output": "mPk",
        "h": cosmo._background.h,
        "Omega_b": cosmo.Ob0,
        "Omega_cdm": cosmo.Om0 - cosmo.Ob0,
        "Omega_k": cosmo.Ok0,
        "T_cmb": cosmo._t_cmb,
        "N_ur": max(cosmo.Neff - share * len(masses), 0.0),
        "A_s": _TRIAL_AMPLITUDE,
        "n_s": cosmo.ns,
        "k_pivot": PIVOT,
        "P_k_max_1/Mpc": request.k_max,
        "z_max_pk": request.z + 0.1,
    }
    if masses:
        distinct, counts = np.unique(masses, return_counts=True)
        settings |= {
            "N_ncdm": len(distinct),
            "m_ncdm": ",".join(map(str, distinct)),
            "deg_ncdm": ",".join(map(str, counts)),
            "T_ncdm": ",".join([str((4 / 11) ** (1 / 3) * share**0.25)] * len(distinct)),
        }
    if (cosmo.w0, cosmo.wa) != (-1, 0):
        settings |= {"Omega_Lambda": 0, "w0_fld": cosmo.w0, "wa_fld": cosmo.wa}
    solver = code.Class()
    try:
        solver.set(settings)
        solver.compute()
        # In a curved universe the lowest mode is set by the curvature.
        lowest = max(_K_MIN, 1.001 * solver.get_pk_and_k_and_z(nonlinear=False)[1][0])
        k = np.geomspace(lowest, request.k_max, 1500)
        asked = solver.get_pk_all(k, request.z, nonlinear=False, cdmbar=request.cb)
        return k, asked, solver.get_pk_all(k, 0.0, nonlinear=False)
    except (code.CosmoSevereError, code.CosmoComputationError) as error:
        raise InputError(f"CLASS cannot run {cosmo}: {error}") from error
    finally:
        solver.struct_cleanup()
