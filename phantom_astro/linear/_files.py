"""The power-spectrum and transfer-function files that CAMB, axionCAMB and CLASS write.

Columns are found by name. Without a header, two columns are k and P, and 7, 9 or 13 are CAMB's
transfer functions, if cold matter, baryons and the total agree at the lowest k. Those give

    P(k) = 2 pi^2 A_s (k / k_pivot)^(ns - 1) k T^2,

which is normalised to sigma8 if A_s is not given. A column of Delta^2 gives P = 2 pi^2 Delta^2
/ k^3.
"""

import math
import re
from os import PathLike
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import FloatArray, has_dimension, to_redshift, to_scalar, to_value
from .._constants import MPC3, PER_MPC
from ..cosmology._api import Cosmology
from ..exceptions import InputError, UnitError
from ..io._api import FileTable, check_unit, describe_header, read_table
from ..units import Mpc_h
from ._boltzmann import is_cold_field, neutrino_warning, primordial_amplitude
from ._field import LinearField
from ._file_facts import at_one_redshift, check_hubble, column_at, redshift_of
from ._tables import WIDE_LEEWAY, Table, user_table
from ._transfer import CAMB, CLASS, MODELS, PIVOT

_AXIONCAMB = "Hlozek, Grin, Marsh & Ferreira 2015, arXiv:1410.2896"

_H_PER_MPC = Mpc_h**-1
#: What may follow P in brackets without being a unit.
_ARGUMENTS = re.compile(r"(k(/h)?)?([,;]?\s*z(\s*=\s*[\d.]+)?)?", re.I)
_K_NAMES = ("k", "k/h", "kh", "wavenumber")
_POWER_NAMES = (
    *("P", "Pk", "P(k)", "P_lin", "Pk_lin", "power", "matterpower", "power spectrum"),
    *("P_m", "P_mm", "P_tot", "Pk_m", "Pk_tot"),
)
_COLD_POWER_NAMES = ("P_cb", "Pk_cb", "P_nonu")
_DELTA_NAMES = ("Delta2", "Delta^2", "Delta²", "Delta_sq", "Delta squared", "Delta2_lin")
_TRANSFERS = "transfer functions"
_TRIAL_AMPLITUDE = 1e-9
_TRANSFER_NAMES = ("total", "-T_tot/k2")
#: The column of the total matter in a transfer file without a header, by the file's width.
_TOTAL_COLUMN = {7: 6, 9: 8, 13: 6}
#: Neutrinos of 0.1 eV take this much from the transfer function of all matter.
_NEUTRINO_SHARE = 0.008
#: The factor by which sigma8 may differ from the cosmology's: the growth since z = 0.45.
_LEEWAY = 1.27

GIVE_COLD_FIELD = 'give that of CDM plus baryons, and say so with field="cb"'


