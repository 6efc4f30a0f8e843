"""The registry of spectrum models, and the analytic transfer functions of cold dark matter.

A transfer function T(k) tends to 1 on large scales, and P(k) is proportional to k^ns T^2. The
formulas take k in comoving 1/Mpc. Two are the fits of Eisenstein & Hu 1998 (ApJ 496, 605), with and
without the baryons' oscillations; the third is the older BBKS fit. A `Formula` holds one of these,
or a cut-off from `_suppression`, with its options.
"""

import math
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import Floats, extremes
from .._frozen import Frozen
from .._numerics.roots import bracketed_root
from .._registry import Model, Registry
from ..cosmology._api import Cosmology
from ._variance import K

# A formula's scenario tells its role: "CDM" is a baseline, any other a suppression of one.
# tabulates: the formula takes only the cosmology, and returns a whole `Table`.
# smooth: it has no feature that our grids would miss, so point samples of it suffice.
# k_limit: a function of the cosmology, giving the k beyond which the formula is untested.
# half_mode: a function of the cosmology and the options, giving that k in closed form.
MODELS = Registry(
    "power spectrum", {"tabulates": False, "smooth": False, "k_limit": None, "half_mode": None}
)

#: The sum of neutrino masses, in eV, up to which their free streaming may be ignored.
MOST_NEUTRINO_MASS = 0.1
#: The wavenumber, in 1/Mpc, at which the primordial amplitude A_s is given.
PIVOT = 0.05

CAMB = "Lewis, Challinor & Lasenby 2000, ApJ 538, 473"
CLASS = "Blas, Lesgourgues & Tram 2011, arXiv:1104.2933"
_EH98 = "Eisenstein & Hu 1998, ApJ 496, 605"


class Formula(Frozen):
    """A registered transfer function or suppression, with its options."""

    model: Model
    options: dict[str, Any]

    def __init__(
        self, model: Model, options: dict[str, Any] | None = None, h: Floats = 1.0
    ) -> None:
        checked = model._check_options(options or {})
        self._set(model=model, options={name: _kept(value, h) for name, value in checked.items()})

    def __call__(self, k: Floats, cosmo: Cosmology) -> Floats:
        return self.model.formula(k, cosmo, **self.options)

    @property
    def broadcasts(self) -> bool:
        """Whether it takes a batch of cosmologies, and needs no more than point samples."""
        return self.model._is_built_in and self.model.traits["smooth"]

    def half_mode(self, cosmo: Cosmology) -> Floats:
        """The lowest k at which a suppression falls to 1/2; infinite if it never does."""
        # A model from an old pickle lacks the trait.
        if (closed_form := self.model.traits.get("half_mode")) is not None:
            return closed_form(cosmo, **self.options)
        # Those of our own that have no closed form fall steadily, so that few points bracket it.
        stride = 32 if self.broadcasts else 1
        return first_half(lambda k: self(k, cosmo), len(cosmo.shape), stride)


def first_half(suppression: Callable[[Floats], Floats], ndim: int = 0, stride: int = 1) -> Floats:
    """The lowest k at which a function, or a batch of `ndim` axes, falls to 1/2, or infinity."""
    k = np.append(K[:-1:stride], K[-1])
    first = np.argmax(suppression(k.reshape(-1, *[1] * ndim)) < 0.5, axis=0)
    if not first.any():
        return np.full(first.shape, np.inf)[()]
    ends = np.log(k[first - 1]), np.log(k[first])
    root = bracketed_root(lambda x: suppression(np.exp(x)) - 0.5, *ends)
    return np.where(first > 0, np.exp(root), np.inf)[()]


def _kept(value: Any, h: Floats) -> Any:
    """A private copy of an option, without littleh unless h differs from row to row."""
    if isinstance(value, u.Quantity) and not np.ndim(h):
        # By name, since unpickling makes a littleh that astropy does not take for its own.
        for base, power in zip(value.unit.bases, value.unit.powers, strict=True):
            if base.name == "littleh":
                return value * (h / base) ** power
    return deepcopy(value)


def _densities(cosmo: Cosmology) -> tuple[Floats, Floats, Floats]:
    """Omega_m h^2, the baryon fraction, and (T_CMB / 2.7 K)^2."""
    bg = cosmo._background
    return bg.Om0 * bg.h**2, cosmo.Ob0 / bg.Om0, (cosmo._t_cmb / 2.7) ** 2


