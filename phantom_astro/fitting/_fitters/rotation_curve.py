"""Fits of a halo and baryons to a rotation curve.

The squared circular velocities of the parts add (Li et al. 2020):

    V^2 = V_halo^2 + V_gas |V_gas| + ml_disk V_disk^2 + ml_bulge V_bulge^2.

`_likelihoods/rotation_curve.py` compares that with the data, after scaling for the distance and the
inclination. This module adds the default priors and cosmology.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import astropy.units as u
from astropy.cosmology import FLRW

from ..._distributions import Choice
from ...cosmology._api import Cosmology
from ...data import RotationCurve
from ...exceptions import InputError
from ...linear import PowerSpectrum
from ...profiles import Profile
from ...profiles._api import Disk
from ...relations import Concentration
from .._likelihoods.rotation_curve import RotationCurveLikelihood
from .._model.halo import FUZZY_KEYWORDS, HaloDefaults
from .base import Fitter, galaxy_likelihood

#: The ranges are those of Li et al. 2020.
_HALO = HaloDefaults(velocities=(10.0, 500.0), concentrations=(1.0, 1000.0))


@cache
def sparc_cosmology() -> Cosmology:
    """The H0 of SPARC's distances, with round values for the rest."""
    return Cosmology(H0=73, Om0=0.3, Ob0=0.05, sigma8=0.8, ns=0.96, name="SPARC")