@MODELS.register("axioncamb", scenario="FDM", reference=f"{_AXIONCAMB}; {CAMB}", tabulates=True)
def axioncamb(
    cosmo: Cosmology,
    *,
    path: str | PathLike[str] | None = None,
    z: ArrayLike | None = None,
    A_s: float | None = None,
) -> Table:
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
    path: str | PathLike[str],
    cosmo: Cosmology,
    z: ArrayLike | None = None,
    A_s: float | None = None,
    k_unit: u.UnitBase | None = None,
    power_unit: u.UnitBase | None = None,
    field: str = "total",
    references: tuple[str, ...] = (),
) -> Table:
    """The spectrum in a file; see `PowerSpectrum.from_file`."""
    cb, h = is_cold_field(field), cosmo._background.h
    z = None if z is None else to_scalar(to_redshift(z), "z")
    file = at_one_redshift(read_table(path, blocks=True), z)
    k_column, column, kind = _find_columns(file, z, cb)
    _refuse_unmarked_logarithms(file, k_column, column if kind != _TRANSFERS else None)
    if not file.heading(k_column).log:
        file = file.without(file.numbers(k_column) == 0, "k is 0")
    # All three codes write h/Mpc. A header that does not say so comes from somewhere else.
    unit = _unit(file, k_column, k_unit, "k_unit", _H_PER_MPC, not file.names)
    k = np.asarray(to_value(file.values(k_column, "positive") * unit, PER_MPC, "k", h=h))
    order = file.sorting(k_column)
    z = redshift_of(file, column, z)
    # Less is in doubt where nothing had to be assumed.
    is_explicit = z is not None and file.unit(column) is not None
    check_hubble(file, h)
    warning = "" if cb else neutrino_warning(cosmo, GIVE_COLD_FIELD)
    if kind != "P(k)" and power_unit is not None:
        raise InputError(f"{file.source} holds {kind}. Drop power_unit.")
    if kind == _TRANSFERS:
        total, cold = file.numbers(column), _cold_transfer(file, cosmo, cb)
        power = _power_of_transfer(k, total, cosmo, A_s)
        if cb:
            if A_s is None:  # sigma8 is that of all matter
                table = user_table(
                    k[order], power[order], cosmo, z or 0.0, "", leeway=None, normalise=True
                )
                A_s = _TRIAL_AMPLITUDE * LinearField(cosmo, table, None).amplitude
            power = _power_of_transfer(k, cold, cosmo, None) * (float(A_s) / _TRIAL_AMPLITUDE)
        elif cold is not None:
            warning = _transfer_warning(total[order[-1]], cold[order[-1]], cosmo)
    elif A_s is not None:
        raise InputError(f"{file.source} holds {kind}, which has its amplitude already. Drop A_s.")
    elif kind == "P(k)":
        unit = _unit(file, column, power_unit, "power_unit", Mpc_h**3, unit == _H_PER_MPC)
        values = file.values(column, "non-negative") * unit
        power = np.asarray(to_value(values, MPC3, "P", h=h, domain="non-negative"))
    else:
        power = 2 * math.pi**2 * file.values(column, "non-negative") / k**3
    return user_table(
        k[order],
        power[order],
        cosmo,
        z or 0.0,
        file.source,
        leeway=WIDE_LEEWAY if is_explicit or not cosmo.sigma8 else _LEEWAY,
        references=references or _code_references(file),
        normalise=kind == _TRANSFERS and A_s is None,
        halo_warning=warning,
    )


def _find_columns(file: FileTable, z: float | None, cb: bool) -> tuple[int, int, str]:
    """The column of k, that of the values, and what those are."""
    if not file.names:
        if file.width == 2:
            return 0, 1, "P(k)"
        if file.width in _TOTAL_COLUMN and _starts_like_transfers(file):
            return 0, _TOTAL_COLUMN[file.width], _TRANSFERS
        raise file.error(
            f"it has {file.width} unnamed columns. Expected are two (k, P), or the 7, 9 or 13 of a "
            "CAMB or axionCAMB transfer file. Add a header that names k and P, or use "
            f"PowerSpectrum.from_arrays.{describe_header(file)}"
        )
    k, power, cold, delta = (
        file.matching(*names, logarithms=True)
        for names in (_K_NAMES, _POWER_NAMES, _COLD_POWER_NAMES, _DELTA_NAMES)
    )
    total = file.matching(*_TRANSFER_NAMES)
    if cold and not cb and not power:
        raise file.error('it holds only CDM plus baryons. Pass field="cb".', column=cold[0])
    found = ((cold if cb else []) or power) + total or delta
    found = column_at(file, found, z)
    if len(k) != 1 or len(found) != 1:
        raise file.error(
            "it needs exactly one column named k, and one named P (or, for transfer functions in "
            f"CAMB's format, total), but has: {', '.join(file.names)[:200]}. Rename them, or use "
            "PowerSpectrum.from_arrays."
        )
    return k[0], found[0], _TRANSFERS if total else "Delta^2" if found[0] in delta else "P(k)"