@MODELS.register("eh98_full", aliases=("eisenstein98",), reference=_EH98, smooth=True)
def eh98_full(k: Floats, cosmo: Cosmology) -> Floats:
    """Fit with baryon suppression and acoustic oscillations.

    Equations 2 to 24 of Eisenstein & Hu 1998.
    """
    w_m, f_b, theta2 = _densities(cosmo)
    k_eq = 0.0746 * w_m / theta2
    q = k * (1 / (13.41 * k_eq))
    q2 = q * q
    # A logarithm and an exponential are quicker than a power or a cube root.
    ln_q = np.log(q)
    bend = 386 / (1 + 69.9 * np.exp(1.08 * ln_q)) * q2
    plain = bend + 14.2 * q2
    log = np.log(math.e + 1.8 * q)
    pressureless = log / (log + plain)
    # The sound horizon is 0/0 without baryons, where every term that needs it drops out.
    if extremes(f_b)[1] < 1e-12:
        return pressureless

    f_b = np.maximum(f_b, 1e-12)
    w_b = w_m * f_b
    z_eq = 2.5e4 * w_m / theta2**2
    drag = 0.313 * w_m**-0.419 * (1 + 0.607 * w_m**0.674) * w_b ** (0.238 * w_m**0.223)
    z_drag = 1291 * w_m**0.251 / (1 + 0.659 * w_m**0.828) * (1 + drag)
    r_drag, r_eq = (31.5e3 * w_b / (theta2**2 * z) for z in (z_drag, z_eq))
    reach = (np.sqrt(1 + r_drag) + np.sqrt(r_drag + r_eq)) / (1 + np.sqrt(r_eq))
    horizon = 2 / (3 * k_eq) * np.sqrt(6 / r_eq) * np.log(reach)
    ks = k * horizon
    ks2 = ks * ks

    a1 = (46.9 * w_m) ** 0.670 * (1 + (32.1 * w_m) ** -0.532)
    a2 = (12.0 * w_m) ** 0.424 * (1 + (45.0 * w_m) ** -0.582)
    alpha_c = a1**-f_b * a2 ** -(f_b**3)
    shift = 0.944 / (1 + (458 * w_m) ** -0.708) * ((1 - f_b) ** ((0.395 * w_m) ** -0.0266) - 1)
    log = np.log(math.e + 1.8 / (1 + shift) * q)
    inner = 1 / (log + bend + 14.2 / alpha_c * q2)
    cold = log * (inner + (1 / (log + plain) - inner) / (1 + ks2 * ks2 * 5.4**-4))

    y = (1 + z_eq) / (1 + z_drag)
    root = np.sqrt(1 + y)
    g = y * ((2 + 3 * y) * np.log((root + 1) / (root - 1)) - 6 * root)
    alpha_b = 2.07 * k_eq * horizon * (1 + r_drag) ** -0.75 * g
    beta_b = 0.5 + f_b + (3 - 2 * f_b) * np.hypot(17.2 * w_m, 1)
    k_silk = 1.6 * w_b**0.52 * w_m**0.73 * (1 + (10.4 * w_m) ** -0.95)
    per_ks3 = 1 / (ks2 * ks)
    phase = ks * np.exp(np.log(1 + (8.41 * w_m**0.435) ** 3 * per_ks3) * (-1 / 3))
    # Both caps act only where the term is below rounding; sin and exp are slow out there.
    silk = np.exp(-np.exp(np.minimum(1.4 * (ln_q + np.log(13.41 * k_eq / k_silk)), 5.5)))
    envelope = pressureless / (1 + ks2 * 5.2**-2) + alpha_b * silk / (1 + beta_b**3 * per_ks3)
    return (1 - f_b) * cold + f_b * envelope * np.sin(np.minimum(phase, 1e6)) / phase


@MODELS.register("eh98", aliases=("eisenstein98_zb",), reference=_EH98, smooth=True)
def eh98(k: Floats, cosmo: Cosmology) -> Floats:
    """Fit with baryon suppression but without acoustic oscillations.

    Equations 26 and 28 to 31 of Eisenstein & Hu 1998.
    """
    w_m, f_b, theta2 = _densities(cosmo)
    horizon = 44.5 * np.log(9.83 / w_m) / np.sqrt(1 + 10 * (w_m * f_b) ** 0.75)
    alpha = 1 - 0.328 * np.log(431 * w_m) * f_b + 0.38 * np.log(22.3 * w_m) * f_b**2
    x2 = (0.43 * horizon * k) ** 2
    q = k * (theta2 / w_m) / (alpha + (1 - alpha) / (1 + x2 * x2))
    log = np.log(2 * math.e + 1.8 * q)
    return log / (log + (14.2 + 731 / (1 + 62.5 * q)) * q * q)


@MODELS.register(
    "sugiyama95",
    reference="Bardeen et al. 1986, ApJ 304, 15; Sugiyama 1995, ApJS 100, 281",
    smooth=True,
)
def sugiyama95(k: Floats, cosmo: Cosmology) -> Floats:
    """The BBKS fit, with a shape parameter corrected for baryons."""
    w_m, f_b, theta2 = _densities(cosmo)
    bg = cosmo._background
    q = k * (theta2 / w_m * np.exp(f_b * (bg.Om0 + np.sqrt(2 * bg.h))))
    series = 1 + q * (3.89 + q * (16.1**2 + q * (5.46**3 + q * 6.71**4)))
    return np.log1p(2.34 * q) / (2.34 * q) * series**-0.25
