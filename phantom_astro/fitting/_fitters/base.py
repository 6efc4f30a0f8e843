"""The base class of the fitters, and helpers that let a catalogue rebuild a galaxy's likelihood."""

from collections.abc import Callable, Mapping
from typing import Any

from ...exceptions import InputError
from ...io._api import printable
from .._likelihoods.base import Likelihood
from .._likelihoods.floats import FloatLikelihood
from .._model.halo import HaloDefaults
from .._posterior import Posterior
from .._results.result import FitResult
from .._runnable import Runnable


def galaxy_likelihood(
    kind: Callable[..., FloatLikelihood], data: object, **keywords: Any
) -> FloatLikelihood:
    """The likelihood of a galaxy's fitter. It remembers its keywords, for a catalogue to change."""
    likelihood = kind(data, **keywords)
    likelihood._set(_built_from=(data, keywords))
    return likelihood


def keywords_of(posterior: Posterior) -> Mapping[str, Any]:
    """The keywords that built a posterior's `galaxy_likelihood`; none for a joint fit."""
    first, *others = posterior._arguments.likelihoods.values()
    return {} if others else getattr(first, "_built_from", (None, {}))[1]


def changed_likelihood(posterior: Posterior, changes: Mapping[str, Any]) -> FloatLikelihood:
    """A posterior's `galaxy_likelihood` with other keywords, and the same choices of priors."""
    old: Any = next(iter(posterior._arguments.likelihoods.values()))
    data, keywords = old._built_from
    new: Any = galaxy_likelihood(type(old), data, **keywords | changes)
    return new._with_choices(old._chosen)


class Fitter(Runnable):
    """A `Posterior` for one kind of data. A subclass calls `_join` in its constructor.

    Attributes
    ----------
    posterior : Posterior
        What `run` samples.
    """

    posterior: Posterior

    def _join(self, data: Likelihood, defaults: HaloDefaults, **arguments: Any) -> None:
        """`arguments` are those of `Posterior`."""
        if "likelihoods" in arguments:
            raise InputError("A fitter has one data set. Join likelihoods in a Posterior.")
        arguments = {"name": data.name} | arguments | {"likelihoods": [data]}
        self._set(posterior=Posterior._of(type(self).__name__, defaults, **arguments))

    @property
    def likelihood(self) -> Likelihood:
        """The data's likelihood, with your choices for its parameters, for use in a `Posterior`."""
        return self.posterior._model.terms[0].likelihood

    @property
    def parameters(self) -> dict[str, str]:
        """Each parameter's name, with its prior or its fixed value in words."""
        return self.posterior.parameters

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return self.posterior.references

    @property
    def _name(self) -> str:
        return self.posterior._name

    @property
    def _key(self) -> str:
        return self.posterior._model.key

    def _run(self, seed: int | None, *, progress: bool = False, **options: int) -> FitResult:
        return self.posterior._run(seed, progress=progress, **options)

    def __repr__(self) -> str:
        about = f" to {printable(self._name)}" if self._name else ""
        count = self.posterior._model.terms[0].traits.n_points
        lines = [f"<{type(self).__name__}: {self._key}{about}, {count} points"]
        lines += [f"  {name}: {words}" for name, words in self.parameters.items()]
        return "\n".join(lines) + ">"
