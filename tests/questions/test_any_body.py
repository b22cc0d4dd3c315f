"""One question means one thing, on a stack and on its mesh."""

import numpy as np
import pytest
from reference import close

from septa import (
    PGSE,
    Acquisition,
    Case,
    Domain,
    InputError,
    LinearWaveform,
    Medium,
    MeshSolver,
    NoSolutionError,
    Request,
    SpectralSolver,
)

CELLS = Medium([1, 1], [1, 0.5], 0.2)
AXON = Medium([1, 0.5], [1, 0.5], 0.2, geometry="cylinder")
PULSES = PGSE(0.5, 1)


def both(medium, size=0.25):
    return SpectralSolver(medium), MeshSolver(Domain.of(medium, size), 3, 1e-6)


@pytest.mark.parametrize(
    ("source", "mean"),
    [
        (lambda t: t, 4.5),
        (lambda time: time, 4.5),
        (lambda t, x: t, 4.5),
        (lambda x, t: t, 4.5),
        (lambda x, t=0: t, 4.5),
    ],
)
def test_an_argument_named_t_is_time(source, mean):
    stack, mesh = both(Medium([1], 1), 1)
    close(
        [stack.evolve(0.5, 3, source=source), mesh.evolve([0.5, 0.5], 3, source=source)], mean, 1e-9
    )


def test_any_other_lone_argument_is_the_place():
    stack, mesh = both(Medium([1], 1), 1)
    close(stack.evolve(0.5, 3, source=lambda s: s), 1.5, 1e-9)
    close(mesh.evolve([0.5, 0.5], 3, source=lambda s: s[:, 0]), 1.5, 1e-5)
    for solver, x in (stack, 0.5), (mesh, [0.5, 0.5]):
        with pytest.raises(InputError, match="an argument named t"):
            solver.evolve(x, 1, initial=lambda t: t)
        with pytest.raises(InputError, match="it takes"):
            solver.evolve(x, 1, source=lambda x, *, t=0: t)


def test_side_and_region_pick_the_same_limit():
    stack, mesh = both(CELLS)
    left, right = (stack.magnetisation(PULSES, 1, b=2, side=side) for side in ("left", "right"))
    assert abs(left - right) > 0.01
    for solver, x in (stack, 1), (mesh, [1, 0.1]):
        close(solver.magnetisation(PULSES, x, b=2, side="left"), left, 1e-4)
        close(solver.magnetisation(PULSES, x, b=2, region="layer 0"), left, 1e-4)
        close(solver.magnetisation(PULSES, x, b=2, region="layer 1"), right, 1e-4)
        modes = solver.eigenmodes(2)
        close(modes(x, side="left"), modes(x, region="layer 0"), 1e-12)
        close(
            solver.evolve(x, 1, source=1, side="left"),
            solver.evolve(x, 1, source=1, region="layer 0"),
            1e-12,
        )
        with pytest.raises(InputError, match="give only one"):
            solver.magnetisation(PULSES, x, b=2, side="left", region="layer 1")
    with pytest.raises(InputError, match="must lie in 'layer 1'"):
        stack.evolve(0.5, 1, region="layer 1")


def test_side_is_refused_between_regions_that_have_no_order():
    import skfem

    square = (
        skfem.MeshTri()
        .refined(2)
        .with_subdomains({"b": lambda x: x[0] > 0.5, "a": lambda x: x[0] < 0.5})
    )
    modes = MeshSolver(Domain(square, 1, 0.1)).eigenmodes(2)
    with pytest.raises(InputError, match="give region"):
        modes([0.5, 0.3], side="left")


def test_shares_and_aims_have_both_spellings():
    stack, mesh = both(AXON)
    expected = stack.signal(PULSES, 1, angle=0.4, per_layer=True)
    oblique = [0, np.cos(0.4), np.sin(0.4)]
    for solver in stack, mesh:
        close(solver.signal(PULSES, 1, direction=oblique, per_region=True), expected, 1e-4)
        close(solver.signal(PULSES, 1, direction=oblique, per_layer=True), expected, 1e-4)
        close(solver.adc(PULSES, direction=oblique), stack.adc(PULSES, 0.4), 1e-4)
        assert solver.measure(Acquisition(PULSES, [0]), per_region=True).shape == (1, 2)
        with pytest.raises(InputError, match="give only one"):
            solver.signal(PULSES, 1, angle=0.4, direction=oblique)
    close(mesh.signal(PULSES, 1, angle=0.4), stack.signal(PULSES, 1), 1e-4)


def test_a_matrix_turns_a_waveform_alike():
    lobe = np.array([0, 1, 0, -1, 0])
    waveform, turn = (
        LinearWaveform(np.arange(5) / 4, np.outer(lobe, [0.6, 0.8, 0])),
        np.roll(np.eye(3), 1, axis=0),
    )
    stack, mesh = both(AXON, 0.4)
    expected = stack.signal(LinearWaveform(np.arange(5) / 4, lobe), 1, direction=[0, 0.6, 0.8])
    close(stack.signal(waveform, 1, direction=turn), expected, 1e-9)
    close(mesh.signal(waveform, 1, direction=turn), expected, 1e-4)


def test_sources_that_balance_on_the_shape_balance_on_its_mesh():
    disc, points = Medium([1], 1, geometry="cylinder"), np.array([[0, 0], [0.3, 0.4]])
    mesh = MeshSolver(Domain.of(disc, 0.2))
    close(mesh.steady_state(points, source=1, boundary_flux=-0.5), [1 / 8, 1 / 16], 1e-4)
    with pytest.raises(NoSolutionError, match="net source"):
        mesh.steady_state(points, source=1, boundary_flux=-0.499)
    box = MeshSolver(Domain.of(Medium([1], 1), 0.25))
    wave = box.steady_state([0.1, 0.1], source=lambda p: np.exp(p[:, 0]) + 1 - np.e)
    close(
        wave,
        SpectralSolver(Medium([1], 1)).steady_state(0.1, source=lambda x: np.exp(x) + 1 - np.e),
        1e-4,
    )
    with pytest.raises(NoSolutionError, match="net source"):
        box.steady_state([0.1, 0.1], source=1, boundary_flux={"left": -0.999999})


def test_free_decay_on_a_mesh_keeps_its_digits():
    held = Medium([2], 1, left=np.inf, right=np.inf)
    found = both(held, 0.2)[1].evolve([1.2, 0.1], 16, initial=1)
    close(found, 4 / np.pi * np.sin(0.6 * np.pi) * np.exp(-4 * np.pi**2), rtol=1e-5)


def test_a_case_takes_either_body():
    domain = Domain.of(CELLS, 0.5)
    assert (Case(CELLS).eigenmodes, Case(domain).eigenmodes) == (20, 8)
    assert Case(domain, requests=[Request("evolve", points=[1, 0], t=1)]).domain is domain
    with pytest.raises(InputError, match="does not fit this body"):
        Case(domain, requests=[Request("evolve", x=1, t=1)])
    with pytest.raises(InputError, match="height has a meaning only for a box"):
        Domain.of(AXON, 0.5, height=1)
