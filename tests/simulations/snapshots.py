"""Snapshots laid out as each code's manual describes them."""

import astropy.units as u
import numpy as np

from tests.support import oracle

A, H, BOX = 0.5, 0.7, 1000.0
LENGTH, MASS, SPEED = u.kpc.to(u.cm), 1e10 * u.Msun.to(u.g), 1e5
GADGET_UNITS = {"length": "kpc/h", "mass": "1e10 Msun/h", "velocity": "km/s"}
_DATASETS = {"Coordinates": (1, 0, 0), "Masses": (0, 1, 0), "Velocities": (0, 0, 1)}


def species(seed=0, count=300):
    """Stored values: dark matter of one mass, and stars of many."""
    rng = np.random.default_rng(seed)
    found = {}
    for number, size in ((1, count), (4, count // 3)):
        found[number] = {
            "Coordinates": rng.uniform(0, BOX, (size, 3)),
            "Velocities": rng.normal(0, 100, (size, 3)),
            "Masses": np.full(size, 0.01) if number == 1 else rng.uniform(1e-3, 2e-3, size),
        }
    found[1]["Coordinates"][0] = found[1]["Velocities"][0] = 100
    return found


def write(folder, code, particles=None, files=1, a=A):
    """Write a snapshot of "gadget2", "gadget4", "arepo" or "swift", and return its first file."""
    particles = species() if particles is None else particles
    names = [f"snap_007.{i}.hdf5" for i in range(files)] if files > 1 else ["snap_007.hdf5"]
    types = range(7 if code == "swift" else 6)
    totals = [len(particles[n]["Masses"]) if n in particles else 0 for n in types]
    for i, name in enumerate(names):
        rows = [np.array_split(np.arange(total), files)[i] for total in totals]
        with oracle("h5py").File(folder / name, "w") as file:
            file.create_group("Header").attrs.update(
                NumPart_ThisFile=np.array([len(r) for r in rows], "u4"),
                NumPart_Total=np.array(totals, "u4"),
                NumPart_Total_HighWord=np.zeros(len(types), "u4"),
                MassTable=np.zeros(len(types)),
                NumFilesPerSnapshot=files,
                BoxSize=BOX,
                Time=a,
                Redshift=1 / a - 1,
            )
            for number, arrays in particles.items():
                group = file.create_group(f"PartType{number}")
                group["ParticleIDs"] = rows[number].astype("u8") + sum(totals[:number])
                for key, values in arrays.items():
                    if key == "Masses" and number == 1 and code != "swift":
                        file["Header"].attrs["MassTable"] = [0, values[0], 0, 0, 0, 0]
                    else:
                        group[key] = values[rows[number]]
                        group[key].attrs.update(_attributes(code, *_DATASETS[key]))
            (_swift if code == "swift" else _gadget)(file, code, a)
    return folder / names[0]


def _attributes(code, length, mass, speed):
    cgs = LENGTH**length * MASS**mass * SPEED**speed
    if code == "swift":
        found = {
            "U_L exponent": length + speed,
            "U_M exponent": mass,
            "U_t exponent": -speed,
            "a-scale exponent": length,
            "h-scale exponent": 0,
            "Conversion factor to CGS (not including cosmological corrections)": cgs,
        }
        return {key: np.array([value], float) for key, value in found.items()}
    found = {"a_scaling": length + speed / 2, "h_scaling": -length - mass, "to_cgs": cgs}
    found |= {"length_scaling": length, "mass_scaling": mass, "velocity_scaling": speed}
    return {} if code == "gadget2" else {key: float(value) for key, value in found.items()}


def _gadget(file, code, a):
    facts = {"HubbleParam": H, "Omega0": 0.3, "OmegaLambda": 0.7}
    units = {"UnitLength_in_cm": LENGTH, "UnitMass_in_g": MASS, "UnitVelocity_in_cm_per_s": SPEED}
    if code != "gadget4":
        file["Header"].attrs.update(facts | (units if code == "arepo" else {}))
    if code != "gadget2":
        file.create_group("Parameters").attrs.update(facts | units, ComovingIntegrationOn=1)
        file.create_group("Config").attrs.update({"VORONOI": 1} if code == "arepo" else {})


def _swift(file, code, a):
    header = file["Header"].attrs
    header.update(Code=np.bytes_("SWIFT"), BoxSize=[BOX] * 3, Time=[5.9], Dimension=[3])
    header.update({"Scale-factor": [a], "NumFilesPerSnapshot": [header["NumFilesPerSnapshot"]]})
    header.update(Virtual=[0])
    cosmology = {"Cosmological run": 1, "Scale-factor": a, "Redshift": 1 / a - 1, "h": H}
    cosmology |= {"Omega_m": 0.3, "Omega_b": 0.05, "Omega_cdm": 0.25, "Omega_lambda": 0.7}
    cosmology |= {"Omega_nu_0": 0.0, "w_0": -1.0, "w_a": 0.0}
    units = {
        "Unit length in cgs (U_L)": LENGTH,
        "Unit mass in cgs (U_M)": MASS,
        "Unit time in cgs (U_t)": LENGTH / SPEED,
        "Unit temperature in cgs (U_T)": 1.0,
    }
    groups = {"Cosmology": cosmology, "Units": units, "InternalCodeUnits": units}
    for name, values in (groups | {"Policy": {"self gravity": 1}, "Parameters": {}}).items():
        file.create_group(name).attrs.update({key: [value] for key, value in values.items()})
