"""A report as one self-contained page."""

import base64
import re
from collections.abc import Mapping
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from septa.compare._reports import figures
from septa.compare._reports.document import versions
from septa.compare._reports.error_maps import error_maps
from septa.compare._reports.export import FIGURE_FORMATS, figure_bytes, require_formats
from septa.compare._reports.findings import (
    NOTHING,
    Findings,
    RefinedComparison,
    causes,
    coverage,
    has_stack,
    title_of,
)
from septa.compare._reports.mesh_figures import mesh_figure
from septa.io._tables.writers import WRITERS, short_number
from septa.model._coefficients import coefficients_of
from septa.model._meshes.regions import Regions
from septa.model._stacks.medium import Medium

_MOST_ROWS = 200


def render(template: str, **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("septa.compare._reports", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        picture=_picture, rows=_rows, cell=_cell, titled=title_of, without=_without
    )
    return environment.get_template(template).render(
        versions=versions(), most_rows=_MOST_ROWS, **context
    )


def _picture(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()


def _without(table: Mapping[str, Any], column: str) -> dict[str, Any]:
    return {name: values for name, values in table.items() if name != column}


def _rows(table: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    return list(zip(*(column[: _MOST_ROWS + 1] for column in table.values()), strict=True))


def _cell(value: object, column: str = "") -> str:
    is_order, is_size = column.endswith("order"), column in ("gci", "tolerance")
    if isinstance(value, float) and np.isnan(value) and (is_order or is_size or not column):
        return "–"
    if isinstance(value, float) and (is_order or is_size or column.endswith("error")):
        return f"{value:.2f}" if is_order else f"{value:.1e}"
    return short_number(value)


def _layers(medium: Medium | Regions) -> dict[str, Any]:
    if isinstance(medium, Regions):
        return {"region": medium.regions, **coefficients_of(medium)}
    return {
        "layer": np.arange(medium.layers),
        "width": medium.widths,
        "ends at": medium.edges[1:],
        **coefficients_of(medium),
        "permeability to the next": [*medium.permeability.tolist(), None],
    }


def report_files(
    report: Findings, tables: list[str], pictures: list[str]
) -> dict[str, str | bytes]:
    require_formats("tables", tables, WRITERS)
    require_formats("figures", pictures, FIGURE_FORMATS)
    sections = list(figures.of_comparisons(report))
    stack = figures.stack(report) if has_stack(report) else None
    mesh = mesh_figure(report, report.mesh) if report.mesh else None
    convergence = (
        figures.convergence(report) if any(study.h.size for study in report.studies) else None
    )
    maps = {
        each.name: error_maps(report, each)
        for each in report.comparisons
        if isinstance(each, RefinedComparison) and has_stack(report)
    }
    figured = {"stack": stack, "mesh": mesh, "convergence": convergence}
    context: dict[str, Any] = {
        "is_alone": report.reference == NOTHING,
        "layers": _layers(report.case.medium),
        "sections": sections,
        "maps": maps,
        **figured,
    }
    page = render(
        "report.html", report=report, coverage=coverage(report), causes=causes(report), **context
    )
    drawn = figured | {each.name: figure for each, figure in sections}
    drawn |= {f"errors {name}": figure for name, figure in maps.items()}
    listed = {"summary": report.table()} | {each.name: each.table() for each in report.comparisons}
    listed |= {f"convergence {study.name}": study.table() for study in report.studies}
    files: dict[str, str | bytes] = {"report.html": page}
    for kind in tables:
        files |= {
            f"tables/{_slug(name)}.{kind}": WRITERS[kind](table) for name, table in listed.items()
        }
    for kind in pictures:
        files |= {
            f"figures/{_slug(name)}.{kind}": figure_bytes(figure, kind)
            for name, figure in drawn.items()
            if figure is not None
        }
    return files


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", name.lower().replace("²", "2")).strip("_")
