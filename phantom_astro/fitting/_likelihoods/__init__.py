"""One likelihood for each kind of data. None knows which halo or particle it is given.

- `base.py`: `Likelihood`, the one protocol, and the `State` that a fit hands to it.
- `points.py`: what follows from a user's `predict` for data with Gaussian errors.
- `floats.py`: `FloatLikelihood`, the base of ours, whose formula is a kernel on plain floats.
- `rotation_curve.py`: a whole one, to read first. `galaxy.py` has its baryons and geometry.
- `density.py` and `counts.py`: binned densities and particles, with `density_data.py` for the input
  and `averages.py` for what a bin measures.
- `lensing.py`: shear profiles, with `shear_data.py`, `shear_model.py`, `annuli.py` and `boost.py`.
- `dispersion/`: stars' velocities. `heating.py`: a dwarf's limit on the boson mass.
- `abundances/`: counts of galaxies, satellites and haloes.
- `noise.py` and `bins.py`: correlated errors, and checks on bins, for several of these.

To add a kind, subclass `FloatLikelihood`, and set `kind` and `needs`.

1. In ``__init__``, store the data with ``self._set``, and also `_n_points` and `_constant`, the
   part of ln L that no parameter changes, such as ``gaussian_constant(errors)``.
2. List its parameters in `_nuisance`. They are positive unless declared with ``limits=UNLIMITED``.
3. Write `float_log_likelihood`, which is ln L less `_constant`, and `_data`.
4. The `report_` methods are optional, but `report_chi2` must change if the kernel is not -chi^2/2.
"""
