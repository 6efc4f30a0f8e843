"""Fits of a halo to a weak-lensing profile.

The data are the excess surface density, DeltaSigma(R) = mean Sigma(< R) - Sigma(R), or the reduced
shear gamma / (1 - kappa). `_likelihoods/lensing.py` has the model and its Gaussian likelihood; this
module checks the arguments, and adds the default priors.
"""

import math
from collections.abc import Mapping
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from astropy.table import Table
from numpy.typing import ArrayLike

from ..._boundary import to_number, to_scalar
from ..._distributions import Choice
from ...cosmology._api import as_cosmology
from ...exceptions import InputError
from ...halo._api import spherical_definition
from ...lensing._api import projected_length
from ...linear import PowerSpectrum
from ...profiles import Profile
from ...relations import HaloBias
from .._likelihoods.boost import Boost
from .._likelihoods.lensing import LensingLikelihood, sources_for
from .._likelihoods.shear_data import ShearData
from .._model.halo import HaloDefaults
from .._priors.parameters import as_choices
from .base import Fitter
from .shear_table import table_arguments

_HALO = HaloDefaults(
    masses=(1e9, 1e17), concentrations=(0.5, 50.0), free_shape=False, whole_for="LensingFitter"
)


class LensingFitter(Fitter):
    """A fit of mass and concentration to an excess surface density or a reduced shear.

    The parameters are "M" and "concentration"; with miscentring also "offset" and
    "miscentred_fraction", as in `Lens`. The likelihood is Gaussian. Where the reduced shear g
    exceeds 1, shapes measure 1 / g, and the model does too. ``print(fitter)`` lists the priors.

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
        One of the two. A noisy covariance is used as given, unless you give `regions`.
    R_min, R_max : Quantity, optional
        The range to fit.
    comoving : bool
        Whether lengths in the data, and DeltaSigma's area, are comoving. Results are physical.
    z_source, source_weights : array_like, optional
        One source redshift, or a distribution as in `Lens`. A reduced shear needs them. With them,
        DeltaSigma is modelled as it is measured: divided by 1 - kappa.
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
    edges : Quantity, optional
        The n + 1 edges of the bins, or an inner and an outer one for each. The model is then
        averaged over each bin's area, and not taken at `R`.
    Sigma_crit : Quantity, optional
        For DeltaSigma, in place of `z_source`: the critical density in kappa, in all bins or each.
    regions : int, optional
        The number N of jackknife regions behind `covariance`. Its inverse is multiplied by
        (N - p - 2) / (N - 1) for the p fitted bins (Hartlap et al. 2007, A&A 464, 399).
    transition : {"sum", "max"}
        How the two-halo term joins the halo; see `Lens`. For clusters use "max", the model of DES:
        the plain sum gives them too low a mass.
    calibration : prior or float, optional
        A factor on the model for the errors of shapes and of photometric redshifts, such as
        ``Normal(1, 0.03)``. It becomes the parameter "calibration".
    boost_error : array_like, optional
        The independent errors of the boost's factors. They are added to the covariance.
    mass_scatter : float or Quantity
        The standard deviation of ln M among a stack's haloes, or a Quantity in dex; at most 1.5 in
        ln M. They share one concentration and shape, and M is their mean mass.
    **options
        The profile's options, as in `Posterior`. Those that you neither give nor name in
        `parameters` follow from the halo, as in `Halo.profile`.

    Notes
    -----
    Miscentring moves the halo and its components together.

    If `parameters` changes the cosmology, then the critical density of `z_source`, the lengths that
    angles stand for, the two-halo term and the bias all follow it. Radii that are given as lengths,
    DeltaSigma and `Sigma_crit` stay as they were measured in `cosmo`, and the fit warns of that.

    Examples
    --------
    >>> cosmo = Cosmology.from_name("Planck18")
    >>> R, signal = [0.3, 1, 3] * u.Mpc, [150, 60, 15] * u.Msun / u.pc**2
    >>> fitter = LensingFitter(R, signal, "nfw", error=0.1 * signal, z=0.3, cosmo=cosmo)
    >>> fitter.posterior.names  # what fitter.run() samples
    ('M', 'concentration')
    """

    def __init__(
        self,
        R: u.Quantity,
        signal: ArrayLike,
        model: str | type[Profile] | None = None,
        *,
        z: float,
        cosmo: FLRW | PowerSpectrum,
        mdef: str = "200c",
        error: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        R_min: u.Quantity | None = None,
        R_max: u.Quantity | None = None,
        comoving: bool = False,
        z_source: ArrayLike | None = None,
        source_weights: ArrayLike | None = None,
        offset_model: str | None = None,
        boost: Boost | None = None,
        two_halo: bool | str = False,
        parameters: Mapping[str, Choice] | None = None,
        name: str = "",
        components: Mapping[str, Profile] | None = None,
        edges: u.Quantity | None = None,
        Sigma_crit: u.Quantity | None = None,
        regions: int | None = None,
        transition: str = "sum",
        calibration: Choice | None = None,
        boost_error: ArrayLike | None = None,
        mass_scatter: float | u.Quantity = 0.0,
        **options: Any,
    ) -> None:
        cosmology, redshift = as_cosmology(cosmo), np.float64(to_scalar(to_number(z, "z"), "z"))
        sources = sources_for(signal, cosmology, redshift, z_source, source_weights)
        if sources is not None and Sigma_crit is not None:
            raise InputError("z_source and Sigma_crit both give the convergence. Leave one out.")
        data = ShearData(
            R,
            signal,
            error=error,
            covariance=covariance,
            boost=boost,
            boost_error=boost_error,
            edges=edges,
            Sigma_crit=Sigma_crit,
            regions=regions,
            limits={"R_min": R_min, "R_max": R_max},
            to_length=lambda value, label, domain="positive": np.asarray(
                projected_length(value, label, domain, cosmology, redshift, comoving)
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
            spherical_definition(mdef),
            sources=sources,
            offset_model=offset_model,
            bias=bias,
            transition=transition,
            mass_scatter=_checked_scatter(mass_scatter),
            name=str(name),
        )
        if calibration is not None:
            parameters = dict(as_choices(parameters))
            if "calibration" in parameters:
                raise InputError("calibration is given twice. Leave it out of parameters.")
            parameters["calibration"] = calibration
        given = {"model": model, "cosmo": cosmo, "mdef": mdef, "components": components}
        self._join(likelihood, _HALO, parameters=parameters, **given, **options)

    @classmethod
    def from_table(
        cls,
        table: Table,
        model: str | type[Profile] | None = None,
        *,
        cosmo: FLRW | PowerSpectrum,
        z: float | None = None,
        **options: Any,
    ) -> Self:
        """A fit to the table of `ShearCatalogue.profile`, or to any rows of it.

        With `z_source` it fits g_t, and otherwise DeltaSigma, divided by 1 - kappa. The model is
        averaged over each bin's sources. A jackknife's covariance is used, with Hartlap's factor.

        Parameters
        ----------
        table : astropy Table
            It needs the columns R, and g_t with error or DeltaSigma with DeltaSigma_error. A table
            of dsigma will do too, with rp_min, rp_max, ds and ds_err; give `comoving` with it. So
            will one of KiDS, whose ESD_t and error are divided by its bias(1+K), and scaled with
            the radii from its Hubble constant to that of `cosmo`.
        model : str or type, optional
        cosmo : Cosmology, astropy FLRW or PowerSpectrum
        z : float, optional
            By default the table's z_lens, which for a stack is the weighted mean.
        **options
            Any other argument of `LensingFitter`; it takes the place of what the table says.

        Returns
        -------
        LensingFitter

        Notes
        -----
        The average uses the mean and the spread of a bin's radii. For Abell 1703 it matches the
        exact mean to 2e-4, or to 1% in bins a factor of 4 wide.

        Examples
        --------
        >>> from astropy.table import QTable
        >>> from phantom_astro import Cosmology
        >>> bins = QTable({"R": [2, 8] * u.arcmin, "g_t": [0.11, 0.03], "error": [0.03, 0.01]})
        >>> cosmo = Cosmology.from_name("Planck18")
        >>> LensingFitter.from_table(bins, z=0.3, z_source=1, cosmo=cosmo).posterior.names
        ('M', 'concentration')
        """
        return cls(model=model, cosmo=cosmo, **table_arguments(table, z, cosmo, options))


def _checked_scatter(given: float | u.Quantity) -> float:
    """A user's `mass_scatter`, in ln M."""
    if getattr(given, "unit", None) == u.dex:
        given = math.log(10) * u.Quantity(given).value
    scatter = to_scalar(to_number(given, "mass_scatter", domain="non-negative"), "mass_scatter")
    if scatter > 1.5:
        raise InputError(
            f"mass_scatter is the standard deviation of ln M, at most 1.5, but got {scatter:.3g}. "
            "Split so wide a stack into bins."
        )
    return scatter