def _refuse_unmarked_logarithms(file: FileTable, k: int, power: int | None) -> None:
    """Several negative values of k or P are no slips, but logarithms that no header announces."""
    names = {k: "k"} if power is None else {k: "k", power: "P"}
    for column, name in names.items():
        if not file.heading(column).log and np.count_nonzero(file.numbers(column) < 0) > 2:
            raise file.error(
                f"{name} is often negative, so it seems to be a logarithm. Say which columns are "
                'logarithms in a header, as in "# log10(k/h) log10(P)", or write ln for log10.',
                column=column,
            )


def _cold_transfer(file: FileTable, cosmo: Cosmology, needed: bool) -> Any:
    """The transfer function of CDM plus baryons, if the file gives it."""
    named = [file.matching(*x) for x in (["no_nu"], ["CDM", "-T_cdm/k2"], ["baryon", "-T_b/k2"])]
    if named[0] or (file.width == 13 and not file.names):
        return file.numbers(named[0][0] if named[0] else 7)
    if not needed:
        return None
    # With axions, or any further species, the cosmology does not give the weights.
    if file.width != 7 or (file.names and not all(named[1:])):
        raise file.error(
            'field="cb" needs CAMB\'s column no_nu, or its 7 columns with CDM and baryons. Drop '
            "field, or combine the species yourself and use PowerSpectrum.from_arrays."
        )
    cdm, baryons = (file.numbers(x[0] if x else i) for i, x in enumerate(named[1:], 1))
    return cdm + cosmo.Ob0 / cosmo.Om0 * (baryons - cdm)


def _transfer_warning(total: float, cold: float, cosmo: Cosmology) -> str:
    """The file may show neutrinos that the cosmology counts in Om0."""
    remedy = 'read the file with field="cb"'
    if cosmo._m_nu_total or abs(total) >= (1 - _NEUTRINO_SHARE) * abs(cold):
        return neutrino_warning(cosmo, remedy)
    return (
        f"The spectrum includes neutrinos, which do not join haloes. For halo statistics {remedy}."
    )


def _starts_like_transfers(file: FileTable) -> bool:
    """Whether cold matter, baryons and the total agree at the lowest k, as they must."""
    row = np.argmin(file.numbers(0))
    cold, baryons, total = (file.numbers(i)[row] for i in (1, 2, _TOTAL_COLUMN[file.width]))
    return bool(max(abs(baryons - cold), abs(total - cold)) < 0.05 * abs(cold))


def _unit(
    file: FileTable,
    column: int,
    given: u.UnitBase | None,
    name: str,
    usual: u.UnitBase,
    implied: bool,
) -> u.UnitBase:
    """The file's unit or the caller's; without either the `usual` one, if that is `implied`."""
    stated = _H_PER_MPC if column in file.matching("k/h", "kh", logarithms=True) else None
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
        if stated is None:
            check_unit(file, column, given, [physical])
        return given
    if stated is None:
        unknown = file.headings[column].unknown if file.headings else ""
        if implied and (not unknown or _ARGUMENTS.fullmatch(unknown)):
            check_unit(file, column, usual, [physical])
            return usual
        raise file.error(f"its unit is not stated plainly. Pass {remedy}.", column=column)
    if not has_dimension(1 * stated, physical):
        raise file.error(f"the unit must be like {physical}, but is {stated}.", column=column)
    return stated


def _power_of_transfer(
    k: FloatArray, total: FloatArray, cosmo: Cosmology, A_s: float | None
) -> FloatArray:
    """P(k) from CAMB's transfer function, the density contrast per unit curvature over k^2."""
    amplitude = _TRIAL_AMPLITUDE if A_s is None else primordial_amplitude(A_s)
    return 2 * math.pi**2 * amplitude * (k / PIVOT) ** (cosmo._need("ns") - 1) * k * total**2


def _code_references(file: FileTable) -> tuple[str, ...]:
    """The code to cite, if the layout gives it away."""
    if any("number of wavenumbers equal to" in line for line in file.comments):
        return (CLASS,)
    if file.width == 9 and not file.names:
        return _AXIONCAMB, CAMB
    return (CAMB,) if file.width == 13 or file.names[:1] == ("k/h",) else ()
