"""Where the error of a study lives: over x and t, for each level."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from septa.compare._judging.comparison import telling_rows
from septa.compare._reports import plots
from septa.compare._reports.findings import Findings, RefinedComparison
from septa.compare._reports.panels import drawable, label, panels
from septa.model._quantities import POSITIONS

_MOST_LEVELS, _MOST_POINTS = 6, 10_000
# Up to this many times are drawn as curves, and more as a map. Its colours span so many decades.
_MOST_CURVES, _DECADES = 6, 8


def error_maps(report: Findings, comparison: RefinedComparison) -> Figure:
    levels = list(comparison.levels.items())[-_MOST_LEVELS:]
    _, finest = levels[-1]
    names = sorted(
        (name for name, column in finest.where.items() if not np.isnan(column).any()),
        key=lambda name: (name not in POSITIONS, -len(np.unique(finest.where[name]))),
    )
    across = len(levels) if len(levels) < 5 else 3
    figure, axes = panels(across, -(-len(levels) // across), height=3.0)
    errors = [drawable(np.abs(rows.errors)) for _, rows in levels]
    top = max(each.max() for each in errors)
    limits = max(min(each.min() for each in errors), top / 10**_DECADES) / 2, 2 * top
    if len(names) > 1 and len(np.unique(finest.where[names[0]])) == 1:
        names = names[1:]
    stages = (
        np.unique(np.concatenate([rows.where[names[1]] for _, rows in levels]))
        if len(names) > 1
        else np.zeros(1)
    )
    for ax, (title, rows), error in zip(axes, levels, errors, strict=False):
        shown = telling_rows(error, _MOST_POINTS)
        x, error = rows.where[names[0]][shown], np.maximum(error[shown], 1.2 * limits[0])
        stage = rows.where[names[1]][shown] if len(names) > 1 else np.zeros(len(x))
        if len(stages) > _MOST_CURVES:
            dots = ax.scatter(
                x, stage, 12, error, marker="s", norm=LogNorm(*limits), rasterized=True
            )
        else:
            for colour, each in enumerate(stages):
                name = f"{names[:2][-1]} = {each:.4g}"
                curve, many = (x[stage == each], error[stage == each]), len(x) > 1000
                ax.semilogy(*curve, f"C{colour}.", ms=3, label=name, rasterized=many)
            ax.set_ylim(limits)
        if names[0] in POSITIONS:
            plots.mark_barriers(ax, report.case.medium)
        ax.set_title(title, size=10)
        ax.set_xlabel(label(report.case, names[0]))
    axes[0].set_ylabel(label(report.case, names[1]) if len(stages) > _MOST_CURVES else "error")
    if len(stages) > _MOST_CURVES:
        figure.colorbar(dots, ax=axes, label="error")
    elif len(stages) > 1:
        entries = axes[0].get_legend_handles_labels()
        figure.legend(
            *entries, loc="outside lower center", ncols=_MOST_CURVES, frameon=False, markerscale=3
        )
    for ax in axes[len(levels) :]:
        ax.set_visible(False)
    return figure
