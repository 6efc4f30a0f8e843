"""The gravothermal profile of self-interacting dark matter (Yang, Nadler, Yu & Zhong 2024).

Scattering conducts heat through a halo, which first grows a core and later collapses. All haloes
follow one track in tau = age / t_c, where the initial NFW halo sets the collapse time,

    t_c = 200 / [(sigma / m) rho_s r_s sqrt(4 pi G rho_s)].

The present scale density, scale radius and core radius are the paper's fits in tau. The mass has no
closed form: it is a short quadrature inside the core, and outside it NFW's mass less a deficit.
"""

import math
from functools import cached_property
from typing import Self

import astropy.units as u
import numpy as np
from scipy.special import exp1

from ...._boundary import Floats, common_shape, extremes, owned, to_value
from ...._constants import GYR_PER_KPC_KMS, KM_S, G
from ...._numerics.chunks import in_chunks
from ...._numerics.quadrature import gauss_legendre
from ...._registry import warn_once
from ....exceptions import InputError
from ..._base import Profile
from ..._engine.arrays import power_series, recomputed
from ..._parameters import ProfileParameter
from ..bases.scaled import ScaledProfile
from ..cusps.nfw import NFWProfile, nfw_mu

#: The phase at which the authors stop the evolution; the fits end at 1.
TAU_MAX = 1.1

_CROSS_SECTION = u.cm**2 / u.g
_KPC2_PER_MSUN = float(_CROSS_SECTION.to(u.kpc**2 / u.Msun))
#: sigma_eff / sigma as an asymptotic series in 1 / a.
_WEAK = [(-1) ** n * (n + 1) * math.factorial(n + 1) for n in range(14)]
_NODES, _WEIGHTS = gauss_legendre(12)


def effective_cross_section(sigma: Floats, w: Floats, v_max: Floats) -> Floats:
    """The constant cross-section that conducts heat as well as a Rutherford-like one.

    From Yang & Yu 2022 (JCAP 09, 077), for particles of dispersion 0.64 Vmax.
    """
    a = (w / (1.28 * v_max)) ** 2
    # The closed form cancels at large a.
    low, high = np.minimum(a, 100.0), np.maximum(a, 100.0)
    closed = low * low * ((1 + low) * np.exp(low) * exp1(low) - 1)
    return sigma * np.where(a < 100, closed, power_series(1 / high, _WEAK))[()]


def gravothermal_phase(
    rho_s: Floats, r_s: Floats, sigma: Floats, age: Floats, w: Floats | None = None
) -> Floats:
    """Age in Gyr over the collapse time of an NFW halo, for sigma/m in cm^2/g and w in km/s."""
    if w is not None:
        nfw = NFWProfile._from_floats(rho_s=rho_s, r_s=r_s)
        sigma = effective_cross_section(sigma, w, nfw._circular_velocity(nfw._peak()))
    rate = sigma * _KPC2_PER_MSUN * rho_s * r_s * np.sqrt(4 * math.pi * G * rho_s)
    return 0.75 / 150 * rate * age / GYR_PER_KPC_KMS


def formation_redshift(m_vir: Floats) -> Floats:
    """When a halo of this virial mass today formed (Correa et al. 2015, MNRAS 450, 1514)."""
    return power_series(np.log10(m_vir), [1.8837, 0.0237, -0.0064])


