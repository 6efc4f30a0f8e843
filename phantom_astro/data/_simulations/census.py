"""Checks of a snapshot's header against where its particles lie and what they weigh.

A whole periodic box is filled evenly on large scales, and its mean density is Om0 times the
critical density today, times (1 + z)^3. A wrong unit or BoxSize breaks one of the two. A zoom or a
cut-out fills nothing evenly, and is left alone.
"""

import numpy as np

from ..._boundary import FloatArray

#: Fewer positions say too little of how a volume is filled.
_FEWEST = 100
_CELLS = 4
#: Units go wrong by factors of 1000. Some types of particle alone stay within this one.
_DENSITY_FACTOR = 10


class Census:
    """The extremes, a sample of the positions, and the mass of all particles that were seen."""

    def __init__(self) -> None:
        self.bounds = np.array([[np.inf] * 3, [-np.inf] * 3])
        self.mass = 0.0
        self._sample = [np.empty((3, 0))]

    def add(self, positions: FloatArray, step: int) -> bool:
        """Take in positions of shape (3, n), sampling at `step`; False if one is not finite."""
        low, high = positions.min(axis=1), positions.max(axis=1)
        self.bounds = np.array([np.fmin(self.bounds[0], low), np.fmax(self.bounds[1], high)])
        self._sample.append(positions[:, ::step].copy())
        return bool(np.isfinite([low, high]).all())

    def _is_even(self, sample: FloatArray) -> bool:
        """Whether the particles fill their bounding box evenly, up to its faces."""
        span = self.bounds[1] - self.bounds[0]
        if sample.shape[1] < _FEWEST or not span.all():
            return False
        place = (sample - self.bounds[0, :, None]) / span[:, None]
        cells = np.minimum((place * _CELLS).astype(int), _CELLS - 1)
        occupied = len(np.unique(np.ravel_multi_index(tuple(cells), (_CELLS,) * 3)))
        return occupied > 0.7 * _CELLS**3 and reaches_faces(place - 0.5)

    def warnings(self, source: str, box: FloatArray, density: float | None) -> list[str]:
        """What contradicts a stated `box` in kpc, or an expected mean `density` in Msun/kpc^3."""
        sample = np.concatenate(self._sample, axis=1)
        if not self._is_even(sample):
            return []
        span = self.bounds[1] - self.bounds[0]
        # A lattice stops short of the faces by one spacing.
        slack = max(0.03, 1.2 / np.cbrt(sample.shape[1]))
        if (span < (1 - slack) * box).any():
            # A part of a box, such as one of TNG's subboxes, does not begin at the origin.
            if (np.abs(self.bounds[0]) > slack * span).any():
                return []
            return [
                f"The BoxSize of {source} is {sides_in_words(box)} kpc, but the particles evenly "
                f"fill only {sides_in_words(span, 3)} kpc, so nothing wraps at their faces. If "
                "that is the real box, set the file's aside with periodic=False and give box_size."
            ]
        ratio = self.mass / box.prod() / density if density else 1.0
        if 1 / _DENSITY_FACTOR < ratio < _DENSITY_FACTOR:
            return []
        return [
            f"With your units, the mean density of {source} is {ratio * (density or 0):.3g} "
            f"Msun/kpc3, which is {ratio:.2g} of the {density:.3g} that its Omega0 gives. Check "
            "the units of length and mass."
        ]


def reaches_faces(place: FloatArray) -> bool:
    """Whether points of shape (3, n), between -1/2 and 1/2, are about as dense near the faces.

    Those of a whole box are; those of a cut-out around a halo are not.
    """
    return bool(np.mean((np.abs(place) > 0.45).any(axis=0)) > 0.5 * (1 - 0.9**3))


def sides_in_words(sides: FloatArray, digits: int = 6) -> str:
    """One side of a cube, or three that differ."""
    words = [f"{float(f'{side:.{digits}g}'):g}" for side in sides]
    return words[0] if len(set(words)) == 1 else " x ".join(words)
