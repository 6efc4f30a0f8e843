"""A power law between two quantities of many fits, from their posterior samples.

Each object was fitted once, under some prior. Its likelihood for a population follows by weighting
its samples with the population's density over that prior (Hogg, Myers & Bovy 2010, ApJ 725, 2166).

- `interim.py`: the prior that a stored fit had in the two quantities, which is divided out.
- `members.py`: one fit's samples, condensed to a few hundred weighted cells.
- `likelihood.py`: the power law, its scatter, and the distribution of x.
- `inputs.py`: from a user's fits and arguments to that likelihood.
- `run.py`: `fit_relation`, which makes an ordinary `Posterior` of those, and checks the result.
"""
