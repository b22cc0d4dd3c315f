import numpy as np
import pytest
from reference import close
from scipy.optimize import brentq, minimize_scalar

from septa import FEMSolver, Medium, SpectralSolver


@pytest.mark.parametrize(("solver", "rtol"), [(SpectralSolver, 1e-9), (FEMSolver, 1e-5)])
def test_a_brief_overshoot_is_the_first_crossing(solver, rtol):
    n, weights = np.array([1, 3, 5]), np.array([1, -1, 1])

    def mean(t):
        return weights @ np.exp(-(n**2) * t)

    def initial(x):
        return np.sin(np.multiply.outer(x, n)) @ (n * weights)

    dip = minimize_scalar(mean, bounds=(0.01, 0.2))
    level = dip.fun + 1e-4
    slab = solver(Medium([np.pi], 1.0, left=np.inf, right=np.inf))
    expected = brentq(lambda t: mean(t) - level, 0, dip.x, xtol=1e-16)
    close(slab.critical_time(1 - level, initial=initial), expected, rtol=rtol)
