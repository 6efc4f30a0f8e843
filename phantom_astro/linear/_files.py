"""The power-spectrum and transfer-function files that CAMB, axionCAMB and CLASS write."""

import math
import re
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import FloatArray, has_dimension, to_redshift, to_scalar, to_value
from .._constants import MPC3, PER_MPC
from ..cosmology._api import Cosmology
from ..exceptions import InputError, UnitError
from ..io._api import FileTable, read_table
from ..units import Mpc_h
from ._boltzmann import primordial_amplitude
from ._tables import Table, user_table
from ._transfer import CAMB, CLASS, MODELS, PIVOT

_AXIONCAMB = "Hlozek, Grin, Marsh & Ferreira 2015, arXiv:1410.2896"

_H_PER_MPC = Mpc_h**-1
#: What may follow P in brackets without being a unit.
_ARGUMENTS = re.compile(r"k(/h)?(,\s*z(\s*=\s*0)?)?", re.I)
_K_NAMES = ("k", "k/h", "kh", "wavenumber")
_POWER_NAMES = ("P", "Pk", "P(k)", "P_lin", "Pk_lin", "power", "matterpower")
_TRANSFER_NAMES = ("total", "-T_tot/k2")
#: The column of the total matter in a transfer file without a header, by the file's width.
_TOTAL_COLUMN = {7: 6, 9: 8, 13: 6}
_STATED_REDSHIFT = re.compile(r"\bredshift\s+z\s*=\s*(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)", re.I)


@MODELS.register("axioncamb", scenario="FDM", reference=f"{_AXIONCAMB}; {CAMB}", tabulates=True)
def axioncamb(cosmo: Cosmology, *, path: Any = None, z: Any = None, A_s: Any = None) -> Table:
    """The output file of axionCAMB at ``path``, used as it is."""
    if path is None:
        raise InputError(
            'axioncamb reads a file that you computed, as in path="matterpower.dat". '
            "Without one, use the fit 'schive25'."
        )
    # A cold cosmology needs no assumed mass here, but a warm one is refused.
    cosmo._for_scenario("FDM", "'axioncamb'")
    return read_spectrum(path, cosmo, z, A_s, references=MODELS["axioncamb"].references)


def read_spectrum(
    path: Any,
    cosmo: Cosmology,
    z: Any = None,
    A_s: Any = None,
    k_unit: Any = None,
    power_unit: Any = None,
    references: tuple[str, ...] = (),
) -> Table:
    """The spectrum in a file; see `PowerSpectrum.from_file`."""
    file = read_table(path)
    k_column, column, is_transfer = _find_columns(file)
    h = cosmo._background.h
    # All three codes write h/Mpc. A header that does not say so comes from somewhere else.
    unit = _unit(file, k_column, k_unit, "k_unit", _H_PER_MPC, not file.names)
    k = to_value(file.numbers(k_column, "positive") * unit, PER_MPC, "k", h=h)
    order = file.sorting(k_column)
    z = _redshift(file, z)
    if is_transfer:
        if power_unit is not None:
            raise InputError(f"{file.source} holds transfer functions. Drop power_unit.")
        power = _power_of_transfer(k, file.numbers(column), cosmo, A_s)
    elif A_s is not None:
        raise InputError(f"{file.source} holds P(k), which has its amplitude already. Drop A_s.")
    else:
        unit = _unit(file, column, power_unit, "power_unit", Mpc_h**3, unit == _H_PER_MPC)
        values = file.numbers(column, "non-negative") * unit
        power = to_value(values, MPC3, "P", h=h, domain="non-negative")
    return user_table(
        k[order],
        power[order],
        cosmo,
        z,
        file.source,
        references=references or _code_references(file),
        normalise=is_transfer and A_s is None,
    )


