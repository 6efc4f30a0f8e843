"""A simulated galaxy, for trying the fitter without any data."""

from typing import Any, cast

import astropy.units as u
import numpy as np
from scipy.special import i0e, i1e, k0e, k1e

from ..._boundary import FloatArray
from ..._constants import KM_S, G
from ...data import RotationCurve
from .rotation_curve import RotationCurveFitter


def example_galaxy() -> tuple[RotationCurve, dict[str, Any]]:
    """A small spiral in an NFW halo, with noise, and the values that it was made from.

    As for a real galaxy, the listed distance and inclination are a little off the true ones.
    """
    radii = np.linspace(0.6, 15.0, 25)
    luminosity, scale_length = 8e9, 2.0
    errors = 2.5 + 3.0 * np.exp(-radii / 2)
    blank = RotationCurve(
        radii * u.kpc,
        np.zeros_like(radii) * KM_S,
        errors * KM_S,
        gas=exponential_disc(radii, 2.5e9, 5.0) * KM_S,
        disk=exponential_disc(radii, luminosity, scale_length) * KM_S,
        name="example galaxy (simulated)",
        distance=10 * u.Mpc,
        distance_error=0.6 * u.Mpc,
        inclination=60 * u.deg,
        inclination_error=3 * u.deg,
        luminosity=luminosity * u.Lsun,
        disk_scale_length=scale_length * u.kpc,
    )
    truth = {
        "M200": 2e11 * u.Msun,
        "concentration": 9.0,
        "ml_disk": 0.52,
        "distance": 10.3 * u.Mpc,
        "inclination": 61 * u.deg,
    }
    row = {name: np.full((1, 1), u.Quantity(value).value) for name, value in truth.items()}
    # Unlike a Generator's, this stream is the same in every version of NumPy.
    noise = errors * np.random.RandomState(1).standard_normal(len(radii))
    velocity = listed_velocities(RotationCurveFitter(blank, "nfw"), row)[0] + noise
    return blank.clone(velocity=velocity * KM_S), truth


def listed_velocities(fitter: RotationCurveFitter, values: Any) -> FloatArray:
    """The velocities, without noise, that a catalogue would list for columns of parameters."""
    model, likelihood = fitter.posterior._model, cast(Any, fitter.likelihood)
    (at,) = model.states(model.system(values))
    return likelihood._velocities(at.system, at.values)


def exponential_disc(radii: FloatArray, mass: float, scale_length: float) -> FloatArray:
    """Circular velocity of a thin exponential disc (Freeman 1970, ApJ 160, 811, Eq. 12)."""
    y = radii / (2 * scale_length)
    return y * np.sqrt(2 * G * mass / scale_length * (i0e(y) * k0e(y) - i1e(y) * k1e(y)))
