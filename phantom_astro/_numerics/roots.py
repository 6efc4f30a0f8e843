"""Root finding for many equations at once, by the method of Chandrupatla 1997.

Each root stays between two points a and b at which f has opposite signs; c is the point last
dropped. The next point is a + t (b - a). With xi = (a - b) / (c - b) and
phi = (f(a) - f(b)) / (f(c) - f(b)), t comes from inverse quadratic interpolation if
1 - sqrt(1 - xi) < phi < sqrt(xi), and is 1/2 otherwise. This is as safe as bisection, and has so
few branches that `np.where` can take them for a whole array.
"""

from collections.abc import Callable

import numpy as np

from .._boundary import Floats


def bracketed_root(
    function: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float = 1e-13
) -> Floats:
    """Solve function(x) = 0 elementwise between `low` and `high` (Chandrupatla 1997).

    `function` always gets the full array, so it may close over parameters of that shape.
    `tolerance` is absolute: solve in the logarithm for a relative one. Where the ends have the
    same sign the result is NaN, which the caller must explain or refuse. An element stops
    changing once it has converged, so its root does not depend on its neighbours.
    """
    a: Floats
    fa: Floats
    a, b, fa, fb = np.broadcast_arrays(low, high, function(low), function(high))
    root = np.where(fa == 0, a, np.where(fb == 0, b, np.nan))
    active = np.sign(fa) * np.sign(fb) < 0
    t: Floats = 0.5
    for _ in range(200):
        if not active.any():
            break
        x = a + np.where(active, t, 0.0) * (b - a)
        fx = function(x)
        same_side = np.sign(fx) == np.sign(fa)
        c, fc = np.where(same_side, a, b), np.where(same_side, fa, fb)
        b, fb = np.where(same_side, b, a), np.where(same_side, fb, fa)
        a, fa = x, fx
        with np.errstate(all="ignore"):
            margin = (tolerance + 4e-16 * np.abs(a)) / np.abs(b - a)
            done = active & ((margin > 0.5) | (fa == 0))
            root = np.where(done, np.where(np.abs(fa) < np.abs(fb), a, b), root)
            active = active & ~done
            # Inverse quadratic interpolation where it is safe, bisection elsewhere.
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            step = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (
                fc - fb
            )
            safe = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
            t = np.clip(np.where(safe, step, 0.5), margin, 1 - margin)
    return root[()]
