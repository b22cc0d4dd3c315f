import numpy as np
import pytest

from septa import InputError, SpectralSolver, read_case
from septa.compare import analyse, check

# At the steady state a flux of 1/3 crosses three unit resistances.
WALL = """
[medium]
widths = [1, 1]
diffusivity = 1
permeability = 1
left = inf
right = inf
[evolve]
left_value = 1
x = [0.5]
t = [100]
"""


@pytest.fixture
def passes(write):
    case = read_case(write("wall.toml", WALL))
    return lambda table: check(case, write("results.csv", table)).passed


@pytest.mark.parametrize(
    ("thirds", "right"), [([1], True), ([2], True), ([2, 1], True), ([1, 2], True), ([2, 2], False)]
)
def test_a_barrier_listed_twice_must_show_its_jump(passes, thirds, right):
    assert passes("x,t,u\n" + "".join(f"1,100,{n / 3}\n" for n in thirds)) == right


@pytest.mark.parametrize(("start", "right"), [(1e-17, True), (1e-3, False)])
def test_a_start_from_zero_has_the_scale_of_later_times(passes, start, right):
    assert passes(f"x,t,u\n0.5,0,{start}\n0.5,100,{5 / 6}\n") == right


def test_cell_means_do_not_refine_the_rounding_of_a_tail(passes, monkeypatch):
    evolve = SpectralSolver.evolve

    def at_few_points(solver, x, *arguments, **keywords):
        assert np.size(x) < 1000
        return evolve(solver, x, *arguments, **keywords)

    monkeypatch.setattr(SpectralSolver, "evolve", at_few_points)
    assert passes("x_left,x_right,t,u\n1.2,1.3,0.01,0\n1.3,1.4,0.01,0\n")


def test_a_missing_value_in_a_single_column_fails(passes):
    table = f"eigenvalue\n{np.pi**2 / 4}\n"
    assert passes(table)
    assert not passes(table + '""\n')


def test_two_levels_cannot_show_the_limit():
    h = np.array([0.2, 0.1])
    assert analyse(h, 1 + 1e-3 + h**2, 1.0, order=2).verdict == "unresolved"


def test_a_unit_of_capacity_needs_a_capacity(write):
    units = '[units]\nlength = "m"\ntime = "s"\ncapacity = "J/(m^3*K)"\n'
    with pytest.raises(InputError, match="capacity is missing"):
        read_case(write("wall.toml", units + WALL))


def test_u_may_be_headed_by_what_it_stands_for(passes):
    assert passes(f"Position,Time,Temperature\n0.5,100,{5 / 6}\n")
