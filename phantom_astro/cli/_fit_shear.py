"""The ``fit-shear`` command."""

from argparse import Namespace
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._boundary import to_count
from ..cosmology import Cosmology
from ..data import ShearCatalogue
from ..exceptions import InputError
from ..fitting import LensingFitter
from ..fitting._api import result_stem
from ..io._api import whole_file
from ._output import (
    FIT_ENDINGS,
    NOTHING_WRITTEN,
    out_files,
    print_columns,
    print_rows,
    report_files,
    write_fit,
)
from ._values import (
    cosmology,
    fixed_parameters,
    quantities,
    reader_options,
    run_options,
    sky_position,
)


def fit_shear(arguments: Namespace) -> None:
    """Measure the shear about a centre from a file of shapes, and fit a halo to it."""
    centre, edges = sky_position(arguments.centre), _edges(arguments)
    cosmo = cosmology(arguments, Cosmology.from_name("Planck18"))
    sources = ShearCatalogue.read(
        arguments.file,
        flip_e2=arguments.flip_e2,
        ellipticity=arguments.ellipticity,
        e_rms=arguments.e_rms,
        **reader_options(arguments),
    )
    if sources.z is None and arguments.z_source is None:
        raise InputError(
            "The file has no redshifts of the sources. Give a typical one with --z-source, or "
            "their column with --column z=NAME."
        )
    if sources.z is not None and arguments.z_source is not None:
        raise InputError(
            "The file has the sources' redshifts. Leave out --z-source, or ignore those with "
            "--column z=none."
        )
    options = {"z_margin": arguments.z_margin, "jackknife": arguments.jackknife}
    bins = sources.profile(centre, edges, z_lens=arguments.z, cosmo=cosmo, **options)
    name = Path(arguments.file).stem
    fitter = LensingFitter.from_table(
        bins,
        arguments.profile,
        cosmo=cosmo,
        mdef=arguments.mdef,
        z_source=arguments.z_source,
        parameters=fixed_parameters(arguments),
        name=name,
    )
    files = out_files(arguments, result_stem(name, fitter._key), (*FIT_ENDINGS, "_bins.ecsv"))
    print(f"{sources}, about {centre.to_string('hmsdms', precision=1)}")
    print_columns(sources.columns_used)
    print()
    _print_bins(bins)
    print(result := fitter.run(**run_options(arguments)))
    if not files:
        print(NOTHING_WRITTEN)
        return
    write_fit(result, files[:-1], arguments.overwrite)
    with whole_file(files[-1], overwrite=arguments.overwrite) as partial:
        bins.write(partial, format="ascii.ecsv")
    report_files(files[-1:])


def _edges(arguments: Namespace) -> u.Quantity:
    low, high = quantities(arguments, r_min="arcmin", r_max="arcmin").values()
    if not (low.unit.is_equivalent(high.unit) and 0 * low.unit < low < high):
        raise InputError(
            "--r-min and --r-max must be two rising angles or two rising lengths above 0, but are "
            f"{low:g} and {high:g}."
        )
    count = to_count(arguments.bins, "--bins", 2)
    return np.geomspace(low.value, high.to_value(low.unit), count + 1) * low.unit


def _print_bins(bins: QTable) -> None:
    names = ["g_t", "g_x", "error"]
    if "DeltaSigma" in bins.colnames:
        names = ["DeltaSigma", "DeltaSigma_x", "DeltaSigma_error"]
    columns = [["count", *map(str, bins["count"])]]
    for name in ("R", *names):
        values = u.Quantity(bins[name])
        title = f"{name} [{values.unit}]".removesuffix(" []")
        columns.append([title, *(f"{value: .4g}" for value in values.value)])
    print_rows(list(zip(*columns, strict=True)))
    print()
