"""The ``fit-profile`` command."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import to_count, to_value
from ..cosmology import Cosmology
from ..data import DensityGrid, Particles, read_density_profile
from ..data._api import content_of
from ..exceptions import InputError
from ..fitting import FitResult
from ..fitting._api import SCAN_KEY, ProfileFitter, result_stem
from ._output import NOTHING_WRITTEN, out_files, print_columns, report_files, save_figure, write_fit
from ._values import fixed_parameters, quantities, reader_options, refuse, run_options, value

_OF_PARTICLES = ("radius", "comoving", "types", "particle_mass", "box_size", "bins", "unbinned")
_OF_GRIDS = ("cell_size", "dataset")
_OF_BOTH = ("centre", "keep_centre", "no_periodic")
_BINS_PER_DECADE = 10


def fit_profile(arguments: Namespace) -> None:
    """Fit a profile to binned densities, to particles or to a grid."""
    kind = content_of(arguments.file)
    kind = "snapshot" if arguments.particles and kind == "table" else kind
    name = Path(arguments.file).stem
    usual = "soliton_nfw" if kind == "grid" else "nfw"
    model = arguments.profile or (SCAN_KEY if arguments.scan else usual)
    scans = arguments.scan or model.lower() == SCAN_KEY
    if scans:
        idle = ["walkers", "min_effective", "max_steps", "noise", "mdef", "unbinned"]
        refuse(arguments, idle, "has no use in the scan")
    cosmo = None if arguments.cosmology is None else Cosmology.from_name(arguments.cosmology)
    options: dict[str, Any] = quantities(arguments, r_min="kpc", r_max="kpc")
    options |= {"cosmo": cosmo, "z": arguments.z, "mdef": arguments.mdef, "name": name}
    options["parameters"] = fixed_parameters(arguments)
    build = {"table": _of_table, "snapshot": _of_particles, "grid": _of_grid}[kind]
    fitter = build(arguments, model, options)

    if scans:
        files = out_files(arguments, result_stem(name, "scan"), [".png"])
        print(scan := fitter.scan())
        for file in files:
            save_figure(lambda: scan.plot()[0], file, arguments.overwrite)
        report_files(files)
    else:
        files = out_files(arguments, result_stem(name, fitter._key))
        print(result := fitter.run(**run_options(arguments)))
        print(f"\n{_headline(result)}")
        write_fit(result, files, arguments.overwrite)
    if not files:
        print(NOTHING_WRITTEN)


def _of_table(arguments: Namespace, model: str, options: dict[str, Any]) -> ProfileFitter:
    reason = "has no use with binned densities. For a table of particles, add --particles"
    refuse(arguments, [*_OF_PARTICLES, *_OF_GRIDS, *_OF_BOTH], reason)
    table = read_density_profile(arguments.file, **reader_options(arguments))
    if arguments.z is not None and options["cosmo"] is None:
        raise InputError("--z has no effect without --cosmology.")
    fitter = ProfileFitter.from_table(table, model, noise=arguments.noise, **options)
    print_columns(table.columns_used)
    return fitter


def _of_grid(arguments: Namespace, model: str, options: dict[str, Any]) -> ProfileFitter:
    refuse(arguments, [*_OF_PARTICLES, "particles", "column"], "has no use with a grid")
    refuse(arguments, ["keep_centre"], "has no use with a grid, whose --centre is always kept")
    if arguments.cell_size is None:
        raise InputError('A grid needs the physical side of a cell, as in --cell-size "0.2 kpc".')
    if arguments.z is not None and options["cosmo"] is None:
        raise InputError("--z has no effect without --cosmology.")
    units = reader_options(arguments)["units"]
    if units.keys() - {"rho"}:
        raise InputError('A grid has one unit, as in --unit "rho=Msun/kpc3".')
    grid = DensityGrid.read(
        arguments.file,
        quantities(arguments, cell_size="kpc")["cell_size"],
        not arguments.no_periodic,
        dataset=arguments.dataset and tuple(map(str.strip, arguments.dataset.split(","))),
        unit=units.get("rho"),
        centre=_centre(arguments),
        cosmo=options["cosmo"],
    )
    print(f"{grid}\nCentre: {_point(grid.centre)}\n")
    return ProfileFitter.from_table(grid.density_profile(), model, noise=arguments.noise, **options)


def _of_particles(arguments: Namespace, model: str, options: dict[str, Any]) -> ProfileFitter:
    refuse(arguments, _OF_GRIDS, "has no use with particles")
    if arguments.unbinned:
        refuse(arguments, ["bins", "noise"], "has no use with --unbinned")
    halo = _centred(arguments, options)
    options |= {"cosmo": halo.cosmo, "z": halo.z}
    low, high = _range(halo, options)
    print(f"Fitting from {low:.4g} to {high:.4g} kpc.\n")
    if arguments.unbinned:
        limits = {"r_min": low * u.kpc, "r_max": high * u.kpc}
        return ProfileFitter.from_particles(halo, model, **limits, **options)
    count = max(round(_BINS_PER_DECADE * np.log10(high / low)), 8)
    count = count if arguments.bins is None else to_count(arguments.bins, "--bins", 3)
    table = halo.density_profile(np.geomspace(low, high, count + 1) * u.kpc)
    return ProfileFitter.from_table(table, model, noise=arguments.noise, **options)


def _centred(arguments: Namespace, options: dict[str, Any]) -> Particles:
    """The file's particles about the halo's centre."""
    given = quantities(arguments, radius="kpc", particle_mass="Msun", box_size="Mpc")
    centre = _centre(arguments)
    if centre is None:
        refuse(arguments, ["keep_centre", "radius"], "needs --centre")
    elif arguments.radius is None and not arguments.keep_centre:
        raise InputError(
            "--centre needs --radius, the sphere to read and to search, such as three halo radii; "
            "or --keep-centre, if it is exact."
        )
    words = [word.strip() for word in arguments.types.split(",")] if arguments.types else []
    halo = Particles.read(
        arguments.file,
        centre=centre,
        radius=given.get("radius"),
        comoving=arguments.comoving,
        types=[int(word) if word.isdecimal() else word for word in words] or arguments.types,
        mass=given.get("particle_mass"),
        box_size=given.get("box_size"),
        periodic=not arguments.no_periodic,
        cosmo=options["cosmo"],
        z=options["z"],
        **reader_options(arguments),
    )
    print(halo)
    moved = ""
    if centre is not None and not arguments.keep_centre:
        # From the whole sphere, the search would end on any larger neighbour.
        guess, halo = halo, halo.recentre(radius=halo._cut / 3 * u.kpc)
        moved = f", {halo._cloud.distance(halo._centre, guess._centre):.3g} kpc from your guess"
    print(f"Centre: {_point(halo.centre)}{moved}")
    return halo


def _range(halo: Particles, options: dict[str, Any]) -> tuple[float, float]:
    """The radii to fit between, in kpc: those taken from `options`, or the particles' own."""
    low, high = (
        to_value(options.pop(key), u.kpc, key, h=halo._h) if key in options else None
        for key in ("r_min", "r_max")
    )
    if halo.cosmo is None or halo.z is None:
        low = low or np.quantile(halo.radii.value, min(100 / len(halo), 0.1))
        high = high or halo.complete_radius.value
    else:
        mdef = options["mdef"] or "200c"
        try:
            radius, mass = halo.overdensity_radius(mdef), halo.overdensity_mass(mdef)
            print(f"The particles have M{mdef} = {mass.value:.4g} Msun within {radius:.4g}.")
            high = high or radius.value
        except InputError as error:
            if high is None:
                raise InputError(f"{error} To fit a part of the halo, give --r-max.") from None
            print(f"The particles give no M{mdef}: {error}")
        low = low or halo.convergence_radius().value
    if not 0 < low < high:
        raise InputError(
            f"The range to fit is empty, from {low:.4g} to {high:.4g} kpc; by default it begins "
            "where the halo is resolved. Give --r-min and --r-max."
        )
    return float(low), float(high)


