"""Questions about the spectrum, on any body."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from septa.model._basics.checks import Floats, whole_number
from septa.model._basics.limits import MAX_EIGENVALUES
from septa.model._basics.names import spellchecked

Eigenmodes = TypeVar("Eigenmodes")


class SpectrumQuestions(ABC, Generic[Eigenmodes]):
    @abstractmethod
    def _eigenvalues(self, count: int) -> Floats: ...

    @abstractmethod
    def _eigenmodes(self, count: int) -> Eigenmodes: ...

    @spellchecked
    def eigenvalues(self, count: int) -> Floats:
        """The lowest `count` eigenvalues, ascending, with multiplicity."""
        return self._eigenvalues(whole_number("count", count, 1, MAX_EIGENVALUES))

    @spellchecked
    def eigenmodes(self, count: int) -> Eigenmodes:
        """The lowest `count` modes. Where eigenvalues coincide, any orthonormal basis of them."""
        return self._eigenmodes(whole_number("count", count, 1, MAX_EIGENVALUES))
