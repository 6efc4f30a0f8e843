"""From a user's fits and arguments to the likelihood of a relation, with every check on them."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._boundary import as_quantity, to_number, to_scalar, to_value
from ...exceptions import InputError
from ...io._api import as_path
from .._likelihoods.points import measured
from .._results.result import FitResult
from .interim import StoredPrior
from .likelihood import Axis, PowerLaw
from .members import Member, column, condensed

Stored = FitResult | str | os.PathLike[str]

#: The parameters that fits with one prior for them share unless told otherwise.
_USUALLY_SHARED = ("calibration",)


def _listed(fits: object) -> list[tuple[str | None, Stored]]:
    """A user's fits, still unread, each with the name that a dict gave it."""
    if isinstance(fits, str | os.PathLike):
        folder = as_path(fits, "fits")
        fits = sorted((folder / "fits" if (folder / "fits").is_dir() else folder).glob("*.fits"))
        if not fits:
            raise InputError(f"{folder} holds no stored fits. Give the folder of a catalogue.")
    if hasattr(fits, "colnames") or not isinstance(fits, Iterable):
        raise InputError(
            "fits must be a list or dict of FitResult or of paths, but is a "
            f"{type(fits).__name__}. A relation needs the samples, so for a catalogue give its "
            "folder."
        )
    pairs = (
        [(str(k), v) for k, v in fits.items()]
        if isinstance(fits, Mapping)
        else [(None, v) for v in fits]
    )
    if stray := [
        type(v).__name__ for _, v in pairs if not isinstance(v, FitResult | str | os.PathLike)
    ]:
        raise InputError(f"fits must hold FitResult or paths, but has a {stray[0]}. Run it first.")
    if len(pairs) < 2:
        raise InputError(f"A relation needs two fits or more, but got {len(pairs)}.")
    return list(pairs)


def _known_values(x: object, count: int, fits: object) -> dict[str | int, u.Quantity]:
    """A user's x for each fit, by its name or by its place."""
    if not isinstance(x, Mapping) and isinstance(fits, str | os.PathLike):
        raise InputError("The fits in a folder have no order. Give x as a dict, by their names.")
    given = list(x.values()) if isinstance(x, Mapping) else x
    first = given[0] if isinstance(given, list | tuple) and given else given
    unit = as_quantity(given, "x", u.one).unit if getattr(first, "unit", None) else u.one
    values = (to_number(given, "x") if unit == u.one else to_value(given, unit, "x")) * unit
    if not isinstance(x, Mapping) and values.shape != (count,):
        raise InputError(f"x must be a name, or one value for each of the {count} fits, not {x!r}.")
    return dict(zip(map(str, x) if isinstance(x, Mapping) else range(count), values, strict=True))


def _opened(listed: Sequence[tuple[str | None, Stored]]) -> Iterator[tuple[str, FitResult]]:
    """One fit at a time, so that a catalogue is never all in memory, with its name."""
    seen: dict[object, str] = {}
    kinds = set()
    for number, (key, given) in enumerate(listed, 1):
        fit = given if isinstance(given, FitResult) else FitResult.read(Path(given))
        name, mdef = key or fit.name or f"fit {number}", fit._record["settings"].get("mdef", "200c")
        kinds.add(f"{fit.model} ({mdef})")
        if len(kinds) > 1:
            raise InputError(
                f"The fits are of both {' and '.join(sorted(kinds))}. Give those of one halo and "
                "mass definition, as in sorted(Path(folder).glob('fits/*_nfw.fits'))."
            )
        if (identity := _identity(fit)) in seen:
            raise InputError(
                f"{seen[identity]} and {name} are fits to the same data. Give each object once."
            )
        seen[identity] = name
        yield name, fit


def _identity(fit: FitResult) -> object:
    """A key by which two fits of the same data are noticed. A plain function has no data."""
    data = [measured(table) for name, table in fit._tables.items() if name.startswith("data")]
    return frozenset(data) or (fit.name, fit._record["log_likelihood"])


