"""The figures of a report."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from septa.compare._judging.comparison import Comparison, telling_rows
from septa.compare._references.answers import FIELDS
from septa.compare._references.mode_errors import clusters
from septa.compare._references.mode_samples import grid_for
from septa.compare._references.reference import Reference
from septa.compare._reports import plots
from septa.compare._reports.findings import (
    OWN_ELEMENTS,
    Findings,
    ModesComparison,
    SignalComparison,
    field_names,
    field_of,
    has_stack,
)
from septa.compare._reports.panels import drawable, label, panels
from septa.model._basics.checks import Array
from septa.model._equations.coupled import stack_in
from septa.model._equations.properties import is_general
from septa.model._meshes.simplex import unique_rows
from septa.model._sequences.acquisition import rows_by_sequence
from septa.model._stacks.geometry import bounded
from septa.model._stacks.measure import is_round
from septa.model._stacks.modes import Modes, shapes_of

_RINGS: dict[str, Any] = {"linestyle": "", "marker": "o", "mfc": "none", "ms": 6, "mew": 0.8}
_NOT_COORDINATES = ("exact", "value", "closed form")
_MOST_CURVES, _LONGEST_NAME = 8, 40
# Values that span less than this share of their size are drawn as one.
_FLAT = 1e-9


def stack(report: Findings) -> Figure | None:
    varies = is_general(report.case.medium)
    if not (body := Reference(report.case).to_be_drawn() if varies else report.case.medium):
        return None
    shape = stack_in(body)
    figure, (ax, *others) = panels(2 if is_round(shape) else 1, height=2.8)
    for section in others:
        plots.cross_section(bounded(shape), section)
        cast(Any, section.get_gridspec()).set_width_ratios([3, 1])
    plots.medium(body, ax)
    if varies:
        ax.set_title("coefficients that vary are shown by their means", size=10, pad=34)
    ax.set(xlabel=label(report.case, "x"), ylabel=label(report.case, "diffusivity D"))
    return figure


def _truth(report: Findings) -> str:
    return "reference" if report.reference == OWN_ELEMENTS else "exact"


def _errors(
    ax: Axes, x: Array, comparison: Comparison, rows: Array | slice = slice(None), **style: Any
) -> None:
    shown = telling_rows(errors := comparison.errors[rows])
    ax.semilogy(x[shown], drawable(errors[shown]), ".", rasterized=len(x) > 2000, **style)
    if comparison.tolerance > 0:
        ax.axhline(comparison.tolerance, color="C3", linestyle="--", linewidth=0.9)
        ax.set_title("dashed: tolerance", size=10)
    ax.set_ylabel("error")


def spectrum(report: Findings, comparison: Comparison) -> Figure:
    figure, (left, right) = panels(2)
    columns = comparison.columns
    left.plot(columns["index"], columns["exact"], ".", color="black", label=_truth(report))
    left.plot(columns["index"], columns["value"].real, label=plots.literal(report.solver), **_RINGS)
    if "closed form" in columns:
        left.plot(columns["index"], columns["closed form"], "x", color="C1", label="closed form")
    positive = columns["exact"][columns["exact"] > 0]
    if positive.size and positive.max() > 1e4 * positive.min() and columns["exact"].min() >= 0:
        left.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())))
    left.set(xlabel="index", ylabel=label(report.case, "λ"))
    plots.legend_below(left)
    _errors(right, columns["index"], comparison)
    right.set_xlabel("index")
    for ax in (left, right):
        ax.locator_params(axis="x", integer=True)
    return figure


def modes(report: Findings, first: ModesComparison, errors: list[Comparison]) -> Figure:
    """In a cluster, the exact mode drawn is the one nearest to the solver's."""
    reference, other = first.reference, first.other
    medium, count = report.case.medium, len(first.errors)
    grid = grid_for(reference, other)
    exact, theirs = grid.sample(reference, len(reference)), grid.sample(other, count)
    points, x = plots.curve_points(medium)
    curves = shapes_of(reference).at(points).values
    marks = np.flatnonzero(np.isfinite(x))[:: len(x) // 50]
    values = (
        shapes_of(other).at(points.take(marks)).values
        if isinstance(other, Modes)
        else other(x[marks])
    )
    figure, axes = panels(3, 2, height=2.5)
    shown = np.unique(np.minimum([0, 1, 2, count // 2, count - 1], count - 1))
    for ax, index in zip(axes, shown, strict=False):
        span = next(each for each in clusters(medium, reference.eigenvalues) if each.stop > index)
        mixture = exact.weighted[span] @ theirs.weighted[index]
        ax.plot(x, mixture @ curves[span], color="black", linewidth=1, label="exact")
        ax.plot(x[marks], values[index], label=plots.literal(report.solver), **{**_RINGS, "ms": 4})
        plots.mark_barriers(ax, medium)
        ax.set_title(f"mode {index}, λ = {reference.eigenvalues[index]:.6g}", size=10)
        ax.set_xlabel(label(report.case, "x"))
        bottom, top = ax.get_ylim()
        ax.set_ylim(min(bottom, 0), max(top, 1.2 * np.nanmax([0, *values[index]])))
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    for ax in axes[len(shown) : -1]:
        ax.set_visible(False)
    for comparison in errors:
        _errors(axes[-1], comparison.columns["index"], comparison, label=comparison.name)
    axes[-1].set_xlabel("index")
    axes[-1].locator_params(axis="x", integer=True)
    plots.legend_below(axes[-1])
    return figure


def signal(report: Findings, comparison: Comparison) -> Figure:
    figure, (waveform, middle, right) = panels(3)
    scan = comparison.scan if isinstance(comparison, SignalComparison) else report.case.scans[0]
    columns = comparison.columns
    sequences = list(rows_by_sequence(scan.acquisition))
    plots.sequence(max(sequences, key=lambda each: float(each.b_value())), waveform)
    waveform.set_xlabel(label(report.case, "t"))
    waveform.set_title(
        f"waveform, one of {len(sequences)}" if len(sequences) > 1 else "waveform", size=10
    )
    one_curve = len(sequences) == 1 and not np.ptp(columns.get("angle", 0))
    style = {"color": "black", "marker": ".", "linestyle": "-" if one_curve else "", "linewidth": 1}
    plots.signal(
        columns["b"],
        np.maximum(np.abs(columns["exact"]), 1e-17),
        middle,
        label=_truth(report),
        **style,
    )
    plots.signal(columns["b"], columns["value"], middle, label=report.solver, **_RINGS)
    plots.legend_below(middle)
    _errors(right, columns["b"], comparison)
    for ax in (middle, right):
        ax.set_xlabel(label(report.case, "b"))
    return figure


def field(report: Findings, comparison: Comparison) -> Figure:
    """Curves along the longest coordinate, for a few values of the others."""
    figure, (left, right) = panels(2, height=3.7)
    columns = comparison.columns
    names = [
        name
        for name in columns
        if name not in _NOT_COORDINATES and not np.isnan(columns[name]).any()
    ]
    along = max(
        names, key=lambda name: (name not in ("layer", "end"), len(np.unique(columns[name])))
    )
    others = [name for name in names if name != along]
    keys = np.transpose([np.zeros(len(comparison.errors)), *(columns[name] for name in others)])
    first, curve = unique_rows(keys)
    keys = keys[first]
    part = np.abs if np.iscomplexobj(columns["exact"]) else np.real
    for colour, key in enumerate(
        np.unique(np.linspace(0, len(keys) - 1, _MOST_CURVES).astype(int))
    ):
        rows = np.flatnonzero((curve == key) & np.isfinite(columns[along]))
        rows = rows[np.argsort(columns[along][rows])]
        x, marks = columns[along][rows], rows[:: len(rows) // 25 + 1]
        legend = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(others, keys[key, 1:], strict=True)
        )
        legend = legend.replace("end = 0", "left end").replace("end = 1", "right end")
        if np.isinf(columns["exact"][rows]).all() and rows.size:
            legend += " (infinite)"
        style = f"C{colour}.-" if len(x) < 15 else f"C{colour}-"
        left.plot(x, part(columns["exact"][rows]), style, label=legend)
        left.plot(
            columns[along][marks], part(columns["value"][marks]), color=f"C{colour}", **_RINGS
        )
    if comparison.verdict == "agree":
        _without_magnifying(left, part(columns["exact"]))
    finite = np.isfinite(columns[along])
    _errors(right, columns[along][finite], comparison, finite)
    places = columns[along][finite]
    for ax in (left, right):
        ax.set_xlabel(label(report.case, along))
        if along in ("x", "x0") and has_stack(report):
            plots.mark_barriers(ax, report.case.medium)
        elif (
            along in ("t", "period")
            and np.ptp(np.log10(np.r_[places[places > 0], places.max(initial=1e-300)] + 1e-300)) > 2
        ):
            ax.set_xscale("log")
    name = comparison.name.partition(" (")[0]
    is_u = re.fullmatch(rf"({'|'.join(FIELDS)})(_\d+)?", name)
    quantity = "u" if is_u else "amplitude" if part is np.abs else name.replace("_", " ")
    quantity = re.sub(r"^\w+( \d+)? (?=flux|concentration|adc|kurtosis)| \d+$", "", quantity)
    left.set_ylabel(label(report.case, quantity))
    solver = report.solver if len(report.solver) <= _LONGEST_NAME else "the results"
    left.set_title(plots.literal(f"lines: {_truth(report)}; rings: {solver}"), size=10)
    if others:
        plots.legend_below(left)
    return figure


def _without_magnifying(ax: Axes, exact: Array) -> None:
    """The rounding of a single value would fill the axes, and look like disagreement."""
    exact = exact[np.isfinite(exact)]
    if exact.size and np.ptp(exact) < _FLAT * abs(exact[0]):
        ends = [*ax.get_ylim(), 0.95 * exact[0], 1.05 * exact[0]]
        ax.set_ylim(min(ends), max(ends))


def scattered(report: Findings, comparison: Comparison) -> Figure:
    """Points of a mesh at the time of the worst error, which is on top. 3D is seen along z."""
    figure, axes = panels(2, height=3.9)
    columns, errors = comparison.columns, np.nan_to_num(comparison.errors, nan=1, posinf=1)
    times = columns.get("t", np.zeros(len(errors)))
    rows = np.flatnonzero(times == (time := times[np.argmax(errors)]))
    rows = rows[telling_rows(errors[rows], 10_000)]
    rows, when = rows[np.argsort(errors[rows])], f" at t = {time:.4g}" if "t" in columns else ""
    largest = max(errors.max(), 1e-16)
    norm, points = LogNorm(largest / 1e3, largest), (columns["x"][rows], columns["y"][rows])
    style: dict[str, Any] = {"s": np.clip(2e4 / len(rows), 2, 40), "lw": 0, "rasterized": True}
    drawn = (
        axes[0].scatter(*points, c=columns["exact"].real[rows], **style),
        axes[1].scatter(
            *points, c=errors[rows].clip(largest / 1e3), norm=norm, cmap="plasma_r", **style
        ),
    )
    for ax, title, dots in zip(axes, ("the reference", "error"), drawn, strict=True):
        figure.colorbar(dots, ax=ax)
        ax.set_title(title + when, size=10)
        ax.set(xlabel=label(report.case, "x", radial=False), ylabel=label(report.case, "y"))
        ax.set_aspect(1, adjustable="datalim")
    return figure


def convergence(report: Findings) -> Figure:
    """Studies of one quantity in one variable share a panel."""
    studies = [study for study in report.studies if study.h.size]
    fields = ["", *field_names(report)]
    studies.sort(key=lambda k: (fields.index(field_of(report, k)), k.variable != "h", k.name))
    by_subject = groupby(studies, lambda study: re.sub(r", [^,()]*$", "", study.name))
    groups = [list(group) for _, group in by_subject]
    figure, axes = panels(min(len(groups), 2), -(-len(groups) // 2), height=3.8)
    for ax, group in zip(axes, groups, strict=False):
        plots.convergence(group, ax)
        if len(report.studies) == 1:
            ax.set_box_aspect(0.6)
        if group[0].variable == "order":
            ax.set_xscale("linear")
    for ax in axes[len(groups) :]:
        ax.set_visible(False)
    return figure


def of_comparisons(report: Findings) -> Iterator[tuple[Comparison, Figure | None]]:
    """Each comparison with its figure, if it has one."""
    on_modes = [each for each in report.comparisons if each.name.startswith("modes,")]
    for each in report.comparisons:
        if (
            not each.errors.size
            or each.name.endswith("closed form")
            or each.name.startswith("mesh ")
            or ("exact" not in each.columns and each not in on_modes)
        ):
            yield each, None
        elif each in on_modes:
            yield each, modes(report, each, on_modes) if isinstance(each, ModesComparison) else None
        elif "y" in each.columns:
            yield each, scattered(report, each)
        elif each.name == "eigenvalues":
            yield each, spectrum(report, each)
        else:
            draw = signal if "b" in each.columns and "layer" not in each.columns else field
            yield each, draw(report, each)
