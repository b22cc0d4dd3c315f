"""Solvers of the problems in `manufactured`, by Picard's iteration, with septa's exported data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import skfem
from scipy import sparse
from scipy.linalg import solve_banded
from skfem.helpers import dot, grad, jump, mul

from calibration import faults, manufactured, schemes
from calibration.faults import Fault
from calibration.manufactured import SITES, in_a_plane, nonlinear, on_a_stack, with_data
from calibration.problems import Problem
from calibration.solvers import Output, Plan, Solver

_POWERS = {"slab": 0, "cylinder": 1, "sphere": 2}
_STEPS, _MOST_ITERATIONS = 6, 200


def _iterated(
    step: Callable[[np.ndarray], np.ndarray], u: np.ndarray, problem: Problem
) -> np.ndarray:
    for _ in range(_MOST_ITERATIONS):
        try:
            last, u = u, step(u)
        except np.linalg.LinAlgError:  # a wrong sign has blown it up
            return np.nan * u
        if not np.abs(u - last).max() > problem.iteration_tolerance:
            break
    return u


class _Volumes:
    """Cell-centred. The state has a row for u and one for any trap."""

    def __init__(self, problem: Problem, cells: int) -> None:
        self.problem, self.cells, self.faces = problem, cells, schemes.mesh(problem, cells)
        self.layer = np.repeat(np.arange(len(self.faces)), cells)
        edges, power = (
            np.r_[self.faces[:, :-1].ravel(), problem.edges[-1]],
            _POWERS[problem.geometry],
        )
        self.x, self.sizes, self.areas = (edges[1:] + edges[:-1]) / 2, np.diff(edges), edges**power
        self.volumes = np.diff(edges ** (power + 1)) / (power + 1)
        self.fields = ["_u", "_trap"] if problem.trapping else [""]

    def in_cells(self, key: str, t: float) -> np.ndarray:
        centres = list(enumerate(self.x.reshape(-1, self.cells)))
        return np.array(
            [
                np.ravel([self.problem.pasted[f"{key}{name}_layer_{k}"](x, t) for k, x in centres])
                for name in self.fields
            ]
        )

    def on_faces(self, key: str, t: float) -> float:
        datum = self.problem.pasted.get(key.format(self.fields[0]))
        return datum(0.0, t) if datum else 0.0

    def step(self, t: float, rate: float, past: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """One iteration towards the state at t, whose change in time is rate × state − past."""
        p, barriers = self.problem, range(len(self.problem.permeability))
        w, sources = p.capacity[self.layer], self.in_cells("volumetric_source", t)
        contact, drop, made = np.zeros((3, len(self.areas)))
        with np.errstate(divide="ignore"):
            contact[:: self.cells] = 1 / np.r_[p.left, p.permeability, p.right]
        inner = slice(self.cells, -1, self.cells)
        drop[inner] = [self.on_faces(f"barrier_jump{{}}_{k}", t) for k in barriers]
        drop[[0, -1]] = -self.on_faces("left_value{}", t), self.on_faces("right_value{}", t)
        if p.slip != "no barrier source":
            made[inner] = [self.on_faces(f"barrier_source{{}}_{k}", t) for k in barriers]
        inflow = self.areas[-1] * self.on_faces("right_flux{}", t)

        def improved(state: np.ndarray) -> np.ndarray:
            u = state[0]
            half = self.sizes / (2 * w * p.diffusivity[self.layer] * (1 + p.nonlinearity * u**2))
            before, after = np.r_[half[0] * p.first_order_end, half], np.r_[half, 0]
            passing = self.areas / (before + contact + after)
            # What passes a face from the left is passing × (u_left − u_right) − held.
            held = passing * (drop + made * after)
            loss = w * (rate + p.decay[self.layer])
            gain, trap = w * past[0] + sources[0], []
            if p.trapping:
                taken = w * p.trapping * u
                trap = [(past[1] + sources[1] + SITES * taken) / (rate + taken + p.release)]
                loss, gain = loss + w * p.trapping * (SITES - trap[0]), gain + p.release * trap[0]
            side = self.volumes * gain + np.diff(held) + (self.areas * made)[:-1]
            side[-1] += inflow
            middle = passing[:-1] + passing[1:] + self.volumes * loss
            bands = [-passing[:-1], middle, -passing[1:]]
            return np.array([solve_banded((1, 1), bands, side, check_finite=False), *trap])

        return improved

    def output(self, states: list[np.ndarray], **times: np.ndarray) -> Output:
        table = {"h": 1 / self.cells, "x": np.tile(self.x, len(states))}
        table |= {name: np.repeat(each, len(self.x)) for name, each in times.items()}
        table |= dict(zip(("u", "trap"), np.hstack(states), strict=False))
        first = np.arange(self.faces.size).reshape(self.faces.shape)[:, :-1].ravel()
        return Output(table, self.faces.reshape(-1, 1), np.c_[first, first + 1])


def _steady_volumes(problem: Problem, plan: Plan, refinement: float) -> Output:
    grid = _Volumes(problem, round(refinement * plan.cells))
    start = np.ones((1, len(grid.x)))
    return grid.output([_iterated(grid.step(0.0, 0.0, 0 * start), start, problem)])


def _volumes_in_time(problem: Problem, plan: Plan, refinement: float) -> Output:
    """BDF2, from one step of backward Euler."""
    grid, times = _Volumes(problem, round(refinement * plan.cells)), problem.pasted["times"]
    count = round(_STEPS * (1 if plan.fixed_step else refinement))
    dt, states = times[0] / count, [grid.in_cells("initial", 0.0)]
    for k in range(1, 2 * count + 1):
        rate, past = (1, states[0]) if k == 1 else (1.5, 2 * states[-1] - states[-2] / 2)
        step = grid.step(k * dt, rate / dt, past / dt)
        is_lagged = problem.slip == "lagged coefficients"
        states.append(step(states[-1]) if is_lagged else _iterated(step, states[-1], problem))
    return grid.output(states[count::count], t=times)


def _elements(problem: Problem, plan: Plan, refinement: float) -> Output:
    """P1, steady, with two nodes on each barrier. All of the outside is held, but for an axis."""
    p, (mesh, layer) = problem, manufactured.mesh_of(problem, refinement)
    apart = skfem.ElementDG(skfem.ElementTriP1())
    basis = skfem.Basis(mesh, apart, intorder=3)
    _, node = np.unique(mesh.t + layer * mesh.nvertices, return_inverse=True)
    join = sparse.csr_array((np.ones(node.size), (node.ravel(), basis.element_dofs.ravel())))
    vertex, own = np.empty((2, node.max() + 1), int)
    vertex[node], own[node] = mesh.t, layer

    def weight(x: np.ndarray) -> np.ndarray | float:
        return x if p.is_axisymmetric and p.slip != "no radius" else 1.0

    def by_layer(key: str, layers: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        each = [p.pasted[f"{key}_layer_{k}"](x, y, 0.0) for k in range(len(p.widths))]
        return np.choose(layers, each)

    x, y = np.asarray(basis.global_coordinates())
    w, k, decay = (each[layer, None] for each in (p.capacity, p.capacity * p.diffusivity, p.decay))
    source, shape = by_layer("volumetric_source", layer[:, None], x, y), manufactured.tensor(p, x)
    load = skfem.LinearForm(lambda v, _: weight(x) * source * v).assemble(basis)
    fixed = skfem.BilinearForm(
        lambda u, v, _: weight(x) * (w * decay * u * v - p.flow * x * u * grad(v)[1])
    ).assemble(basis)
    first, second = layer[mesh.f2t]
    for barrier, kappa in enumerate(p.permeability):
        facets = np.flatnonzero((mesh.f2t[1] >= 0) & (first + second == 2 * barrier + 1))
        sides = [skfem.InteriorFacetBasis(mesh, apart, facets=facets, side=k) for k in (0, 1)]
        way = np.where(first[facets] == barrier, 1, -1)[:, None]
        at, name = np.asarray(sides[0].global_coordinates()), f"layer_{barrier}_layer_{barrier + 1}"
        drop, made = (
            weight(at[0]) * p.pasted[f"barrier_{key}_{name}"](*at, 0.0, *(way * sides[0].normals))
            for key in ("jump", "source")
        )
        across = skfem.BilinearForm(lambda u, v, q: weight(q.x[0]) * np.multiply(*jump(q, u, v)))
        fixed += kappa * skfem.asm(across, sides, sides)
        for side, sign in zip(sides, (way, -way), strict=True):
            given = sign * kappa * drop + made * (sign < 0) * (p.slip != "no barrier source")
            load += skfem.LinearForm(lambda v, q: q.given * v).assemble(side, given=given)
    points, outside = mesh.p[:, vertex], mesh.facets[:, mesh.boundary_facets()]
    if p.is_axisymmetric:
        outside = outside[:, mesh.p[0, outside].any(axis=0)]
    held, values = np.flatnonzero(np.isin(vertex, outside)), by_layer("exact", own, *points)

    def improved(u: np.ndarray) -> np.ndarray:
        factor = weight(x) * k * (1 + p.nonlinearity * basis.interpolate(join.T @ u) ** 2)
        form = skfem.BilinearForm(lambda u, v, _: factor * dot(mul(shape, grad(u)), grad(v)))
        matrix = sparse.csr_matrix(join @ (form.assemble(basis) + fixed) @ join.T)
        return skfem.solve(*skfem.condense(matrix, join @ load, values, D=held))

    u = _iterated(improved, np.ones(len(own)), p)
    table = {"h": 1 / refinement, "x": points[0], "y": points[1], "u": u}
    return Output(table, points.T, node.T)


def _stack(is_steady: bool, problem: Problem, **others: object) -> Problem:
    problem = nonlinear(problem, **others)
    return with_data(problem, on_a_stack(is_steady, problem))


def _with_a_trap(problem: Problem) -> Problem:
    rate = round(3 / manufactured.times_of(problem)[-1], 4)
    return _stack(False, problem, trapping=rate, release=rate / 2)


def _fed(problem: Problem, has_trap: bool) -> Problem:
    rate = has_trap * round(3 / manufactured.times_of(problem)[-1], 4)
    return manufactured.with_a_source(nonlinear(problem, trapping=rate, release=rate / 2))


def _plane(problem: Problem, **others: object) -> Problem:
    """Its barriers are all finite, and its outside is held."""
    links = {"permeability": np.minimum(problem.permeability, 20), "left": np.inf, "right": np.inf}
    problem = nonlinear(problem, anisotropy=0.6, **links, **others)
    return with_data(problem, in_a_plane(problem))


def _coefficient(
    size: float, problem: Problem, solver: Solver, random: np.random.Generator
) -> Fault:
    if random.random() < 0.6:
        return Fault(faults.parameter(size, problem, solver, random).problem)
    name = "anisotropy" if problem.anisotropy and random.random() < 0.5 else "nonlinearity"
    return Fault(replace(problem, **{name: getattr(problem, name) * (1 + size)}))


def _parameter(planted: Callable[..., Fault], *given: object) -> Fault:
    """The solvers' capacity is in their conductivity and source too, so it is no one parameter."""
    while "capacity" in (found := planted(*given)).words:
        pass
    return found._replace(words=found.words.replace("diffusivity", "conductivity"))


