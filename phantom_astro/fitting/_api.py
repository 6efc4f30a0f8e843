"""What the layers above may use of this one, besides its public names."""

from ._catalogue import build_fitters
from ._catalogue_folder import TABLE_NAME, result_stem
from ._catalogue_table import FAILED
from ._example import example_galaxy
from ._profile_fitter import _SCAN_KEY, ProfileFitter
from ._report import as_text
from ._rotation_curve import sparc_cosmology

__all__ = [
    "FAILED",
    "TABLE_NAME",
    "_SCAN_KEY",
    "ProfileFitter",
    "as_text",
    "build_fitters",
    "example_galaxy",
    "result_stem",
    "sparc_cosmology",
]
