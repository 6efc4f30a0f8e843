"""Every halo of a snapshot in one table.

The particles are indexed once (`octree`). For each centre, a sphere a little larger than its halo
is cut out and measured (`neighbourhoods`), a batch of centres to a task. The concentrations of all
haloes are then fitted together (`concentration`).
"""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, has_dimension, to_count
from ..._constants import DENSITY, KM_S
from ..._numerics.chunks import slices
from ..._workers import Executor, Workers
from ...cosmology._api import Cosmology, parse_mdef
from ...exceptions import DataWarning, InputError, _warn
from ...io._api import PathLike
from . import radial
from .arguments import epoch, floats, hubble, length
from .cloud import squared, wrapped
from .concentration import EDGES, fit_concentrations
from .neighbourhoods import Edge, Finder, Neighbourhood, measured, recentred
from .octree import Octree
from .region import Region
from .tables import middles

if TYPE_CHECKING:
    from astropy.table import QTable, Table

_BATCH = 32
_PROFILE = ["r", "r_inner", "r_outer", "rho", "error", "count"]


class HaloTables(Region):
    """The part of `Particles` that measures many haloes."""

    @cached_property
    def _tree(self) -> Octree:
        return Octree(self._cloud)

    def haloes(
        self,
        centres: "u.Quantity | Table | PathLike",
        mdef: str = "200c",
        *,
        cosmo: Cosmology | None = None,
        z: float | None = None,
        comoving: bool = False,
        refine: bool = False,
        columns: Mapping[str, str | int] | None = None,
        units: Mapping[str, str | u.UnitBase] | None = None,
        min_particles: int = 300,
        r_min: u.Quantity | None = None,
        jobs: int | None = None,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> "QTable":
        """The mass, radius, peak velocity, concentration and profile of the halo at each centre.

        Parameters
        ----------
        centres : Quantity, table or path-like
            Coordinates of shape (n, 3), or a halo finder's table: with columns x, y and z, or one
            column of positions.
        mdef : str, optional
            The mass definition, such as "200c", "200m" or "vir".
        cosmo, z : optional
            By default the particles' own.
        comoving : bool, optional
            `centres` are comoving, as most halo finders give them. The results are physical.
        refine : bool, optional
            First move each centre by a sphere that shrinks from the halo's radius, by a tenth at
            each step (Power et al. 2003). A subhalo's centre may so move to its host's.
        columns, units : dict, optional
            For "x", "y" or "z" of a table, the column's name or number, and a unit that it does not
            state. A unit on one of the three serves all, as in ``units={"x": "Mpc/h"}``.
        min_particles : int, optional
            A halo with fewer inside its radius counts as unresolved.
        r_min : Quantity, optional
            Trust the profile only outside this physical radius, such as three softening lengths.
        jobs : int, optional
            The number of processes; by default none is started. They pay only with `refine`, or
            for very large haloes, since this process still cuts out every sphere.
        executor, progress : optional
            As in `fit_catalogue`.

        Returns
        -------
        QTable
            One row for each centre, in their order:

            - "status" is "ok"; "unresolved", with too few particles or no best concentration;
              "subhalo", inside the radius of a row with a higher `v_max`, whose mass it counts
              too; "cut" by the edge of the region or by half the box; or "no halo", if the density
              is never reached. The last two have NaN for all that is measured.
            - "centre", "n_particles", "M", "radius", "v_max" and "r_vmax" are what
              `overdensity_mass` and its like give about that centre.
            - "concentration" and "concentration_error" are those of an NFW profile, and "r_min" is
              the radius inside which only the total mass entered that fit.
            - "r", "r_inner", "r_outer", "rho", "error" and "count" hold a `density_profile`
              in each row: a central sphere, and 20 shells from 0.01 radii out. So
              ``ProfileFitter.from_table(table[i], ...)`` fits any profile to one halo.

        Warns
        -----
        DataWarning
            Once, if any status is not "ok".

        Notes
        -----
        The concentration maximises the multinomial likelihood of the shells' masses, with those
        inside `r_min` or the `convergence_radius` merged. Its error is shot noise alone. All
        particles count, bound or not. The index of the particles, 8 bytes for each, is kept for
        later calls. The halo being measured takes about 50 bytes for each of its own.

        Examples
        --------
        >>> rng = np.random.default_rng(1)
        >>> halo = rng.normal(size=(3000, 3)) * rng.uniform(0, 150, (3000, 1)) * u.kpc
        >>> box = Particles(halo, 3e8 * u.Msun, box_size=5 * u.Mpc, z=0)
        >>> cosmo = Cosmology.from_name("Planck18")
        >>> table = box.haloes([[0, 0, 0]] * u.kpc, cosmo=cosmo, progress=False)
        >>> print(table["status"][0], f"{table['M'][0]:.0e}")
        ok 7e+11 solMass
        """
        workers = Workers(1 if jobs is None and executor is None else jobs, executor)
        definition, h = parse_mdef(mdef), hubble(epoch(cosmo, None)[0] or self.cosmo)
        background, z = self._epoch(cosmo, z)
        density, virial = (float(d.density(background, z)) for d in (definition, parse_mdef("vir")))
        fewest = to_count(min_particles, "min_particles")
        innermost = 0.0 if r_min is None else length(r_min, "r_min", h)
        places = _as_centres(centres, columns, units, h) / (1 + z if comoving else 1)

        def for_each(finder: Finder, label: str, work: Callable[[Neighbourhood], Any]) -> list[Any]:
            limits = np.maximum(self._complete_radii(places), 0)
            tasks = _Batches(finder, places, limits, label == "centres", work)
            found: list[Any] = [None] * len(places)
            with workers.run(tasks, label, progress, unit="batch") as ended:
                for first, outcome in ended:
                    if isinstance(outcome, BaseException):
                        raise outcome
                    found[first :: len(tasks)] = outcome
            return found

        if refine:
            shift = partial(recentred, density=density)
            places = places + for_each(Finder(self._tree, density), "centres", shift)
        # The search for the peak of the circular velocity ends at the virial radius.
        measure = partial(measured, density=density, virial_density=virial)
        rows = for_each(Finder(self._tree, min(density, virial)), "haloes", measure)

        radius, v_max, r_vmax, sums = map(np.array, zip(*rows, strict=True))
        is_cut = np.isinf(radius) | (np.nan_to_num(radius) > self._complete_radii(places))
        found = np.isfinite(radius) & ~is_cut
        radius[~found] = v_max[~found] = r_vmax[~found] = np.nan
        sums[~found] = 0
        fitted, critical = np.full((3, len(places)), np.nan), float(background.rho_crit(z))
        for part in slices(int(found.sum()), 4096):
            some = np.flatnonzero(found)[part]
            fitted[:, some] = fit_concentrations(radius[some], sums[some], critical, innermost)

        count = sums[:, 0].sum(axis=1).astype(np.int64)
        status = np.select(
            [is_cut, ~found, self._are_subhaloes(places, radius, v_max)],
            ["cut", "no halo", "subhalo"],
            np.where((count < fewest) | np.isnan(fitted[0]), "unresolved", "ok"),
        )
        results = {
            "status": status,
            "n_particles": count,
            "M": radial.SPHERE * density * radius**3 * u.Msun,
            "radius": radius * u.kpc,
            # A narrow terminal leaves out the middle columns.
            **_profiles(radius, sums),
            "centre": places * u.kpc,
            "r_min": fitted[2] * u.kpc,
            "concentration_error": fitted[1],
            "r_vmax": r_vmax * u.kpc,
            "v_max": v_max * KM_S,
            "concentration": fitted[0],
        }
        _warn_of(status)
        return _table(results, {"mdef": definition.name, "z": z})

    def _complete_radii(self, centres: FloatArray) -> FloatArray:
        """How far from each centre no particle is missing; negative outside the region."""
        cloud = self._cloud
        limits = np.full(len(centres), cloud.half_box)
        if self._cut < math.inf:
            offsets = wrapped((centres - self._centre).T.copy(), cloud.box)
            # The sphere was cut from something that may have had an edge of its own.
            limits = np.minimum(limits, self._cut - np.sqrt(squared(offsets)))
        return limits if self._vouched else np.minimum(limits, self._edge.distances(centres))

    @cached_property
    def _edge(self) -> Edge:
        return Edge(self._cloud)

    def _are_subhaloes(
        self, centres: FloatArray, radius: FloatArray, v_max: FloatArray
    ) -> np.ndarray:
        """Whether each centre lies inside a halo with a higher peak velocity."""
        from scipy.spatial import KDTree

        box, found = self._cloud.box, np.zeros(len(centres), bool)
        # The second remainder folds a rounding up to the side back to 0.
        points = centres if box is None else centres % box % box
        rank = np.argsort(-np.nan_to_num(v_max), kind="stable").argsort()
        hosts = np.flatnonzero(np.isfinite(radius))
        members = KDTree(points, boxsize=box).query_ball_point(points[hosts], radius[hosts])
        for host, inside in zip(hosts, members, strict=True):
            if len(inside) > 1:
                found[inside] |= rank[inside] > rank[host]
        return found


class _Batches(Mapping[int, Callable[[], list[Any]]]):
    """Tasks that cut out their spheres only when they are looked up, which bounds the memory.

    Of n batches, batch i has every nth centre from the ith, so the largest haloes are spread out.
    """

    def __init__(
        self,
        finder: Finder,
        centres: FloatArray,
        limits: FloatArray,
        offsets: bool,
        work: Callable[[Neighbourhood], Any],
    ) -> None:
        self._around, self._work = partial(finder.around, offsets=offsets), work
        self._spheres = list(zip(centres, limits.tolist(), strict=True))

    def __len__(self) -> int:
        return math.ceil(len(self._spheres) / _BATCH)

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __getitem__(self, first: int) -> Callable[[], list[Any]]:
        spheres = [self._around(*sphere) for sphere in self._spheres[first :: len(self)]]
        return partial(_each, self._work, spheres)


def _each(work: Callable[[Neighbourhood], Any], spheres: list[Neighbourhood]) -> list[Any]:
    return [work(sphere) for sphere in spheres]


def _as_centres(
    centres: u.Quantity,
    columns: Mapping[str, Any] | None,
    units: Mapping[str, Any] | None,
    h: float | None,
) -> FloatArray:
    """A user's centres as rows of three coordinates in kpc."""
    is_table = hasattr(centres, "itercols")
    if is_table and not columns and not {"x", "y", "z"} <= {k.lower() for k in centres.colnames}:
        vectors = {k: v for k, v in centres.columns.items() if v.shape[1:] == (3,)}
        lengths = [k for k, v in vectors.items() if v.unit and has_dimension(1 * v.unit, u.kpc)]
        if len(lengths) == 1:
            centres, is_table = vectors[lengths[0]], False
        elif vectors:
            raise InputError(
                f"centres has the vectors {', '.join(vectors)}, of which {len(lengths)} are in a "
                "unit of length. Pass the column of positions itself, with its unit."
            )
    if is_table or isinstance(centres, str | os.PathLike):
        from .particle_file import read_centres

        return read_centres(centres, columns, units, h)
    if columns or units:
        raise InputError("columns and units are for a table of x, y and z. Leave them out.")
    found = np.atleast_2d(floats(centres, u.kpc, "centres", h, "finite"))
    if found.ndim != 2 or found.shape[1] != 3 or not len(found):
        raise InputError(
            f"centres must have shape (n, 3), but has {found.shape}. Give x, y and z in each row."
        )
    return found


def _profiles(radius: FloatArray, sums: FloatArray) -> dict[str, Any]:
    """The columns of `density_profile`, with a row for each halo."""
    inner, outer = radius[:, None] * EDGES[:-1], radius[:, None] * EDGES[1:]
    volume = radial.SPHERE * (outer**3 - inner**3)
    radii = [r * u.kpc for r in (middles(inner, outer), inner, outer)]
    densities = [mass / volume * DENSITY for mass in (sums[:, 1], np.sqrt(sums[:, 2]))]
    return dict(zip(_PROFILE, [*radii, *densities, sums[:, 0].astype(np.int64)], strict=True))


def _table(columns: dict[str, Any], meta: dict[str, Any]) -> "QTable":
    from astropy.table import QTable

    table = QTable(columns, meta=meta, copy=False)
    for name in table.colnames:
        if table[name].dtype.kind == "f":
            table[name].info.format = ".5g"
    return table


def _warn_of(status: np.ndarray) -> None:
    counts = Counter(status.tolist())
    if flagged := [f"{n} '{name}'" for name, n in counts.most_common() if name != "ok"]:
        lost = counts["no halo"] + counts["cut"] > len(status) / 2
        _warn(
            f"Of {len(status)} haloes, the column 'status' flags {', '.join(flagged)}. Select on "
            "it." + " Check the unit of the centres, and say if they are comoving." * lost,
            DataWarning,
        )
