"""What the numbers in a snapshot mean, as the source of each code that writes one defines it.

A physical value is the stored one times a unit, a^p and h^q. GADGET, AREPO and GIZMO have p = 1 for
lengths, p = 1/2 for velocities, and q = -1 for lengths and masses. SWIFT has p = 1 for lengths, and
no h. A dataset's own attributes override these, with two exceptions:

- GIZMO's ``UnitLength_In_CGS`` and ``UnitMass_In_CGS`` are divided by h already (its io.c).
- In a run that is not cosmological, AREPO and GADGET-4 write ``h_scaling = 0`` whatever the units
  (their io.c and io.cc), so it says nothing.

The box is a cube of side ``BoxSize``, unless the compile-time options in ``/Config`` stretch it.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray
from ..._constants import KM_S
from ...cosmology._api import Cosmology
from ...exceptions import FileFormatError
from .arguments import factor
from .hdf5 import attribute

if TYPE_CHECKING:
    import h5py

UNITS = {"length": u.kpc, "mass": u.Msun, "velocity": KM_S}
_CGS = {"length": u.cm, "mass": u.g, "velocity": u.cm / u.s}
_USUAL = {"length": "kpc/h", "mass": "1e10 Msun/h", "velocity": "km/s"}
#: The powers of a and h that turn stored values into physical ones.
_GADGET = {"length": (1.0, -1.0), "mass": (0.0, -1.0), "velocity": (0.5, 0.0)}
_SWIFT = {"length": (1.0, 0.0), "mass": (0.0, 0.0), "velocity": (0.0, 0.0)}
_GIZMO = {"length": "UnitLength_In_CGS", "mass": "UnitMass_In_CGS"}
_FILE_UNITS = {
    "length": (_GIZMO["length"], "UnitLength_in_cm", "Unit length in cgs (U_L)"),
    "mass": (_GIZMO["mass"], "UnitMass_in_g", "Unit mass in cgs (U_M)"),
    "velocity": ("UnitVelocity_in_cm_per_s", "UnitVelocity_In_CGS"),
}
_TO_CGS = (
    "to_cgs",
    "CGSConversionFactor",
    "Conversion factor to CGS (not including cosmological corrections)",
)
_A_POWER = ("a_scaling", "a-scale exponent", "aexp-scale-exponent")
_H_POWER = ("h_scaling", "h-scale exponent", "h-scale-exponent")


class Conventions:
    """The epoch, cosmology and units that an open file states."""

    def __init__(self, file: "h5py.File") -> None:
        self.source = file.filename
        groups = _groups(file)
        self._cgs = {kind: attribute(groups, *names) for kind, names in _FILE_UNITS.items()}
        if self._cgs["length"] and (time := attribute(groups, "Unit time in cgs (U_t)")):
            self._cgs["velocity"] = self._cgs["length"] / time
        self._holds_h = {
            kind for kind, name in _GIZMO.items() if attribute(groups, name) == self._cgs[kind]
        }
        #: What the reader should warn of.
        self.warnings: list[str] = []
        #: The members of one halo or subhalo, as the Illustris and TNG archive serves them.
        self.is_cutout = attribute([file.get("Header")], "CutoutID", "CutoutType") is not None
        self.has_header = "Header" in file
        self.is_swift = attribute([file.get("Header")], "Code") == "SWIFT"
        #: The scale factor is None unless the run is cosmological.
        self.a: float | None = None
        self.cosmo: Cosmology | None = None
        self.h = 1.0
        if self.is_swift:
            self._read_swift(file.get("Cosmology"))
        elif self.has_header:
            self._read_gadget(file["Header"], groups)

    @property
    def z(self) -> float | None:
        """The redshift of a cosmological run."""
        return None if self.a is None else max(1 / self.a - 1, 0.0)

    def _read_swift(self, group: "h5py.Group") -> None:
        def stated(name: str, default: Any = None) -> Any:
            found = attribute([group], name)
            return default if found is None else found

        if not stated("Cosmological run", stated("Scale-factor", 1) != 1 or stated("Omega_m", 0)):
            return
        self._set_epoch(stated("Scale-factor"), stated("h"))
        # Newer versions list the parts of the matter, and may leave their sum out.
        matter = stated("Omega_m") or stated("Omega_cdm", 0) + stated("Omega_b", 0)
        dark_energy = {"w0": stated("w_0", -1.0), "wa": stated("w_a", 0.0)}
        # Massive neutrinos dilute as matter does; the package's presets count them there too.
        matter += stated("Omega_nu_0", 0) if matter else 0
        vacuum, baryons = stated("Omega_lambda"), stated("Omega_b")
        self._set_cosmology(100 * self.h, matter, vacuum, baryons, **dark_energy)

    def _read_gadget(self, header: "h5py.Group", groups: list[Any]) -> None:
        time, redshift = attribute([header], "Time"), attribute([header], "Redshift")
        matter = attribute(groups, "Omega0", "Omega_Matter")
        h = attribute(groups, "HubbleParam")
        cosmological = attribute(groups, "ComovingIntegrationOn")
        is_scale_factor = None not in (time, redshift) and abs(time * (1 + redshift) - 1) < 1e-3
        if cosmological is None:
            # Other runs write a redshift of 0 beside their time.
            cosmological = abs(redshift or 0) > 1e-6 or (matter and is_scale_factor)
            if redshift is None and matter:
                raise self.error(
                    "it has neither a Redshift nor ComovingIntegrationOn, so its Time may or may "
                    "not be a scale factor. Add one of them to its Header."
                )
        if not cosmological:
            self.h = h or 1.0
            return
        if None not in (time, redshift) and not is_scale_factor:
            raise self.error(
                f"its Time, {time:g}, is not the scale factor at its Redshift, {redshift:g}. "
                "Correct its Header."
            )
        self._set_epoch(1 / (1 + redshift) if time is None and redshift is not None else time, h)
        vacuum = attribute(groups, "OmegaLambda", "Omega_Lambda")
        H0, rate = 100 * self.h, attribute(groups, "Hubble")
        # GADGET-4 can run in units without h: HubbleParam is then 1, and Hubble holds the rate.
        if self.h == 1 and rate and self._cgs["length"] and self._cgs["velocity"]:
            H0 = rate * self._cgs["velocity"] / self._cgs["length"] * u.Mpc.to(u.km)
        self._set_cosmology(H0, matter, vacuum, attribute(groups, "OmegaBaryon", "Omega_Baryon"))

    def _set_epoch(self, a: float | None, h: float | None) -> None:
        if not (a and h and 0 < a < math.inf and 0 < h < 2):
            raise self.error(
                f"the run is cosmological, but states a = {a} and h = {h}. Correct its header."
            )
        self.a, self.h = float(a), float(h)
        if a > 1.001:
            raise self.error(f"it lies in the future, at a = {a:g}, where no model here applies.")

    def _set_cosmology(
        self,
        H0: float,
        matter: float | None,
        vacuum: float | None,
        baryons: float | None,
        **more: float,
    ) -> None:
        if not matter:
            return
        flat = vacuum is None or abs(1 - matter - vacuum) < 1e-3
        self.cosmo = Cosmology(H0, matter, None if flat else vacuum, Ob0=baryons or 0.0, **more)

    def scale(
        self,
        kind: str,
        dataset: "h5py.Dataset | None",
        given: Mapping[str, u.UnitBase],
        h: float | None,
    ) -> float | None:
        """The factor from stored values to physical kpc, Msun or km/s, if it is known.

        `dataset` is None for values in the header. `h` is for the user's own units.
        """
        usual = (_SWIFT if self.is_swift else _GADGET)[kind]
        cgs = attribute([dataset], *_TO_CGS)
        # A factor of 0 marks a dataset whose attributes were never filled in.
        stated = [None if cgs == 0 else attribute([dataset], *n) for n in (_A_POWER, _H_POWER)]
        if self.a is None and attribute([dataset], "h_scaling") == 0:
            stated[1] = None
        a_power, h_power = (y if x is None else x for x, y in zip(stated, usual, strict=True))
        expansion = (self.a or 1.0) ** a_power
        if not cgs and (cgs := self._cgs[kind]) and kind in self._holds_h:
            h_power = 0.0
        name = f"units[{kind!r}]"
        users = None if kind not in given else factor(given[kind], UNITS[kind], name, h)

        if not cgs:
            if users is None:
                return None
            if self.a is not None and h_power and self.h != 1 and _lacks_h(given[kind], kind):
                self.warnings.append(
                    f"{name} = {given[kind]} is taken as it stands, but GADGET's units usually "
                    f"hold h, as in '{_USUAL[kind]}', and {self.source} has h = {self.h:g}."
                )
            return float(users) * expansion
        bare = cgs * _CGS[kind].to(UNITS[kind])
        ours = bare * self.h**h_power
        # Outside cosmology, HubbleParam is often left over from another parameter file.
        doubtful = self.a is None and ours != bare
        if users is None and doubtful:
            raise self.error(
                f"the run is not cosmological, but states h = {self.h:g}, so its unit of {kind} "
                f"may or may not be divided by h. Give it, as {ours:.6g} or {bare:.6g} "
                f"{UNITS[kind]}, with {_how(kind)}."
            )
        if users is None:
            return ours * expansion
        for meant in (ours, bare) if doubtful else (ours,):
            if math.isclose(users, meant, rel_tol=2e-3):
                return meant * expansion
        raise self.error(
            f"its unit of {kind} is {ours:.6g} {UNITS[kind]}, h included, but {name} = "
            f"{given[kind]} is {users:.6g}. Drop your unit, or correct the file."
        )

    def states_unit(self, kind: str, dataset: "h5py.Dataset | None") -> bool:
        """Whether the file itself gives the unit of a dataset, or with None of its header."""
        return bool(attribute([dataset], *_TO_CGS) or self._cgs[kind])

    def box(self, file: "h5py.File") -> FloatArray | None:
        """The three sides of the periodic box as stored, or None."""
        sides = attribute([file.get("Header"), file.get("Parameters")], "BoxSize")
        flag = attribute(_groups(file), "PeriodicBoundariesOn", "InitialConditions:periodic")
        config = [file.get("Config")]
        options = set(config[0].attrs) if config[0] is not None else set()
        # GADGET-4, which alone has the parameter Hubble, is periodic only if compiled so.
        if options and attribute([file.get("Parameters")], "Hubble") is not None:
            flag = int("PERIODIC" in options)
        walls = options & {"REFLECTIVE_X", "REFLECTIVE_Y", "REFLECTIVE_Z"}
        is_open = str(flag) == "0" or "GRAVITY_NOT_PERIODIC" in options or len(walls) == 3
        if sides is None or is_open or not np.all(np.asarray(sides) > 0):
            return None
        if partly := sorted(walls | (options & {"GRAVITY_TALLBOX"})):
            self.warnings.append(
                f"{self.source} is periodic along only some axes ({partly[0]}), and is read as "
                "not periodic. Keep away from its faces, and pass periodic=False."
            )
            return None
        # AREPO's option multiplies a side; GADGET-4's divides it by a power of two.
        stretch = [float(attribute(config, f"LONG_{x}", f"BOX_LONG_{x}") or 1) for x in "XYZ"]
        halvings = [float(attribute(config, f"LONG_{x}_BITS") or 0) for x in "XYZ"]
        box = np.full(3, sides, dtype=float)
        return box if np.ptp(box) else box * stretch / np.exp2(halvings)

    def no_unit(self, kind: str) -> FileFormatError:
        """The error for a unit that nobody has stated."""
        return self.error(
            f"it states no unit of {kind}, and units are never guessed. Give it with {_how(kind)}. "
            f"GADGET's usual one is '{_USUAL[kind]}'."
        )

    def error(self, text: str) -> FileFormatError:
        """An error, to be raised, that names the file."""
        return FileFormatError(f"{self.source}: {text}")


def _groups(file: "h5py.File") -> list[Any]:
    return [file.get(name) for name in ("Units", "Parameters", "Header")]


def _how(kind: str) -> str:
    """The way to give a unit."""
    return f"units={{{kind!r}: UNIT}} (command line: --unit {kind}=UNIT)"


def _lacks_h(unit: u.UnitBase, kind: str) -> bool:
    return bool(unit.is_equivalent(UNITS[kind]))
