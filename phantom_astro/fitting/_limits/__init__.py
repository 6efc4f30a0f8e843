"""Limits on the particle: Bayes factors against cold dark matter on a grid, and their sum.

A probe is a sample of galaxies, or one likelihood or posterior. Each member has a Bayes factor B at
each grid value. A sample allows for a share eps of members that the model does not describe,

    ln B = sum over the members of ln[(1 - eps) B + eps],

and the probes' ln B add. A value is excluded where B < 1/20. In reading order:

- `run`: `constrain` makes the probes, chooses a grid, and collects every member's factors.
- `probes`: what each kind of member is fitted with, and the defaults for galaxies.
- `factors`: the ways to a member's B, and which suits which posterior.
- `solitons`: the way for a galaxy with an added soliton, which also varies the soliton's mass.
- `self_tests` and `ranges`: the sums under other assumptions, and the ranges that a sum excludes.
- `result` and `summary`: `LimitResult`, and its verdict.

Folders, workers and progress are those of `fit_population`.
"""