def _find_columns(file: FileTable) -> tuple[int, int, bool]:
    """The column of k, that of the values, and whether those are a transfer function."""
    if not file.names:
        if file.width == 2:
            return 0, 1, False
        if file.width in _TOTAL_COLUMN and _starts_like_transfers(file):
            return 0, _TOTAL_COLUMN[file.width], True
        raise file.error(
            f"it has {file.width} unnamed columns. Expected are two (k, P), or the 7, 9 or 13 of a "
            "CAMB or axionCAMB transfer file. Add a header that names k and P, or use "
            "PowerSpectrum.from_arrays."
        )
    k, power, total = (file.matching(*n) for n in (_K_NAMES, _POWER_NAMES, _TRANSFER_NAMES))
    if len(k) != 1 or len(power + total) != 1:
        raise file.error(
            "it needs exactly one column named k, and one named P (or, for transfer functions in "
            f"CAMB's format, total), but has: {', '.join(file.names)[:200]}. Rename them, or use "
            "PowerSpectrum.from_arrays."
        )
    return k[0], (power + total)[0], bool(total)


def _starts_like_transfers(file: FileTable) -> bool:
    """Whether cold matter, baryons and the total agree at the lowest k, as they must."""
    row = np.argmin(file.numbers(0))
    cold, baryons, total = (file.numbers(i)[row] for i in (1, 2, _TOTAL_COLUMN[file.width]))
    return bool(max(abs(baryons - cold), abs(total - cold)) < 0.05 * abs(cold))


def _unit(
    file: FileTable, column: int, given: Any, name: str, usual: u.UnitBase, implied: bool
) -> u.UnitBase:
    """The file's unit or the caller's; without either the `usual` one, if that is `implied`."""
    stated = _H_PER_MPC if column in file.matching("k/h", "kh") else None
    stated = file.unit(column) or stated
    physical, example = (PER_MPC, "{}**-1") if name == "k_unit" else (MPC3, "{}**3")
    remedy = f"{name}={example.format('Mpc_h')} or {name}={example.format('u.Mpc')}"
    if given is not None:
        if isinstance(given, u.Quantity) and given.isscalar:
            given = u.Unit(given)
        if not isinstance(given, u.UnitBase) or not has_dimension(1 * given, physical):
            raise UnitError(f"{name} must be a unit, as in {remedy}, but got {given!r}.")
        if stated is not None and stated != given:
            text = f"the header gives the unit {stated}, but {name} is {given}. Drop {name}."
            raise file.error(text, column=column)
        return given
    if stated is None:
        unknown = file.headings[column].unknown if file.headings else ""
        if implied and (not unknown or _ARGUMENTS.fullmatch(unknown)):
            return usual
        raise file.error(f"its unit is not stated plainly. Pass {remedy}.", column=column)
    if not has_dimension(1 * stated, physical):
        raise file.error(f"the unit must be like {physical}, but is {stated}.", column=column)
    return stated


def _redshift(file: FileTable, z: Any) -> float:
    """The caller's redshift, or the one in CLASS's header, or 0."""
    found = _STATED_REDSHIFT.search("\n".join(file.comments))
    stated = float(found[1].replace(",", ".")) if found else None
    if z is None:
        return stated or 0.0
    z = to_scalar(to_redshift(z), "z")
    if stated is not None and not math.isclose(z, stated, rel_tol=1e-4):
        raise file.error(f"the header gives z = {stated:g}, but z = {z:g} was passed. Drop z.")
    return z


def _power_of_transfer(k: FloatArray, total: FloatArray, cosmo: Cosmology, A_s: Any) -> FloatArray:
    """P(k) from CAMB's transfer function, the density contrast per unit curvature over k^2."""
    amplitude = 1e-9 if A_s is None else primordial_amplitude(A_s)
    return 2 * math.pi**2 * amplitude * (k / PIVOT) ** (cosmo._need("ns") - 1) * k * total**2


def _code_references(file: FileTable) -> tuple[str, ...]:
    """The code to cite, if the layout gives it away."""
    if any("number of wavenumbers equal to" in line for line in file.comments):
        return (CLASS,)
    if file.width == 9 and not file.names:
        return _AXIONCAMB, CAMB
    return (CAMB,) if file.width == 13 or file.names[:1] == ("k/h",) else ()
