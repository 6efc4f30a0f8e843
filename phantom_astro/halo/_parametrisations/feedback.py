"""Haloes that their stars have reshaped.

- coreNFW (Read, Agertz & Collins 2016) carves a core into the halo's NFW profile. Its radius is
  1.75 times the stars' effective radius, and its depth grows with the time of star formation.
- DC14 (Di Cintio et al. 2014) takes its slopes from log10(stellar mass / virial mass). The halo's
  concentration is the one without baryons, which their Eq. 6 turns into the scale radius.
"""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW

from ..._boundary import Floats
from ..._distributions import LogUniform, Uniform
from ..._parameter import Parameter, declare
from ..._registry import choose
from ...profiles import Profile
from ...profiles._api import CORE_PER_HALF_RADIUS, core_strength, dc14_scale_radius
from .._haloes import HaloBatch
from .base import CONSERVE_MASS, Parametrisation
from .cold import NFW

#: The core radius over r_s. Its prior runs from a core that no data resolve to one as large as
#: the rising part of the rotation curve.
_CORE_RATIO = declare(
    "core_ratio",
    label=r"r_{\mathrm{c}}/r_{\mathrm{s}}",
    log=True,
    only="fit",
    rivals=("r_c", "effective_radius"),
)
_FREE_CORE = _CORE_RATIO.changed(prior=LogUniform(0.01, 2.0))


class CoreNFW(NFW):
    """The core follows the stars' size, and its depth how long they formed.

    With ``core="free"`` it has no tie to the stars: it is flat (n = 1), and "core_ratio" is fitted.
    """

    declared = (
        Parameter(
            "r_c",
            u.kpc,
            LogUniform(0.1 * u.kpc, 30 * u.kpc),
            log=True,
            needed=True,
            rivals=("effective_radius", "core_ratio", "core"),
        ),
        declare(
            "effective_radius", u.kpc, label=r"R_{\mathrm{e}}", rivals=("r_c", "core_ratio", "core")
        ),
        _CORE_RATIO,
        Parameter("core", numeric=False, words=("free",), only="fit"),
        Parameter("n", domain="non-negative", rivals=("t_sf",)),
        Parameter("t_sf", u.Gyr, domain="non-negative", rivals=("n",)),
        CONSERVE_MASS,
    )

    def fitted(
        self, given: Mapping[str, Any], cosmo: FLRW | None, free_shape: bool
    ) -> dict[str, Parameter]:
        """See `Parametrisation.fitted`."""
        found = super().fitted(given, cosmo, free_shape)
        return found | {"core_ratio": _FREE_CORE} if "core" in given else found

    def build(
        self,
        haloes: HaloBatch,
        *,
        r_c: Floats | None = None,
        effective_radius: Floats | None = None,
        core_ratio: Floats | None = None,
        core: str | None = None,
        n: Floats | None = None,
        t_sf: Floats | None = None,
        conserve_mass: bool = True,
        **shape: Floats,
    ) -> Profile:
        """See `Parametrisation.build`."""
        if core_ratio is not None:
            r_c = core_ratio * haloes.radius / haloes.concentration
            n = 1.0 if n is None and t_sf is None else n
        size = self.require_one(r_c=r_c, effective_radius=effective_radius)
        if n is None:
            duration = {} if t_sf is None else {"t_sf": t_sf}
            n = core_strength(**haloes.nfw._values, **duration)
        else:
            self.require_one(n=n, t_sf=t_sf)
        r_c = CORE_PER_HALF_RADIUS * size if r_c is None else r_c
        return self.from_nfw(haloes, conserve_mass, r_c=r_c, n=n, **shape)


class DC14(NFW):
    """The slopes and the contraction follow the stars' share of the virial mass.

    The variant "li20" is what the tables of Li et al. 2020 imply. It takes the share of the fitted
    mass, the concentration is R / r_s, and a weaker contraction moves the centre of its prior.
    """

    declared = (
        declare(
            "log_stellar_fraction",
            prior=Uniform(-4.1, -1.3),
            domain="finite",
            label=r"\log_{10}(M_{\star}/M_{\mathrm{halo}})",
            needed=True,
            rivals=("stellar_mass",),
        ),
        declare("stellar_mass", u.Msun, label=r"M_{\star}", rivals=("log_stellar_fraction",)),
        Parameter("variant", default="dicintio14", numeric=False, only="fit"),
    )

    def build(
        self,
        haloes: HaloBatch,
        *,
        stellar_mass: Floats | None = None,
        log_stellar_fraction: Floats | None = None,
        variant: str = "dicintio14",
        **shape: Floats,
    ) -> Profile:
        """See `Parametrisation.build`."""
        stars = self.require_one(
            stellar_mass=stellar_mass, log_stellar_fraction=log_stellar_fraction
        )
        li20 = _is_li20(variant)
        if log_stellar_fraction is None:
            mass = haloes.mass if li20 else haloes.virial_mass
            log_stellar_fraction = np.log10(stars / mass)
        if li20:
            return Parametrisation.build(
                self, haloes, log_stellar_fraction=log_stellar_fraction, **shape
            )
        r_s = dc14_scale_radius(haloes.radius, haloes.concentration, log_stellar_fraction)
        return self.cls._enclosing(
            haloes.mass, haloes.radius, r_s, log_stellar_fraction=log_stellar_fraction, **shape
        )

    def contraction(self, haloes: HaloBatch, options: Mapping[str, Any]) -> Floats:
        """See `Parametrisation.contraction`."""
        if not _is_li20(options.get("variant", "dicintio14")):
            return 1.0
        X = options.get("log_stellar_fraction")
        if X is None:
            X = np.log10(options["stellar_mass"] / haloes.mass)
        return 1 + 1e-5 * np.exp(3.4 * (X + 4.5))


def _is_li20(variant: str) -> bool:
    return choose("variant", variant, ("dicintio14", "li20")) == "li20"