def _stopped_early(problem: Problem, solver: Solver, random: np.random.Generator) -> Fault:
    return Fault(replace(problem, iteration_tolerance=10 ** random.uniform(-3, -1)))


def _slip(name: str) -> dict[str, Callable[..., Fault]]:
    return {name: lambda problem, *_: Fault(replace(problem, slip=name))}


_FAULTS = {
    **dict.fromkeys(faults.PARAMETERS, lambda *_: None),
    "a coefficient off by 1%": partial(_coefficient, 0.01),
    "a coefficient off by 0.1%": partial(_coefficient, 0.001),
    "an iteration stopped early": _stopped_early,
    **_slip("no barrier source"),
}
_solver = partial(Solver, order=2, has_free_zero=False, own_faults=_FAULTS)
_in_time = partial(
    _solver,
    _volumes_in_time,
    case=partial(on_a_stack, False),
    has_end_cell=True,
    has_steps=True,
    own_faults=_FAULTS | _slip("lagged coefficients"),
)
_steady = partial(_solver, _steady_volumes, case=partial(on_a_stack, True), has_end_cell=True)
_in_a_plane = partial(_solver, _elements, case=in_a_plane, is_pinned=True, refinements=(1, 2, 4, 8))
NONLINEAR = {
    "volumes, k(u), BDF2": _in_time(prepare=partial(_stack, False)),
    "volumes, k(u), a trap that fills": _in_time(prepare=_with_a_trap),
    "volumes, k(u), a shell, iterated to 1e-6": _steady(
        prepare=partial(_stack, True, geometry="sphere", inner_radius=1.0, iteration_tolerance=1e-6)
    ),
    "volumes, k(u), with no case": _steady(
        prepare=partial(_stack, True), exact=manufactured.piecewise, is_pinned=True
    ),
    "P1, a tensor k(u), flow": _in_a_plane(prepare=partial(_plane, flow=1.0)),
    "P1, a tensor k(u), r–z": _in_a_plane(
        prepare=partial(_plane, is_axisymmetric=True), own_faults=_FAULTS | _slip("no radius")
    ),
    "P1, a tensor k(u), round barriers": _in_a_plane(
        prepare=partial(_plane, geometry="cylinder", inner_radius=1.0), refinements=(1, 2, 4)
    ),
}
# Their reference is septa's general solver.
_fed_in_time = partial(
    _in_time,
    case=manufactured.driven,
    own_faults={
        **{kind: partial(_parameter, faults.FAULTS[kind]) for kind in faults.PARAMETERS},
        "an iteration stopped early": _stopped_early,
        **_slip("lagged coefficients"),
    },
)
WITH_NO_FORMULA = {
    "volumes, k(u), fed by a source": _fed_in_time(prepare=partial(_fed, has_trap=False)),
    "volumes, a trap, fed by a source": _fed_in_time(prepare=partial(_fed, has_trap=True)),
}
