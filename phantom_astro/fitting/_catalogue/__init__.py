"""Many fits in parallel, into one table, in a folder from which a run resumes.

A catalogue holds one `Posterior` for each of its members and halo models. A member is a galaxy's
data, any fitter, or any posterior. `fit_catalogue`, in `run`, takes four steps:

1. `plan` turns the members, the models and the options into posteriors.
2. `folder` finds which of them are stored already, and refuses to replace any other result.
3. The rest go to `phantom_astro._workers`. Each fit is written as it ends, by this process.
4. `table` joins their rows.

Populations and limits use `plan` and `folder` in the same way.
"""
