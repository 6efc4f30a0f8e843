"""Fits of a halo to a weak-lensing profile."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import to_number, to_scalar
from ...cosmology._api import as_cosmology
from ...halo._api import ProfileRecipe
from ...lensing._api import projected_length
from ...profiles import Profile
from ...relations import HaloBias
from .._haloes import MassHalo
from .._likelihoods.lensing import LensingLikelihood, sources_for
from .._likelihoods.shear_data import ShearData
from .._model import Model
from .base import Fitter


class LensingFitter(Fitter):
    """A fit of mass and concentration to an excess surface density or a reduced shear.

    The parameters are "M" and "concentration"; with miscentring also "offset" and
    "miscentred_fraction", as in `Lens`. The likelihood is Gaussian, with the model taken at each
    bin's radius. ``print(fitter)`` lists the priors.

    Parameters
    ----------
    R : Quantity
        Projected radii, as lengths or angles.
    signal : Quantity or array_like
        DeltaSigma; or, if dimensionless, the tangential reduced shear.
    model : str or type, optional
        The profile, as in `Halo.profile`, and with the same default.
    z : float
        The lens's redshift.
    cosmo : Cosmology, astropy FLRW or PowerSpectrum
    mdef : str
        The definition of M and of the concentration.
    error, covariance : Quantity or array_like
        One of the two. A noisy covariance is used as given, with no Hartlap correction.
    R_min, R_max : Quantity, optional
        The range to fit.
    comoving : bool
        Whether lengths in the data, and DeltaSigma's area, are comoving. Results are physical.
    z_source, source_weights : array_like, optional
        For a reduced shear: one source redshift, or a distribution as in `Lens`.
    offset_model : {"rayleigh", "gamma"}, optional
        Adds miscentring, with this distribution of offsets.
    boost : array_like or pair, optional
        The measured factor by which lens members dilute the signal, in each bin or as
        (radii, factors). The model is divided by it.
    two_halo : bool or str
        Adds the two-halo term, with the bias at M from the default `HaloBias` or the one named.
        To fit or fix the bias instead, give "bias" in `parameters`.
    parameters : dict, optional
        A prior, or a value to hold, for any parameter by name.
    name : str, optional
        For titles.
    components : dict, optional
        Other mass beside the halo, as in `Posterior`.
    **options
        The profile's options, as in `Posterior`. Those that you neither give nor name in
        `parameters` follow from the halo, as in `Halo.profile`.
    """

    def __init__(
        self,
        R: u.Quantity,
        signal: Any,
        model: Any = None,
        *,
        z: float,
        cosmo: Any,
        mdef: str = "200c",
        error: Any = None,
        covariance: Any = None,
        R_min: u.Quantity | None = None,
        R_max: u.Quantity | None = None,
        comoving: bool = False,
        z_source: Any = None,
        source_weights: Any = None,
        offset_model: str | None = None,
        boost: Any = None,
        two_halo: bool | str = False,
        parameters: Mapping[str, Any] | None = None,
        name: str = "",
        components: Mapping[str, Profile] | None = None,
        **options: Any,
    ) -> None:
        recipe = ProfileRecipe.for_fit(model, cosmo, mdef, options)
        recipe.require_whole_halo("LensingFitter")
        cosmology, redshift = as_cosmology(cosmo), np.float64(to_scalar(to_number(z, "z"), "z"))
        sources = sources_for(signal, cosmology, redshift, z_source, source_weights)
        data = ShearData(
            R,
            signal,
            error=error,
            covariance=covariance,
            boost=boost,
            limits={"R_min": R_min, "R_max": R_max},
            to_length=lambda value, label: projected_length(
                value, label, "positive", cosmology, redshift, comoving
            ),
            h=cosmology._background.h,
            per_area=float(1 + redshift) ** 2 if comoving else 1.0,
        )
        bias = None
        if two_halo:
            bias = HaloBias(cosmo, two_halo if isinstance(two_halo, str) else None, mdef=mdef)
        likelihood = LensingLikelihood(
            data,
            float(redshift),
            cosmology,
            recipe._definition,
            sources=sources,
            offset_model=offset_model,
            bias=bias,
            name=str(name),
        )
        halo = MassHalo(
            recipe, redshift, masses=(1e9, 1e17), concentrations=(0.5, 50.0), free_shape=False
        )
        self._join(Model(halo, {"1": likelihood}, parameters, components))
