"""The shapes of background galaxies, and their mean tangential shear in rings about lenses.

catalogue    `ShearCatalogue`: positions, shapes, weights and calibrations.
file         Which column of a file is which, in the conventions of the surveys.
calibration  Applies a file's shear response and additive bias.
limits       Values that no measured galaxy has, such as a placeholder of -99.
rings        The lenses, the rings' edges and the regions of the jackknife.
pairs        Finds the pairs of a lens and a source on the sphere.
sums         Adds up the pairs' weighted shapes in each ring and region.
table        Turns the sums into shears, errors and warnings.

``ShearCatalogue.read`` goes through `file`. ``ShearCatalogue.profile`` builds `rings.Rings` and
calls `table.shear_table`, which has `sums` walk through the `pairs`.
"""
