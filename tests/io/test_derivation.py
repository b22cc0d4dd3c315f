"""The exported data of manufactured solutions, against finite differences and published sources."""

import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
import skfem
from numpy import cos, inf, pi, sin
from reference import close

from septa import Case, Coupled, Domain, Formula, Immobile, Medium, Request, read_case
from septa.io._cases.pasting import pasteable
from septa.model._case import solution_of

# Central differences of order 8, with this step.
STEP, WEIGHTS = 0.02, {1: 4 / 5, 2: -1 / 5, 3: 4 / 105, 4: -1 / 280}
PARAMETERS = {"a": 0.7, "ramp": "1 + a*t"}
SHAPES = ["sin({})", "cos({})", "tanh({})", "exp(-({})**2)", "1/(2 + ({})**2)"]


def slope(function, axis, at):
    moved = lambda k: function(at | {axis: at[axis] + k * STEP})  # noqa: E731
    return sum(weight * (moved(k) - moved(-k)) for k, weight in WEIGHTS.items()) / STEP


def value(text, at):
    return eval(str(text), vars(np) | {"a": 0.7, "ramp": 1 + 0.7 * at["t"]} | at)


def formula(random, names, mean=1.5):
    """Within 0.5 of the mean."""
    argument = " + ".join(f"{random.uniform(-0.7, 0.7):.2f}*{name}" for name in names)
    return f"{mean} + 0.5*{random.choice(SHAPES).format(argument)}"


def pasted(case):
    exec(pasteable(solution_of(case.requests[0]), "data")["data.py"], found := {})
    return found


class Region:
    """Random coefficients and solutions for the mobile field u and the immobile v."""

    def __init__(self, random, axes, power):
        self.axes, self.power, names = axes, power, [*axes, "t", "ramp", "u", "v"]
        self.exact = {name: formula(random, [*axes, "t"]) for name in "uv"}
        self.capacity, self.decay, self.taken, self.room = (formula(random, names) for _ in "1234")
        self.flow = [formula(random, names, 0) for _ in axes]
        self.k = np.empty((len(axes),) * 2, object)
        for i, j in zip(*np.triu_indices(len(axes)), strict=True):
            self.k[i, j] = self.k[j, i] = formula(random, names, 2 * (i == j))

    def state(self, at):
        return at | {name: value(each, at) for name, each in self.exact.items()}

    def flux(self, i, at):
        state, u = self.state(at), partial(value, self.exact["u"])
        pairs = zip(self.k[i], self.axes, strict=True)
        return value(self.flow[i], state) * state["u"] - sum(
            value(k, state) * slope(u, axis, at) for k, axis in pairs
        )

    def across(self, at, normal):
        """The flux and the flow."""
        flows = [value(each, self.state(at)) for each in self.flow]
        return np.dot(normal, [self.flux(i, at) for i in range(len(normal))]), np.dot(normal, flows)

    def volumetric_sources(self, at):
        state = self.state(at)
        w, decay, rate, room = (
            value(each, state) for each in (self.capacity, self.decay, self.taken, self.room)
        )
        change = {name: slope(partial(value, each), "t", at) for name, each in self.exact.items()}
        spread = sum(slope(partial(self.flux, i), k, at) for i, k in enumerate(self.axes))
        spread += self.power * self.flux(0, at) / at["x"]
        moved = rate * w * state["u"] - 0.3 * room * state["v"]
        return w * (change["u"] + decay * state["u"]) + spread + moved, room * change["v"] - moved


def barrier_data(left, right, kappa, at, normal):
    (before, behind), (after, ahead) = left.across(at, normal), right.across(at, normal)
    sides = {
        f"{name}_{side}": each.state(at)[name]
        for name in "uv"
        for side, each in (("left", left), ("right", right))
    }
    carried = max(behind, 0) * sides["u_left"] + min(ahead, 0) * sides["u_right"]
    jump = sides["u_left"] - sides["u_right"] - (before - carried) / value(kappa, at | sides)
    return jump, after - before


def taken_in(region, contact, outside, at, normal):
    """What the boundary must be given as a flux, beside that value."""
    (flux, flow), state = region.across(at, normal), region.state(at)
    carried = flow * (state["u"] if flow > 0 else outside)
    return carried - flux - value(contact, state) * (outside - state["u"])


def listed(texts):
    return "[" + ", ".join(f'{{ formula = "{each}" }}' for each in texts) + "]"


