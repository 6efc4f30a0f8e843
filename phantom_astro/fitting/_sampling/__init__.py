"""Finding the modes of a density, sampling it, and integrating it. Nothing here knows of haloes.

The idea: our likelihoods are cheap in batches of hundreds, and a posterior has few dimensions. So
it pays to fit a *proposal*, a mixture of simple distributions that resembles the posterior. Walkers
then jump to independent draws from it, which crosses between modes and decorrelates in a few steps.
The same draws, weighted by posterior over proposal, give the evidence at no further cost.

Throughout, `x` is an array of shape (rows, coordinates), and `log_p` its log density. A coordinate
is the number in which a parameter's prior is sampled, such as log10 of a mass.

The files, in reading order:

- `target`: the density, and what the sampler must know of the priors.
- `mixture`: the proposal, and how it is fitted to samples.
- `moves`: the three Metropolis-Hastings updates.
- `optimiser`: Newton's method from many starts at once.
- `modes`: the search that finds the modes and fits the first proposal.
- `convergence`: autocorrelation times.
- `evidence`: the integral, by importance sampling.
- `sampler`: the driver that joins all these.
- `ridges`: peaks along a grid in one coordinate, for scans that need no chain.

One call: `Posterior.run` hands a `Target` to `sampler.sample`. That calls `modes.find_modes`, runs
the `moves` until `convergence` is satisfied, calls `optimiser.polish` for the maximum and
`evidence.evidence_of` for the integral, and returns a `Chain`.
"""
