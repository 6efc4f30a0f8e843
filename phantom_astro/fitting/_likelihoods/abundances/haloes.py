"""The mass function that a likelihood uses, and its integral N(>M) as a table.

A user names a model for cold dark matter. A warm or fuzzy cosmology gets that same model as the
baseline of a suppression, so the counts tend to the cold ones as the particle grows heavy. Without
that, a Bayes factor would compare two fitting functions and not two particles.

N(>M) is summed downwards over cells of 0.1 dex, with three Gauss-Legendre nodes in each. A fit that
varies only the particle's mass would repeat nearly the same sums 200,000 times. So they are done
once, on a lattice of particle masses, and interpolated.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ...._boundary import FloatArray, Floats
from ...._frozen import Frozen
from ...._numerics.quadrature import gauss_legendre
from ....cosmology._api import Background, Cosmology, varied
from ....exceptions import InputError
from ....linear import PowerSpectrum
from ....linear._api import TOPHAT, get_filter, spectrum_for, spectrum_of
from ....relations import MassFunction
from ....relations._api import halo_kernel

#: The step of every table in ln M.
STEP = 0.1 * math.log(10)

_SUPPRESSIONS = {"WDM": "schneider12", "mixed": "schneider12", "FDM": "schive16"}
#: In keV, and in 1e-22 eV. Above the last, no halo of 1e8 Msun differs from a cold one by 1e-6.
_PARTICLES = {"m_wdm": np.geomspace(0.1, 1e3, 241), "m22": np.geomspace(1e-2, 1e6, 241)}
#: The error in ln N of a lattice with twice the step, above which the lattice is not used.
_TOLERANCE = 3e-3


class Abundance(Frozen):
    """A cold mass function, and the way in which warm or fuzzy dark matter changes it."""

    baseline: str
    suppression: str | None
    options: dict[str, Any]
    #: Whether a filter, not a fitted suppression, carries the cut-off into the counts.
    filtered: bool

    def __init__(self, model: str, options: Mapping[str, Any]) -> None:
        options, chosen = dict(options), MassFunction.models[model]
        suppression = None
        if "baseline" in chosen.options:
            suppression, chosen = chosen.key, MassFunction.models[options.pop("baseline", "st")]
        elif chosen.scenario != "CDM":
            raise InputError(
                f"mass_function={model!r} has no cold baseline to compare with. Register it with "
                "the option baseline=None, or name a model for cold dark matter."
            )
        filtered = get_filter(options.get("filter", "tophat")).model is not TOPHAT.model
        self._set(baseline=chosen.key, suppression=suppression, options=options, filtered=filtered)
        # Faults in the options show now, and not in the middle of a fit.
        cosmo = Cosmology.from_name("Planck18")
        particle = {"WDM": {"m_wdm": 3 * u.keV}, "FDM": {"m22": 1.0}}
        self.of(spectrum_of(cosmo.clone(**particle.get(MassFunction.models[model].scenario, {}))))

    def _cold(self, source: PowerSpectrum) -> MassFunction:
        own = MassFunction.models[self.suppression].options if self.suppression else ()
        options = {name: value for name, value in self.options.items() if name not in own}
        return MassFunction(source, self.baseline, **options)

    def of(self, spectrum: PowerSpectrum) -> MassFunction:
        """The mass function for this spectrum's dark matter."""
        scenario, model = spectrum.cosmo.scenario, self.suppression
        if model is None and not self.filtered:
            model = _SUPPRESSIONS.get(scenario)
        if model is None or (scenario == "CDM" and not spectrum._is_suppressed):
            return self._cold(spectrum)
        return MassFunction(spectrum, model, baseline=self.baseline, **self.options)

    def settings(self) -> dict[str, Any]:
        """The choices, as JSON-safe values."""
        options = {name: str(value) for name, value in self.options.items()}
        return {"mass_function": self.baseline, "suppression": self.suppression, "options": options}


def volume_per_redshift(background: Background, z: Floats) -> Floats:
    """The comoving dV/dz in Mpc^3 per steradian."""
    distance = background.transverse(background.comoving(z))
    return background.hubble_distance * distance**2 / np.sqrt(background.e2(z))


