"""A solver with no stack takes the general questions, and supplies only its own numerics."""

from types import SimpleNamespace

import numpy as np
import pytest
from reference import close
from scipy.special import factorial

from septa import PGSE, Acquisition, InputError
from septa.questions._signals import SignalQuestions
from septa.questions._spectrum import SpectrumQuestions

D = np.array([1.0, 3.0])


class FreePools(SignalQuestions, SpectrumQuestions):
    """Two equal pools of free, isotropic diffusion."""

    tol = 1e-12
    _body = SimpleNamespace(
        diffusivity=D,
        initial_magnetisation=np.asarray,
        gradients=lambda sequence, strength, angle: sequence.b_value(strength)[None],
        orientations=lambda acquisition: acquisition.angle,
        precession=lambda pieces, marks, b, start, per_layer=False: (b[0], start, per_layer),
    )

    def _precess(self, problem):
        b, start, per_layer = problem
        shares = start * np.exp(-np.outer(D, b)) / 2
        return (shares if per_layer else shares.sum(axis=0, keepdims=True))[None]

    def _expand(self, problem, gauge):
        series, powers = np.zeros(5), np.arange(3)
        series[::2] = (np.c_[-D * problem[0]] ** powers).mean(axis=0) / factorial(powers)
        return series

    def _eigenvalues(self, count):
        return np.zeros(count)

    _eigenmodes = _eigenvalues


def test_signals_and_their_cumulants():
    pools, pgse, b = FreePools(), PGSE(1, 2), np.array([2, 1, 2])
    close(pools.signal(pgse, b), (np.exp(-b) + np.exp(-3 * b)) / 2, 1e-14)
    close(pools.measure(Acquisition(pgse, b), per_layer=True), np.exp(-np.outer(b, D)) / 2, 1e-14)
    close([pools.adc(pgse), pools.kurtosis(pgse)], [D.mean(), 3 * D.var() / D.mean() ** 2], 1e-13)
    with pytest.raises(InputError, match="count must be a whole number"):
        pools.eigenvalues(0)
