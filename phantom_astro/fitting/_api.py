"""What the layers above may use of this one, besides its public names."""

from ._catalogue.folder import result_stem
from ._catalogue.plan import build_posteriors
from ._catalogue.table import FAILED
from ._fitters.example import example_galaxy
from ._fitters.profile import SCAN_KEY, ProfileFitter
from ._fitters.rotation_curve import sparc_cosmology
from ._results.ecsv import TABLE_NAME
from ._results.report import as_text

__all__ = [
    "FAILED",
    "SCAN_KEY",
    "TABLE_NAME",
    "ProfileFitter",
    "as_text",
    "build_posteriors",
    "example_galaxy",
    "result_stem",
    "sparc_cosmology",
]