def ln_above(per_ln_mass: Callable[[FloatArray], FloatArray], ln_masses: FloatArray) -> FloatArray:
    """The log of the integral of a function of M from each of `ln_masses` upwards.

    The masses are `STEP` apart, and run along the last axis. Nothing lies a step above the last.
    """
    nodes, weights = gauss_legendre(3)
    values = per_ln_mass(np.exp(ln_masses[:, None] + STEP * nodes).ravel())
    cells = values.reshape(*values.shape[:-1], -1, len(nodes)) @ (STEP * weights)
    return np.log(np.maximum(np.cumsum(cells[..., ::-1], axis=-1)[..., ::-1], 1e-300))


def cubic_stencil(position: FloatArray, count: int) -> tuple[NDArray[np.intp], FloatArray]:
    """The four nodes around each position in a table of `count`, and their Lagrange weights.

    `position` counts in steps from the first node. Both results gain a last axis of length 4.
    """
    position = np.clip(np.nan_to_num(position), 0, count - 1)
    second = np.clip(position.astype(np.intp), 1, count - 3)
    b = position - second
    a, c, d = b + 1, b - 1, b - 2
    weights = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=-1)
    return second[..., None] + np.arange(-1, 3), weights


def ln_table(
    abundance: Abundance, spectrum: PowerSpectrum, z: FloatArray, ln_masses: FloatArray
) -> FloatArray:
    """Ln N(>M) in Mpc^-3, with the shape (redshifts, cosmologies or 1, masses)."""
    cosmo, axes = spectrum.cosmo, (tuple(z.tolist()), tuple(ln_masses.tolist()))
    if not cosmo.shape:
        return _remembered(abundance, spectrum, *axes)
    name = {"WDM": "m_wdm", "FDM": "m22"}.get(cosmo.scenario)
    if name is not None and cosmo._varied == {name}:
        lattice = _PARTICLES[name]
        position = np.log(np.ravel(cosmo._columns[name]) / lattice[0]) / math.log(
            lattice[1] / lattice[0]
        )
        all_masses = spectrum_for(spectrum, varied(cosmo._cdm, {name: lattice[:, None]})[0])
        if position.min() >= 0 and (table := _lattice(abundance, all_masses, *axes)) is not None:
            return _between_rows(table, position)
    return _computed(abundance, spectrum, *axes)


def _computed(
    abundance: Abundance,
    spectrum: PowerSpectrum,
    z: tuple[float, ...],
    ln_masses: tuple[float, ...],
) -> FloatArray:
    model, redshifts = abundance.of(spectrum), np.reshape(z, (-1, 1, 1))
    kernel = halo_kernel(model)
    return ln_above(lambda mass: np.asarray(kernel(mass, redshifts)), np.array(ln_masses))


_remembered = lru_cache(maxsize=8)(_computed)


@lru_cache(maxsize=4)
def _lattice(
    abundance: Abundance,
    spectrum: PowerSpectrum,
    z: tuple[float, ...],
    ln_masses: tuple[float, ...],
) -> FloatArray | None:
    """The table for a lattice of particles; None if it is too rough to interpolate."""
    table = _computed(abundance, spectrum, z, ln_masses)
    # Every other row is predicted from the rest. The full lattice then errs 16 times less.
    known, wanted = table[:, ::2], table[:, 1::2]
    errors = _between_rows(known, np.arange(0.5, wanted.shape[1], dtype=float)) - wanted
    # Rarer haloes than one in 1e11 Mpc^3 are not in any survey.
    return table if np.all(abs(errors[wanted > -25]) < _TOLERANCE) else None


def _between_rows(table: FloatArray, position: FloatArray) -> FloatArray:
    """Interpolate along the middle axis. A sparse product is far quicker than gathering rows."""
    from scipy.sparse import csr_array

    nodes, weights = cubic_stencil(position, table.shape[1])
    entries = weights.ravel(), nodes.ravel(), np.arange(0, nodes.size + 1, 4)
    matrix = csr_array(entries, shape=(len(position), table.shape[1]))
    return np.stack([matrix @ at_z for at_z in table])
