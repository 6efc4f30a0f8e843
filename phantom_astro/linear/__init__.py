"""The linear density field: power spectra, their variance and their correlation function.

A spectrum is P(k) = A k^ns [T(k) T_s(k)]^2: a cold *baseline* T, which is a formula or a table,
times a *cut-off* T_s for warm or fuzzy dark matter. All is computed at z = 0, and scaled by D(z).

Read in this order:

- `_transfer` and `_suppression`: the formulas for T and T_s. `_tables`, `_files` (with
  `_file_facts`) and `_boltzmann` give a table in place of T.
- `_field`: one normalised spectrum on floats. `_variance` (with `_filters` and `_sampling`) makes
  its table of sigma(R), and `_correlation` that of xi(r).
- `_kernels`: what the halo layers call. `_coverage` tells when a result leans on extrapolation.
- `_statistics` and `_spectrum`: the public methods, and the choice of models. `_halofit` and
  `_lyman_alpha` serve one method each.
- `_batch_field`, `_batch_variance` and `_reruns`: the same for a batch of cosmologies.

``spectrum.sigma(M, z)`` turns M into a radius in `_statistics`, and asks the field for its variance
table. The field samples P(k) and transforms it once; the answer is then read from a spline.
"""

from ._spectrum import PowerSpectrum

__all__ = ["PowerSpectrum"]
