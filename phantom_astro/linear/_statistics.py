"""The quantities that follow from a linear spectrum, with units and checks."""

import math
from collections.abc import Callable
from functools import partial

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import (
    Floats,
    NumPyFloats,
    as_quantity,
    common_shape,
    has_dimension,
    plain,
    to_number,
    to_redshift,
    to_value,
    with_unit,
)
from .._constants import DELTA_C_EDS, HBAR_OVER_M22, MPC3, PER_MPC, G
from .._numerics.chunks import elementwise
from .._registry import choose, warn_once
from ..cosmology._api import in_blocks, row_by_row
from ..exceptions import InputError, UnitError
from . import _correlation, _variance
from ._field import K_RANGE
from ._filters import TOPHAT, Filter, get_filter
from ._halofit import halofit, halofit_warnings, nonlinear_scale
from ._kernels import SpectrumKernels, within
from ._suppression import half_mode_warnings
from ._tables import Table


class SpectrumStatistics(SpectrumKernels):
    """The public quantities of `PowerSpectrum`."""

    @in_blocks
    def __call__(self, k: u.Quantity, z: ArrayLike = 0.0) -> u.Quantity:
        """The linear power P(k, z) = P(k, 0) D(z)^2, in comoving Mpc^3.

        Parameters
        ----------
        k : Quantity
            Comoving wavenumber, within `k_range`.
        z : array_like, optional
            Redshift.

        Returns
        -------
        Quantity
            In comoving Mpc^3.
        """
        k, z = self._wavenumber(k), to_redshift(z)
        common_shape(k=k, z=z)
        return with_unit(self._grown(self._field.quick_power, k, z, 2), MPC3)

    @row_by_row
    def nonlinear(self, k: u.Quantity, z: ArrayLike = 0.0) -> u.Quantity:
        """The non-linear power of matter by halofit, in comoving Mpc^3.

        Parameters
        ----------
        k : Quantity
            Comoving wavenumber, within `k_range`.
        z : array_like, optional
            Redshift.

        Returns
        -------
        Quantity
            In comoving Mpc^3.

        Notes
        -----
        This is the fit of Takahashi et al. 2012 (ApJ 761, 152) to simulations without baryons, with
        the neutrino terms of Bird, Viel & Haehnelt 2012 (MNRAS 420, 2551). Its authors find it good
        to 5% up to k = 1 h/Mpc and z = 10, and to 10% up to 10 h/Mpc and z = 3. It warns beyond
        30 h/Mpc or z = 10, for a spectrum with a cut-off, and for curvature or an unusual w.

        Examples
        --------
        >>> ps = PowerSpectrum(Cosmology.from_name("Planck18"))
        >>> print(f"{ps.nonlinear(1 / u.Mpc) / ps(1 / u.Mpc):.1f}")
        9.7
        """
        k, z = to_value(k, PER_MPC, "k", h=self.cosmo._background.h), to_redshift(z)
        common_shape(k=k, z=z)
        scale = nonlinear_scale(self, z)
        warn_once(self._k_checked(k) + halofit_warnings(self, k, z, scale))
        return with_unit(halofit(self, k, z, scale), MPC3)

    @in_blocks
    def transfer_function(self, k: u.Quantity) -> Floats:
        """T(k), `suppression` included: P goes as k^ns T^2, and T = 1 on large scales.

        Parameters
        ----------
        k : Quantity
            Comoving wavenumber, within `k_range`.

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        return plain(self._transfer(self._wavenumber(k)))

    @in_blocks
    def suppression(self, k: u.Quantity) -> Floats:
        """T_s(k), the transfer function over that of cold dark matter.

        For a table that holds its own cut-off, the comparison is with eh98_full.

        Parameters
        ----------
        k : Quantity
            Comoving wavenumber, within `k_range`.

        Returns
        -------
        float or ndarray
            A ratio of amplitudes: the power is suppressed by its square.
        """
        return plain(elementwise(self._field.suppression, self._wavenumber(k)))

    @in_blocks
    def power_slope(self, k: u.Quantity) -> Floats:
        """The local slope dln P/dln k.

        Parameters
        ----------
        k : Quantity
            Comoving wavenumber, within `k_range`.

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        return plain(self._power_slope(self._wavenumber(k)))

    @property
    def k_range(self) -> u.Quantity:
        """The lowest and highest wavenumber at which P(k) is given, in 1/Mpc.

        A formula runs from 1e-8 to 1e13/Mpc, and is interpolated to 1e-8.
        """
        ends = self._source.k[[0, -1]] if isinstance(self._source, Table) else np.array(K_RANGE)
        return with_unit(ends, PER_MPC)

    @in_blocks
    def sigma(
        self, R_or_M: u.Quantity, z: ArrayLike = 0.0, *, filter: str = "tophat", **options: float
    ) -> Floats:
        """The rms of the smoothed linear field: sigma^2 = Int k^2 P W(kR)^2 dk / (2 pi^2).

        Parameters
        ----------
        R_or_M : Quantity
            Comoving filter radius, or the mass that `filter_radius` turns into one.
        z : array_like, optional
            Redshift.
        filter : str, optional
            Key of the window W, from `PowerSpectrum.filters`.
        **options
            The window's options, and ``radius_factor`` to change its mass calibration.

        Returns
        -------
        float or ndarray
            Dimensionless.

        Notes
        -----
        With x = kR, a mass is M = 4/3 pi rho_m (radius_factor R)^3 and the windows are:

        ======== ============================ =============
        filter   W(x)                         radius_factor
        ======== ============================ =============
        tophat   3 (sin x - x cos x) / x^3    1
        gaussian exp(-x^2 / 2)                1.555
        sharp-k  1 up to x = 1                2.5
        smooth-k 1 / (1 + x^beta), beta = 4.8 3.3
        vsmk     the same, with beta varying  3.6
        ======== ============================ =============

        Change ``radius_factor`` together with ``beta``. In "vsmk", beta is ``beta2 + (beta1 -
        beta2) / [1 + (mu x)^delta]``, with ``beta1=4.8``, ``beta2=3.6``, ``mu=2.1`` and
        ``delta=12``. These numbers are those of the PHANTOM code, and have not been compared with
        Rocamora Martorell's paper.

        R may be 1e-10 to 3000 Mpc. The top-hat comes by FFTLog. Other filters come by a direct sum,
        as does the top-hat wherever a cut-off makes sigma flat. From 1e-6 to 1e17 Msun, sigma is
        good to 1e-6 and its slope to 1e-4, or 1e-3 below a cut-off. The sharp-k slope is P(1/R)
        itself, so for fuzzy dark matter it oscillates ever faster as R falls.
        """
        smoothing = get_filter(filter, **options)
        z = to_redshift(z)
        scale, ln_radius = self._scale(R_or_M, smoothing)
        common_shape(R_or_M=scale, z=z)
        return plain(self._grown(lambda x: self._sigma_at(ln_radius(x), smoothing), scale, z, 1))

    @property
    def sigma8(self) -> Floats:
        """The spectrum's own top-hat sigma at 8 Mpc/h today, which for a table is the table's."""
        return plain(self.sigma(8 / self.cosmo._background.h * u.Mpc))

    @in_blocks
    def dlnsigma_dlnm(
        self, R_or_M: u.Quantity, *, filter: str = "tophat", **options: float
    ) -> Floats:
        """The slope dln sigma/dln M, the same at every redshift.

        Parameters
        ----------
        R_or_M : Quantity
            Comoving filter radius, or the mass inside it.
        filter, **options
            As for `sigma`.

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        smoothing = get_filter(filter, **options)
        scale, ln_radius = self._scale(R_or_M, smoothing)
        table = self._field.variance(smoothing)
        return plain(elementwise(lambda x: table.with_slope(ln_radius(x))[1] / 6, scale))

    def effective_slope(
        self, R_or_M: u.Quantity, *, filter: str = "tophat", **options: float
    ) -> Floats:
        """n_eff = -3 - 2 dln sigma/dln R, which is n if P is k^n.

        Parameters
        ----------
        R_or_M : Quantity
            Comoving filter radius, or the mass inside it.
        filter, **options
            As for `sigma`.

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        return -3 - 6 * self.dlnsigma_dlnm(R_or_M, filter=filter, **options)

    @in_blocks
    def filter_radius(
        self, M: u.Quantity, *, filter: str = "tophat", **options: float
    ) -> u.Quantity:
        """The comoving R in Mpc for which M = 4/3 pi rho_m (radius_factor R)^3.

        For the top-hat, radius_factor is 1 and R is the Lagrangian radius.

        Parameters
        ----------
        M : Quantity
            Mass.
        filter, **options
            As for `sigma`.

        Returns
        -------
        Quantity
            In comoving Mpc.
        """
        mass = to_value(M, u.Msun, "M", h=self.cosmo._background.h)
        unit_mass = self._mass_in_radius(1.0, get_filter(filter, **options))
        return with_unit(np.cbrt(mass / unit_mass), u.Mpc)

    @in_blocks
    def filter_mass(self, R: u.Quantity, *, filter: str = "tophat", **options: float) -> u.Quantity:
        """The mass in Msun that belongs to a comoving filter radius; see `filter_radius`.

        Parameters
        ----------
        R : Quantity
            Comoving filter radius.
        filter, **options
            As for `sigma`.

        Returns
        -------
        Quantity
            In Msun.
        """
        radius = to_value(R, u.Mpc, "R", h=self.cosmo._background.h)
        within(radius, _variance.R_RANGE, "R", " Mpc", "filters are defined")
        smoothing = get_filter(filter, **options)
        return with_unit(
            elementwise(partial(self._mass_in_radius, filter=smoothing), radius), u.Msun
        )

    def peak_height(
        self, M: u.Quantity, z: ArrayLike = 0.0, *, filter: str = "tophat", **options: float
    ) -> Floats:
        """The peak height nu = 1.68647 / sigma(M, z).

        Parameters
        ----------
        M : Quantity
            Halo mass.
        z : array_like, optional
            Redshift.
        filter, **options
            As for `sigma`.

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        return DELTA_C_EDS / self.sigma(M, z, filter=filter, **options)

    @row_by_row
    def mass_of_peak_height(
        self, nu: ArrayLike, z: ArrayLike = 0.0, *, filter: str = "tophat", **options: float
    ) -> u.Quantity:
        """The mass in Msun whose `peak_height` at z is nu.

        A cut-off limits sigma, so that low peaks do not exist; asking for one is an error.

        Parameters
        ----------
        nu : array_like
            Peak height.
        z : array_like, optional
            Redshift.
        filter, **options
            As for `sigma`.

        Returns
        -------
        Quantity
            In Msun.
        """
        smoothing, growth = get_filter(filter, **options), self.cosmo._background.growth
        nu, z = to_number(nu, "nu"), to_redshift(z)
        common_shape(nu=nu, z=z)
        mass = elementwise(
            lambda nu, z: self._mass_of_sigma(DELTA_C_EDS / (nu * growth(z)), smoothing), nu, z
        )
        warn_once(self._scale_coverage(mass, True, smoothing))
        return with_unit(mass, u.Msun)

    def nonlinear_mass(self, z: ArrayLike = 0.0) -> u.Quantity:
        """M*, the mass in Msun whose top-hat peak height is 1.

        With a cut-off there is none at high redshift, and asking for it is an error.

        Parameters
        ----------
        z : array_like, optional
            Redshift.

        Returns
        -------
        Quantity
            In Msun.
        """
        return self.mass_of_peak_height(1.0, z)

    @row_by_row
    def correlation(self, r: u.Quantity, z: ArrayLike = 0.0, *, method: str = "fftlog") -> Floats:
        """The linear correlation function xi = Int k^2 P sin(kr)/(kr) dk / (2 pi^2).

        Parameters
        ----------
        r : Quantity
            Comoving separation, from 1e-5 to 2000 Mpc.
        z : array_like, optional
            Redshift.
        method : {"fftlog", "direct"}, optional
            FFTLog (Hamilton 2000, MNRAS 312, 257), or a much slower quadrature to check it with.

        Returns
        -------
        float or ndarray
            Dimensionless.

        Notes
        -----
        The two methods agree to 1e-4 of the envelope of xi up to 200 Mpc/h. For a file, noise in
        the rows can raise that to 5e-4.
        """
        method = choose("method", method, ("fftlog", "direct"))
        r, z = to_value(r, u.Mpc, "r", h=self.cosmo._background.h), to_redshift(z)
        common_shape(r=r, z=z)
        warn_once(self._r_coverage(r))
        if method == "fftlog":
            return plain(self._grown(self._xi, r, z, 2))
        return plain(self._grown(lambda x: _correlation.direct(self._field.power, x), r, z, 2))

    @property
    def half_mode_wavenumber(self) -> u.Quantity:
        """The k in 1/Mpc at which `suppression` first falls to 1/2, and so the power to 1/4."""
        if np.isinf(k := self._field.half_mode).any():
            raise InputError(
                "This spectrum has no half mode: its transfer function never falls to half that "
                "of cold dark matter. Set a cut-off, as in cosmo.clone(m_wdm=3 * u.keV)."
            )
        warn_once(self._k_coverage(k) + half_mode_warnings(self._cut, self.cosmo))
        return with_unit(k + np.zeros(self.cosmo.shape), PER_MPC)

    @property
    def half_mode_mass(self) -> u.Quantity:
        """The mass in Msun within pi / `half_mode_wavenumber` (Schneider et al. 2012)."""
        return self._mass_in_half_wave(self.half_mode_wavenumber)

    @in_blocks
    def jeans_wavenumber(self, z: ArrayLike = 0.0) -> u.Quantity:
        """The comoving k in 1/Mpc at which quantum pressure balances gravity, for fuzzy matter.

        k^4 = 16 pi G rho_m(0) (m / hbar)^2 / (1 + z) (Hu, Barkana & Gruzinov 2000).

        Parameters
        ----------
        z : array_like, optional
            Redshift.

        Returns
        -------
        Quantity
            In comoving 1/Mpc.
        """
        if self.cosmo.m22 is None:
            raise InputError(
                f"The Jeans scale is that of fuzzy dark matter, but the cosmology is "
                f"{self.cosmo.scenario}. Set m22; for warm dark matter use the half mode."
            )
        gravity = 16 * math.pi * G * self.cosmo._background.rho_m(0.0) / (1 + to_redshift(z))
        return with_unit(1e3 * gravity**0.25 * np.sqrt(self.cosmo.m22 / HBAR_OVER_M22), PER_MPC)

    def jeans_mass(self, z: ArrayLike = 0.0) -> u.Quantity:
        """The mass in Msun within pi / `jeans_wavenumber`.

        Parameters
        ----------
        z : array_like, optional
            Redshift.

        Returns
        -------
        Quantity
            In Msun.
        """
        return self._mass_in_half_wave(self.jeans_wavenumber(z))

    def _mass_in_half_wave(self, k: u.Quantity) -> u.Quantity:
        return with_unit(self._mass_in_radius(math.pi / k.value, TOPHAT), u.Msun)

    def _grown(
        self, today: Callable[[Floats], Floats], x: NumPyFloats, z: NumPyFloats, n: int
    ) -> Floats:
        """today(x) D(z)^n, evaluating each factor on its own shape."""
        growth = self.cosmo._background.growth
        if z.ndim and x.ndim and x.shape != z.shape:
            return elementwise(today, x) * elementwise(growth, z) ** n
        return elementwise(lambda x, z: today(x) * growth(z) ** n, x, z)

    def _wavenumber(self, k: u.Quantity) -> NumPyFloats:
        """Check a user's k, and warn."""
        k = to_value(k, PER_MPC, "k", h=self.cosmo._background.h)
        if warnings := self._k_checked(k):
            warn_once(warnings)
        return k

    def _k_checked(self, k: Floats) -> list[str]:
        """What to warn of at these wavenumbers; an error outside a table."""
        if isinstance(table := self._source, Table):
            within(k, (table.k[0], table.k[-1]), "k", "/Mpc", f"{table.label} gives the spectrum")
        return self._k_coverage(k)

    def _scale(
        self, R_or_M: u.Quantity, smoothing: Filter
    ) -> tuple[NumPyFloats, Callable[[Floats], Floats]]:
        """Check a user's radius or mass, and warn; also gives what turns it into ln R."""
        if type(R_or_M) is not u.Quantity:
            # A bare number is most likely a mass if it is large.
            large = isinstance(R_or_M, int | float) and R_or_M > _variance.R_RANGE[1]
            R_or_M = as_quantity(R_or_M, "R_or_M", u.Msun if large else u.Mpc)
        is_mass = R_or_M.unit is not u.Mpc and has_dimension(R_or_M, u.Msun)
        if not is_mass and not has_dimension(R_or_M, u.Mpc):
            raise UnitError(
                "R_or_M must be a length or a mass, such as 8 * Mpc_h or 1e12 * u.Msun, "
                f"but it is in {str(R_or_M.unit) or 'no unit'}."
            )
        unit, name = (u.Msun, "M") if is_mass else (u.Mpc, "R")
        scale = to_value(R_or_M, unit, name, h=self.cosmo._background.h)
        if warnings := self._scale_coverage(scale, is_mass, smoothing):
            warn_once(warnings)
        return scale, (lambda mass: self._ln_radius(mass, smoothing)) if is_mass else np.log
