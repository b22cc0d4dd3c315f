"""Permeation through a coating on steel, whose solubility is thousands of times the coating's.

What the steel could take up must not hide what really passes.
"""

import numpy as np
import pytest

from septa import Case, Coupled, Medium, Request, SpectralSolver
from septa.compare import check

TIMES, COATING, STEEL = np.array([30, 60, 1000.0]), (1e-6, 1e-14, 1e19), (1e-3, 1e-8, 5e22)


def membrane(layers, faster=1.0):
    widths, diffusivity, solubility = np.transpose(layers)
    diffusivity[np.argmax(solubility)] *= faster
    return Medium(widths, diffusivity, np.inf, np.inf, np.inf, solubility)


def table(quantity, medium, zero):
    data = {"initial": zero, "left_value": zero + 300, "right_value": zero}
    found = SpectralSolver(medium).transient(medium.length, TIMES, **data)
    return {
        "flux": {"t": TIMES, "x": np.full(3, medium.length), "flux": found.flux},
        "outflow": {"t": TIMES, "outflow_right": found.outflow[:, 1]},
        "content": {"t": TIMES.repeat(2), "layer": [0, 1] * 3, "content": found.content.ravel()},
    }[quantity], Request("evolve", x=0, t=TIMES, **data)


@pytest.mark.parametrize("zero", [0.0, -300.0], ids=["from 0", "from elsewhere"])
@pytest.mark.parametrize("quantity", ["flux", "outflow", "content"])
@pytest.mark.parametrize("layers", [[COATING, STEEL], [STEEL, COATING]], ids=["before", "behind"])
def test_a_wrong_diffusivity_in_the_steel_shows(layers, quantity, zero, monkeypatch):
    monkeypatch.setattr("septa.compare._faults.candidates._BUDGET", 0)
    right, request = table(quantity, membrane(layers), zero)
    wrong, _ = table(quantity, membrane(layers, faster=1.2), zero)
    case = Case(membrane(layers), requests=[request])
    assert check(case, right)
    assert check(case, wrong, atol=1e-3).verdict == "disagree"


def test_the_scale_of_a_permeation_flux_is_near_its_steady_value():
    medium, steady = membrane([COATING, STEEL]), 300 / (1e-6 / 1e5 + 1e-3 / 5e14)
    right, request = table("flux", medium, 0.0)
    off = right | {"flux": right["flux"] + 0.01 * steady}
    (found,) = check(Case(medium, requests=[request]), off, atol=0.5).comparisons
    assert 0.002 < found.errors.min() <= found.errors.max() <= 0.0101


def test_a_field_that_nothing_feeds_may_hold_the_rounding_of_the_others():
    body = Coupled({"empty": Medium(1, 1), "full": Medium(1, 1)}, {("empty", "full"): 5})
    case = Case(body, requests=[Request("evolve", x=0.5, t=TIMES, initial={"full": 1})])
    assert check(case, {"t": TIMES, "empty": 1e-16 * np.cos(TIMES)})
    assert not check(case, {"t": TIMES, "empty": 1e-9 * np.cos(TIMES)})
