"""What the layers above may use of this one, besides its public names."""

from ._correlation import R_RANGE, K, fftlog_table
from ._filters import TOPHAT, get_filter
from ._halofit import HALOFIT_REFERENCES, NonlinearScale, halofit, halofit_warnings, nonlinear_scale
from ._spectrum import (
    CosmologyLike,
    PowerSpectrum,
    as_spectrum,
    partial_cut_off_warnings,
    spectrum_for,
    spectrum_of,
)
from ._transfer import Formula

__all__ = [
    "HALOFIT_REFERENCES",
    "R_RANGE",
    "TOPHAT",
    "CosmologyLike",
    "Formula",
    "K",
    "NonlinearScale",
    "PowerSpectrum",
    "as_spectrum",
    "fftlog_table",
    "get_filter",
    "halofit",
    "halofit_warnings",
    "nonlinear_scale",
    "partial_cut_off_warnings",
    "spectrum_for",
    "spectrum_of",
]

#: The private attributes of this layer's objects that other layers may use.
MEMBERS = """
    _cdm _cut _half_mode_mass _is_suppressed _k_warnings _mass_in_radius _mass_of_sigma
    _mass_warnings _of _power _power_slope _r_warnings _sigma _sigma_and_slope _transfer
    _with_cosmology
"""
