"""The ``population`` command."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from .._distributions import LogUniform, Uniform
from .._parameter import Parameter
from ..data import SPARC
from ..exceptions import FileFormatError, InputError, PhantomError
from ..fitting import PopulationResult, fit_population
from ..fitting._api import result_stem
from ..halo._api import parametrisation_of, profile_class
from ..io._api import as_path, claim_folder
from ._galaxies import model_options, workers
from ._output import NOTHING_WRITTEN, claim, report_files, save_figure
from ._values import value

_USUAL_PARAMETERS = ("m22", "cross_section")


def population(arguments: Namespace) -> None:
    """Infer one parameter from many SPARC galaxies."""
    key, cls = profile_class(arguments.halo or "soliton_nfw")
    known = parametrisation_of(key, cls).options
    parameter = arguments.parameter or next((k for k in _USUAL_PARAMETERS if k in known), None)
    if parameter is None:
        raise InputError(f"Say with --parameter what the galaxies' {key} haloes share.")
    if parameter == "m22" and arguments.m22 is not None:
        raise InputError("--m22 has no use here, since the grid sets it. Use --grid.")
    given = arguments.grid
    grid = _default_grid(known.get(parameter), parameter) if given is None else given_grid(given)
    options = model_options(arguments, [key])
    sparc = SPARC(arguments.sparc)
    curves = [sparc[name] for name in arguments.names] or sparc
    names = [sparc[name].name for name in arguments.names] or list(sparc)
    folder = None if arguments.out is None else as_path(arguments.out, "--out")
    stem = result_stem(key, parameter)

    def is_extended(path: Path) -> bool:
        """Other settings show in the stored evidences, without which nothing can be resumed."""
        old = PopulationResult.read(path)
        same = profile_class(arguments.cored)[0] == old._record["compared"][1]
        same &= any((path.parent / "evidences").glob(f"*_{stem}.json"))
        return same and set(old.names) <= set(names) and has_all_values(grid, old.grid)

    with claim_folder(folder, lend=True):
        files = claim_unless_extended(arguments, stem, is_extended)
        options |= {name: getattr(arguments, name) for name in ("cored", "seed", "overwrite")}
        with workers(arguments) as where:
            options |= where | {"folder": arguments.out, "progress": not arguments.quiet}
            result = fit_population(curves, key, parameter, grid, **options)
        print(result)
        if files:
            result.write(files[0], overwrite=True)
            save_figure(lambda: result.plot()[0], files[1], True)
            report_files(files)
        else:
            print(NOTHING_WRITTEN)
    if result.failed:
        raise PhantomError(f"{len(result.failed)} of {len(result.names)} galaxies failed.")


def given_grid(given: list[str]) -> u.Quantity:
    """The values of ``--grid LOW HIGH N``."""
    low, high = (u.Quantity(value(text, "--grid")) for text in given[:2])
    if not (given[2].isdecimal() and int(given[2]) > 1 and low.unit.is_equivalent(high.unit)):
        raise InputError(
            f"--grid needs two values in like units and a count above 1, but got {given}."
        )
    ends = low.value, high.to_value(low.unit)
    return (np.geomspace if min(ends) > 0 else np.linspace)(*ends, int(given[2])) * low.unit


def _default_grid(option: Parameter | None, parameter: str) -> u.Quantity:
    if option is None or not isinstance(prior := option.prior, LogUniform | Uniform):
        raise InputError(f"{parameter} has no default grid. Give --grid LOW HIGH N.")
    low, high = u.Quantity([prior._low, prior._high]).to_value(option.unit)
    return (np.geomspace if low > 0 else np.linspace)(low, high, 25) * option.unit


def has_all_values(grid: Any, old: Any) -> bool:
    """Whether a grid holds every value of an `old` one."""
    grid, old = u.Quantity(grid), u.Quantity(old)
    if not grid.unit.is_equivalent(old.unit):
        return False
    return bool(np.isclose(old.value[:, None], grid.to_value(old.unit), 1e-9, 0).any(axis=1).all())


def claim_unless_extended(
    arguments: Namespace, stem: str, is_extended: Callable[[Path], bool]
) -> list[Path]:
    """The result and its figure. Earlier ones are replaced only if this run holds all they do."""
    if arguments.out is None:
        return []
    folder = as_path(arguments.out, "--out")
    files = [folder / f"{stem}.fits", folder / f"{stem}.png"]
    try:
        resumed = is_extended(files[0])
    except (OSError, FileFormatError):
        resumed = False
    else:
        if not (resumed or arguments.overwrite):
            raise FileExistsError(
                f"{files[0]} has galaxies, grid values or settings that this run lacks, and would "
                "lose them. Include them, which costs no new fit, or add --overwrite."
            )
    claim(files, arguments.overwrite or resumed)
    return files
