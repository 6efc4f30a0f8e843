"""What the fitters share."""

from typing import Any, ClassVar

from ...io._api import printable
from .._likelihoods.base import Likelihood
from .._model.halo import HaloDefaults
from .._posterior import Posterior
from .._results.result import FitResult
from .._runnable import Runnable


class Fitter(Runnable):
    """A `Posterior` for one kind of data. A subclass calls `_join` in its constructor.

    Attributes
    ----------
    posterior : Posterior
        What `run` samples.
    """

    posterior: Posterior
    #: The class of the first argument, if a catalogue can hold such data.
    _data_class: ClassVar[type | None] = None
    #: For such a fitter, the constructor's data, and the keywords that it was given.
    _arguments: tuple[Any, dict[str, Any]]

    def _join(self, data: Likelihood, defaults: HaloDefaults, **arguments: Any) -> None:
        """`arguments` are those of `Posterior`."""
        arguments |= {"likelihoods": [data], "name": data.name}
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

    def _run(self, seed: int | None, *, progress: bool = False, **options: Any) -> FitResult:
        return self.posterior._run(seed, progress=progress, **options)

    def __repr__(self) -> str:
        about = f" to {printable(self._name)}" if self._name else ""
        count = self.posterior._model.terms[0].traits.n_points
        lines = [f"<{type(self).__name__}: {self._key}{about}, {count} points"]
        lines += [f"  {name}: {words}" for name, words in self.parameters.items()]
        return "\n".join(lines) + ">"
