"""The ``fit`` and ``download-sparc`` commands.

``fit`` takes one rotation curve (a SPARC name, a file or the example) and fits it with each halo in
turn. With ``--all`` it hands all of SPARC to `fit_catalogue`.
"""

import os
from argparse import Namespace
from collections import Counter
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..data import SPARC, RotationCurve
from ..exceptions import InputError, PhantomError
from ..io._api import as_path
from ._output import NOTHING_WRITTEN, out_files, print_columns, report_files, write_fit
from ._values import quantities, reader_options, refuse, run_options

if TYPE_CHECKING:
    from ..fitting import FitTable

#: The options that describe a user's own file, and the units that they must be like.
_GALAXY_UNITS = {
    "velocity_error": "km/s",
    "distance": "Mpc",
    "distance_error": "Mpc",
    "inclination": "deg",
    "inclination_error": "deg",
    "luminosity": "Lsun",
    "effective_radius": "kpc",
}


def download_sparc(arguments: Namespace) -> None:
    """Fetch SPARC, and say where it is."""
    sparc = SPARC.download(mirror=arguments.mirror, overwrite=arguments.overwrite)
    print(f"SPARC's {len(sparc)} galaxies are in {sparc.path}")
    print(f"Cite: {'; '.join(sparc.references)}")


def fit(arguments: Namespace) -> None:
    """Fit one rotation curve, or the catalogue."""
    models = (
        [None] if arguments.halo is None else [key.strip() for key in arguments.halo.split(",")]
    )
    from ._galaxies import model_options

    options = model_options(arguments, models)
    if not _is_file(arguments):
        reason = "describes a file of your own. To hold a parameter at a value, use --fix"
        refuse(
            arguments, [*_GALAXY_UNITS, "name", "column", "unit", "includes_mass_to_light"], reason
        )
    if arguments.all:
        _fit_all(arguments, models, options)
    else:
        refuse(arguments, ["jobs", "scheduler"], "applies only to --all")
        _fit_one(arguments, models, options)


def _is_file(arguments: Namespace) -> bool:
    """Whether the target is a file, and not the name of a SPARC galaxy."""
    target = arguments.target
    if target is None or arguments.sparc is not None:
        return False
    # A folder named after the galaxy is probably an earlier --out.
    path = as_path(target, "NAME_OR_FILE")
    return "." in target or "/" in target or os.sep in target or path.is_file()


def _load(arguments: Namespace) -> tuple[RotationCurve, dict[str, float]]:
    """The curve, and its true parameters if it is simulated."""
    if arguments.example:
        from ..fitting._api import example_galaxy

        refuse(arguments, ["sparc"], "has no use with --example")
        curve, truth = example_galaxy()
        return curve, {name: u.Quantity(value).value for name, value in truth.items()}
    if not _is_file(arguments):
        return SPARC(arguments.sparc)[arguments.target], {}
    given = reader_options(arguments) | quantities(arguments, **_GALAXY_UNITS)
    if arguments.includes_mass_to_light:
        given["includes_mass_to_light"] = True
    return RotationCurve.read(arguments.target, name=arguments.name, **given), {}


def _fit_one(arguments: Namespace, models: list[str | None], options: dict[str, Any]) -> None:
    from ..fitting import compare_fits
    from ..fitting._api import as_text, build_posteriors, result_stem

    curve, truth = _load(arguments)
    posteriors = build_posteriors({curve.name: curve}, models, options)
    files = {key: out_files(arguments, result_stem(*key)) for key in posteriors}
    fits = []
    for key, posterior in posteriors.items():
        fits.append(result := posterior.run(**run_options(arguments)))
        print("\n" * (len(fits) > 1) + as_text(result, truth))
        if truth:
            print("\nThis galaxy is simulated, with an NFW halo and the values under 'true'.")
        write_fit(result, files[key], arguments.overwrite)
    print_columns(curve.columns_used)
    if len(fits) > 1:
        _print_comparison(compare_fits(fits))
    if arguments.out is None:
        print(NOTHING_WRITTEN)


def _print_comparison(table: "FitTable") -> None:
    table = table[np.argsort(-table["log_evidence"], kind="stable")]
    shown = [
        "model",
        "n_free",
        "chi2",
        "delta_bic",
        "log_evidence",
        "log_bayes_factor",
        "converged",
    ]
    print("", *table[shown].pformat(max_lines=-1, max_width=-1), "", sep="\n")
    for row in table[1:]:
        error = np.hypot(row["log_evidence_error"], table["log_evidence_error"][0])
        log = -row["log_bayes_factor"]
        factor = f"{np.exp(log):.3g}" if log < 700 else f"1e+{log / np.log(10):.0f}"
        print(
            f"Bayes factor of {table['model'][0]} over {row['model']}: {factor} "
            f"(ln B = {log:.2f} +/- {max(error, 0.01):.2f})"
        )


def _fit_all(arguments: Namespace, models: list[str | None], options: dict[str, Any]) -> None:
    from ..fitting import fit_catalogue
    from ..fitting._api import FAILED, TABLE_NAME
    from ._galaxies import workers

    if arguments.out is None:
        raise InputError("--all needs --out DIR, where it keeps the results and resumes from.")
    sparc = SPARC(arguments.sparc)
    options |= run_options(arguments) | {"folder": arguments.out, "overwrite": arguments.overwrite}
    with workers(arguments) as where:
        table = fit_catalogue(sparc, models, **where, **options)
    for model in dict.fromkeys(table["model"]):
        counts = Counter(table["status"][table["model"] == model])
        print(f"{model}: {', '.join(f'{n} {status}' for status, n in sorted(counts.items()))}")
    report_files([as_path(arguments.out) / TABLE_NAME])
    if failed := Counter(table["status"])[FAILED]:
        raise PhantomError(f"{failed} of {len(table)} fits failed. The others are in the table.")
