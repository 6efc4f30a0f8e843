"""The errors and warnings that the package raises.

An error means that there is no result. Each is a `PhantomError`, and also the built-in error that
you would expect: ``except ValueError`` catches an `InputError`. A `PhantomWarning` means that there
is a result, with a reason to doubt it. It points at the line of your own code that made the call.
"""

import functools
import importlib
import sys
import warnings
from types import FrameType, ModuleType

from astropy.units import UnitConversionError

__all__ = [
    "CalibrationWarning",
    "ConvergenceWarning",
    "DataWarning",
    "DivergenceError",
    "FileFormatError",
    "InputError",
    "MassDefinitionError",
    "MissingDependencyError",
    "PhantomError",
    "PhantomWarning",
    "UnitError",
    "UnknownNameError",
]

# functools appears between our frames for cached properties, and "<string>" for dataclasses.
_INTERNAL = (__file__.removesuffix("exceptions.py"), "<string>", functools.__file__)


class PhantomError(Exception):
    """Base of every error that the package raises on purpose.

    Examples
    --------
    >>> try:
    ...     Cosmology(H0=70, Om0=-0.3)
    ... except PhantomError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(PhantomError, ValueError):
    """An argument has an impossible value.

    Examples
    --------
    >>> try:
    ...     PointMass(-1 * u.Msun)
    ... except InputError as error:
    ...     print(type(error).__name__)
    InputError
    """


class UnitError(InputError, UnitConversionError):
    """An argument has no unit where one is needed, or the wrong one.

    Examples
    --------
    >>> try:
    ...     PointMass(1e6)
    ... except UnitError as error:
    ...     print(type(error).__name__)
    UnitError
    """


class UnknownNameError(InputError, KeyError):
    """No model, preset or galaxy has this name.

    Examples
    --------
    >>> try:
    ...     Cosmology.from_name("Planck99")
    ... except UnknownNameError as error:
    ...     print(type(error).__name__)
    UnknownNameError
    """

    def __str__(self) -> str:
        # KeyError would wrap the message in quotes.
        return Exception.__str__(self)


class MassDefinitionError(InputError):
    """A mass definition is malformed, or the model cannot be used with it.

    Examples
    --------
    >>> try:
    ...     MassFunction(Cosmology.from_name("Planck18"), mdef="200x")
    ... except MassDefinitionError as error:
    ...     print(type(error).__name__)
    MassDefinitionError
    """


class DivergenceError(InputError):
    """The requested quantity is infinite for this profile.

    Examples
    --------
    >>> try:
    ...     NFWProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc).total_mass
    ... except DivergenceError as error:
    ...     print(type(error).__name__)
    DivergenceError
    """


class FileFormatError(InputError):
    """A file cannot be read without guessing.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("empty.csv").write_text("")
    >>> try:
    ...     RotationCurve.read("empty.csv")
    ... except FileFormatError as error:
    ...     print(type(error).__name__)
    FileFormatError
    """


class MissingDependencyError(PhantomError, ImportError):
    """A feature needs an optional package that is not installed.

    Examples
    --------
    >>> try:
    ...     spectrum = PowerSpectrum(Cosmology.from_name("Planck18"), "camb")
    ... except MissingDependencyError:
    ...     spectrum = PowerSpectrum(Cosmology.from_name("Planck18"))
    """


class PhantomWarning(UserWarning):
    """Base of every warning that the package issues.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", PhantomWarning)  # stop at any of our warnings
    """


class CalibrationWarning(PhantomWarning):
    """A model was used outside the range or scenario that it was calibrated for.

    Examples
    --------
    >>> import warnings
    >>> hmf = MassFunction(Cosmology.from_name("Planck18"), "tinker08", mdef="200m")
    >>> with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
    ...     extrapolated = hmf.dndlnm(1e6 * u.Msun)
    """


class ConvergenceWarning(PhantomWarning):
    """A fit stopped short of convergence, or a parameter sits against a bound.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", ConvergenceWarning)  # stop at a doubtful fit
    """


class DataWarning(PhantomWarning):
    """Input data look suspect, or part of them was left out.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", DataWarning)  # stop at suspect data
    """


def _warn(message: str, category: type[Warning] = CalibrationWarning) -> None:
    """Issue a warning that points at the caller's own line, however deep we are."""
    frame: FrameType | None = sys._getframe(1)
    level = 2
    while frame is not None and frame.f_code.co_filename.startswith(_INTERNAL):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level if frame is not None else level - 1)


def _require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"This needs the package {module!r}, which could not be imported. Install the "
            f'extra phantom-astro[{extra}]: in the checkout, run pip install ".[{extra}]"'
        ) from error