def _centre(arguments: Namespace) -> u.Quantity | None:
    if arguments.centre is None:
        return None
    parts = re.split(r"[\s,]+", arguments.centre.strip(), maxsplit=3)
    if len(parts) < 4 or not re.match("[a-zA-Z]", parts[3]):
        raise InputError(
            f'--centre must be three numbers and a unit, such as "1.5, 20, 7 Mpc/h", but is '
            f"{arguments.centre!r}."
        )
    return u.Quantity([value(f"{number} {parts[3]}", "--centre") for number in parts[:3]])


def _point(centre: u.Quantity) -> str:
    return "({:.7g}, {:.7g}, {:.7g}) kpc".format(*centre.value)


def _headline(fit: FitResult) -> str:
    """The medians that people quote, with their 68% intervals."""
    labels = {"M": f"M{fit.settings.get('mdef')}", "concentration": "c"}
    labels = labels if "mdef" in fit.settings else {}
    labels |= {"r_c": "r_c", "m22": "m22"} if "m22" in fit.samples.colnames else {}
    rows, found = {row["parameter"]: row for row in fit.summary()}, []
    for name in filter(rows.__contains__, labels):
        low, median, high = (rows[name][key] for key in ("q16", "median", "q84"))
        unit = str(rows[name]["unit"]).replace("solMass", "Msun")
        text = f"{labels[name]} = {median:.4g} (+{high - median:.2g} -{median - low:.2g}) {unit}"
        found.append(text.rstrip())
    hint = [] if "mdef" in fit.settings else ["For M and c, add --cosmology and --z."]
    return "\n".join(found + hint)
