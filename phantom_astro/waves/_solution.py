"""One halo's eigenstates and their weights, on plain floats, with the warnings on them.

The states are counted first, so that a halo with too many is refused at once. Then `_modes` solves
for them. Eddington's distribution function gives each a first weight, and unless the user declines,
`_amplitudes` refits the weights to the profile's density. What still differs is the residual.
"""

import math
from functools import partial

import numpy as np

from .._constants import GYR_PER_KPC_KMS, HBAR_OVER_M22
from .._workers import progress_bar
from ..exceptions import InputError
from ..profiles._api import Equilibrium
from . import _amplitudes, _modes
from ._field import Field

#: The most modes, and radial nodes, that are solved for: under 1 GB, and a few minutes.
_MOST_MODES, _MOST_NODES = 5e6, 1200
#: From this many modes the work takes seconds, and gets a progress bar.
_MANY_MODES = 2e6
#: Above this rms residual, the wave is not the halo that was asked for.
_POOR = 0.15


class Solution:
    """Counts the modes, solves for them and weights them.

    `k_max` is the largest wavenumber: that of the cut, where the potential is its mean over the
    ground state. Unlike the central potential, that is finite at a point mass.
    """

    def __init__(
        self, halo: Equilibrium, m22: float, r_cut: float, fitted: bool, progress: bool | None
    ) -> None:
        self.m22, self.fitted, self._soliton_m22 = m22, fitted, halo.soliton_m22
        self.well = _modes.Well(partial(halo.potential, anchor=r_cut), HBAR_OVER_M22 / m22, r_cut)
        if not halo.density(self.well.r).any():
            raise InputError(f"{halo.halo!r} has no density to make a wave of. Pass it as baryons.")
        self._refuse_too_many_modes()
        self.nodes, self._energy_error = _modes.choose_nodes(self.well)
        self.states = self._solve(progress)

        self._eddington = _amplitudes.eddington_weights(halo, self.well, self.states)
        problem = (halo, self.well, self.nodes, self.states)
        self.weights = [np.maximum(each, 0) for each in self._eddington]
        if fitted:
            self.weights = _amplitudes.fitted_weights(*problem, self.weights)
        self.residual = _amplitudes.residual(*problem, self.weights)

        ground = self.states[0]
        depth = ground.vectors[0] ** 2 @ self.well.potential(self.nodes.r[ground.where])
        self.k_max = math.sqrt(2 * (self.well.cut - depth)) / self.well.eta

    def field(self, seed: int, gyr: float) -> Field:
        """The wave with this seed's phases, at a time in Gyr."""
        phase = gyr / GYR_PER_KPC_KMS / self.well.eta
        return Field(self.nodes, self.states, self.weights, seed, phase)

    def match(self) -> str:
        """Two sentences on how well the mean density follows the profile."""
        found = self.residual
        return (
            f"From {found.inner:.3g} to {found.outer:.3g} kpc the mean density has a residual of "
            f"{found.rms:.1%} rms, and {found.largest:+.1%} at worst (at {found.radius:.3g} kpc). "
            f"The mass inside {found.outer:.3g} kpc is off by {found.mass:+.1%}."
        )

    def warnings(self) -> list[str]:
        """What to warn of."""
        warnings = []
        if self._soliton_m22 is not None and abs(self._soliton_m22 / self.m22 - 1) > 0.05:
            warnings.append(
                f"The profile's soliton is one for m22 = {self._soliton_m22:.3g}, but the wave has "
                f"m22 = {self.m22:g}, and so cannot make it. Use the same mass for both."
            )
        if self.fitted and self.residual.rms > _POOR:
            warnings.append(
                f"The wave does not match the profile. {self.match()} It has no structure below "
                "its wavelength, and needs more than a few modes: raise m22 or r_cut."
            )
        # A fit sets the ground state's weight without regard to f.
        judged = np.concatenate(self._eddington)[1 if self.fitted else 0 :]
        if negative := np.count_nonzero(judged < 0):
            warnings.append(
                f"No isotropic halo has this density: f is negative for {negative} of the "
                f"{len(judged)} pairs (n, l), and was taken as 0."
                + ("" if self.fitted and self.residual.rms > _POOR else f" {self.match()}")
            )
        if self._energy_error > 1e-4:
            warnings.append(
                f"The potential is so sharp that energies are good to only "
                f"{self._energy_error:.0g} of its depth. Lower r_cut."
            )
        return warnings

    def _solve(self, progress: bool | None) -> list[_modes.States]:
        expected, states = round(self.well.expected_modes), []
        shown = expected > _MANY_MODES if progress is None else progress
        with progress_bar("modes", shown, total=expected, unit="mode", unit_scale=True) as bar:
            for ell, each in enumerate(_modes.solve(self.well, self.nodes)):
                states.append(each)
                bar.update(min((2 * ell + 1) * len(each.energies), expected - bar.n))
            bar.update(expected - bar.n)
        if not states:
            raise InputError(
                f"No state is bound inside r_cut = {self.well.r_cut:g} kpc for m22 = "
                f"{self.m22:g}: the wave is larger than that. Raise r_cut or m22."
            )
        return states

    def _refuse_too_many_modes(self) -> None:
        def load(well: _modes.Well) -> float:
            return max(well.expected_modes / _MOST_MODES, well.maps()[0][0] / _MOST_NODES)

        if load(smaller := self.well) <= 1:
            return
        # The margin lets the radius be rounded. No load falls faster than r_cut^6.
        while (excess := load(smaller) / 0.8) > 1:
            r_cut = 0.97 * smaller.r_cut / excess ** (1 / 6)
            smaller = _modes.Well(self.well.potential, self.well.eta, r_cut)
        raise InputError(
            f"m22 = {self.m22:g} and r_cut = {self.well.r_cut:g} kpc give about "
            f"{self.well.expected_modes:.2g} modes on {self.well.maps()[0][0]} radial nodes, but "
            f"memory allows {_MOST_MODES:.0g} on {_MOST_NODES}. Lower r_cut to "
            f"{smaller.r_cut:.3g} kpc, or lower m22."
        )
