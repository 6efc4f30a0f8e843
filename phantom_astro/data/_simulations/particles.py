"""A halo, or a whole box, of simulation particles."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, to_count, to_number, to_scalar, with_unit
from ..._constants import DENSITY, KM_S
from ..._registry import choose
from ...cosmology._api import Cosmology, parse_mdef
from ...exceptions import DataWarning, InputError, _warn
from ...io._api import PathLike
from . import moments, radial
from .arguments import epoch, floats, hubble, length, point, shell_edges, spelled
from .cloud import check_box, squared
from .haloes import HaloTables
from .region import box_sides, copied_cloud
from .tables import middles, shell_table

if TYPE_CHECKING:
    from astropy.table import QTable


class Particles(HaloTables):
    """Simulation particles, and what they measure about their centre.

    Arrays are copied, in their own precision. They may carry the units of astropy, pynbody or yt.
    ``len(particles)`` counts them, and each argument is also an attribute.

    Parameters
    ----------
    positions : Quantity
        Physical coordinates, with shape (n, 3).
    masses : Quantity
        One for each particle, or one for all.
    velocities : Quantity, optional
        Peculiar velocities, with the same shape.
    box_size : Quantity, optional
        The side, or the three sides, of a periodic box.
    centre : Quantity, optional
        Used as it is. The default is found by a shrinking sphere; see `recentre`.
    complete_radius : Quantity, optional
        No particle is missing within this distance of the centre; infinite for an isolated halo.
        By default, the particles count as complete as far as they reach in every direction.
    cosmo : Cosmology, optional
        It allows input in h units, and is the default of the methods that need one.
    z : float, optional
        The redshift, likewise.

    Examples
    --------
    >>> positions = np.random.default_rng(1).normal(5, 1, (1000, 3)) * u.kpc
    >>> stars = Particles(positions, 1e6 * u.Msun, centre=[5, 5, 5] * u.kpc)
    >>> stars.density_profile([0, 1, 2] * u.kpc).colnames
    ['r', 'r_inner', 'r_outer', 'rho', 'error', 'count']
    """

    def __init__(
        self,
        positions: u.Quantity,
        masses: u.Quantity,
        velocities: u.Quantity | None = None,
        box_size: u.Quantity | None = None,
        centre: u.Quantity | None = None,
        *,
        complete_radius: u.Quantity | None = None,
        cosmo: Cosmology | None = None,
        z: float | None = None,
    ) -> None:
        cosmo, z = epoch(cosmo, z)
        h = hubble(cosmo)
        cloud = copied_cloud(positions, masses, velocities, box_sides(box_size, h), h)
        check_box(cloud)
        cut = None
        if isinstance(complete_radius, u.Quantity) and np.all(complete_radius.value == np.inf):
            cut = math.inf
        elif complete_radius is not None:
            cut = length(complete_radius, "complete_radius", h)
        middle = None if centre is None else point(centre, "centre", h)
        self._hold(cloud, middle, cut, cosmo, z, cut is not None)

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        centre: u.Quantity | None = None,
        radius: u.Quantity | None = None,
        comoving: bool = False,
        types: int | str | Sequence[int | str] | None = None,
        units: Mapping[str, str | u.UnitBase | u.Quantity] | None = None,
        columns: Mapping[str, str | int | None] | None = None,
        mass: u.Quantity | None = None,
        box_size: u.Quantity | None = None,
        periodic: bool = True,
        cosmo: Cosmology | None = None,
        z: float | None = None,
    ) -> Self:
        """Read a GADGET, AREPO, GIZMO or SWIFT snapshot in HDF5, or a table of particles.

        A snapshot's factors of a and h are applied, and its box, cosmology and redshift are kept.
        HDF5 needs the extra ``hdf5``.

        Parameters
        ----------
        path : path-like
            Of a snapshot in several files: any of them, their common stem, or their folder.
        centre, radius : Quantity, optional
            Keep only this sphere. A snapshot is read in pieces, and may be larger than memory.
        comoving : bool, optional
            `centre` and `radius` are comoving, and so are the positions and box of a table.
        types : int, str or list, optional
            Numbers of particle types, or "gas", "dm", "stars", "black_holes". By default, all.
            The wind cells of Illustris and TNG are of type 4, but count as "gas".
        units : dict, optional
            For "length", "mass" or "velocity", a unit that the file does not state. Include its
            h, as in "1e10 Msun/h". Without a unit for them, a snapshot's velocities are not read.
        columns : dict, optional
            For "x", "y", "z", "mass", "vx", "vy" or "vz" of a table, the column's name or its
            number counted from 1; None leaves it out.
        mass, box_size : Quantity, optional
            The mass of each particle, and the periodic box, for a file that states none.
        periodic : bool, optional
            False ignores the box that a snapshot states; `box_size` may then give another.
        cosmo, z : optional
            For a file that states none. If it does, they must agree with it.

        Returns
        -------
        Particles
            In physical units, without h.

        Raises
        ------
        FileFormatError
            If the file is incomplete, or cannot be read without guessing.

        Notes
        -----
        GADGET, AREPO and GIZMO store lengths times h / a, masses times h and velocities over
        sqrt(a); SWIFT stores lengths over a, and has no h. GADGET-2 and 3 files often state no
        units, and usually need ``units={"length": "kpc/h", "mass": "1e10 Msun/h", "velocity":
        "km/s"}``; a whole box is then checked against the mean density of its ``Omega0``.
        GADGET's binary formats are not read, nor by default SWIFT's neutrinos.

        In a table, a unit on one of x, y and z serves all three, and likewise for the velocities. A
        comment such as ``snapshot at z = 2`` gives the redshift. One such as ``run started at z =
        99`` is not used, and is reported unless the file's own redshift or `z` settles the matter.
        """
        from .particle_file import Request, read_particles

        cosmo, z = epoch(cosmo, z)
        request = Request(
            centre, radius, comoving, types, units, columns, mass, box_size, periodic, cosmo, z
        )
        return cls._holding(*read_particles(path, request))

    def recentre(
        self,
        guess: u.Quantity | None = None,
        radius: u.Quantity | None = None,
        *,
        shrink: float = 0.975,
        min_particles: int | None = None,
    ) -> Self:
        """The same particles about the centre of a shrinking sphere (Power et al. 2003).

        Parameters
        ----------
        guess, radius : Quantity, optional
            The first sphere. By default it is the one that was read or cut out; or else it holds
            all particles, or in a periodic box lies around the densest region.
        shrink : float, optional
            The factor on the radius at each step.
        min_particles : int, optional
            Stop when the sphere holds fewer. By default 1000, or 1% of the first sphere if less.

        Returns
        -------
        Particles
            A new object; this one is unchanged.
        """
        if (shrink := to_scalar(to_number(shrink, "shrink"), "shrink")) >= 1:
            raise InputError(f"shrink must be below 1, such as 0.975, but is {shrink:g}.")
        centre = self._find_centre(
            None if guess is None else point(guess, "guess", self._h),
            None if radius is None else length(radius, "radius", self._h),
            shrink,
            None if min_particles is None else to_count(min_particles, "min_particles"),
        )
        moved = self._cloud.distance(centre, self._centre) if self._cut < math.inf else 0.0
        return self._about(self._cloud, centre, max(self._cut - moved, 0.0))

    def sphere(self, radius: u.Quantity) -> Self:
        """The particles within `radius` of the centre, as a copy that is complete to there.

        Parameters
        ----------
        radius : Quantity
            Physical.

        Returns
        -------
        Particles
            A new object; this one is unchanged.
        """
        radius = length(radius, "radius", self._h)
        self._refuse_beyond_cut(radius, "radius")
        self._refuse_empty(self._shells.binned(np.array([radius]))[0, 0], 0, radius)
        rows = np.concatenate([rows for rows, _, _ in self._shells.between(0, radius)])
        return self._about(self._cloud.subset(rows), self._centre, min(radius, self._cut))

    @property
    def radii(self) -> u.Quantity:
        """Each particle's distance from the centre, in kpc."""
        cloud = self._cloud
        parts = [squared(cloud.offsets(rows, self._centre)) for rows in cloud.pieces()]
        return with_unit(np.sqrt(np.concatenate(parts)), u.kpc)

    def enclosed_mass(self, r: u.Quantity) -> u.Quantity:
        """The mass in Msun of the particles closer to the centre than `r`.

        Parameters
        ----------
        r : Quantity
            Physical radii, of any shape.

        Returns
        -------
        Quantity
            In Msun.
        """
        r = floats(r, u.kpc, "r", self._h, "non-negative")
        self._check_reach(np.max(r, initial=0), "r")
        radii, places = np.unique(np.ravel(r), return_inverse=True)
        mass = self._shells.binned(radii)[1].cumsum()
        return with_unit(mass[places].reshape(np.shape(r)), u.Msun)

    def density_profile(self, edges: u.Quantity) -> "QTable":
        """The mean density in shells, for `ProfileFitter.from_table`.

        Parameters
        ----------
        edges : Quantity
            Rising radii. A shell includes its inner edge.

        Returns
        -------
        QTable
            "r" (the geometric mean of the edges), "r_inner", "r_outer", "rho", "error" and
            "count". The error is the shot noise, sqrt(sum m^2) / volume; 0 in an empty shell.
        """
        edges, (count, mass, mass2) = self._binned(edges)
        volume = radial.SPHERE * np.diff(edges**3)
        columns = {"rho": mass / volume * DENSITY, "error": np.sqrt(mass2) / volume * DENSITY}
        return self._table(edges, columns | {"count": count.astype(np.int64)})

    def dispersion_profile(
        self, edges: u.Quantity, *, bulk_velocity: u.Quantity | None = None
    ) -> "QTable":
        """Mass-weighted velocity moments in shells.

        Parameters
        ----------
        edges : Quantity
            Rising radii.
        bulk_velocity : Quantity, optional
            The halo's own; by default the mean within the last edge.

        Returns
        -------
        QTable
            The radii and "count"; the mean radial velocity "v_r" and the dispersion "sigma_r"
            about it; "sigma_t", the root mean square of one tangential component, rotation
            included; and "beta" = 1 - sigma_t^2 / sigma_r^2. Each has a column such as
            "sigma_r_error", valid for any distribution of velocities given some tens of
            particles. A shell with fewer than two gives NaN.
        """
        if self._cloud.velocities is None:
            raise InputError(
                "These particles have no velocities. Pass velocities=, or if their file states no "
                "unit for them, read it with units={'velocity': 'km/s'}."
            )
        edges, _ = self._binned(edges)
        if bulk_velocity is None:
            bulk = moments.mean_velocity(self._shells, edges[-1])
        else:
            bulk = np.asarray(floats(bulk_velocity, KM_S, "bulk_velocity", None, "finite"))
        if bulk.shape != (3,):
            raise InputError(f"bulk_velocity needs three components, but is {bulk_velocity}.")
        found = moments.dispersions(self._shells, edges, bulk)
        plain = ("beta", "beta_error", "count")
        return self._table(edges, {k: v if k in plain else v * KM_S for k, v in found.items()})

    def _binned(self, edges: u.Quantity) -> tuple[FloatArray, FloatArray]:
        edges = shell_edges(edges, self._h)
        sums = self._shells.binned(edges)[:, 1:]
        self._refuse_empty(sums[0].sum(), edges[0], edges[-1])
        self._check_reach(edges[-1], "edges")
        return edges, sums

    def _table(self, edges: FloatArray, columns: dict[str, Any]) -> "QTable":
        inner, outer = edges[:-1], edges[1:]
        return shell_table(middles(inner, outer), inner, outer, columns, z=self.z)

    def overdensity_radius(
        self, mdef: str, *, cosmo: Cosmology | None = None, z: float | None = None
    ) -> u.Quantity:
        """The radius in kpc at which the mean density first falls to that of `mdef`.

        Parameters
        ----------
        mdef : str
            Such as "200c", "200m" or "vir".
        cosmo, z : optional
            By default the particles' own.

        Returns
        -------
        Quantity
            In physical kpc.

        Raises
        ------
        InputError
            If the particles are never that dense, or still are where they stop being complete.
        """
        return with_unit(self._boundary(mdef, cosmo, z)[0], u.kpc)

    def overdensity_mass(
        self, mdef: str, *, cosmo: Cosmology | None = None, z: float | None = None
    ) -> u.Quantity:
        """The mass in Msun, bound or not, within `overdensity_radius`.

        Parameters
        ----------
        mdef, cosmo, z
            As in `overdensity_radius`.

        Returns
        -------
        Quantity
            In Msun.
        """
        radius, density = self._boundary(mdef, cosmo, z)
        return with_unit(radial.SPHERE * density * radius**3, u.Msun)

    def _boundary(self, mdef: str, cosmo: Cosmology | None, z: float | None) -> tuple[float, float]:
        definition = parse_mdef(mdef)
        density = float(definition.density(*self._epoch(cosmo, z)))
        found = radial.overdensity_radius(self._shells, density)
        limit = self._reach(math.inf if found is None else found[0])
        if found is not None and found[0] <= limit:
            if found[1] < 20:
                _warn(
                    f"Only {found[1]} particles lie within R{definition.name}. Check that the "
                    f"centre, {spelled(self._centre)}, is a halo's.",
                    DataWarning,
                )
            return found[0], density
        total, outermost = self._shells.inside[1, -1], self._cloud.farthest(self._centre)
        mass = self._shells.binned(np.array([min(limit, outermost)]))[1, 0]
        radius = float(np.cbrt(total / (radial.SPHERE * density)))
        if found is None and mass == total and self._outermost <= radius <= limit:
            return radius, density
        if found is None and mass < density * radial.SPHERE * limit**3:
            raise InputError(
                f"The mean density about {spelled(self._centre)} never reaches that of mdef="
                f"{definition.name!r}. Check the centre, and the units of positions and masses."
            )
        raise InputError(
            f"R{definition.name} lies beyond {limit:.4g} kpc, where the particles stop being "
            "complete. Use a larger region or a higher overdensity; or for an isolated halo, "
            "pass complete_radius=np.inf * u.kpc."
        )

    @cached_property
    def _peak(self) -> tuple[float, float, str]:
        limit = min(self._cut, self._cloud.half_box)
        virial = None
        if self.cosmo is not None and self.z is not None:
            density = parse_mdef("vir").density(*self._epoch(None, None))
            virial = radial.overdensity_radius(self._shells, float(density))
            limit = limit if virial is None else min(limit, virial[0])
        if (found := radial.peak_speed(self._shells, limit)) is None:
            raise InputError(
                f"Fewer than {radial.FEWEST_FOR_SPEED} particles lie in the halo about "
                f"{spelled(self._centre)}, too few for a circular velocity. Check the centre."
            )
        speed, radius = found
        warning = ""
        if virial is None and (inner := radial.inner_peak(self._shells, radius)):
            warning = (
                f"The circular velocity is highest at {radius:.4g} kpc, but has another peak at "
                f"{inner:.4g} kpc. If that is your halo, cut it out with sphere(radius)."
            )
        elif 1.05 * radius > min(limit, self._outermost):
            warning = (
                f"The circular velocity still rises at {radius:.4g} kpc, where the halo or the "
                "particles end, so v_max and r_vmax are lower limits."
            )
        return speed, radius, warning

    def _checked_peak(self) -> tuple[float, float]:
        speed, radius, warning = self._peak
        if warning:
            _warn(warning, DataWarning)
        return speed, radius

    @property
    def v_max(self) -> u.Quantity:
        """The peak of sqrt(G M / r) in km/s, from the tenth particle outwards.

        With a cosmology and a redshift, the search ends at the virial radius.
        """
        return with_unit(self._checked_peak()[0], KM_S)

    @property
    def r_vmax(self) -> u.Quantity:
        """The radius of `v_max`, in kpc. The peak is flat, so this is noisy."""
        return with_unit(self._checked_peak()[1], u.kpc)

    def convergence_radius(
        self, *, cosmo: Cosmology | None = None, z: float | None = None
    ) -> u.Quantity:
        """The radius in kpc inside which two-body relaxation has altered the profile.

        It is where (sqrt(200) / 8) (N / ln N) (mean density / critical density)^(-1/2) last
        rises through 0.6 (Power et al. 2003). Stay a few softening lengths out as well.

        Parameters
        ----------
        cosmo, z : optional
            They give the critical density; by default the particles' own.

        Returns
        -------
        Quantity
            In physical kpc.
        """
        background, z = self._epoch(cosmo, z)
        radius = radial.convergence_radius(self._shells, float(background.rho_crit(z)))
        if radius is None:
            raise InputError(
                f"These {len(self)} particles are too few to be converged at any radius. "
                "Use a larger region."
            )
        self._check_reach(radius, "The convergence radius")
        count, mass, mass2 = self._shells.binned(np.array([radius]))[:, 0]
        if count * mass2 > 1.01 * mass**2:
            _warn(
                "The convergence radius is calibrated for dark matter of one particle mass, but "
                f"the masses within {radius:.4g} kpc differ. Use the dark matter alone."
            )
        return with_unit(radius, u.kpc)

    def axis_ratios(
        self,
        radius: u.Quantity,
        *,
        reduced: bool = False,
        hold: str = "major",
        iterate: bool = True,
    ) -> dict[str, Any]:
        """The shape of the halo, as the keywords of `TriaxialHalo`.

        The tensor sum(w m x_i x_j) is taken in an ellipsoid, which then takes the tensor's shape,
        until that settles (Dubinski & Carlberg 1991; Zemp et al. 2011).

        Parameters
        ----------
        radius : Quantity
            Of the first sphere.
        reduced : bool, optional
            If true, w is the inverse square of the ellipsoidal radius; otherwise 1.
        hold : {"major", "volume"}, optional
            What the ellipsoid keeps of the sphere: its radius as semi-major axis, or its volume.
        iterate : bool, optional
            False gives one pass in the sphere, which comes out far too round.

        Returns
        -------
        dict
            The ratios "minor" and "intermediate" to the major axis, and the angles "theta" and
            "phi" of a view along the particles' z axis.
        """
        ratios, axes = self._ellipsoid(radius, reduced, hold, iterate)
        x, y, z = axes[:, 2]
        angles = np.degrees([math.atan2(math.hypot(x, y), z), math.atan2(y, x)]) * u.deg
        shape = {"minor": float(ratios[0]), "intermediate": float(ratios[1])}
        return shape | {"theta": angles[0], "phi": angles[1]}

    def principal_axes(
        self,
        radius: u.Quantity,
        *,
        reduced: bool = False,
        hold: str = "major",
        iterate: bool = True,
    ) -> FloatArray:
        """Unit vectors, as rows, along the halo's minor, intermediate and major axes.

        Parameters
        ----------
        radius, reduced, hold, iterate
            As in `axis_ratios`.

        Returns
        -------
        ndarray
            Of shape (3, 3), in the particles' coordinates.
        """
        return self._ellipsoid(radius, reduced, hold, iterate)[1]

    def _ellipsoid(
        self, radius: u.Quantity, reduced: bool, hold: str, iterate: bool
    ) -> tuple[FloatArray, FloatArray]:
        ratios, axes, major = moments.ellipsoid(
            self._shells,
            length(radius, "radius", self._h),
            reduced=reduced,
            hold_volume=choose("value of hold", hold, ("major", "volume")) == "volume",
            iterate=iterate,
        )
        self._check_reach(major, "The ellipsoid")
        # Right-handed, and with signs that do not depend on the linear algebra library.
        axes = axes * np.where(axes[:, 2:] < 0, -1, 1)
        return ratios, np.array([axes[0], np.cross(axes[2], axes[0]), axes[2]])
