"""astropy's FLRW methods, rerouted through the vectorised kernels."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.utils.exceptions import AstropyUserWarning
from numpy.typing import ArrayLike

from .._boundary import Floats, common_shape, extremes, plain, to_number, with_unit
from .._constants import DENSITY, RHO_CRIT_H2
from .._numerics.chunks import elementwise
from ..exceptions import InputError
from ._background import Background

_CGS_DENSITY = u.g / u.cm**3
_RHO_CRIT_H2_CGS = RHO_CRIT_H2 * DENSITY.to(_CGS_DENSITY)
# Stands in for z = inf: every integral has converged long before, and E^2 does not overflow.
_EARLIEST = 1e60


def astropy_redshift(z: ArrayLike, name: str = "z") -> Floats:
    """A redshift in astropy's wider range, from just above -1 to infinity."""
    try:
        values = to_number(z, name, domain="finite")
    except InputError:
        if np.asarray(z).dtype.kind != "f" or not np.isposinf(np.asarray(z)).any():
            raise
        values = to_number(np.minimum(z, _EARLIEST), name, domain="finite")
    if (lowest := extremes(values)[0]) <= -1:
        raise InputError(f"{name} must be above -1, but got {lowest:g}.")
    return values


class FastFLRW:
    """Overrides that keep astropy's meaning, without one `quad` call per redshift."""

    if TYPE_CHECKING:
        H0: Any

        @property
        def _background(self) -> Background: ...

    @cached_property
    def h(self) -> float:
        """H0 / (100 km/s/Mpc)."""
        return float(self.H0.value) / 100

    @cached_property
    def critical_density0(self) -> u.Quantity:
        """The critical density today, in g/cm^3."""
        return with_unit(_RHO_CRIT_H2_CGS * self.h**2, _CGS_DENSITY)

    def w(self, z: ArrayLike, /) -> Floats:
        """The dark-energy equation of state, w0 + wa z/(1+z) + wz z.

        Parameters
        ----------
        z : array_like
            Redshift.

        Returns
        -------
        float or ndarray
            Pressure over energy density; -1 for a cosmological constant.
        """
        return plain(elementwise(self._background.w, astropy_redshift(z)))

    def de_density_scale(self, z: ArrayLike, /) -> Floats:
        """The dark-energy density over its value today.

        Parameters
        ----------
        z : array_like
            Redshift.

        Returns
        -------
        float or ndarray
            1 at z = 0, and at every z for a cosmological constant.
        """
        z = astropy_redshift(z)
        with np.errstate(over="ignore"):
            return elementwise(lambda z: self._background.de_scale(z) * np.ones_like(z), z)

    def comoving_distance(self, z: ArrayLike, z2: ArrayLike | None = None, /) -> u.Quantity:
        """The line-of-sight comoving distance in Mpc to z, or from z to z2.

        Parameters
        ----------
        z, z2 : array_like
            Redshifts; `z2` may be left out.

        Returns
        -------
        Quantity
            In comoving Mpc.
        """
        distance = elementwise(self._background.comoving, z := astropy_redshift(z))
        if z2 is not None:
            common_shape(z=z, z2=(z2 := astropy_redshift(z2, "z2")))
            distance = elementwise(self._background.comoving, z2) - distance
        return with_unit(distance, u.Mpc)

    def comoving_transverse_distance(
        self, z: ArrayLike, z2: ArrayLike | None = None, /
    ) -> u.Quantity:
        """The transverse comoving distance in Mpc to z, or from z to z2 (Hogg 1999, Eq. 16).

        Parameters
        ----------
        z, z2 : array_like
            Redshifts; `z2` may be left out.

        Returns
        -------
        Quantity
            In comoving Mpc.
        """
        distance = self.comoving_distance(z, z2).value
        return with_unit(elementwise(self._background.transverse, distance), u.Mpc)

    def angular_diameter_distance(self, z: ArrayLike, z2: ArrayLike | None = None, /) -> u.Quantity:
        """The angular-diameter distance in Mpc to z, or of z2 as seen from z.

        Parameters
        ----------
        z, z2 : array_like
            Redshifts; `z2` may be left out.

        Returns
        -------
        Quantity
            In physical Mpc.
        """
        near, far = (
            (0.0, astropy_redshift(z))
            if z2 is None
            else (astropy_redshift(z), astropy_redshift(z2, "z2"))
        )
        common_shape(z=near, z2=far)
        if z2 is not None and np.any(far < near):
            warnings.warn("z2 is below z, so the distance is negative.", AstropyUserWarning, 2)
        return with_unit(elementwise(self._background.angular_distance, near, far), u.Mpc)

    def lookback_time(self, z: ArrayLike, /) -> u.Quantity:
        """The time in Gyr between redshift z and today.

        Parameters
        ----------
        z : array_like
            Redshift.

        Returns
        -------
        Quantity
            In Gyr.
        """
        return with_unit(elementwise(self._background.lookback, astropy_redshift(z)), u.Gyr)

    def age(self, z: ArrayLike, /) -> u.Quantity:
        """The age of the universe in Gyr at redshift z.

        Parameters
        ----------
        z : array_like
            Redshift.

        Returns
        -------
        Quantity
            In Gyr.
        """
        return with_unit(elementwise(self._background.age, astropy_redshift(z)), u.Gyr)
