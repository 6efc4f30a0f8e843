"""How often `fit_population` covers the truth, over samples of 30 mock galaxies.

Run it as: python -m tests.fitting.population_coverage [SAMPLES]
"""

import sys

import numpy as np

from tests.fitting.mock_samples import fit_mocks, mock_sample

#: Wide enough that it cuts no sample's posterior.
GRID = np.geomspace(0.26, 0.9, 8)
TRUTH = 0.48


def ranks(samples, galaxies=30, pool=None):
    """For each sample: the probability below the truth, whether it agrees, and its width."""
    curves = mock_sample(np.random.default_rng(4), samples * galaxies, "soliton_nfw", TRUTH, 10.0)
    everyone, found = fit_mocks(curves, GRID, jobs=pool), []
    for start in range(0, len(curves), galaxies):
        others = everyone.names[:start] + everyone.names[start + galaxies :]
        sample = everyone.without(others)
        posterior = sample.posterior
        below = posterior["probability"][posterior["m22"] < TRUTH].sum()
        variance = np.cov(np.log10(posterior["m22"]), aweights=posterior["probability"], ddof=0)
        found.append((below, sample.agreement["agree"], np.sqrt(variance)))
    return np.array(found).T


if __name__ == "__main__":
    below, agree, widths = ranks(int(sys.argv[1]) if sys.argv[1:] else 40)
    for level in (0.68, 0.95):
        print(f"{level:.0%} intervals cover {np.sum(abs(below - 0.5) < level / 2)} of {len(below)}")
    print(f"{agree.sum():.0f} samples agree; the median width is {np.median(widths):.3f} dex")