@pytest.mark.parametrize("seed", range(6))
def test_a_random_equation_on_a_stack_from_a_file(write, seed):
    random, power = np.random.default_rng(seed), seed % 3
    layers = [Region(random, "x", power) for _ in range(2)]
    kappa = formula(random, ["t", "u_left", "v_right"]) if seed % 2 else "inf"
    contact = formula(random, ["t", "u"])
    each = lambda pick: listed(map(pick, layers))  # noqa: E731
    text = f"""
        [parameters]
        a = 0.7
        ramp = {{ formula = "1 + a*t" }}
        [medium]
        geometry = "{["slab", "cylinder", "sphere"][power]}"
        inner_radius = {(start := float(power > 0))}
        widths = [1, 0.5]
        conductivity = {each(lambda k: k.k[0, 0])}
        capacity = {each(lambda k: k.capacity)}
        decay = {each(lambda k: k.decay)}
        flow = {each(lambda k: k.flow[0])}
        permeability = {listed([kappa]) if seed % 2 else "inf"}
        left = 2
        right = {{ formula = "{contact}" }}
        [fields.v]
        capacity = {each(lambda k: k.room)}
        [[transfer]]
        from = "u"
        to = "v"
        rate = {each(lambda k: k.taken)}
        [[transfer]]
        from = "v"
        to = "u"
        rate = 0.3
        [evolve]
        t = 1
        exact.u = {each(lambda k: k.exact["u"])}
        exact.v = {each(lambda k: k.exact["v"])}
        barrier_data = true
    """
    data, t = pasted(read_case(write("case.toml", text))), 0.6
    for k, layer in enumerate(layers):
        at = {"x": start + 0.3 + k, "t": t}
        found = [data[f"volumetric_source_{name}_layer_{k}"](**at) for name in "uv"]
        close(found, layer.volumetric_sources(at), 1e-9)
        close(
            data[f"source_u_layer_{k}"](**at) * value(layer.capacity, layer.state(at)),
            found[0],
            1e-12,
        )
        close(data[f"initial_v_layer_{k}"](**at), layer.state(at | {"t": 0})["v"], 1e-14)
    left, barrier, right = ({"x": start + x, "t": t} for x in (0, 1, 1.5))
    found = [data[f"barrier_{key}_u_0"](**barrier) for key in ("jump", "source")]
    close(found, barrier_data(*layers, kappa, barrier, [1]), 1e-9)
    close(taken_in(layers[0], 2, data["left_value_u"](**left), left, [-1]), 0, 1e-9)
    close(data["right_flux_u"](**right), taken_in(layers[1], contact, 0, right, [1]), 1e-9)


def halves(dimension, start=0.0):
    """A unit box, in a region on each side of a staircase."""
    sides = [np.linspace(0, 1, 3)] * dimension
    mesh = (skfem.MeshTri, skfem.MeshTet)[dimension - 2].init_tensor(start + sides[0], *sides[1:])
    first = lambda x: (x[0] < start + 0.5) & (x[1] < 0.5)  # noqa: E731
    return mesh.with_subdomains({"a": first, "b": lambda x: ~first(x)})


@pytest.mark.parametrize(("axes", "power"), [("xy", 0), ("xy", 1), ("xyz", 0)])
def test_a_random_equation_on_a_mesh_from_python(axes, power):
    random, stated = (
        np.random.default_rng([len(axes), power]),
        partial(Formula, parameters=PARAMETERS),
    )
    # Of two regions, the one that is listed first is on the left.
    regions = {name: Region(random, axes, power) for name in "ba"}
    kappa, contact = formula(random, [*axes, "u_right"]), formula(random, [*axes, "u"])

    def by_region(pick):
        return {k: np.vectorize(stated, "O")(pick(each)).tolist() for k, each in regions.items()}

    mobile = Domain(
        halves(len(axes), start=1.0),
        conductivity=by_region(lambda k: k.k),
        capacity=by_region(lambda k: k.capacity),
        decay=by_region(lambda k: k.decay),
        flow=by_region(lambda k: k.flow),
        permeability=stated(kappa),
        boundary=stated(contact),
        axisymmetric=bool(power),
    )
    body = Coupled(
        {"u": mobile, "v": Immobile(capacity=by_region(lambda k: k.room))},
        {("u", "v"): by_region(lambda k: k.taken), ("v", "u"): 0.3},
    )
    exact = {name: by_region(lambda k, name=name: k.exact[name]) for name in "uv"}
    at = dict(zip(axes, (1.3, 0.4, 0.2), strict=False))
    request = Request("evolve", points=[*at.values()], t=1, exact=exact, barrier_data=True)
    data, at = pasted(Case(body, requests=[request])), at | {"t": 0.6}
    normal = random.normal(size=len(axes))
    normal /= np.linalg.norm(normal)
    for name, region in regions.items():
        found = [data[f"volumetric_source_{field}_{name}"](**at) for field in "uv"]
        close(found, region.volumetric_sources(at), 1e-9)
        close(data[f"flux_y_u_{name}"](**at), region.flux(1, at), 1e-9)
        for way in normal, -normal:
            given = data[f"boundary_flux_u_{name}"](*at.values(), *way)
            close(given, taken_in(region, contact, 0, at, way), 1e-9)
    for way in normal, -normal:
        found = [data[f"barrier_{key}_u_b_a"](*at.values(), *way) for key in ("jump", "source")]
        close(found, barrier_data(*regions.values(), kappa, at, way), 1e-9)


def on_a_square(body, exact, **others):
    quantity = "evolve" if "t" in others else "steady_state"
    request = Request(quantity, points=[1.3, 0.4], exact=exact, **others)
    return pasted(Case(body, requests=[request]))


