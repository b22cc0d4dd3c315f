"""Entries that many public docstrings share. A line `{name}` in a docstring stands for one."""

import re
import textwrap
from typing import TypeVar

Documented = TypeVar("Documented")

_ENTRIES = """
{x}
x : array_like
    Positions between the two ends; in a round body, radii [length].

{x0}
x0 : array_like
    Where the particle starts; in a round body, the radius [length].

{t}
t : array_like
    Times from 0 to inf [time]. Arrays broadcast: for every combination, pass `t[:, None]`.

{side}
side : {"right", "left"}
    Which side a position on a barrier belongs to. u jumps there.

{region}
region : str, optional
    The layer or region that holds the positions, such as "layer 0". On a barrier it picks the
    side, in place of `side`.

{initial}
initial : float, array_like of shape (layers,) or function of x
    The state at t = 0 [u].

{data in time}
left_value, right_value : float or function of t
    u beyond each end [u]. It has no effect where K = 0, unless flow comes in or the end radiates.
left_flux, right_flux : float or function of t
    A flux into the stack, per area, at an end whose K is finite [w·u·length/time].
source : float, array_like of shape (layers,) or function
    The rate at which u is added [u/time]. A function takes x, or x and t, or one argument
    that is named t.

{constant data}
left_value, right_value : float
    u beyond each end [u].
left_flux, right_flux : float
    A flux into the stack, per area, at an end whose K is finite [w·u·length/time].
source : float, array_like of shape (layers,) or function of x
    The rate at which u is added [u/time].

{radiation}
left_radiation, right_radiation : float
    The factor of value⁴ − u⁴ in the flux into the stack [w·length/(time·u³)]. Only `FEMSolver`
    takes it.

{barrier data}
barrier_jump, barrier_source : float, Formula or a list of these with one for each barrier
    The jump in u that drives no flux [u], and the flux that a barrier adds [w·u·length/time]. Only
    `FEMSolver` takes them.

{points}
points : array_like of shape (..., dimension)
    Points in the domain [length].

{mesh data}
*data, **named
    `initial` and `boundary_value`, by position or by name, and `boundary_flux` and `source`, by
    name. They are those of `field`.

{sequence}
sequence : PGSE or another sequence
    The time profile f(t) of the effective gradient G f(t).

{strength}
b : array_like, optional
    The strength as a b-value [time/length²]. Give exactly one of `b`, `q` and `gradient`.
q : array_like, optional
    The strength as γgδ, with no factor 2π [1/length]. Of a free waveform it is G max|∫f|.
gradient : array_like, optional
    The strength as G = γg [1/(length·time)].

{angle}
angle : array_like
    The gradient's angle in radians: from a slab's normal, from a cylinder's cross-section, or on
    a mesh from x towards y. In a sphere it has no effect.

{direction}
direction : array_like of shape (..., 2) or (..., 3), optional
    The gradient's direction, in place of `angle`. A slab's normal is x and a cylinder's axis is z,
    as in their meshes; a 2D mesh is free along z. A waveform of three components takes only
    rotations, of shape (..., 3, 3), whose columns are the directions of those components.

{averages}
powder : bool
    Take the mean over all orientations of the body, in place of `angle` and `direction`.
normalised : bool
    Divide by S0, the signal of the same timing with no gradient.

{initial magnetisation}
initial : float, array_like, function or mapping
    The magnetisation at t = 0. On layers: a number, one for each layer, or a function of x. On a
    mesh: a number, a function of points (n × d), or a mapping of those by region.

{shares}
per_layer, per_region : bool
    Either adds a last axis, with the share of the signal that is in each layer or region.

{lobes}
delta : float
    δ, the duration of a lobe [time].
Delta : float
    Δ, from the start of the first lobe to the start of the second; at least δ [time].

{echo_time}
echo_time : float, optional
    When the signal is read [time]. The profile is centred in that time. By default the signal is
    read as the profile ends.

{cell}
width : float
    l, the width of a cell [length].
diffusivity : float
    D [length²/time].

{narrow pulses}
q : array_like
    γgδ, with no factor 2π [1/length].
Delta : array_like
    Δ, the time between the two pulses [time].

{narrow-pulse signal}
ndarray
    The real signal, in the broadcast shape of `q` and `Delta` [1].

{which}
which : int or array_like of int
    A count, for the first so many modes; or the indices of modes, from 0.

{uniform slab}
medium : Medium
    A slab with one diffusivity, capacity 1 and no decay.

{modes of a band}
stack : PeriodicStack
    With `relaxation` 0.
index : array_like of int
    The indices of modes, from 0. Each band has as many as the stack has cells.

{tolerances}
rtol : float
    A value passes if it errs by no more than this share of the exact value.
atol : float, optional
    It also passes within this share of the quantity's scale. By default it is `rtol`.

{noise}
noise : float
    Errors below this share of the values' scale count as noise, and show no order. So do errors
    below the rounding that the values' digits show.

{levels}
h : array_like of shape (levels,)
    The size of the cells or steps at each level, in any unit and any order.
values : sequence of array_like
    The result at each level, all of one shape. Values shaped as times × points are judged time
    by time too.

{baseline}
baseline : path, optional
    An earlier `report.json`. What has got worse since then disagrees.

{progress}
progress : callable
    Called as the work goes on, with a description, the steps done and the steps in all.
"""
_BY_NAME = dict(re.findall(r"^(\{.+\})\n((?:.+\n)+)", _ENTRIES, re.MULTILINE))


def with_shared_entries(subject: Documented) -> Documented:
    """Write them into the docstring of a function or a class, where `help` and Sphinx read it."""

    def entry(line: re.Match[str]) -> str:
        return textwrap.indent(_BY_NAME[line[2]], line[1])

    if subject.__doc__:  # python -OO drops docstrings
        subject.__doc__ = re.sub(r"^( *)(\{.+\})\n", entry, subject.__doc__, flags=re.MULTILINE)
    return subject
