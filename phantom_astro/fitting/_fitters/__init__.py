"""The fitters: each builds a `Posterior` from one kind of data, with defaults that suit it.

A fitter checks its arguments, makes the likelihood, and passes both to `Fitter._join` in `base.py`
with its `HaloDefaults`: the names and the ranges of the halo's parameters. From then on it only
forwards to its `posterior`. `rotation_curve.py` is the one to read first; `dispersion.py`,
`lensing.py` and `profile.py` follow its pattern. `shear_table.py` and `survey_tables.py` turn
tables into a lensing fit's arguments, and `example.py` simulates a galaxy to try.

Two scans do not sample: `m22_scan.py` finds the best fit at each boson mass, and `window_scan.py`
fits a soliton and an NFW profile apart, by least squares, as the PHANTOM paper does.
"""
