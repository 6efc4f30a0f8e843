"""The ``fit-profile`` command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..cosmology import Cosmology
from ..data import read_density_profile
from ..fitting._api import SCAN_KEY, ProfileFitter, result_stem
from ._output import NOTHING_WRITTEN, out_files, report_files, save_figure, write_fit
from ._values import fixed_parameters, quantities, reader_options, refuse, run_options


def fit_profile(arguments: Namespace) -> None:
    """Fit a profile to the binned densities in a file."""
    table = read_density_profile(arguments.file, **reader_options(arguments))
    name = Path(arguments.file).stem
    model = arguments.profile or (SCAN_KEY if arguments.scan else "nfw")
    options: dict[str, Any] = quantities(arguments, r_min="kpc", r_max="kpc")
    if arguments.cosmology is not None:
        options["cosmo"] = Cosmology.from_name(arguments.cosmology)
    fitter = ProfileFitter(
        table["r"],
        table["rho"],
        model,
        error=table.columns.get("error"),
        parameters=fixed_parameters(arguments),
        name=name,
        **options,
    )
    if arguments.scan or model.lower() == SCAN_KEY:
        refuse(arguments, ["walkers", "min_effective", "max_steps"], "has no use in the scan")
        files = out_files(arguments, result_stem(name, "scan"), [".png"])
        print(scan := fitter.scan())
        for file in files:
            save_figure(lambda: scan.plot()[0], file, arguments.overwrite)
        report_files(files)
    else:
        files = out_files(arguments, result_stem(name, fitter._key))
        print(result := fitter.run(**run_options(arguments)))
        write_fit(result, files, arguments.overwrite)
    if not files:
        print(NOTHING_WRITTEN)
