"""The ``population`` command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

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
    grid = _grid(arguments.grid, known.get(parameter), parameter)
    options = model_options(arguments, [key])
    sparc = SPARC(arguments.sparc)
    curves = [sparc[name] for name in arguments.names] or sparc
    names = [sparc[name].name for name in arguments.names] or list(sparc)
    folder = None if arguments.out is None else as_path(arguments.out, "--out")
    with claim_folder(folder, lend=True):
        files = _files(arguments, result_stem(key, parameter), names)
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


def _grid(given: list[str] | None, option: Any, parameter: str) -> Any:
    if given is not None:
        low, high = (u.Quantity(value(text, "--grid")) for text in given[:2])
        if not (given[2].isdecimal() and int(given[2]) > 1 and low.unit.is_equivalent(high.unit)):
            raise InputError(
                f"--grid needs two values in like units and a count above 1, but got {given}."
            )
        ends, count, unit = (low.value, high.to_value(low.unit)), int(given[2]), low.unit
    elif getattr(option, "prior", None):
        ends, count, unit = option.prior, 25, option.unit
    else:
        raise InputError(f"{parameter} has no default grid. Give --grid LOW HIGH N.")
    return (np.geomspace if min(ends) > 0 else np.linspace)(*ends, count) * unit


def _files(arguments: Namespace, stem: str, names: list[str]) -> list[Path]:
    """The result and its figure. Those of a run that this one extends are replaced."""
    if arguments.out is None:
        return []
    folder = as_path(arguments.out, "--out")
    files = [folder / f"{stem}.fits", folder / f"{stem}.png"]
    try:
        resumed = set(PopulationResult.read(files[0]).names) <= set(names)
        resumed &= any((folder / "evidences").glob(f"*_{stem}.json"))
    except (OSError, FileFormatError):
        resumed = False
    claim(files, arguments.overwrite or resumed)
    return files
