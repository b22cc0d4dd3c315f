"""A report as one self-contained page."""

import base64
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from septa.compare._judging.comparison import Comparison, finding_of
from septa.compare._judging.finding import Reason
from septa.compare._judging.study import Study
from septa.compare._references.answers import of_field
from septa.compare._reports import figures
from septa.compare._reports.document import versions
from septa.compare._reports.error_maps import error_maps
from septa.compare._reports.export import FIGURE_FORMATS, figure_bytes, require_formats
from septa.compare._reports.findings import (
    NOTHING,
    Findings,
    RefinedComparison,
    field_names,
    field_of,
    has_stack,
    is_by_convergence,
    judged_columns,
    title_of,
)
from septa.compare._reports.first_screen import first_screen, first_screen_of_sweep
from septa.compare._reports.mesh_figures import mesh_figure
from septa.io._tables.writers import WRITERS, short_number
from septa.model._coefficients import coefficients_of
from septa.model._meshes.regions import Regions
from septa.model._stacks.coupled import Coupled, shape_of
from septa.model._stacks.fields import Layered, fields_of, is_mobile
from septa.model._stacks.geometry import bounded
from septa.model._stacks.measure import end_areas
from septa.model._stacks.medium import is_unbounded

_MOST_ROWS, _FEW_FIELDS = 200, 3
_Section = tuple[Comparison, Figure | None]


def render(template: str, **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("septa.compare._reports", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        first_screen=first_screen,
        first_screen_of_sweep=first_screen_of_sweep,
        heading=_heading,
        is_by_convergence=is_by_convergence,
        remark=_remark,
        picture=_picture,
        rows=_rows,
        cell=_cell,
        bound=_bound,
        titled=title_of,
        without=_without,
    )
    return environment.get_template(template).render(
        versions=versions(), most_rows=_MOST_ROWS, **context
    )


def _remark(judged: Comparison | Study) -> str:
    """Its message, unless the other columns of its table say it all."""
    _, reason, figures, _ = finding_of(judged)
    is_plain = reason == Reason.CONVERGES and not (figures.get("by_changes") or "limit" in figures)
    is_plain |= reason in (Reason.BY_CONVERGENCE, Reason.WITHIN_TOLERANCE)
    return "" if is_plain else judged.message


def _heading(name: str) -> str:
    """A field's name stays as it is."""
    subject, bracket, field = name.partition(" (")
    return subject.split(",")[0].replace("_", " ").capitalize() + bracket + field


def _picture(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()


def _without(table: Mapping[str, Any], column: str) -> dict[str, Any]:
    return {name: values for name, values in table.items() if name != column}


def _rows(table: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    return list(zip(*(column[: _MOST_ROWS + 1] for column in table.values()), strict=True))


def _cell(value: object, column: str = "") -> str:
    is_order, is_size = column.endswith("order"), column in ("gci", "tolerance")
    is_size |= column.endswith("error")
    if isinstance(value, float) and np.isnan(value) and column != "value":
        return "–"
    if isinstance(value, float) and np.isinf(value) and (is_order or is_size):
        return "unbounded"
    if isinstance(value, float) and (is_order or is_size):
        return f"{value:.2f}" if is_order else f"{value:.1e}"
    return short_number(value)


def _bound(size: float) -> str:
    return "–" if np.isnan(size) else f"from {size:.1e}" if size < np.inf else "no bound found"


def _layers(body: Layered | Regions) -> dict[str, Any]:
    if isinstance(body, Regions):
        return {"region": body.regions, **coefficients_of(body)}
    shape, (names, media, *_) = shape_of(body), fields_of(body)
    table = {"layer": np.arange(shape.layers), "width": shape.widths, "ends at": shape.edges[1:]}
    for name, medium in zip(names, media, strict=True):
        own: dict[str, Any] = coefficients_of(medium)
        if is_mobile(medium):
            own["permeability to the next"] = [*medium.permeability.tolist(), None]
        else:
            del own["diffusivity"]
        table |= {of_field(key, name if medium is not body else ""): own[key] for key in own}
    rates = body.transfer if isinstance(body, Coupled) else {}
    return table | {f"rate from {a} to {b}": each for (a, b), each in rates.items()}


def _stack_in_words(body: Layered) -> str:
    shape, (names, media, *_) = shape_of(body), fields_of(body)
    start, stop = (short_number(float(each)) for each in shape.edges[[0, -1]])
    words = f"{shape.layers} layer{'s' if shape.layers > 1 else ''} of a {shape.geometry}, from "
    words += f"{'x = ' if shape.geometry == 'slab' else 'the radius '}{start}"
    words += ", with no end." if is_unbounded(shape) else f" to {stop}."
    fields = dict(zip(names, media, strict=True))
    immobile = [name for name, medium in fields.items() if not is_mobile(medium)]
    for name in [name for name in names if name not in immobile]:
        medium = fields[name]
        facts = {"K₋": medium.left} if end_areas(bounded(medium))[0] else {}
        facts |= {} if is_unbounded(medium) else {"K₊": medium.right}
        facts |= {"flow": medium.flow} if medium.flow else {}
        listed = ", ".join(f"{key} = {short_number(value)}" for key, value in facts.items())
        if medium is body:
            return f"{words} {listed}." if listed else words
        words += f" The field “{name}” diffuses" + (f", with {listed}." if listed else ".")
    return f"{words} Immobile: {', '.join(immobile)}." if immobile else words


def _by_field(report: Findings, sections: list[_Section]) -> dict[str, list[_Section]]:
    """A few fields are shown as one, under no name."""
    if len(field_names(report)) <= _FEW_FIELDS:
        return {"": sections}
    found = defaultdict(list)
    for section in sections:
        found[field_of(report, section[0])].append(section)
    return found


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
        "about": _stack_in_words(report.case.medium) if stack else "",
        "by_field": _by_field(report, sections),
        "maps": maps,
        "judged_columns": judged_columns(report),
        **figured,
    }
    page = render("report.html", report=report, **context)
    drawn = figured | {each.name: figure for each, figure in sections}
    drawn |= {f"errors {name}": figure for name, figure in maps.items()}
    listed = {"summary": report.table()} | {each.name: each.table() for each in report.comparisons}
    listed |= {f"convergence {study.name}": study.table() for study in report.studies}
    files: dict[str, str | bytes] = {"report.html": page}
    slugs = _slugs([*listed, *drawn])
    for kind in tables:
        files |= {
            f"tables/{slugs[name]}.{kind}": WRITERS[kind](table) for name, table in listed.items()
        }
    for kind in pictures:
        files |= {
            f"figures/{slugs[name]}.{kind}": figure_bytes(figure, kind)
            for name, figure in drawn.items()
            if figure is not None
        }
    return files


def _slugs(names: list[str]) -> dict[str, str]:
    """For file names. Fields may differ only in what those cannot hold, and then get a number."""
    found, seen = {}, Counter[str]()
    for name in dict.fromkeys(names):
        seen[slug := re.sub(r"[^a-z0-9]+", "_", name.lower().replace("²", "2")).strip("_")] += 1
        found[name] = slug if seen[slug] == 1 else f"{slug}-{seen[slug]}"
    return found
