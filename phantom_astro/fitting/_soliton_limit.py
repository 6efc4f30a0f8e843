"""The heaviest soliton that a rotation curve allows.

Following Bar, Blum & Sun 2022, the limit is the mass M at which

    sum [max(V_model - V_observed, 0) / error]^2 = 4,    V_model^2 = G M(< r) / r + V_gas |V_gas|.

The soliton is the ground state, whose mass times core radius is fixed by m22. So M is the only
unknown, and a bracketed search finds it.
"""

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import FloatArray, Floats, to_m22, with_unit
from .._constants import G
from .._numerics.chunks import in_chunks
from .._numerics.roots import bracketed_root
from ..data import RotationCurve
from ..exceptions import DataWarning, InputError, _warn
from ..profiles import GroundStateProfile

#: The chi-square of the overshoot at the limit, which is two standard deviations.
_THRESHOLD = 4.0


def soliton_mass_limit(curve: RotationCurve, m22: ArrayLike) -> u.Quantity:
    """The whole mass, in Msun, of the heaviest soliton that a rotation curve allows.

    This is the conservative bound of Bar, Blum & Sun 2022, arXiv:2111.03070. The model is the
    soliton and the gas, at the listed distance and inclination. Only points where it exceeds the
    data count, since stars and a halo could make up the rest. At the limit their chi-square is 4.

    Parameters
    ----------
    curve : RotationCurve
    m22 : float or array
        The boson mass in units of 1e-22 eV.

    Returns
    -------
    Quantity
        The upper limit in Msun, with the shape of `m22`.

    Warns
    -----
    DataWarning
        If the gas alone exceeds the data that much. The limit is then 0.

    Examples
    --------
    >>> import astropy.units as u
    >>> from phantom_astro import RotationCurve, soliton_mass_limit
    >>> curve = RotationCurve([1, 2, 3] * u.kpc, [40, 60, 70] * u.km / u.s, 5 * u.km / u.s)
    >>> print(f"{soliton_mass_limit(curve, m22=10):.2e}")
    5.81e+08 solMass
    """
    if not isinstance(curve, RotationCurve):
        raise InputError(
            f"curve must be a RotationCurve, but got a {type(curve).__name__}. Use "
            "SPARC(folder)[name], RotationCurve.read(path) or RotationCurve(r, v, error)."
        )
    m22 = to_m22(m22)
    r, observed, error = (x.value for x in (curve.radius, curve.velocity, curve.velocity_error))
    gas = np.zeros(len(r)) if curve.gas is None else curve.gas.value * np.abs(curve.gas.value)

    def chi2(squared: FloatArray) -> FloatArray:
        speed = np.copysign(np.sqrt(np.abs(squared)), squared)
        return np.square(np.maximum(speed - observed, 0.0) / error).sum(axis=-1)

    if chi2(gas) >= _THRESHOLD:
        _warn(
            f"The gas of {curve.name or 'this curve'} alone exceeds the observed velocities, with "
            f"a chi-square of {chi2(gas):.3g}, so the limit is 0 and says nothing of dark matter. "
            "Check the distance and inclination, or leave the galaxy out.",
            DataWarning,
        )
        return with_unit(np.zeros(np.shape(m22)), u.Msun)

    # A soliton's mass times its core radius, times m22^2.
    product = GroundStateProfile(r_c=1 * u.kpc, m22=1).total_mass.value

    def limit(m22: FloatArray) -> FloatArray:
        def excess(ln_mass: Floats) -> Floats:
            r_c = (product / (m22 * m22 * np.exp(ln_mass)))[:, None]
            rho_c = GroundStateProfile._central_density(r_c, m22[:, None])
            soliton = GroundStateProfile._from_floats(rho_c=rho_c, r_c=r_c)
            return np.log1p(chi2(G * soliton._mass(r) / r + gas)) - np.log1p(_THRESHOLD)

        return np.exp(bracketed_root(excess, -20.0, 80.0, tolerance=1e-10))

    return with_unit(in_chunks(limit, m22, size=256), u.Msun)
