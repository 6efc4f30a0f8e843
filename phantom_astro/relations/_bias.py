"""The large-scale bias of haloes.

On large scales the overdensity of haloes of mass M is b(M, z) times that of the matter. `HaloBias`
checks the arguments, and evaluates one of the formulas in `_bias_fits`, at a mass or a peak height.
"""

import sys
from typing import ClassVar

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import Floats, common_shape, plain, to_number, to_redshift, to_value
from .._constants import PER_MPC
from .._registry import warn_once
from ..linear._api import CosmologyLike
from . import _bias_fits
from ._base import Relation
from ._options import check_threshold
from ._registries import BIASES
from ._variables import HaloVariables


class HaloBias(Relation):
    """The linear Eulerian bias of haloes: their overdensity over the matter's, on large scales.

    Parameters
    ----------
    cosmo : Cosmology, PowerSpectrum or astropy FLRW
        The cosmology, or the spectrum to use in place of its default one. A batch from
        `Cosmology.vary` broadcasts with the masses and redshifts.
    model : str, optional
        A key of `HaloBias.models`. The default is "tinker10" for cold dark matter, "wdm" for warm
        and mixed, and "fdm" for fuzzy.
    mdef : str, optional
        The mass definition; one that the model was not fitted for is refused. The default is the
        named model's first, or "200m".
    delta_c : float or "evolving", optional
        The collapse threshold, in place of 1.68647. "evolving" stands for
        `Cosmology.collapse_threshold` at z.
    **options
        The model's options. "wdm" and "fdm" take ``baseline``, the CDM model that they modify.

    Attributes
    ----------
    cosmo : Cosmology
    model : str
        The key of the model in use.
    mdef : str
    models : Registry
        Every bias model, by key.

    Notes
    -----
    "st"
        ``a`` and ``p`` are Sheth and Tormen's parameters; match them to the mass function's.
    "jing98"
        The spectral slope is that of the cosmology's "eh98" spectrum, which has no baryon wiggles,
        whatever spectrum gives sigma.
    "seljak04"
        ``cosmo_term=True`` adds the authors' correction for Om0, ns, sigma8 and h. It warns above
        100 non-linear masses.
    "pillepich10"
        ``f_nl``, the local primordial non-Gaussianity, adds a term in the wavenumber::

            beta f_nl (b - 1) 3 delta_c Om0 (H0 / c)^2 g / [k^2 T(k) D(z)]
            beta = 1.029 (1 - 4.25e-4 f_nl) (1 - 14.8 k),    k in h/Mpc

        g is the cosmology's D/a in the matter era, so ``f_nl`` follows the CMB convention. The term
        is calibrated for 0.01 <= k <= 0.05 h/Mpc and -80 <= f_nl <= 750, and changes sign at 0.068
        h/Mpc. The coefficients of beta come from PHANTOM's code, with no second source.
    "wdm"
        It is the baseline on the suppressed sigma. Below the half-mode mass simulated haloes are
        spurious, so the result is NaN with a warning, unless ``extrapolate=True``. A cold plus warm
        mixture is never masked, and always warns.
    "fdm"
        It also raises delta_c by the barrier G(M) of the mass function "du17". It warns below ten
        Jeans masses, 5e9 Msun for m22 = 1.

    The ``baseline`` of these two is "smt01" if you name the model and no `mdef`. With an
    overdensity `mdef`, or with no model named, it is "tinker10", so that the result compares with
    the cold default.

    Examples
    --------
    >>> bias = HaloBias(Cosmology.from_name("Planck18"), "tinker10", mdef="200m")
    >>> print(f"{bias(1e14 * u.Msun, z=0):.2f}")
    1.81
    """

    __module__ = "phantom_astro.relations"

    models = BIASES
    _default_models: ClassVar = {"CDM": "tinker10", "WDM": "wdm", "mixed": "wdm", "FDM": "fdm"}
    _default_mdef = "200m"
    _plain_baseline = "smt01"
    _floor = _plain_floor = -sys.float_info.max

    def __init__(
        self,
        cosmo: CosmologyLike,
        model: str | None = None,
        *,
        mdef: str | None = None,
        delta_c: float | str | None = None,
        **options: object,
    ) -> None:
        self._bind(cosmo, model, mdef, options)
        self._insist_on_definition()
        self._set(_settings=check_threshold(delta_c))

    def __call__(self, M: u.Quantity, z: ArrayLike = 0.0, *, k: u.Quantity | None = None) -> Floats:
        """The bias of haloes of mass `M` at redshift `z`.

        The comoving wavenumber `k` matters only to a scale-dependent model, which is
        "pillepich10" with ``f_nl``. All three broadcast.

        Parameters
        ----------
        M : Quantity
            Halo mass in the definition `mdef`; it may carry h.
        z : array_like, optional
            Redshift.
        k : Quantity, optional
            Comoving wavenumber.

        Returns
        -------
        float or ndarray
            The haloes' overdensity over that of the matter, on large scales.
        """
        mass = to_value(M, u.Msun, "M", h=self.cosmo._background.h)
        return self._bias({"mass": mass}, z, k)

    def from_peak_height(
        self, nu: ArrayLike, z: ArrayLike = 0.0, *, k: u.Quantity | None = None
    ) -> Floats:
        """The bias at peak height `nu` = delta_c / sigma(M, z), in place of the mass.

        For "fdm", delta_c here is the CDM threshold: the model raises it.

        No range of mass is checked.

        Parameters
        ----------
        nu : array_like
            Peak height.
        z, k
            As when the object is called with a mass.

        Returns
        -------
        float or ndarray
            The haloes' overdensity over that of the matter, on large scales.
        """
        return self._bias({"nu": to_number(nu, "nu")}, z, k)

    def _bias(self, known: dict[str, Floats], z: ArrayLike, k: u.Quantity) -> Floats:
        z = to_redshift(z)
        if k is not None:
            known["k"] = to_value(k, PER_MPC, "k", h=self.cosmo._background.h)
        common_shape(**{"M" if name == "mass" else name: v for name, v in known.items()}, z=z)
        bias, warnings = self._checked(self._kernel, known, z)
        if self._model.formula is _bias_fits.wdm and not self._options.get("extrapolate"):
            # The kernel keeps its values, which a halo model must integrate over.
            spurious = self._run(_is_spurious, known, z) > 0
            if np.any(spurious):
                bias = np.where(spurious, np.nan, bias)
                warnings.append(
                    "The bias is NaN below the half-mode mass, unless extrapolate=True."
                )
        warn_once(warnings)
        return plain(bias)


def _is_spurious(x: HaloVariables) -> Floats:
    return np.where(x.mass < _bias_fits.spurious_mass(x), 1.0, 0.0)
