"""Rotation curves as they come from a slit: with signs that tell the two sides apart.

Each point is given the sign that its side should have, and the signs are then dropped. A velocity
against that sign is never flipped. Within three errors of 0 it is noise, and is left out with a
warning; beyond, it is an error, since the systemic velocity may still be in the data.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray, to_value
from ..._constants import KM_S
from ...io._api import FileTable
from .fields import COMPONENTS

#: A velocity of the wrong sign is noise if it lies within this many errors of 0.
_NOISE = 3.0


def folded(table: FileTable, points: dict[str, Any], column: int) -> dict[str, Any]:
    """The points with positive radii and speeds. `column` holds the velocities."""
    radius, velocity = points["radius"].value, points["velocity"].value
    if radius.min() > 0 and velocity.min() >= 0:
        return points
    error = to_value(points["velocity_error"], KM_S, "velocity_error")
    is_noise = np.zeros(len(radius), dtype=bool)
    if np.shape(error) in ((), radius.shape):  # any other is refused later
        is_noise = np.abs(points["velocity"].to_value(KM_S)) < _NOISE * error
    signs, what = _signs(table, radius, velocity, is_noise, column)
    if what:
        table.warn(what)
    backwards = signs * velocity < 0
    if (backwards & ~is_noise).any():
        row = int(np.argmax(backwards & ~is_noise))
        text = f"the velocity {velocity[row]:g} has the sign of the other side. Remove the row"
        raise table.error(
            f"{text}, or subtract the systemic velocity if it is still in.", row, column
        )
    table.without(backwards, "the velocity has the wrong sign, though within its noise of 0")
    points = {key: x[~backwards] if np.ndim(x) else x for key, x in points.items()}
    points |= {"radius": abs(points["radius"]), "velocity": abs(points["velocity"])}
    signs = signs[~backwards]
    for key in COMPONENTS:
        # A component is negative only here and there, where it pulls outwards.
        if (
            points.get(key) is not None
            and (signs < 0).any()
            and np.median(points[key][signs < 0]) < 0
        ):
            points[key] = signs * points[key]
    return points


def _signs(
    table: FileTable,
    radius: FloatArray,
    velocity: FloatArray,
    is_noise: NDArray[np.bool_],
    column: int,
) -> tuple[FloatArray, str]:
    """The sign that each velocity should have, and the sentence that reports the change."""
    clear = velocity if is_noise.all() else velocity[~is_noise]
    one_sign = clear.min() >= 0 or clear.max() <= 0
    overall = np.full(len(velocity), -1.0 if velocity.sum() < 0 else 1.0)
    folding = f"its two sides are folded into one curve of {len(radius)} points."
    if radius.min() < 0 < radius.max():
        if not one_sign:
            sense = -1.0 if np.sum(np.sign(radius) * velocity) < 0 else 1.0
            return sense * np.sign(
                radius
            ), f"the radii and velocities have both signs, so {folding}"
        speed = np.abs(velocity)
        centre = speed[np.argmin(np.abs(radius))]
        # Speeds rise from the centre on both sides. With the systemic velocity, one side falls.
        if min(speed[radius < 0].max(), speed[radius > 0].max()) <= centre or _sides_differ(
            radius, speed
        ):
            raise table.error(
                "the radii have both signs but the velocities only one, as if they still held the "
                "systemic velocity. Subtract it.",
                int(np.argmax(radius < 0)),
            )
        return overall, f"the radii have both signs, so {folding}"
    if one_sign:
        which = {"radii": radius[0] < 0, "velocities": overall[0] < 0}
        names = " and ".join(name for name, negative in which.items() if negative)
        text = f"the {names} are all negative, as on one side of a galaxy. Their sign is dropped."
        return overall, text if names else ""
    back, forth = -velocity[velocity < 0], velocity[velocity > 0]
    if min(len(set(back)), len(set(forth))) < max(3, len(velocity) / 4) or not (
        0.5 < np.median(back) / np.median(forth) < 2
    ):
        table.within(np.where(is_noise, 0, velocity), column, "non-negative")
        return overall, ""
    return np.where(velocity < 0, -1.0, 1.0), f"the velocities have both signs, so {folding}"


def _sides_differ(radius: FloatArray, speed: FloatArray) -> bool:
    """Whether nearly every speed on one side exceeds nearly every one on the other."""
    (low, high), (other_low, other_high) = (
        np.percentile(speed[side], [10, 90]) for side in (radius < 0, radius > 0)
    )
    return bool(low > other_high or other_low > high)
