"""Each shortcut of the exact signal is taken where it should be. tests/solvers checks its
values."""

import numpy as np
import pytest
from reference import plan_of

from septa import PGSE, Medium, NarrowPulse
from septa.spectral._signals.gradients import PowerSeries

THREE = Medium([1, 2, 1], [1, 0.5, 2], 0.1)
WEAK = {"widths": (4, 6), "diffusivity": (1, 2), "permeability": (0.005, 0.02)}


def test_a_narrow_pulse_is_one_contour_sum_only_in_a_slab():
    assert plan_of(THREE, NarrowPulse(1), b=1).by_contour
    assert not plan_of(THREE.replace(geometry="sphere"), NarrowPulse(1), b=1).by_contour
    assert not plan_of(THREE, NarrowPulse(1), b=1, initial=np.cos).by_contour


@pytest.mark.parametrize(
    ("keywords", "is_mirrored"),
    [({}, True), ({"per_layer": True}, False), ({"initial": [1, 0, 0]}, False)],
)
def test_only_a_total_from_a_uniform_start_is_mirrored(keywords, is_mirrored):
    (only,) = plan_of(THREE, PGSE(1, 2), b=1, **keywords).windows
    assert (only.representation, only.half is not None) == ("modes", is_mirrored)


def test_weak_gradients_are_a_series_and_many_strong_ones_are_interpolated():
    assert isinstance(plan_of(THREE, PGSE(1, 2), b=[0.1, 1]).windows[0].columns, PowerSeries)
    columns = plan_of(THREE, PGSE(1, 2), b=np.linspace(0, 300, 500)).windows[0].columns
    assert not isinstance(columns, PowerSeries)
    assert columns.columns < 100


@pytest.mark.parametrize(("geometry", "representation"), [("slab", "chain"), ("cylinder", "rings")])
def test_weak_barriers_make_a_chain(geometry, representation):
    (only,) = plan_of(Medium.random(30, 1, geometry=geometry, **WEAK), PGSE(1, 3), b=1).windows
    assert only.representation == representation
    assert len(only.blocks) > 3


def test_the_middle_of_a_wide_layer_is_free():
    plan = plan_of(Medium([1e4, 1], 1, 0.5), PGSE(1, 2), b=1)
    assert plan.free is not None
    assert len(plan.windows) == 2
    assert plan_of(THREE, PGSE(1, 2), b=1).free is None
