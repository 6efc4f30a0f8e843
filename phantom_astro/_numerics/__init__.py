"""Numerical tools on plain float arrays. They know nothing of astronomy or of units.

They stand in for SciPy's where a fit needs thousands of haloes at once, or where the overhead of a
call would exceed its work. The files are independent of each other:

- `quadrature`: Gauss-Legendre nodes and weights, which turn an integral into a weighted sum.
- `splines`: cubic interpolation in tables with even spacing.
- `roots`: many equations f(x) = 0 solved together.
- `chunks`: a kernel applied to a long array piece by piece.
- `fftlog`: Hankel transforms, as from P(k) to sigma(R).

`PowerSpectrum.sigma` shows how they combine. Its first call tabulates ln sigma against ln R with
`fftlog`, and keeps the table as a `splines.UniformSpline`. Every call then reads that spline,
through `chunks.elementwise` in case the array is long.
"""
