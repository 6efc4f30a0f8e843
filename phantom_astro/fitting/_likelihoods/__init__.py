"""One likelihood for each kind of data. None knows which halo or particle it is given.

- `base.py`: `Likelihood`, the one protocol, and the `State` that a fit hands to it.
- `points.py`: what follows from a user's `predict` for data with Gaussian errors.
- `floats.py`: `FloatLikelihood`, the base of ours, whose formula is a kernel on plain floats.
- `rotation_curve.py`: the shortest way to see a whole one. The other files and folders hold a kind
of
  data each, or a helper of one.

To add a kind, subclass `FloatLikelihood`. Set `kind` and `needs`, declare its parameters in
`_nuisance`, and write `float_log_likelihood` and `_data`. The `report_` methods are optional.
"""
