"""Bayesian fits of haloes to rotation curves, density profiles and lensing."""

from ._catalogue import fit_catalogue
from ._comparison import compare_fits
from ._lensing_fitter import LensingFitter
from ._m22_scan import M22Scan, scan_m22
from ._priors import LogNormal, LogUniform, Normal, Uniform
from ._profile_fitter import ProfileFitter
from ._result import FitResult
from ._rotation_curve import RotationCurveFitter
from ._window_scan import WindowScan

__all__ = [
    "FitResult",
    "LensingFitter",
    "LogNormal",
    "LogUniform",
    "M22Scan",
    "Normal",
    "ProfileFitter",
    "RotationCurveFitter",
    "Uniform",
    "WindowScan",
    "compare_fits",
    "fit_catalogue",
    "scan_m22",
]
