"""The ``constrain`` command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..data import SPARC, RotationCurve, StellarVelocities
from ..exceptions import InputError, PhantomError
from ..fitting import LimitResult, constrain
from ..fitting._api import sparc_cosmology
from ..io._api import as_path, claim_folder
from ._galaxies import workers
from ._output import NOTHING_WRITTEN, report_files, save_figure
from ._population import claim_unless_extended, given_grid, has_all_values
from ._values import cosmology, fixed_parameters

#: The flags that are keywords of the galaxies' fitters, or of `constrain`, under the same name.
_OPTIONS = ("model", "outliers", "priors", "concentration", "noise", "core_halo", "core_scatter")


def limit(arguments: Namespace) -> None:
    """Find the values of the particle's parameter that galaxies exclude."""
    parameter = arguments.parameter
    grid = None if arguments.grid is None else given_grid(arguments.grid)
    probes = _probes(arguments)
    options = {k: v for k in _OPTIONS if (v := getattr(arguments, k)) is not None}
    options |= {"cosmo": cosmology(arguments, sparc_cosmology())}
    options |= {"parameters": fixed_parameters(arguments), "progress": not arguments.quiet}
    options |= {"seed": arguments.seed, "overwrite": arguments.overwrite}
    folder = None if arguments.out is None else as_path(arguments.out, "--out")

    stem, names = f"limit_{parameter}", {(p, name) for p, own in probes.items() for name in own}

    def is_extended(path: Path, new: LimitResult | None = None) -> bool:
        old = LimitResult.read(path)
        had = {*map(tuple, old.galaxies()["probe", "name"]), *old.failed}
        if not had <= names or not (grid is None or has_all_values(grid, old.grid)):
            return False
        # The default grid and the settings are known only after the run, whose work is kept.
        return new is None or (has_all_values(new.grid, old.grid) and _keeps_settings(old, new))

    with claim_folder(folder, lend=True):
        files = claim_unless_extended(arguments, stem, is_extended)
        with workers(arguments) as where:
            result = constrain(probes, parameter, grid, folder=folder, **options, **where)
        print(result)
        if files:
            claim_unless_extended(arguments, stem, lambda path: is_extended(path, result))
            result.write(files[0], overwrite=True)
            save_figure(result.plot, files[1], True)
            report_files(files)
        else:
            print(NOTHING_WRITTEN)
    if result.failed:
        raise PhantomError(f"{len(result.failed)} of the galaxies failed.")


def _keeps_settings(old: LimitResult, new: LimitResult) -> bool:
    """Any other change of settings shows in the stored factors, and has stopped the run."""
    pairs = ((own, new.settings[name]) for name, own in old.settings.items())
    return all(a.get(k) == b.get(k) for a, b in pairs for k in ("model", "outliers", "seed"))


def _probes(arguments: Namespace) -> dict[str, dict[str, Any]]:
    """SPARC, unless only files are given; and the user's own curves and dwarfs."""
    probes: dict[str, dict[str, Any]] = {}
    if arguments.names or arguments.sparc or not (arguments.curves or arguments.dwarfs):
        sparc = SPARC(arguments.sparc)
        probes["SPARC"] = {sparc[name].name: sparc[name] for name in arguments.names or sparc}
    for flag, kind in (("curves", RotationCurve), ("dwarfs", StellarVelocities)):
        if paths := getattr(arguments, flag):
            probes[flag] = {Path(path).stem: kind.read(path) for path in paths}
            if len(probes[flag]) < len(paths):
                raise InputError(f"Two files of --{flag} have the same name. Give each only once.")
    return probes
