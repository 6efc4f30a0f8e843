"""The large-scale bias of haloes."""

import sys
from typing import Any, ClassVar

import astropy.units as u
import numpy as np

from .._boundary import Floats, common_shape, plain, to_number, to_redshift, to_value
from .._constants import PER_MPC
from .._registry import warn_once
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
        The cosmology, or the spectrum to use in place of its default one.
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
    _floor = -sys.float_info.max

    def __init__(
        self,
        cosmo: Any,
        model: str | None = None,
        *,
        mdef: str | None = None,
        delta_c: float | str | None = None,
        **options: Any,
    ) -> None:
        self._bind(cosmo, model, mdef, options)
        self._insist_on_definition()
        self._set(_settings=check_threshold(delta_c))

    def __call__(self, M: Any, z: Any = 0.0, *, k: Any = None) -> Floats:
        """The bias of haloes of mass `M` at redshift `z`.

        The comoving wavenumber `k` matters only to a scale-dependent model, which is
        "pillepich10" with ``f_nl``. All three broadcast.
        """
        mass = to_value(M, u.Msun, "M", h=self.cosmo._background.h)
        return self._bias({"mass": mass}, z, k)

    def from_peak_height(self, nu: Any, z: Any = 0.0, *, k: Any = None) -> Floats:
        """The bias at peak height `nu` = delta_c / sigma(M, z), in place of the mass.

        For "fdm", delta_c here is the CDM threshold: the model raises it.
        """
        return self._bias({"nu": to_number(nu, "nu")}, z, k)

    def _bias(self, known: dict[str, Floats], z: Any, k: Any) -> Floats:
        z = to_redshift(z)
        if k is not None:
            known["k"] = to_value(k, PER_MPC, "k", h=self.cosmo._background.h)
        common_shape(**{"M" if name == "mass" else name: v for name, v in known.items()}, z=z)
        bias, remarks = self._checked(self._kernel, known, z)
        if self._model.formula is _bias_fits.wdm and not self._options.get("extrapolate"):
            # The kernel keeps its values, which a halo model must integrate over.
            spurious = self._run(_is_spurious, known, z) > 0
            if spurious.any():
                bias = np.where(spurious, np.nan, bias)
                remarks.append("The bias is NaN below the half-mode mass, unless extrapolate=True.")
        warn_once(remarks)
        return plain(bias)


def _is_spurious(x: HaloVariables) -> Floats:
    return np.where(x.mass < _bias_fits.spurious_mass(x), 1.0, 0.0)