class RotationCurveFitter(Fitter):
    """A Bayesian mass model of a galaxy: a halo, gas, a disc and a bulge.

    The model and the priors follow Li, Lelli, McGaugh & Schombert 2020, ApJS 247, 31. The
    parameters are "M200" (or "V200") and "concentration" at 200 times today's critical density;
    the halo's own; and, where the curve has them, the mass-to-light ratios "ml_disk" and
    "ml_bulge", "distance" and "inclination". ``print(fitter)`` lists them with their priors.

    Parameters
    ----------
    curve : RotationCurve
    model : str or type, optional
        A key of `Profile.models`, or a subclass of `Profile`. The default is "nfw", or
        "soliton_nfw" in a fuzzy cosmology.
    cosmo : Cosmology, astropy FLRW or PowerSpectrum, optional
        It gives the critical density, m22 if it has one, and the spectrum if `concentration`
        needs one. The default has H0 = 73 km/s/Mpc, as SPARC's distances do, and Om0 = 0.3.
    priors : {"lcdm", "flat"}
        Both are flat in log M200 for V200 from 10 to 500 km/s, and in log concentration from 1
        to 1000. "lcdm" multiplies these by Gaussians about the stellar-to-halo mass relation and
        the concentration-mass relation.
    parameters : dict, optional
        For any parameter, a prior or a value to hold it at. A prior is a `Uniform`, `LogUniform`,
        `Normal` or `LogNormal`, or a frozen scipy.stats distribution, paired with a unit if the
        parameter has one. It replaces the default, and the relation that "lcdm" adds to that.
    concentration : str or Concentration, optional
        The concentration-mass relation of the "lcdm" priors. The default is "maccio08" for NFW
        and its variants, "dutton14" for Einasto, and none for other profiles. A model of fuzzy
        dark matter, such as "laroche22", follows the fit's m22, whether that is held or free.
    scatter : dict, optional
        Widths in dex of the "lcdm" priors: "stellar_mass" (0.15), "concentration" (0.11) and
        Einasto's "alpha" (0.16).
    core_halo : str
        For "soliton_nfw" or ``soliton=True``, a key of `CoreHaloRelation.models`.
    core_scatter : float
        The scatter in dex of the soliton's core radius about that relation. It frees
        "core_factor", the ratio of the two.
    junction : {"crossing", "closest", "free"} or float
        For "soliton_nfw", where the soliton gives way to the envelope; see `Posterior`.
    soliton_in_baryons : bool
        For "soliton_nfw", solve for each sample's soliton in the potential of its gas and stars.
        The core-halo relation then sets the soliton's whole mass, and the baryons shrink it.
    noise : {"independent", "correlated"}
        "correlated" adds ``A^2 exp(-|R_i - R_j| / l)`` to the covariance of the listed errors, and
        fits "noise_amplitude" A and "noise_length" l (after Posti 2022, RNAAS 6, 233).
    covariance : Quantity, optional
        Of the velocities, in the order of ``curve.radius``. It replaces the curve's errors.
    components : dict, optional
        Other mass beside the halo and the curve's baryons, as in `Posterior`: profiles, or discs
        such as ``{"disk": ExponentialDisk(...)}``. A prior on "disk_M" then frees its mass.
    contraction : {"cautun20", "blumenthal86"}, optional
        Let the baryons and the components contract the halo, as in `Profile.contracted`. "M200"
        and "concentration" are those of the dark matter before it contracts.
    **options
        The profile's options, as in `Posterior`. For "dc14", ``variant="li20"`` gives the recipe
        of the published catalogue in place of that of Di Cintio et al. 2014.

    Notes
    -----
    The default cosmology also has Ob0 = 0.05, sigma8 = 0.8 and ns = 0.96. A figure shows the data
    as listed, with the model scaled to them; the fit's profile is the halo at its true size.

    Einasto's "alpha" is log-uniform from 0.02 to 2. "dc14" takes its stellar fraction from the
    stellar mass, and "corenfw" its core from 1.75 half-light radii and 14 Gyr of star formation,
    where the curve has them. Naming a parameter overrides what would be derived. Other profiles'
    parameters are uniform between finite limits, or held at their defaults, or, if they are
    lengths, log-uniform from 0.1 to 1000 kpc.

    With correlated noise, A and l are log-normal about 5% of the highest velocity and 20% of the
    last radius, with 0.5 dex. A Kalman filter gives the likelihood in one pass. Then chi^2 is r^T
    C^-1 r, and the figure shows whitened residuals and the model with its likeliest noise.

    Without a luminosity, or if the stellar velocities include a mass-to-light ratio, the
    stellar-mass relation is left out; in the second case "ml_disk" and "ml_bulge" are factors
    near 1. The bulge's share of the luminosity comes from its V^2 R / G. A distance or inclination
    without an error is held. The result's notes state each of these.

    Examples
    --------
    >>> kms = u.km / u.s
    >>> curve = RotationCurve([1, 2, 4, 8] * u.kpc, [52, 68, 86, 99] * kms, [2] * 4 * kms)
    >>> fitter = RotationCurveFitter(curve, "nfw", priors="flat")
    >>> fitter.posterior.names  # what fitter.run() samples
    ('M200', 'concentration')
    """

    def __init__(
        self,
        curve: RotationCurve,
        model: str | type[Profile] | None = None,
        *,
        cosmo: FLRW | PowerSpectrum | None = None,
        priors: str = "lcdm",
        parameters: Mapping[str, Choice] | None = None,
        concentration: str | Concentration | None = None,
        scatter: Mapping[str, float] | None = None,
        core_halo: str = "schive14",
        core_scatter: float = 0.0,
        junction: str | float = "crossing",
        soliton_in_baryons: bool = False,
        noise: str = "independent",
        covariance: u.Quantity | None = None,
        components: Mapping[str, Profile | Disk] | None = None,
        contraction: str | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(curve, RotationCurve):
            raise InputError(
                f"curve must be a RotationCurve, but got a {type(curve).__name__}. Use "
                "SPARC(folder)[name], RotationCurve.read(path) or RotationCurve(r, v, error)."
            )
        options |= {"contraction": contraction}
        source = sparc_cosmology() if cosmo is None else cosmo
        relations = {"priors": priors, "concentration": concentration, "scatter": scatter}
        fuzzy = {"core_halo": core_halo, "core_scatter": core_scatter, "junction": junction}
        fuzzy |= {"soliton_in_baryons": soliton_in_baryons}
        self._join(
            galaxy_likelihood(RotationCurveLikelihood, curve, noise=noise, covariance=covariance),
            _HALO,
            model=model,
            cosmo=source,
            parameters=parameters,
            components=components,
            **relations | not_at_default(fuzzy) | options,
        )


def not_at_default(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `FUZZY_KEYWORDS` that the user has changed."""
    return {
        name: value
        for name, value in given.items()
        if not (isinstance(value, str | int | float) and value == FUZZY_KEYWORDS[name])
    }
