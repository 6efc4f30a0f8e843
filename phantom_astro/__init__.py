"""From a cosmology to dark-matter halo observables and fits.

The package is built in layers, and each imports only from those before it. Every folder's
``__init__`` is a guide to its files; docs/architecture.md follows a fit through them.

- `cosmology`: expansion, distances and growth. `io`: reading users' tables.
- `linear`: power spectra and their variance. `profiles`: densities, and what follows from them.
- `relations`: mass functions, bias and concentration. `halo`: from a mass to a profile.
- `lensing` and `halo_model`: observables. `data`: observations and simulations.
- `waves`: a fuzzy halo as a wave. `plotting`: figures from plain arrays.
- `fitting`: posteriors, evidences and limits. `cli`: the ``phantom-astro`` command.

The modules beside this file serve all the layers. Start with `_boundary`, which turns a user's
Quantities into the plain floats used inside. Most layers load only when one of their names is used.
"""

import importlib as _importlib
import typing as _typing

from . import exceptions as exceptions
from . import units as units
from ._version import __version__ as __version__

# Loaded at once, so that astropy's readers know the class as soon as the package is imported.
from .cosmology import Cosmology as Cosmology
from .exceptions import *

# The other layers load on first use, which keeps the import and the command quick.
_LAZY = {
    "linear": ["PowerSpectrum"],
    "profiles": [
        "BurkertProfile",
        "CoreNFWProfile",
        "DC14Profile",
        "DK14Profile",
        "EinastoProfile",
        "ExponentialDisk",
        "ExponentialProfile",
        "GeneralizedNFWProfile",
        "GroundStateProfile",
        "HernquistProfile",
        "Lucky13Profile",
        "MiyamotoNagaiDisk",
        "NFWProfile",
        "PlummerProfile",
        "PointMass",
        "Profile",
        "ProfileParameter",
        "PseudoIsothermalProfile",
        "SIDMProfile",
        "SersicProfile",
        "SolitonNFWComposite",
        "SolitonProfile",
        "TabulatedDisk",
        "TabulatedProfile",
        "TruncatedNFWProfile",
    ],
    "relations": [
        "Concentration",
        "CoreHaloRelation",
        "HaloBias",
        "MassFunction",
        "SubhaloMassFunction",
    ],
    "halo": ["Halo"],
    "lensing": ["Lens", "TriaxialHalo"],
    "halo_model": ["HaloModel"],
    "data": [
        "DensityGrid",
        "Particles",
        "RotationCurve",
        "SPARC",
        "ShearCatalogue",
        "StellarVelocities",
        "read_density_profile",
    ],
    "waves": ["WaveHalo"],
    "plotting": [],
    "fitting": [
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
    ],
}
_LAYER_OF = {name: layer for layer, names in _LAZY.items() for name in names}

if _typing.TYPE_CHECKING:
    from .data import *
    from .fitting import *
    from .halo import *
    from .halo_model import *
    from .lensing import *
    from .linear import *
    from .profiles import *
    from .relations import *
    from .waves import *
else:
    __all__ = sorted(["Cosmology", *exceptions.__all__, *_LAYER_OF])

    def __getattr__(name: str) -> object:
        if name in _LAZY:
            return _importlib.import_module(f"{__name__}.{name}")
        if name not in _LAYER_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(_importlib.import_module(f"{__name__}.{_LAYER_OF[name]}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "units"]
