"""Likelihoods that count things, and so need a cosmology but no halo.

Warm and fuzzy dark matter leave fewer light haloes. Each likelihood turns a mass function into an
expected number of galaxies, satellites or clusters, with parameters of its own for what is not
known of the astrophysics.

The files, in reading order:

- `base`: what the three share. Each writes `_expected`, and compares that with its data.
- `haloes`: which mass function a cosmology gets, and the table of N(>M) that follows.
- `satellites`: `SatelliteCount`, the simplest.
- `halo_counts`: `HaloCounts`, with its data in `halo_bins` and its noise in `count_noise`.
- `uv`: `UVLuminosity`. Its data are in `uv_bins` and `uv_file`, and its model in `uv_model`,
  `dust` and `uv_galaxies`.

One ln L of `UVLuminosity`: `float_log_likelihood` calls a `BinnedModel`. That gets N(>M) from
`haloes.ln_table`, and from `uv_galaxies.brighter_than` the galaxies brighter than each bin's edges.
"""
