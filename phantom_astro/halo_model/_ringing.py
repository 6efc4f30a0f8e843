"""The average over the fast ringing that a profile's edges give its Fourier transform.

Far above 1/r, an edge at r adds a wave in k r to the transform. Its phase then changes faster with
halo mass than any affordable quadrature can follow, and sampling it leaves errors of several per
cent. In an integral over mass the wave itself cancels, and only its mean square remains.
"""

import math

import numpy as np
from scipy.special import ndtr

from .._boundary import FloatArray
from ..profiles import Profile


def averaged_window(
    profile: Profile, k: FloatArray, radius: FloatArray, onset: float
) -> tuple[FloatArray, FloatArray]:
    """The window u and u^2 of profiles cut at `radius`, averaged over phases above `onset`."""
    window, mean_square = profile._fourier(k, radius), 0.0
    scale = 4 * math.pi / (profile._mass(radius) * k * k)
    # A kink at the cut itself must not count twice.
    inner = (np.where(kink < radius * (1 - 1e-8), kink, 2 * radius) for kink in profile._kinks)
    for edge in (radius, *inner):
        phase = k * edge
        if not np.any(phase > onset / 6):
            continue
        # Two integrations by parts give the wave from the jumps in rho r and in its derivative.
        jump, bend = np.zeros((2, *np.shape(edge)))
        for sign, r in ((1, edge * (1 - 1e-9)), (-1, edge * (1 + 1e-9))):
            density = np.where(r < radius, sign * profile._density(r), 0.0)
            jump = jump + density * edge
            # The slope on this side alone, which a central difference would not give.
            further = sign * profile._density(r * math.exp(-sign * 1e-6))
            bend = bend + np.where(density != 0, density + sign * 1e6 * (density - further), 0.0)
        # A gradual change-over, since an abrupt one would itself leave a part of the wave.
        faded = np.where(phase > onset / 6, ndtr(6 * (phase / onset - 1)), 0.0)
        cosine, sine = -scale * jump, scale * bend / k
        window = window - faded * (cosine * np.cos(phase) + sine * np.sin(phase))
        mean_square = mean_square + faded * (1 - faded / 2) * (cosine**2 + sine**2)
    return np.asarray(window), np.asarray(window**2 + mean_square)
