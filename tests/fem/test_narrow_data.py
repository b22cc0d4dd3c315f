"""Data on a mesh with features that fall between its nodes, and fields at very many times."""

import numpy as np
import pytest
import skfem
from reference import close

from septa import PGSE, Domain, Medium, MeshSolver, SpectralSolver
from septa.model._basics.work import metered
from septa.model._functions.bounds import bounds_of
from septa.model._functions.formula import coordinates, parse
from septa.model._functions.formula_data import InSpaceFormula
from septa.model._functions.values import values_of

SQUARE = Domain(skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, 7)] * 2), 1, capacity=3)
CUBE = Domain(skfem.MeshTet.init_tensor(*[np.linspace(-1, 1, 3)] * 3), 1)
SQUARED = "((x - 0.11)^2 + (y - 0.07)^2)"


@pytest.mark.parametrize("width", [1e-2, 1e-5])
@pytest.mark.parametrize(
    ("domain", "key", "text", "mean", "allowed"),
    [
        (SQUARE, "initial", f"300 + exp(-{SQUARED}/(2*W^2))/(2*pi*W^2)", 300.25, 1e-7),
        (SQUARE, "initial", "exp(-(x - 0.1)^2/W^2)*exp(-(y + 0.4)^2/W^2)/(pi*W^2)", 0.25, 1e-7),
        (SQUARE, "initial", f"max(0, sign(W^2 - {SQUARED}))/(pi*W^2)", 0.25, 1e-4),
        (CUBE, "initial", f"exp(-({SQUARED} + z^2)/W^2)/(pi*W^2)^1.5", 0.125, 1e-5),
        (SQUARE, "source", f"exp(-{SQUARED}/W^2)/(pi*W^2)/50", 0.25, 2e-3),
        (SQUARE, "boundary_flux", "exp(-(y - 0.07)^2/W^2)/sqrt(pi*W^2)/50", 1 / 6, 2e-3),
    ],
)
def test_a_narrow_spot_keeps_its_content(width, domain, key, text, mean, allowed):
    """While a source lasts, u is not quite uniform."""
    data = {key: InSpaceFormula([parse(key, text.replace("W", str(width)), coordinates("xyz"))])}
    close(MeshSolver(domain).field([50], **data)([[0.5] * domain.dimension]).item(), mean, allowed)


def test_a_narrow_spot_in_a_function_is_found_by_a_survey():
    def spot(points):
        return np.exp(-((points - [0.11, 0.07]) ** 2).sum(axis=1) / 4e-6) / (np.pi * 4e-6)

    close(MeshSolver(SQUARE).field([50], spot)([[0.5, 0.5]]).item(), 0.25, 1e-7)
    close(MeshSolver(SQUARE).signal(PGSE(0.1, 0.1), 0, initial=spot), 0.25, 1e-7)


def test_a_narrow_spot_on_a_held_boundary_has_its_effect():
    """The series is the square's Poisson kernel, from the middle of a side to the centre."""
    odd = np.arange(1, 40, 2)
    kernel = (1 / (2 * np.cosh(odd * np.pi / 2))).sum()
    held = Domain(skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, 16)] * 2), 1, boundary=np.inf)

    def spot(points):
        return (
            (points[:, 0] > 0)
            * np.exp(-(((points[:, 1] - 0.02) / 1e-3) ** 2))
            / np.sqrt(np.pi * 1e-6)
        )

    close(MeshSolver(held).field([np.inf], boundary_value=spot)([[0, 0]]).item(), kernel, rtol=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "exp(-1e6*(x - 0.3)^2)",
        "1/(1e-8 + x^2 + y^2)",
        "max(0, 1 - 1e4*abs(x - y))",
        "tanh(x)*y^3 - x",
    ],
)
def test_the_bounds_of_a_formula_hold_its_values(text):
    random, (x, y) = np.random.default_rng(0), coordinates("xy").values()
    expression, spans = (
        parse("f", text, coordinates("xy")),
        np.sort(random.uniform(-1, 1, (2, 2, 50)), axis=1),
    )
    low, high = bounds_of(expression, {x: spans[0], y: spans[1]})
    inside = spans[:, :1] + random.random((2, 5000, 1)) * np.diff(spans, axis=1)
    values = values_of(expression, {x: inside[0], y: inside[1]})
    assert (low <= values.min(axis=0)).all()
    assert (values.max(axis=0) <= high).all()


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_many_times_are_as_right_as_each_alone(tol):
    def value(t):
        return np.where(t < 0.5, 1.0, np.cos(3 * t))

    wall = Medium([1, 0.5], [1, 0.2], 2, left=5.0, right=0.5)
    solver, points = (
        MeshSolver(Domain.of(wall, 0.25, height=0.25), 4, tol),
        [[0.02, 0.1], [1.2, 0.1]],
    )
    times = np.sort(np.r_[1e-6, 0.5, 0.5 + 1e-7, np.linspace(0.01, 2, 60)])
    together = solver.field(times, boundary_value={"left": value})(points)
    for row in (0, 1, 16, 17, 18, 40, 62):
        alone = solver.field(times[[row]], boundary_value={"left": value})(points)
        close(together[row], alone[0], 2 * tol)
    exact = SpectralSolver(wall).evolve([0.02, 1.2], times[30:, None], left_value=value)
    close(together[30:], exact, 1e-3)


def test_many_times_cost_little_more_than_the_last():
    solver, steps = MeshSolver(SQUARE, tol=1e-4), []
    for times in ([1], np.linspace(0.1, 1, 1000)):
        with metered() as meter:
            solver.field(times, boundary_flux=1.0)
        steps.append(meter.spent)
    assert steps[1] <= 3 * steps[0]


def test_a_late_time_hides_no_early_spot():
    def source(points, t):
        squares = ((points - [0.11, 0.07]) ** 2).sum(axis=-1)
        return np.exp(-squares / 1e-4 - t) / (np.pi * 1e-4) + 1e-3 * t

    # In a closed body that conducts so well, u is the mean of all that was supplied.
    solver = MeshSolver(
        Domain(skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, 3)] * 2), 1e6), 1, 1e-5
    )
    found = solver.evolve([[0.9, 0.9]], [1, 1e9], source=source)[:, 0]
    assert found == pytest.approx([(1 - np.exp(-1)) / 4 + 5e-4, 5e14], rel=1e-3)
