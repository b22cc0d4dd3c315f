"""Plots of media, modes, sequences, signals and studies. Each draws on `ax`, and returns it."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from septa.compare._judging.study import Study
from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError
from septa.model._coefficients import typical_diffusivity
from septa.model._equations.coupled import Coupled, stack_in
from septa.model._sequences.sequence import Sequence, effective_gradient
from septa.model._stacks.geometry import Points, bounded
from septa.model._stacks.links import links
from septa.model._stacks.measure import is_round, is_solid
from septa.model._stacks.medium import Medium, is_unbounded
from septa.model._stacks.mixing import is_mixed
from septa.model._stacks.modes import Modes, shapes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARRIERS_DRAWN = 60
_LETTERS_PER_INCH = 17
_LONGEST_LINE = 55


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.gca()
    return ax


def literal(text: str) -> str:
    """Text that matplotlib will draw as it is, and keep in a legend."""
    return ("\u200a" if text.startswith("_") else "") + text.replace("$", r"\$")


def legend_below(ax: "Axes", *entries: Any) -> None:
    """Under the axis and its label, where it can cover no data."""
    from matplotlib.transforms import offset_copy

    labels = entries[-1] if entries else ax.get_legend_handles_labels()[1]
    letters = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi * _LETTERS_PER_INCH
    columns = max(int(letters / (max(map(len, labels), default=0) + 7)), 1)
    below = offset_copy(ax.transAxes, cast(Any, ax.figure).figure, y=-30, units="points")
    style = {"ncols": columns, "fontsize": "small", "frameon": False}
    ax.legend(*entries, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **style)


def mark_barriers(ax: "Axes", stack: Medium | Coupled) -> None:
    if stack.layers <= _MOST_BARRIERS_DRAWN:
        for edge in stack.edges[1:-1]:
            ax.axvline(edge, color="0.85", linewidth=0.8, zorder=0)


def medium(stack: Medium | Coupled, ax: "Axes | None" = None) -> "Axes":
    """Draw the layers, each as high as its diffusivity.

    Well-mixed layers are hatched. A barrier is darker the more it resists.

    Parameters
    ----------
    stack : Medium or Coupled
        Of coupled fields it shows the first that is mobile, and says so.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    whole, ax = stack_in(stack), _axes(ax)
    if np.isnan(
        np.r_[whole.diffusivity, whole.permeability, whole.left, whole.right, whole.flow]
    ).any():
        raise InputError("a medium whose coefficients vary cannot be drawn")
    remarks = [f"{'→' if whole.flow > 0 else '←'} flow = {whole.flow:.3g}"] if whole.flow else []
    if isinstance(stack, Coupled):
        name = next(name for name, each in stack.fields.items() if each is whole)
        remarks.insert(0, f"the field {literal(name)}")
    remarks += ["the last layer has no end"] if is_unbounded(whole) else []
    if remarks:  # above the barriers' labels
        ax.set_title("; ".join(remarks), size=10, pad=34)
    stack = bounded(whole)
    high = typical_diffusivity(stack.diffusivity)
    low = min(stack.diffusivity.min(), high)
    log = high > 30 * low
    bottom, top = (low / 3, high * 3) if log else (0.0, 1.25 * high)
    many = stack.layers > 500
    heights, shade = np.minimum(stack.diffusivity, top), ("C0", 0.3)
    ax.stairs(heights, stack.edges, baseline=bottom, fill=True, color=shade, rasterized=many)
    for layer in np.flatnonzero(is_mixed(stack))[:_MOST_BARRIERS_DRAWN]:
        ax.axvspan(*stack.edges[layer : layer + 2], fill=False, hatch="//", color=("C0", 0.4), lw=0)
    permeability, stiffness = links(stack)
    colours = np.zeros((stack.layers + 1, 4))
    colours[:, 3] = 0.12 + 0.88 / (1 + stiffness)
    colours[0, 3] *= not is_solid(stack)
    colours[-1, 3] *= not is_unbounded(whole)
    shown = slice(None, None, stack.layers // 2000 + 1)
    width = np.clip(30 / stack.layers, 0.4, 2.5)
    ax.vlines(stack.edges[shown], bottom, top, colours[shown].tolist(), lw=width, rasterized=many)
    if stack.layers <= 12:
        names = ["K₋", *["κ"] * (stack.layers - 1), "K₊"]
        room = np.r_[0 if is_solid(stack) else np.inf, stack.widths] > 0.03 * stack.length
        room[-1] &= not is_unbounded(whole)
        for edge, name, value, fits in zip(stack.edges, names, permeability, room, strict=True):
            if fits:
                text = f"{name} = {value:.3g}"
                ax.annotate(
                    text, (edge, top), (0, 2), textcoords="offset points", rotation=35, size=8
                )
    ax.set(xlabel="radius" if is_round(stack) else "x", ylabel="diffusivity D")
    ax.set(yscale="log" if log else "linear", ylim=(bottom, top))
    if not log:  # a common factor above the axis would collide with K₋
        ax.yaxis.set_major_formatter("{x:.3g}")
    ax.margins(x=0.02)
    if is_unbounded(whole):
        ax.set_xlim(right=stack.edges[-1])
        ax.plot(1, 0, "k>", transform=ax.transAxes, clip_on=False)
    return ax


def cross_section(stack: Medium, ax: "Axes") -> None:
    """Concentric layers, darker where diffusion is faster."""
    from matplotlib.patches import Circle

    ranks = np.unique(stack.diffusivity, return_inverse=True)[1]
    shades = 0.1 + 0.4 * ranks / max(ranks.max(), 1)
    darkness = 0.12 + 0.88 / (1 + links(stack).stiffness)
    for layer in range(stack.layers - 1, -1, -(stack.layers // 200 + 1)):
        fill = 1 - shades[layer] * np.array([0.88, 0.53, 0.29])
        rim, width = (0, 0, 0, darkness[layer + 1]), np.clip(10 / stack.layers, 0.2, 1.5)
        ax.add_patch(Circle((0, 0), stack.edges[layer + 1], fc=tuple(fill), ec=rim, lw=width))
    if stack.inner_radius:
        ax.add_patch(Circle((0, 0), stack.inner_radius, fc="white", ec=(0, 0, 0, darkness[0])))
    reach = 1.03 * stack.edges[-1]
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect=1, title=stack.geometry)
    ax.set_axis_off()


def curve_points(stack: Medium, total: int = 1200) -> tuple[Points, Floats]:
    """Points for drawing, and their x. A NaN in x lifts the pen at each barrier."""
    chosen = np.arange(0, stack.layers, stack.layers // total + 1)
    counts = np.maximum(np.round(total * stack.widths[chosen] / stack.length), 3).astype(int)
    fractions = np.concatenate([np.r_[np.linspace(0, 1, count), 1] for count in counts])
    layer = np.repeat(chosen, counts + 1)
    points = Points(layer, fractions * stack.widths[layer])
    x = stack.edges[layer] + points.depth
    if stack.layers <= total:
        x[np.cumsum(counts + 1) - 1] = np.nan
    return points, x


def modes(
    found: Modes, ax: "Axes | None" = None, *, indices: Iterable[int] | None = None
) -> "Axes":
    """Draw modes against x, with their jumps.

    Parameters
    ----------
    found : Modes
        From a solver's `eigenmodes`.
    indices : iterable of int, optional
        Which to draw, from 0; by default the first four.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax, (points, x) = _axes(ax), curve_points(found.medium)
    values = shapes_of(found).at(points).values
    for index in range(min(len(found), 4)) if indices is None else indices:
        ax.plot(x, values[index], label=f"{index}: λ = {found.eigenvalues[index]:.4g}")
    mark_barriers(ax, found.medium)
    ax.set(xlabel="x", ylabel="mode")
    legend_below(ax)
    return ax


def sequence(waveform: Sequence, ax: "Axes | None" = None) -> "Axes":
    """Draw the profile f(t), with an arrow for each instant pulse.

    Parameters
    ----------
    waveform : PGSE or another sequence
        What to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax, start, times, values = _axes(ax), 0.0, [], []
    for piece in effective_gradient(waveform).pieces:
        fraction = np.linspace(0, 1, 2 if len(piece.series) < 3 else 17)
        times.append(start + piece.duration * fraction)
        values.append(piece.amplitude(fraction).T)
        if piece.kick:
            ax.annotate(
                "", (start, piece.kick), (start, 0), arrowprops={"arrowstyle": "->", "color": "C0"}
            )
            ax.set_ylim(-1.1, 1.1)
        start += piece.duration
    zero = np.zeros_like(values[0][:1])
    lines = ax.plot(np.r_[0, *times, start], np.vstack([zero, *values, zero]))
    if len(lines) > 1:
        legend_below(ax, lines, ["normal", "along 1", "along 2"])
    ax.set(xlabel="t", ylabel="f(t)")
    return ax


def signal(b: "ArrayLike", values: "ArrayLike", ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw |S| against b, on a logarithmic axis.

    Parameters
    ----------
    b : array_like
        The b-values, in any order [time/length²].
    values : array_like
        The real or complex signal at each [1].
    **style
        For matplotlib's `semilogy`, such as `label`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax, order = _axes(ax), np.argsort(np.ravel(b))
    if "label" in style:
        style["label"] = literal(style["label"])
    ax.semilogy(np.ravel(b)[order], np.abs(np.ravel(values))[order], **{"marker": "o", **style})
    ax.set(xlabel="b", ylabel="|signal|")
    return ax


def convergence(studies: Study | Iterable[Study], ax: "Axes | None" = None) -> "Axes":
    """Draw RMS error against resolution. Claimed orders are dashed, and unfitted points open.

    Parameters
    ----------
    studies : Study or iterable of Study
        A line for each.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax = _axes(ax)
    for study in [studies] if isinstance(studies, Study) else studies:
        errors, used = np.maximum(study.rms_errors, 1e-17), study.asymptotic
        orders = [] if np.isnan(study.observed_order) else [f"{study.observed_order:.2f}"]
        orders += [f"claimed {study.claimed_order:g}"] if study.claimed_order else []
        name = f"{study.name} ({', '.join(orders)})" if orders else study.name
        label = literal(textwrap.fill(name, _LONGEST_LINE))
        (line,) = ax.loglog(study.h, errors, "o-", mfc="white", ms=4, label=label)
        ax.plot(study.h[used], errors[used], "o", ms=4, color=line.get_color())
        if not np.array_equal(study.errors, study.rms_errors, equal_nan=True):
            largest = np.maximum(study.errors, 1e-17)
            ax.plot(study.h, largest, ":", color=line.get_color(), label="its largest error")
        if study.claimed_order and used.any():
            h = study.h[used]
            power = study.claimed_order * (1 if study.variable in ("h", "dt") else -1)
            guide = 0.3 * errors[used][-1] * (h / h[-1]) ** power
            ax.plot(h, guide, "--", color=line.get_color(), linewidth=0.9)
        ax.set(xlabel=study.variable, ylabel="error")
    if (low := min(ax.get_xlim())) > 0 and max(ax.get_xlim()) < 100 * low:
        ax.locator_params(axis="x", subs=(1, 2, 5))  # decades alone may leave one tick, or none
        ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    legend_below(ax)
    return ax


def work_precision(studies: Iterable[Study], ax: "Axes | None" = None) -> "Axes":
    """Draw the largest error against run time.

    Parameters
    ----------
    studies : iterable of Study
        A line for each. They must come from `septa.compare.study`, which times them.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax = _axes(ax)
    for study in studies:
        if study.seconds is None:
            raise InputError(
                f"the study {study.name!r} has no timings: make it with septa.compare.study"
            )
        ax.loglog(study.seconds, np.maximum(study.errors, 1e-17), "o-", label=literal(study.name))
    ax.set(xlabel="seconds", ylabel="error")
    legend_below(ax)
    return ax
