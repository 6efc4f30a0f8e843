"""From the text of options to the package's arguments."""

import re
from argparse import Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import astropy.units as u

from ..cosmology import Cosmology
from ..exceptions import InputError
from ..io._api import parse_unit

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

_VALUE = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*\*?\s*(.*)")


def flag(name: str) -> str:
    """An option as the user types it."""
    return "--" + name.replace("_", "-")


def value(text: str, option: str) -> u.Quantity | float:
    """A number, or a Quantity if it has a unit."""
    found = _VALUE.fullmatch(text)
    try:
        if found is None or re.match(r"[\d,.]", found[2]):
            raise ValueError(text)
        if not found[2]:
            return float(found[1])
        unit = parse_unit(found[2])
        return float(found[1]) * (u.Unit(found[2]) if unit is None else unit)
    except ValueError:
        raise InputError(
            f'{option} must be a number with its unit, such as "3.2 Mpc", but is {text!r}.'
        ) from None


def quantities(arguments: Namespace, **examples: str) -> dict[str, u.Quantity]:
    """Those of the named options that were given; each comes with an example of its unit."""
    found = {}
    for name, example in examples.items():
        if (text := getattr(arguments, name)) is not None:
            found[name] = value(text, flag(name))
            if not isinstance(found[name], u.Quantity):
                raise InputError(
                    f'{flag(name)} needs a unit, as in {flag(name)} "{text} {example}".'
                )
    return found


def sky_position(text: str) -> "SkyCoord":
    """The SkyCoord of --centre: degrees if decimal, and otherwise hours of right ascension."""
    from astropy.coordinates import SkyCoord

    words = re.split(r"[\s,]+", text.strip().replace("\u2212", "-"))
    try:
        if len(words) == 2 and not re.search("[:hdm]", text):
            return SkyCoord(*map(float, words), unit=u.deg)
        if len(words) in (2, 6):
            half = len(words) // 2
            ra, dec = " ".join(words[:half]), " ".join(words[half:])
            if re.search("[: hd]", ra):
                return SkyCoord(ra, dec, unit=(u.deg if "d" in ra else u.hourangle, u.deg))
    except (ValueError, u.UnitsError):
        pass
    raise InputError(
        '--centre must be RA and Dec, as in "39.9583 -34.4997" (degrees) '
        f'or "02:39:50 -34:29:59", but is {text!r}.'
    )


def pairs(texts: Iterable[str] | None, option: str) -> dict[str, str]:
    """The KEY=VALUE entries of a repeatable option."""
    found: dict[str, str] = {}
    for text in texts or ():
        key, _, rest = map(str.strip, text.partition("="))
        if not key or not rest or "=" in rest:
            raise InputError(f"{option} takes one KEY=VALUE, but got {text!r}. Repeat it for more.")
        if found.setdefault(key, rest) != rest:
            raise InputError(f"{option} gives {key} twice, as {found[key]!r} and {rest!r}.")
    return found


def reader_options(arguments: Namespace) -> dict[str, Any]:
    """The `columns` and `units` of a file reader."""
    columns = {
        key: int(text) if text.isdecimal() else None if text.lower() == "none" else text
        for key, text in pairs(arguments.column, "--column").items()
    }
    return {"columns": columns, "units": pairs(arguments.unit, "--unit")}


def fixed_parameters(arguments: Namespace) -> dict[str, u.Quantity | float]:
    """A fitter's `parameters`."""
    return {key: value(text, f"--fix {key}") for key, text in pairs(arguments.fix, "--fix").items()}


def run_options(arguments: Namespace) -> dict[str, Any]:
    """The arguments of a fitter's `run`; those not given keep its defaults."""
    names = ("seed", "walkers", "min_effective", "max_steps")
    given = {name: getattr(arguments, name) for name in names}
    return {k: v for k, v in given.items() if v is not None} | {"progress": not arguments.quiet}


def cosmology(arguments: Namespace, default: Cosmology) -> Cosmology:
    """The chosen preset, with the chosen dark matter."""
    cosmo = default if arguments.cosmology is None else Cosmology.from_name(arguments.cosmology)
    changes: dict[str, Any] = quantities(arguments, m_wdm="keV")
    changes |= {} if arguments.m22 is None else {"m22": arguments.m22}
    return cosmo.clone(**changes) if changes else cosmo


def refuse(arguments: Namespace, names: Iterable[str], reason: str) -> None:
    """Raise if an option was given that would have no effect."""
    for name in names:
        if getattr(arguments, name) is not None and getattr(arguments, name) is not False:
            raise InputError(f"{flag(name)} {reason}.")
