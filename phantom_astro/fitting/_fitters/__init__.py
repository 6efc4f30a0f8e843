"""The fitters: each builds a `Posterior` from one kind of data, with defaults that suit it."""
