"""Bayesian fits: a halo, any data and a prior, joined in one `Posterior`."""

from .._distributions import InverseUniform, LogNormal, LogUniform, Normal, Uniform
from .._frozen import keep_pickles_loading as _keep_pickles_loading
from ._catalogue.run import fit_catalogue
from ._fitters.dispersion import DispersionFitter
from ._fitters.lensing import LensingFitter
from ._fitters.m22_scan import M22Scan, scan_m22
from ._fitters.profile import ProfileFitter
from ._fitters.rotation_curve import RotationCurveFitter
from ._fitters.window_scan import WindowScan
from ._likelihoods.abundances.halo_counts import HaloCounts
from ._likelihoods.abundances.satellites import SatelliteCount
from ._likelihoods.abundances.uv import UVLuminosity
from ._likelihoods.base import Likelihood
from ._likelihoods.heating import GranuleHeating
from ._population.result import PopulationResult
from ._population.run import fit_population
from ._posterior import Posterior
from ._relation.run import fit_relation
from ._results.comparison import compare_fits
from ._results.record import _Best as _Best
from ._results.result import FitResult
from ._results.tables import FitTable
from ._soliton_limit import soliton_mass_limit

__all__ = [
    "DispersionFitter",
    "FitResult",
    "FitTable",
    "GranuleHeating",
    "HaloCounts",
    "InverseUniform",
    "LensingFitter",
    "Likelihood",
    "LogNormal",
    "LogUniform",
    "M22Scan",
    "Normal",
    "PopulationResult",
    "Posterior",
    "ProfileFitter",
    "RotationCurveFitter",
    "SatelliteCount",
    "UVLuminosity",
    "Uniform",
    "WindowScan",
    "compare_fits",
    "fit_catalogue",
    "fit_population",
    "fit_relation",
    "scan_m22",
    "soliton_mass_limit",
]

_keep_pickles_loading(__name__, "_m22_scan _result _window_scan")
