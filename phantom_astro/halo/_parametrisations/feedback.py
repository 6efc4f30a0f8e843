"""Haloes that their stars have reshaped."""

from typing import Any, ClassVar

import astropy.units as u
import numpy as np

from ..._boundary import Floats
from ...profiles import Profile
from ...profiles._api import CORE_PER_HALF_RADIUS, core_strength, dc14_scale_radius
from .._haloes import Haloes
from .base import CONSERVE_MASS, Option
from .cold import NFW


class CoreNFW(NFW):
    """The core follows the stars' size, and its depth how long they formed."""

    declared: ClassVar = {
        "r_c": Option(needed=True, prior=(0.1, 30.0), log=True, rivals=("effective_radius",)),
        "effective_radius": Option(u.kpc, rivals=("r_c",)),
        "n": Option(domain="non-negative", rivals=("t_sf",)),
        "t_sf": Option(u.Gyr, "non-negative", rivals=("n",)),
        "conserve_mass": CONSERVE_MASS,
    }

    def build(
        self,
        haloes: Haloes,
        *,
        r_c: Floats = None,
        effective_radius: Floats = None,
        n: Floats = None,
        t_sf: Floats = None,
        conserve_mass: bool = True,
        **shape: Any,
    ) -> Profile:
        """See `Parametrisation.build`."""
        self.require_one(r_c=r_c, effective_radius=effective_radius)
        if n is None:
            duration = {} if t_sf is None else {"t_sf": t_sf}
            n = core_strength(**haloes.nfw._values, **duration)
        else:
            self.require_one(n=n, t_sf=t_sf)
        r_c = CORE_PER_HALF_RADIUS * effective_radius if r_c is None else r_c
        return self.from_nfw(haloes, conserve_mass, r_c=r_c, n=n, **shape)


class DC14(NFW):
    """The slopes and the contraction follow the stars' share of the virial mass."""

    declared: ClassVar = {
        "log_stellar_fraction": Option(
            domain="finite", needed=True, prior=(-4.1, -1.3), rivals=("stellar_mass",)
        ),
        "stellar_mass": Option(u.Msun, rivals=("log_stellar_fraction",)),
    }

    def build(
        self,
        haloes: Haloes,
        *,
        stellar_mass: Floats = None,
        log_stellar_fraction: Floats = None,
        **shape: Any,
    ) -> Profile:
        """See `Parametrisation.build`."""
        self.require_one(stellar_mass=stellar_mass, log_stellar_fraction=log_stellar_fraction)
        if log_stellar_fraction is None:
            log_stellar_fraction = np.log10(stellar_mass / haloes.virial_mass)
        r_s = dc14_scale_radius(haloes.radius, haloes.concentration, log_stellar_fraction)
        return self.cls._enclosing(
            haloes.mass, haloes.radius, r_s, log_stellar_fraction=log_stellar_fraction, **shape
        )
