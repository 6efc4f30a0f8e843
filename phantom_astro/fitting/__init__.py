"""Bayesian fits: parameters, the system that they describe, and the likelihoods of the data.

    named parameters  ->  System(cosmology, halo or none, components)  ->  likelihoods  ->  ln L

Read in this order:

- `_posterior.py`: `Posterior`, which every fit is, and `_runnable.py`, its `run`.
- `_system.py`: what a batch of parameter values describes.
- `_model/`: one set of names for all the parameters, and the way from them to a system.
- `_likelihoods/`: the protocol, and one likelihood for each kind of data.
- `_priors/`: each parameter's prior, the scaling relations between them, and the normalisation.
- `_sampling/`: the search for modes, the chain and the evidence, for any density.
- `_assembly.py` and `_results/`: from a chain to a `FitResult`, and how that is shown and stored.
- `_fitters/`: thin constructors of a `Posterior`, one for each kind of data.
- `_catalogue/`, `_population/`, `_limits/` and `_relation/`: many posteriors at once.
- `_quick.py`: evidences without a chain, for the grids of populations and limits.
- `_records.py`: cosmologies and profiles in a form that can be stored.
- `_soliton_limit.py`: the heaviest soliton that a rotation curve allows, without a fit.

``fitter.run()`` calls the sampler, which calls the posterior with some hundred rows of parameters
at a time. docs/architecture.md follows that call step by step.
"""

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
from ._limits.result import LimitResult
from ._limits.run import constrain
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
    "LimitResult",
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
    "constrain",
    "fit_catalogue",
    "fit_population",
    "fit_relation",
    "scan_m22",
    "soliton_mass_limit",
]

_keep_pickles_loading(__name__, "_m22_scan _result _window_scan")
