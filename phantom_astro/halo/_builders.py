"""How each profile follows from a halo.

A builder takes the profile's class and the `Haloes`. Its keyword-only arguments, checked floats,
are the options of `Halo.profile`. A profile with no builder goes through `scaled`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._boundary import Floats
from ..cosmology._api import parse_mdef
from ..exceptions import InputError
from ..linear._api import as_spectrum
from ..profiles import Profile
from ..profiles._api import (
    CORE_PER_HALF_RADIUS,
    TAU_MAX,
    core_strength,
    dc14_scale_radius,
    dk14_shape,
    einasto_alpha,
    formation_redshift,
    gravothermal_phase,
    shell_mass,
)
from ._cores import soliton, soliton_nfw
from ._haloes import Haloes

_MEAN_200 = parse_mdef("200m")
_GAO08 = "Gao et al. 2008, MNRAS 387, 536"
#: Rarer peaks than Gao et al. measured keep this Einasto shape, as in the PHANTOM paper.
_ALPHA_CAP = 0.3


def scaled(cls: Any, haloes: Haloes, **shape: Floats) -> Profile:
    """Scale radius = radius / concentration, and the amplitude that encloses the halo's mass."""
    radius = haloes.radius
    return cls._enclosing(haloes.mass, radius, radius / haloes.concentration, **shape)


def einasto(cls: Any, haloes: Haloes, *, alpha: Floats = None) -> Profile:
    """The shape comes from the peak height of the virial mass."""
    if alpha is None:
        _note_cold_fit(haloes, "Einasto shape", "Pass alpha to choose it.")
        alpha = np.minimum(einasto_alpha(haloes.cold_peak_height(haloes.virial_mass)), _ALPHA_CAP)
    return scaled(cls, haloes, alpha=alpha)


def dk14(
    cls: Any,
    haloes: Haloes,
    *,
    accretion_rate: Floats = None,
    outer: bool = True,
    alpha: Floats = None,
    beta: Floats = None,
    gamma: Floats = None,
    r_t: Floats = None,
    b_e: Floats = None,
    s_e: Floats = None,
) -> Profile:
    """The shape depends on R200m, which is solved for so that it is the profile's own."""
    given = {"alpha": alpha, "beta": beta, "gamma": gamma, "r_t": r_t, "b_e": b_e, "s_e": s_e}
    given = {name: value for name, value in given.items() if value is not None}
    if not outer and given.keys() & {"b_e", "s_e"}:
        raise InputError(
            "b_e and s_e shape the outer term, but outer=False. Drop one or the other."
        )
    _note_cold_fit(haloes, "DK14 shape", "")
    background, z = haloes.background, haloes.z

    def build(r200m: Floats) -> Profile:
        mass: Floats = _MEAN_200.mass(r200m, background, z)
        # An impossible halo stays NaN through r_t, but sigma needs a number.
        nu = haloes.cold_peak_height(np.where(np.isnan(mass), haloes.mass, mass))
        shape = dk14_shape(nu, r200m, background.omega_m(z), accretion_rate)
        shape |= {"alpha": np.minimum(shape["alpha"], _ALPHA_CAP)} | given
        shape["r_t"] = np.where(shape["r_t"] > 0, shape["r_t"], np.nan)[()]
        if outer:
            shape |= {"rho_m": background.rho_m(z), "r_pivot": 5 * r200m}
        return scaled(cls, haloes, **shape)

    if haloes.definition == _MEAN_200:
        return build(haloes.radius)
    remarks, haloes.remarks = haloes.remarks, None
    r200m = _own_r200m(build, haloes)
    haloes.remarks = remarks
    return build(r200m)


def _own_r200m(build: Callable[[Floats], Profile], haloes: Haloes) -> Floats:
    """The R200m that the profile built for it really has, or NaN, by the secant method.

    It starts from NFW's. A bracket wide enough for any halo would reach peaks with no profile.
    """
    background, z = haloes.background, haloes.z
    ln_r = np.log(_MEAN_200.radius(haloes.mass_in(_MEAN_200), background, z))
    step = last = None
    for _ in range(30):
        r = np.exp(ln_r)
        profile = build(r)
        r = r + np.zeros(profile.shape)
        edges = np.geomspace(haloes.radius + 0 * r, r, 7)
        mass = haloes.mass + shell_mass(profile, edges[:-1], edges[1:]).sum(axis=0)
        excess = np.log(mass / _MEAN_200.mass(r, background, z))
        if not (active := np.abs(excess) > 1e-10).any():
            break
        if last is None:
            slope = 4 * math.pi * r**3 * profile._density(r) / mass - 3
        else:
            slope = (excess - last) / step
        step, last = np.where(active, np.clip(-excess / slope, -0.3, 0.3), 0.0), excess
        ln_r = ln_r + step
    return np.where(np.abs(excess) <= 1e-10, r, np.nan)[()]