@Profile.register(
    "sidm",
    reference="Yang, Nadler, Yu & Zhong 2024, JCAP 02, 032",
    aliases=("yang24",),
    scenario="SIDM",
    ranges={"tau": (0.0, 1.0)},
)
class SIDMProfile(ScaledProfile):
    """A self-interacting halo, which grows a core and later collapses.

    The density is ``rho' r' / [(r^4 + r_c^4)^(1/4) (1 + r / r')^2]``, where rho', r' and r_c are
    fitted functions of `tau`. See also `from_cross_section`.

    Parameters
    ----------
    rho_s, r_s : Quantity
        The scale density and radius of the NFW halo that it started as.
    tau : float or array
        The age over the collapse time: 0 is NFW, and the core is least dense at 0.145. The fits end
        at 1, and up to 1.1 is allowed with a warning.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> halo = SIDMProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc, tau=0.145)
    >>> print(f"{halo.density(1 * u.pc) / halo.rho_s:.1f}")
    3.0
    """

    tau = ProfileParameter(limits=(0.0, TAU_MAX))

    @classmethod
    def from_cross_section(
        cls,
        nfw: NFWProfile,
        cross_section: u.Quantity,
        age: u.Quantity,
        *,
        w: u.Quantity | None = None,
    ) -> Self:
        """What self-interactions make of an NFW halo.

        Parameters
        ----------
        nfw : NFWProfile
            The halo without them. Its cosmology and redshift carry over.
        cross_section : Quantity
            The cross-section per mass, in a unit like cm^2/g; with `w`, its value at low speed.
        age : Quantity
            The time since the halo formed. Past 1.1 collapse times the profile stays as it was
            then, with a warning.
        w : Quantity, optional
            The speed above which scattering weakens: dsigma/dcos(theta) is
            ``sigma / 2 [1 + (v / w)^2 sin^2(theta / 2)]^-2``. By default it never does.

        Returns
        -------
        SIDMProfile
            The halo after it has evolved for `age`.

        Notes
        -----
        The collapse time is 200 / [(sigma / m) rho_s r_s sqrt(4 pi G rho_s)] (Yang et al. 2024).
        With `w`, sigma / m is the effective value of Yang & Yu 2022 for a dispersion of 0.64 Vmax.
        """
        if not isinstance(nfw, NFWProfile):
            raise InputError(f"nfw must be an NFWProfile, but got {nfw!r}.")
        sigma = to_value(cross_section, _CROSS_SECTION, "cross_section", domain="non-negative")
        time = to_value(age, u.Gyr, "age", h=nfw._h, domain="non-negative")
        speed = None if w is None else to_value(w, KM_S, "w")
        common_shape(**nfw._values, cross_section=sigma, age=time, w=speed)
        tau = gravothermal_phase(nfw._p.rho_s, nfw._p.r_s, sigma, time, speed)
        new = cls._from_floats(**nfw._values, tau=owned(np.minimum(tau, TAU_MAX)))
        warn_once(phase_warnings(tau))
        cited = () if w is None else ("Yang & Yu 2022, JCAP 09, 077",)
        return new._attached(nfw.cosmo, nfw._z, (*nfw._references, *cited))

    def _warnings(self) -> list[str]:
        return phase_warnings(self._p.tau)

    @cached_property
    def _evolved(self) -> tuple[Floats, Floats, Floats]:
        """The present scale density, scale radius and core radius, over rho_s and r_s."""
        tau = self._p.tau
        since = np.log1p(tau / 0.001) / math.log(1000)
        density = power_series(tau, [1, 0.7381, 0, 0, 0, 7.264, 0, -12.73, 0, 9.915])
        radius = power_series(tau, [1, -0.1026, 0.2474, -0.4079])
        core = 2.555 * np.sqrt(tau) + tau * power_series(tau, [-3.632, 2.131, -1.415, 0.4683])
        return density + (2.033 - 1) * since, radius + (0.7178 - 1) * since, core

    @property
    def _scales(self) -> tuple[Floats, ...]:
        _, radius, core = self._evolved
        return radius * self._p.r_s, np.where(core > 0, core, radius) * self._p.r_s

    def _g(self, x: Floats) -> Floats:
        density, radius, core = self._evolved
        return density * radius * (x**4 + core**4) ** -0.25 / (1 + x / radius) ** 2

    def _m(self, x: Floats) -> Floats:
        density, radius, core = self._evolved
        return density * radius**3 * _cored_mu(x / radius, core / radius)

    def _slope(self, r: Floats) -> Floats:
        _, radius, core = self._evolved
        x = r / self._p.r_s
        return -(x**4) / (x**4 + core**4) - 2 * x / (x + radius)


def phase_warnings(tau: Floats) -> list[str]:
    """A warning if tau exceeds 1, where the calibration ends."""
    if (latest := extremes(tau)[1]) <= 1:
        return []
    held = f", and the profile is held as it was at {TAU_MAX}" if latest > TAU_MAX else ""
    return [f"The profile 'sidm' is calibrated up to tau = 1, but tau reaches {latest:.4g}{held}."]


def _cored_mu(x: Floats, core: Floats) -> Floats:
    """The integral of s^2 (s^4 + core^4)^(-1/4) (1 + s)^-2 from 0 to x.

    Fits call this often, so it has two short rules of its own, on each side of the core radius.
    """
    core = np.maximum(core, 1e-100)
    deficit = in_chunks(_deficit, np.maximum(x, core), core, size=1024)
    outside = _inside_core(core, core) - nfw_mu(core) + nfw_mu(x) - deficit
    return recomputed(outside, x < core, _inside_core, x, core)


def _inside_core(x: Floats, core: Floats) -> Floats:
    v = np.multiply.outer(_NODES, x / core)
    v2 = v * v
    values = v2 / (np.sqrt(np.sqrt(1 + v2 * v2)) * (1 + v * core) ** 2)
    return np.tensordot(_WEIGHTS, values, 1) * x * core


def _deficit(x: Floats, core: Floats) -> Floats:
    """What the core takes from the NFW mass between it and x, integrated in v = core / s."""
    span = 1 - core / x
    v = 1 - _NODES[:, None] * span
    values = (1 - 1 / np.sqrt(np.sqrt(1 + np.square(v * v)))) / (v * np.square(v + core))
    return _WEIGHTS @ values * span * core * core
