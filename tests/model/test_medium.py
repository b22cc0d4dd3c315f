import copy
import pickle
import re

import numpy as np
import pint
import pytest

from septa import InputError, Medium, SpectralSolver

GOOD = {"widths": [1, 2], "diffusivity": 1, "permeability": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"widths": [1, -2]}, "widths[1] must be positive and finite, got -2"),
        ({"widths": []}, "number of widths"),
        ({"widths": [[1, 2]]}, "widths must be a single number or have one value per layer"),
        ({"diffusivity": np.nan}, "diffusivity must be positive, got nan"),
        ({"diffusivity": [1, 2, 3]}, "one value per layer (2), got 3"),
        ({"diffusivity": "1"}, "diffusivity must be plain real numbers, got '1'"),
        ({"diffusivity": pint.Quantity(1, "m^2/s")}, "diffusivity must be plain real numbers"),
        ({"permeability": [1, 1]}, "one value per barrier (1), got 2"),
        ({"permeability": -1}, "permeability must be between 0 and inf, got -1"),
        ({"permeability": None}, "permeability is needed"),
        ({"left": np.nan}, "left must be between 0 and inf"),
        ({"capacity": 0}, "capacity must be positive"),
        ({"decay": np.inf}, "decay must be finite"),
        ({"decay": 1j}, "decay must be plain real numbers"),
    ],
)
def test_bad_input_names_field_value_and_rule(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Medium(**GOOD | change)


def test_it_is_frozen_and_owns_its_arrays():
    widths = np.array([1.0, 2.0])
    medium = Medium(widths, 1, 1)
    widths[0] = 5
    for twin in (medium, copy.deepcopy(medium), pickle.loads(pickle.dumps(medium))):
        assert twin == Medium(**GOOD)
        assert hash(twin) == hash(medium)
        with pytest.raises(ValueError, match="read-only"):
            twin.widths[0] = 3
    with pytest.raises(AttributeError):
        medium.left = 1


def test_constructors_lay_out_their_layers():
    assert Medium.periodic(3, 2, 1, 0.5, left=1) == Medium([2, 2, 2], 1, 0.5, left=1)
    assert Medium.bi_periodic(2, [1, 2], [3, 4], 5, decay=[0, 1]) == Medium(
        [1, 2, 1, 2], [3, 4, 3, 4], 5, decay=[0, 1, 0, 1]
    )
    assert Medium.two_scale(2, 3, 1, 1, 5, 7).permeability.tolist() == [5, 5, 7, 5, 5]
    assert Medium([1, 2], [3, 4], 1, left=2).mirrored() == Medium([2, 1], [4, 3], 1, right=2)


def test_random_stacks_follow_their_seed_and_ranges():
    medium = Medium.random(500, seed=3, widths=(1, 2), diffusivity=4)
    assert medium == Medium.random(500, seed=3, widths=(1, 2), diffusivity=4)
    assert medium != Medium.random(500, seed=4, widths=(1, 2), diffusivity=4)
    assert 1 <= medium.widths.min() < 1.02 < 1.98 < medium.widths.max() <= 2
    assert (medium.diffusivity == 4).all()


def test_a_typed_barrier_position_has_two_sides():
    solver = SpectralSolver(Medium([0.1, 0.2, 0.3], 1, 0))  # 0.1 + 0.2 is not 0.3
    assert solver.evolve([0.3, 0.6], 0, [1, 2, 3], side="left").tolist() == [2, 3]
    assert solver.evolve([0.3, 0.0], 0, [1, 2, 3], side="right").tolist() == [3, 1]
    with pytest.raises(InputError, match=r"x must lie in the stack, from 0 to 0\.6, got 0\.61"):
        solver.evolve(0.61, 1)