def tnfw(cls: Any, haloes: Haloes, *, r_t: Floats = None, conserve_mass: bool = True) -> Profile:
    """The truncation is at the halo's radius unless given."""
    return _from_nfw(cls, haloes, conserve_mass, r_t=haloes.radius if r_t is None else r_t)


def corenfw(
    cls: Any,
    haloes: Haloes,
    *,
    r_c: Floats = None,
    effective_radius: Floats = None,
    n: Floats = None,
    t_sf: Floats = None,
    conserve_mass: bool = True,
) -> Profile:
    """The core follows the stars' size, and its depth how long they formed."""
    _require_one("corenfw", r_c=r_c, effective_radius=effective_radius)
    if n is None:
        duration = {} if t_sf is None else {"t_sf": t_sf}
        n = core_strength(**haloes.nfw._values, **duration)
    else:
        _require_one("corenfw", n=n, t_sf=t_sf)
    r_c = CORE_PER_HALF_RADIUS * effective_radius if r_c is None else r_c
    return _from_nfw(cls, haloes, conserve_mass, r_c=r_c, n=n)


def dc14(
    cls: Any, haloes: Haloes, *, stellar_mass: Floats = None, log_stellar_fraction: Floats = None
) -> Profile:
    """The slopes and the contraction follow the stars' share of the virial mass."""
    _require_one("dc14", stellar_mass=stellar_mass, log_stellar_fraction=log_stellar_fraction)
    if log_stellar_fraction is None:
        log_stellar_fraction = np.log10(stellar_mass / haloes.virial_mass)
    r_s = dc14_scale_radius(haloes.radius, haloes.concentration, log_stellar_fraction)
    return cls._enclosing(
        haloes.mass, haloes.radius, r_s, log_stellar_fraction=log_stellar_fraction
    )


def sidm(
    cls: Any,
    haloes: Haloes,
    *,
    cross_section: Floats = None,
    w: Floats = None,
    age: Floats = None,
    tau: Floats = None,
    conserve_mass: bool = True,
) -> Profile:
    """The halo's NFW profile after scattering for `age`, by default since it formed."""
    _require_one("sidm", cross_section=cross_section, tau=tau)
    if tau is None:
        nfw = haloes.nfw._values
        age = _age_since_formation(haloes) if age is None else age
        tau = gravothermal_phase(nfw["rho_s"], nfw["r_s"], cross_section, age, w)
        if np.any(collapsed := tau > TAU_MAX):
            haloes.note(
                f"The halo of {haloes.first(collapsed)} is past core collapse, where the SIDM "
                f"model ends, so tau is held at {TAU_MAX}."
            )
        tau = np.minimum(tau, TAU_MAX)
    elif age is not None or w is not None:
        raise InputError("age and w only serve to compute tau, which is given. Drop them, or tau.")
    return _from_nfw(cls, haloes, conserve_mass, tau=tau)


BUILDERS: dict[str, Callable[..., Profile]] = {
    "einasto": einasto,
    "dk14": dk14,
    "tnfw": tnfw,
    "corenfw": corenfw,
    "dc14": dc14,
    "sidm": sidm,
    "soliton": soliton,
    "ground_state": soliton,
    "soliton_nfw": soliton_nfw,
}


def _from_nfw(cls: Any, haloes: Haloes, conserve_mass: bool, **changes: Floats) -> Profile:
    """A profile whose rho_s and r_s are those of a parent NFW halo."""
    if conserve_mass:
        return scaled(cls, haloes, **changes)
    return cls._from_floats(**haloes.nfw._values, **changes)


def _age_since_formation(haloes: Haloes) -> Floats:
    formed = formation_redshift(haloes.virial_mass)
    haloes.references.append("Correa et al. 2015, MNRAS 450, 1514")
    if haloes.remarks is not None:
        if np.any(unborn := formed <= haloes.z):
            raise InputError(
                f"The default age counts from z = {np.min(formed):.2f} or so, when today's haloes "
                f"formed, and the halo of {haloes.first(unborn)} is earlier. Pass age."
            )
        if np.any(haloes.z > 0):
            haloes.note(
                "The formation redshift behind the default age is calibrated for haloes at z = 0. "
                "Pass age to choose it."
            )
    age = haloes.background.lookback(formed) - haloes.background.lookback(haloes.z)
    return np.where(age > 0, age, np.nan)[()]


def _note_cold_fit(haloes: Haloes, what: str, remedy: str) -> None:
    haloes.references.append(_GAO08)
    if haloes.remarks is not None and as_spectrum(haloes.source)._is_suppressed:
        haloes.note(
            f"The {what} is calibrated for cold dark matter, but this spectrum is suppressed, so "
            f"the peak height of the unsuppressed one is used. {remedy}".strip()
        )


def _require_one(key: str, **alternatives: Floats) -> None:
    count = sum(value is not None for value in alternatives.values())
    if count != 1:
        first, second = alternatives
        raise InputError(
            f"The profile {key!r} needs either {first} or {second}, but got "
            f"{'both' if count else 'neither'}. Pass exactly one of them."
        )