def power_law(
    fits: Iterable[Stored] | Mapping[str, Stored] | str | os.PathLike[str],
    y: str,
    given_x: str | ArrayLike | Mapping[str, ArrayLike],
    x_against: str | None,
    pivot: u.Quantity | float | None,
    shared: Iterable[str] | None,
) -> tuple[PowerLaw, list[str]]:
    """The likelihood for `fit_relation`'s arguments, and the fits that had not converged."""
    if not isinstance(y, str) or not isinstance(x_against, str | None):
        raise InputError(f"y and x_against must be names, such as 'concentration', but got {y!r}.")
    named = [name for name in (given_x, y, x_against) if isinstance(name, str)]
    if len(set(named)) < len(named):
        raise InputError(f"x, y and x_against must differ, but are {', '.join(named)}.")
    listed = _listed(fits)
    x = given_x if isinstance(given_x, str) else _known_values(given_x, len(listed), fits)
    names = [x if isinstance(x, str) else "x", y, *([x_against] if x_against else [])]
    members: list[Member] = []
    unconverged, notes = [], list[str]()
    for number, (name, fit) in enumerate(_opened(listed)):
        if not (isinstance(x, str) or name in x or number in x):
            raise InputError(f"x has no value for {name!r}. Its keys are {few(list(map(str, x)))}.")
        first = column(fit, x) if isinstance(x, str) else x.get(number, x.get(name))
        values = [u.Quantity(first), *(column(fit, each) for each in names[1:])]
        if values[1].size == 1:
            raise InputError(f"{y} is held in the {fit._title}, so that fit says nothing of it.")
        role = _role_of_x(fit, x, x_against) if values[0].size > 1 else "known"
        common = _shared_priors(fit, shared, names)
        if not members:
            units, first_role, first_common = [each.unit for each in values], role, common
        if role != first_role or common != first_common:
            what = (
                f"treat {names[0]}"
                if role != first_role
                else "have priors for the shared parameters"
            )
            raise InputError(
                f"The fits to {members[0].name} and {name} do not {what} alike. Fit all in one way"
                + ("." if role != first_role else ", or pass shared=[].")
            )
        logs = [np.log10(each.to_value(unit)) for each, unit in zip(values, units, strict=True)]
        modelled = [names[0], y] if role == "modelled" else [y]
        members.append(condensed(name, fit, [*logs, np.zeros(1)][:3], modelled, list(common)))
        unconverged += [name] * (not fit.converged)
    if x_against and role == "known":
        raise InputError(f"x is known, so x_against={x_against!r} has no effect. Drop it.")

    typical = [float(f"{10**each:.0e}") for each in np.median([m.centre for m in members], axis=0)]
    if pivot is not None:
        h = fit.cosmo and fit.cosmo._background.h
        number_of = (
            to_number(pivot, "pivot")
            if units[0] == u.one
            else to_value(pivot, units[0], "pivot", h=h)
        )
        typical[0] = to_scalar(number_of, "pivot")
    axes = [Axis(*each) for each in zip(names, units, [typical[0], 1.0, typical[2]], strict=False)]
    origin = np.log10([typical[0], 1.0, typical[2]])
    members = [m._replace(centre=m.centre - origin, interval=m.interval - origin) for m in members]
    notes = _how(axes, members, role, list(common))
    return PowerLaw(members, axes, role == "modelled", common, notes), unconverged


def _role_of_x(fit: FitResult, x: object, x_against: str | None) -> str:
    """Either "modelled", or "matched" if abundance matching in the fit gives its distribution."""
    is_mass = x in ("M200", "M") and x in fit._record["free"]
    matched = is_mass and StoredPrior.of(fit, str(x)).has_relation
    return "matched" if matched and x_against is None else "modelled"


def _shared_priors(
    fit: FitResult, shared: Iterable[str] | None, related: Sequence[str]
) -> dict[str, tuple[StoredPrior, u.UnitBase]]:
    """The prior and the unit of each parameter that this fit shares with the others."""
    free = fit._record["free"]
    if shared is None:
        shared = [name for name in _USUALLY_SHARED if name in free and name not in related]
    found = {}
    for name in [shared] if isinstance(shared, str) else shared:
        if (
            name not in free
            or name in related
            or not StoredPrior.of(fit, name).kind.endswith("Normal")
        ):
            raise InputError(
                "A shared parameter must be free, with a Normal or LogNormal prior, and not one "
                f"of the related quantities. That does not hold of {name!r} in the {fit._title}."
            )
        found[name] = StoredPrior.of(fit, name), u.Quantity(fit._tables["best"][name]).unit
    return found


def _how(
    axes: Sequence[Axis], members: Sequence[Member], role: str, shared: list[str]
) -> list[str]:
    """Notes on what the parameters mean, and on how the fits' priors were treated."""
    x, y = axes[:2]
    at = [f"{each.name} = {each.pivot * each.unit:.4g}".rstrip() for each in axes]
    notes = [f"The amplitude is {y.name} at {at[0]}."]
    if len(axes) > 2:
        notes[0] += f" x_amplitude is {x.name} at {at[2]}."
    for name in [x.name] * (role == "modelled") + [y.name]:
        replaced = sorted({one.replaced.get(name, "") for one in members})
        if replaced == [""]:
            notes.append(f"{name} follows from measurements alone, and is taken as one.")
        elif replaced != [name]:
            notes.append(
                f"{name} is derived, so the population takes the place of the fits' prior on "
                f"{' or '.join(filter(None, replaced))}."
            )
    if role == "matched":
        notes.append(
            f"The distribution of {x.name} is the fits' own stellar-to-halo mass relation. To fit "
            "that too, pass x_against='stellar_mass'."
        )
    return notes + [
        f"All the fits share one {name}, whose error does not average down." for name in shared
    ]


def few(names: Sequence[str]) -> str:
    """The first of these names, and how many more there are."""
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
