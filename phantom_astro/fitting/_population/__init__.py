"""One parameter that many galaxies share, from each galaxy's evidence on a grid of its values.

Given that value the galaxies are independent, so their ln Z add. In reading order:

- `run`: `fit_population` checks its arguments, and says which evidences are wanted.
- `collect`: reads those that a folder holds, and has the workers compute the rest.
- `galaxy`: one galaxy's evidences, by importance sampling about its peaks.
- `folder`: the file that keeps them.
- `curve`: the posterior of the shared parameter, from the summed ln Z.
- `result` and `summary`: `PopulationResult`, and its verdict against cold haloes.

`constrain` uses `collect`, `galaxy` and `folder` too.
"""
