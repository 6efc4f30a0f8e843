"""What the layers above may use of this one, besides its public names."""

from ._correlation import R_RANGE, K, fftlog_table
from ._filters import TOPHAT, get_filter
from ._halofit import HALOFIT_REFERENCES, NonlinearScale, halofit, halofit_remarks, nonlinear_scale
from ._spectrum import (
    CosmologyLike,
    PowerSpectrum,
    as_spectrum,
    partial_cut_off_remarks,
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
    "halofit_remarks",
    "nonlinear_scale",
    "partial_cut_off_remarks",
    "spectrum_for",
    "spectrum_of",
]
