"""The command's options. Nothing heavy is imported here."""

import argparse
from typing import Any, NoReturn

from .._version import __version__

PROGRAM = "phantom-astro"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would break as soon as a later option shared its beginning.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {' '.join(message.split())}; see '{self.prog} --help'\n")


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    parser = _Parser(
        prog=PROGRAM,
        description="Dark-matter haloes and fits, for cold, warm and fuzzy dark matter.",
        epilog=f"To begin: {PROGRAM} fit --example",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, target, declare, summary in (
        ("fit", "._fit:fit", _fit, "fit a halo to a rotation curve, or to all of SPARC"),
        ("fit-profile", "._fit_profile:fit_profile", _fit_profile, "fit a simulated halo"),
        ("fit-shear", "._fit_shear:fit_shear", _fit_shear, "fit a halo to galaxy shapes"),
        (
            "population",
            "._population:population",
            _population,
            "one shared parameter from all of SPARC",
        ),
        (
            "constrain",
            "._constrain:limit",
            _constrain,
            "limit the particle's mass or cross-section",
        ),
        (
            "fit-dispersion",
            "._fit_dispersion:fit_dispersion",
            _fit_dispersion,
            "fit a halo to the velocities of a dwarf galaxy's stars",
        ),
        ("halo", "._halo:halo", _halo, "print a halo's properties, and tabulate its profile"),
        ("models", "._models:models", _models, "list the models, with references and ranges"),
        ("download-sparc", "._fit:download_sparc", _download, "fetch the SPARC data (140 kB)"),
    ):
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        declare(command)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        command.set_defaults(command=target)
    return parser


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("target", nargs="?", metavar="NAME_OR_FILE", help="a SPARC galaxy, or a file of your own")
    add("--example", action="store_true", help="fit a simulated galaxy; needs no data")
    add("--all", action="store_true", help="fit every SPARC galaxy into one table in --out")
    parser.add_argument("--sparc", metavar="PATH", help="SPARC's files (default: the download)")

    add = parser.add_argument_group("model").add_argument
    _halo_key(add, "KEYS", "such as nfw,burkert (default: nfw, or soliton_nfw with --m22)")
    _galaxy_model(add)

    add = _columns(parser, "radius, velocity, velocity_error, gas, disk or bulge")
    for name, example in (
        ("velocity-error", "5 km/s"),
        ("distance", "3.2 Mpc"),
        ("distance-error", "0.2 Mpc"),
        ("inclination", "63 deg"),
        ("inclination-error", "3 deg"),
        ("luminosity", "1e10 Lsun"),
        ("effective-radius", "2 kpc"),
    ):
        add(f"--{name}", metavar="VALUE", help=f'such as "{example}"')
    add("--includes-mass-to-light", action="store_true", help="its stars are not for M/L = 1")
    add("--name", help="the galaxy's name (default: the file's); it chooses among several")

    add = _run(parser)
    _workers(add, "--all")


def _population(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="SPARC galaxies (default: all)")
    parser.add_argument("--sparc", metavar="PATH", help="SPARC's files (default: the download)")
    add = parser.add_argument_group("shared parameter").add_argument
    add("--parameter", metavar="NAME", help="(default: m22, or cross_section for sidm)")
    add(
        "--grid",
        nargs=3,
        metavar=("LOW", "HIGH", "N"),
        help='even in the logarithm if positive, such as "0.1 cm2/g" "100 cm2/g" 13 (default: 25 '
        "values over the parameter's default prior)",
    )
    add("--cored", default="burkert", metavar="KEY", help="the core to compare (default: burkert)")
    add = parser.add_argument_group("model").add_argument
    _halo_key(add, "KEY", "such as sidm (default: soliton_nfw)")
    _galaxy_model(add)
    add = parser.add_argument_group("run and output").add_argument
    add("--out", metavar="DIR", help="write the result and its figure here, and resume from here")
    _repeatable(add)
    _workers(add, "the galaxies")


def _constrain(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="SPARC galaxies (default: all, or your files)")
    add("--sparc", metavar="PATH", help="SPARC's files (default: the download)")
    add("--curves", nargs="+", metavar="FILE", help="rotation curves of your own")
    add("--dwarfs", nargs="+", metavar="FILE", help="the velocities of each dwarf galaxy's stars")
    add = parser.add_argument_group("particle").add_argument
    add("--parameter", default="m22", metavar="NAME", help="m22 (default), m_wdm or cross_section")
    add("--grid", nargs=3, metavar=("LOW", "HIGH", "N"), help="even in the logarithm")
    add = parser.add_argument_group("model").add_argument
    _halo_key(add, "KEY", "(default: corenfw with a free core; sidm for cross_section)", "model")
    add("--outliers", type=float, metavar="SHARE", help="of the galaxies (default: 0.1)")
    add("--priors", metavar="SET", help="lcdm or flat (default: lcdm; for dwarfs, flat)")
    add("--concentration", metavar="KEY", help="the relation of the lcdm priors")
    add("--noise", metavar="KIND", help="independent or correlated (default: correlated)")
    add("--core-halo", metavar="KEY", help="such as liao25 (default: schive14)")
    add("--core-scatter", type=float, metavar="DEX", help="about that relation (default: 0.15)")
    add("--cosmology", metavar="NAME", help="a preset (default: H0 = 73, as SPARC assumes)")
    parser.set_defaults(m22=None, m_wdm=None)
    _parameters(add)
    add = parser.add_argument_group("run and output").add_argument
    add("--out", metavar="DIR", help="write the result and its figure here, and resume from here")
    _repeatable(add)
    _workers(add, "the galaxies")


def _galaxy_model(add: Any) -> None:
    add("--priors", default="lcdm", metavar="SET", help="lcdm or flat (default: lcdm)")
    add("--concentration", metavar="KEY", help="the relation of the lcdm priors, such as laroche22")
    add("--noise", metavar="KIND", help="independent or correlated (default: independent)")
    add("--contraction", metavar="KEY", help="by the baryons: cautun20 or blumenthal86")
    add(
        "--junction", metavar="RULE", help="crossing (the default), closest, free, or in core radii"
    )
    add("--core-halo", metavar="KEY", help="such as liao25 (default: schive14)")
    add("--core-scatter", type=float, metavar="DEX", help="about that relation (default: 0)")
    add(
        "--soliton-in-baryons",
        action="store_true",
        default=None,
        help="let the gas and stars squeeze the soliton",
    )
    _cosmology(add, "H0 = 73, as SPARC assumes")
    _parameters(add)


def _halo_key(add: Any, metavar: str, about: str, dest: str = "halo") -> None:
    add("--halo", "--profile", dest=dest, metavar=metavar, help=about)


def _workers(add: Any, what: str) -> None:
    add("--jobs", type=int, metavar="N", help=f"processes for {what} (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help=f"run {what} on the Dask cluster at this address")


def _repeatable(add: Any) -> None:
    add("--overwrite", action="store_true", help="replace earlier results in --out")
    add("--seed", type=int, default=0, help="one seed gives one result (default: 0)")
    add("--quiet", action="store_true", help="show no progress bar")


def _fit_profile(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="binned densities, a snapshot or a grid")
    add = parser.add_argument_group("model").add_argument
    _halo_key(add, "KEY", "such as einasto (default: nfw; for a grid, soliton_nfw)", "profile")
    add("--scan", action="store_true", help="fit soliton_nfw by a window scan, not by sampling")
    add("--r-min", metavar="VALUE", help='leave out smaller radii, such as "0.1 kpc"')
    add("--r-max", metavar="VALUE", help="leave out larger radii")
    add("--noise", metavar="KIND", help="independent, correlated or poisson (default: the data's)")
    add("--cosmology", metavar="NAME", help="a preset, for M and c or for units that hold h")
    add("--z", type=float, help="redshift, for M and c (default: the file's)")
    add("--mdef", help="such as 500m or vir (default: 200c)")
    _parameters(add)

    add = parser.add_argument_group("particles and grids").add_argument
    add("--centre", metavar="POINT", help='such as "1.5, 20, 7 Mpc/h" (default: the densest peak)')
    add("--no-periodic", action="store_true", help="the box is not periodic")
    add("--radius", metavar="VALUE", help="read the particles this near --centre, and recentre")
    add("--keep-centre", action="store_true", help="do not recentre them")
    add("--comoving", action="store_true", help="--centre and --radius, and a table, are comoving")
    add("--types", metavar="LIST", help="of particles, such as dm,stars or 1,4 (default: all)")
    add("--particles", action="store_true", help="FILE is a plain table of particles")
    add("--particle-mass", metavar="VALUE", help="for a file that states none")
    add("--box-size", metavar="VALUE", help="likewise")
    add("--bins", type=int, metavar="N", help="shells for particles (default: 10 a decade)")
    add("--unbinned", action="store_true", help="fit each particle's radius")
    add("--cell-size", metavar="VALUE", help='the physical side of a cell, such as "0.2 kpc"')
    add("--dataset", metavar="NAME", help="a grid's density or psi, or REAL,IMAGINARY")
    keys = "r, rho, error, r_inner, r_outer or count; for particles x, y, z, mass or, as a unit"
    _columns(parser, f"{keys}, length")
    _run(parser)


def _fit_shear(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="RA, Dec, e1, e2 and, optionally, weights and redshifts")
    add("--centre", required=True, metavar='"RA DEC"', help="in degrees, or as h:m:s d:m:s")
    add("--z", type=float, required=True, help="the lens's redshift")
    add("--z-source", type=float, metavar="Z", help="the sources' redshift, if the file has none")

    add = parser.add_argument_group("bins").add_argument
    add("--r-min", default="0.3 Mpc", metavar="VALUE", help="length or angle (default: 0.3 Mpc)")
    add("--r-max", default="3 Mpc", metavar="VALUE", help="of the same kind (default: 3 Mpc)")
    add("--bins", type=int, default=8, metavar="N", help="even in the logarithm (default: 8)")
    add("--z-margin", type=float, default=0.0, metavar="DZ", help="use sources this far behind")
    add("--jackknife", type=int, metavar="N", help="errors from N sectors (default: shape noise)")

    add = parser.add_argument_group("model").add_argument
    _halo_key(add, "KEY", "(default: nfw, or soliton_nfw with --m22)", "profile")
    add("--mdef", default="200c", help="such as 200c, 500m or vir (default: 200c)")
    _cosmology(add, "Planck18")
    _parameters(add)

    add = _columns(parser, "ra, dec, e1, e2, weights, z, m, e_rms, R11, R22, c1 or c2")
    add(
        "--flip-e2",
        action=argparse.BooleanOptionalAction,
        help="its shapes have x to the east, not the west",
    )
    add("--ellipticity", metavar="KIND", help="epsilon (the default) or distortion")
    add("--e-rms", type=float, metavar="E", help="a distortion's intrinsic dispersion")
    _run(parser)


def _fit_dispersion(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="each star's position, velocity and error")
    add = parser.add_argument_group("model").add_argument
    add(
        "--halo",
        "--profile",
        metavar="KEYS",
        help="such as nfw,burkert (default: nfw, or soliton_nfw with --m22)",
    )
    add("--tracer", default="plummer", metavar="KEY", help="or exponential (default: plummer)")
    add(
        "--anisotropy",
        default="constant",
        metavar="KIND",
        help="or osipkov_merritt (default: constant)",
    )
    add("--self-gravity", action="store_true", help="add --stellar-mass to the halo's mass")
    add("--foreground", action="store_true", help="fit Milky Way stars too; give all the stars")
    add("--binaries", action="store_true", help="allow for binaries seen at one epoch")
    add("--priors", default="flat", metavar="SET", help="flat or lcdm (default: flat)")
    _cosmology(add, "H0 = 73, as for rotation curves")
    _parameters(add)

    add = _columns(parser, "ra, dec, x, y, R, velocity, velocity_error, membership, id or galaxy")
    for name, example in (
        ("centre", "39.9583 -34.4997"),
        ("distance", "143 kpc"),
        ("distance-error", "3 kpc"),
        ("half-light-radius", "16.8 arcmin"),
        ("half-light-radius-error", "0.1 arcmin"),
        ("proper-motion", "0.381 -0.359 mas/yr"),
        ("stellar-mass", "3.9e7 Msun"),
        ("velocity-error", "2 km/s"),
    ):
        add(f"--{name}", metavar="VALUE", help=f'such as "{example}"')
    add("--match-radius", metavar="VALUE", help='merge rows this close, such as "1 arcsec"')
    add("--min-membership", type=float, metavar="P", help="cut on membership, in place of weights")
    add("--galaxy", metavar="NAME", help="which to take from a file of several")
    add("--name", help="the galaxy's name (default: the file's)")

    add = parser.add_argument_group("J- and D-factors").add_argument
    add("--r-max", metavar="VALUE", help='print them, for a halo that ends here, such as "2 kpc"')
    add("--angle", metavar="VALUE", help='the cone\'s half-angle (default: "0.5 deg")')
    _run(parser)


def _halo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--mass", metavar="VALUE", help='such as "1e12 Msun" or "1e14 Msun/h"')
    add("--radius", metavar="VALUE", help='the physical radius, such as "200 kpc"')
    add("--v-max", metavar="VALUE", help='the peak circular velocity, such as "150 km/s"')
    add("--core-radius", metavar="VALUE", help='a fuzzy halo\'s core radius, such as "1 kpc"')
    add = parser.add_argument
    add("--z", type=float, default=0.0, help="redshift (default: 0)")
    add("--mdef", default="200c", help="such as 200c, 500m or vir (default: 200c)")
    add("--concentration", metavar="C_OR_KEY", help="a number or a model (default: the scenario's)")
    _cosmology(add, "Planck18")
    _halo_key(add, "KEY", "for --out (default: nfw, or soliton_nfw with --m22)", "profile")
    add("--option", action="append", metavar="KEY=VALUE", help="the profile's, such as alpha=0.2")
    add("--out", metavar="FILE", help="write the profile as a .ecsv, .fits, .vot or .csv table")
    add("--overwrite", action="store_true", help="replace that file if it exists")


def _models(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "words", nargs="*", metavar="WORD", help="part of a family's or model's name"
    )


def _download(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mirror", metavar="URL", help="a folder that holds the published files")
    parser.add_argument("--overwrite", action="store_true", help="fetch them even if they are here")


def _cosmology(add: Any, default: str) -> None:
    add("--cosmology", metavar="NAME", help=f"a preset, such as WMAP9 (default: {default})")
    add("--m22", type=float, metavar="M", help="fuzzy dark matter of this mass, in 1e-22 eV")
    add("--m-wdm", metavar="VALUE", help='warm dark matter of this mass, such as "3 keV"')


def _parameters(add: Any) -> None:
    add("--fix", action="append", metavar="NAME=VALUE", help='such as "distance=3 Mpc"; repeatable')


def _columns(parser: argparse.ArgumentParser, keys: str) -> Any:
    about = f"For what its header does not state. KEY is {keys}."
    add = parser.add_argument_group("your own file", about).add_argument
    add(
        "--column",
        action="append",
        metavar="KEY=COLUMN",
        help="a name, a number from 1, a pair 3,4, or none",
    )
    add("--unit", action="append", metavar="KEY=UNIT", help="such as kpc; both are repeatable")
    return add


def _run(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("run and output").add_argument
    add("--out", metavar="DIR", help="write results and plots here (default: write nothing)")
    _repeatable(add)
    add("--walkers", type=int, metavar="N", help="size of the ensemble")
    add("--min-effective", type=int, metavar="N", help="effective samples to reach")
    add("--max-steps", type=int, metavar="N", help="steps after which to give up")
    return add
