"""The spectrum of a stack: of one harmonic, or of all with their multiplicity."""

from __future__ import annotations

import math

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._basics.names import spellchecked
from septa.model._stacks.geometry import checked_count, mode_count, sectors
from septa.model._stacks.measure import Harmonic, checked_harmonic, multiplicity
from septa.model._stacks.medium import Medium
from septa.model._stacks.modes import Gathered, Modes
from septa.questions._layered.method import HasMethod, Method, plain_only


class LayeredSpectrumQuestions(HasMethod):
    @plain_only
    @spellchecked
    def eigenvalues(self, count: int, harmonic: Harmonic = 0) -> Floats:
        """The lowest eigenvalues λ of D u'' − ρ u = −λ u: the rates at which the modes decay.

        Parameters
        ----------
        count : int
            How many.
        harmonic : int or "all"
            In a cylinder, the n of cos nθ; in a sphere, Legendre's degree. "all" merges every
            harmonic, with its multiplicity. A slab has only 0.

        Returns
        -------
        ndarray of shape (count,)
            Ascending, with multiplicity [1/time].
        """
        count, harmonic = self._available(count, harmonic)
        if harmonic == "all":
            spectra = _spectra(self._method, count)
            return _merged(self.medium, spectra)[:count]
        return _eigenvalues(self._method, harmonic, count)

    @plain_only
    @spellchecked
    def eigenmodes(self, count: int, harmonic: Harmonic = 0) -> Modes:
        """The lowest modes. Where eigenvalues coincide, any orthonormal basis of them.

        Parameters
        ----------
        count : int
            How many.
        harmonic : int or "all"
            As in `eigenvalues`. With "all", a radial function is repeated as often as its
            eigenvalue.

        Returns
        -------
        Modes
            The modes as a function of x, with their eigenvalues.
        """
        (count, harmonic), medium = self._available(count, harmonic), self._method.medium
        counts = {0 if harmonic == "all" else harmonic: count}
        if harmonic == "all":
            spectra = _spectra(self._method, count)
            top = _merged(medium, spectra)[count - 1]
            counts = {n: int((each <= top).sum()) for n, each in enumerate(spectra)}
        found = [
            (span, part.eigenmodes(wanted), multiplicity(medium, n) if harmonic == "all" else 1)
            for n, wanted in counts.items()
            if wanted
            for span, part in _sectors(self._method, n)
        ]
        (_, only, _), *others = found
        is_whole = not others and only.medium.layers == medium.layers
        return Modes(self.medium, only if is_whole else Gathered(medium, found, count))

    def _available(self, count: int, harmonic: Harmonic) -> tuple[int, Harmonic]:
        harmonic = checked_harmonic("harmonic", harmonic, self.medium)
        return checked_count(self.medium, count, 0 if harmonic == "all" else harmonic), harmonic


def _sectors(method: Method, harmonic: int) -> list[tuple[slice, Method]]:
    if not harmonic:
        return [(slice(0, method.medium.layers), method)]
    return [
        (span, method.on(part, harmonic=harmonic))
        for span, part in sectors(method.medium, harmonic)
    ]


def _eigenvalues(method: Method, harmonic: int, count: int) -> Floats:
    found = [part.eigenvalues(count) for _, part in _sectors(method, harmonic)]
    return found[0] if len(found) == 1 else np.sort(np.concatenate([[], *found]))[:count]


def _merged(medium: Medium, spectra: list[Floats]) -> Floats:
    return np.sort(
        np.concatenate([np.repeat(each, multiplicity(medium, n)) for n, each in enumerate(spectra)])
    )


def _spectra(method: Method, count: int) -> list[Floats]:
    """Of each harmonic, every eigenvalue that is among the lowest `count` of all.

    The k-th eigenvalue rises with the harmonic, so each needs no more than the one before has
    below the top.
    """
    medium = method.medium
    # Empirical: harmonic 0 has about this many of them. If it has more, the number doubles.
    wanted = min(count, math.isqrt(count) + 2) if mode_count(medium) == np.inf else count
    while True:
        spectra, asked, top = list[Floats](), wanted, np.inf
        while asked:
            spectra.append(_eigenvalues(method, len(spectra), asked))
            if len(merged := _merged(medium, spectra)) >= count:
                top = merged[count - 1]
            asked = min(
                int((spectra[-1] < top).sum()), -(-count // multiplicity(medium, len(spectra)))
            )
        if wanted == count or spectra[0][-1] >= top:
            return spectra
        wanted = min(2 * wanted, count)