def square(**coefficients):
    return Domain(halves(2, start=1.0), permeability=inf, boundary=inf, **coefficients)


# The cases and sources below are those of FESTIM's verification report (festim-dev/V-V-report).
X, Y = np.array([1.1, 1.45, 1.8]), np.array([0.2, 0.9, 0.35])


def test_festims_two_materials():
    body, wave = square(conductivity={"a": 2, "b": 5}), cos(2 * pi * X) + cos(2 * pi * Y)
    data = on_a_square(body, "1 + sin(pi*(2*x + 0.5)) + cos(2*pi*y)")
    close(data["volumetric_source_a"](X, Y, 0), 8 * pi**2 * wave, 1e-11)
    close(data["volumetric_source_b"](X, Y, 0), 20 * pi**2 * wave, 1e-11)


def test_festims_jump_in_solubility():
    body = square(diffusivity={"a": 2, "b": 5}, capacity={"a": 3, "b": 6})
    data = on_a_square(body, "(1 + sin(pi*(2*x + 0.5)) + cos(2*pi*y))/3")
    wave = cos(2 * pi * X) + cos(2 * pi * Y)
    close(data["volumetric_source_a"](X, Y, 0), 8 * pi**2 * wave, 1e-11)
    close(data["volumetric_source_b"](X, Y, 0), 40 * pi**2 * wave, 1e-11)


def test_festims_trap():
    trapped = "5 + cos(2*pi*x) + sin(2*pi*y)"
    filling = Formula("0.1*(n - trap)", {"n": f"2*({trapped})"})
    fields = {"mobile": square(diffusivity=5), "trap": Immobile()}
    body = Coupled(fields, {("mobile", "trap"): filling, ("trap", "mobile"): 0.2})
    data = on_a_square(body, {"mobile": "5 + sin(2*pi*x) + cos(2*pi*y)", "trap": trapped})
    mobile, trap = 5 + sin(2 * pi * X) + cos(2 * pi * Y), 5 + cos(2 * pi * X) + sin(2 * pi * Y)
    taken = 0.1 * mobile * trap - 0.2 * trap
    close(data["source_mobile_a"](X, Y, 0), 20 * pi**2 * (mobile - 5) + taken, 1e-11)
    close(data["source_trap_a"](X, Y, 0), -taken, 1e-12)


def test_festims_transient_and_cylinder():
    data = on_a_square(square(diffusivity=2), "1 + 2*x^2 + 3*y^2*t + 2*t", t=1)
    close(data["source_a"](X, Y, 0.7), 2 + 3 * Y**2 - (4 + 6 * 0.7) * 2, 1e-13)
    data = on_a_square(square(diffusivity=2, axisymmetric=True), "1 + r^2")
    close(data["source_a"](X, Y, 0), -8, 1e-13)


def test_soret_effect_in_a_cylinder():
    """FESTIM's case, whose flux is −D ∇c − D Q c ∇T / (k T²), differentiated here by hand."""
    known = {"T": "300 + 30*r^2 + 50*z^2", "drift": "-2*4/(8.617e-5*T^2)"}
    flow = [Formula("drift*60*r", known), Formula("drift*100*z", known)]
    data = on_a_square(square(diffusivity=2, flow=flow, axisymmetric=True), "1 + 3*r + 5*z")
    c, temperature = 1 + 3 * X + 5 * Y, 300 + 30 * X**2 + 50 * Y**2
    spread = 220 * c + 180 * X + 500 * Y - 2 * c * (3600 * X**2 + 1e4 * Y**2) / temperature
    close(data["source_a"](X, Y, 0), -6 / X - 8 / (8.617e-5 * temperature**2) * spread, 1e-11)


@pytest.mark.skipif(not shutil.which("cc"), reason="it needs a C compiler")
def test_the_header_compiles_and_keeps_the_names_of_parameters(tmp_path):
    names = {"k0": 2, "gamma": 0.5, "lambda": 3, "T": ([0, 1, 2], [1, 2, 2])}
    wall = Medium([1], conductivity=Formula("k0*T*(1 + gamma*u^2)", names), left=inf)
    request = Request("evolve", x=0.5, t=1, exact=Formula("lambda*x^2", names))
    files = pasteable(solution_of(Case(wall, requests=[request]).requests[0]), "data")
    assert b"k0 = 2" in files["data.h"]
    assert b"\nlambda_ = 3" in files["data_ufl.py"]
    assert b"symbol_names = 'lambda'" in files["data.i"]
    main = b'#include <stdio.h>\nint main(void) { printf("%.17g", source(0.5, 0.25)); }\n'
    (tmp_path / "main.c").write_bytes(files["data.h"] + main)
    subprocess.run(["cc", "-Wall", "-Werror", "main.c", "-lm"], cwd=tmp_path, check=True)
    found = float(subprocess.check_output(tmp_path / "a.out"))
    close(found, -2 * 1.25 * (6 + 135 * 0.5**4), 1e-13)
