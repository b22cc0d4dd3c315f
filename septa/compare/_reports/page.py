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
from septa.model._case import solution_of
from septa.model._coefficients import coefficients_of
from septa.model._conditions import ENDS
from septa.model._equations.bodies import AnyBody, Layered, fields_of
from septa.model._equations.coupled import (
    Coupled,
    Part,
    is_meshed,
    parts_by_field,
    shape_of,
    stack_in,
)
from septa.model._functions.expression import parts_of
from septa.model._functions.parameters import Formula
from septa.model._functions.printing import Language, text_of
from septa.model._meshes.regions import Regions
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.geometry import bounded
from septa.model._stacks.measure import end_areas
from septa.model._stacks.medium import Medium, is_unbounded
from septa.model._stated import Entry, stated_of

_MOST_ROWS, _FEW_FIELDS, _LONGEST = 200, 3, 300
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


def _shown(entry: Entry | None) -> Any:
    """Return a number, or else words."""
    if isinstance(entry, tuple):
        parts, size = [short_number(_shown(each)) for each in entry], round(len(entry) ** 0.5)
        rows = (
            [parts[k : k + size] for k in range(0, len(parts), size)]
            if size**2 == len(parts)
            else [parts]
        )
        return f"[{'; '.join(map(', '.join, rows))}]"
    return entry.text if isinstance(entry, Formula) else entry


def _as_stated(part: Part) -> dict[str, Any]:
    """Return each coefficient by layer or region. A conductivity stands in place of D."""
    own: dict[str, Any] = coefficients_of(part)
    if isinstance(part, Medium):
        own["permeability"] = part.permeability.tolist()
    stated = {k: each for k, each in stated_of(part).items() if k not in ENDS and any(each)}
    if not np.isnan(part.diffusivity).any():
        stated = {k: each for k, each in stated.items() if k not in ("conductivity", "diffusivity")}
    elif "diffusivity" not in stated:
        del own["diffusivity"]
    own |= {
        k: list(map(_shown, each))
        for k, each in stated.items()
        if k != "flow" or each[1:] or isinstance(part, Regions)
    }
    if "permeability" in own:
        own["permeability to the next"] = [*own.pop("permeability"), None]
    return own if is_mobile(part) else {key: own[key] for key in ("capacity", "decay")}


def _layers(body: AnyBody) -> dict[str, Any]:
    table: dict[str, Any]
    if isinstance(shape := shape_of(body), Regions):
        table = {"region": shape.regions}
    else:
        table = {
            "layer": np.arange(shape.layers),
            "width": shape.widths,
            "ends at": shape.edges[1:],
        }
    for name, part in parts_by_field(body).items():
        table |= {
            of_field(k, name * (part is not body)): each for k, each in _as_stated(part).items()
        }
    rates = (
        {**body.transfer, **{k: list(map(_shown, each)) for k, each in stated_of(body).items()}}
        if isinstance(body, Coupled)
        else {}
    )
    return table | {f"rate from {a} to {b}": each for (a, b), each in rates.items()}


def _stack_in_words(body: Layered) -> str:
    shape, (names, media, *_) = stack_in(body), fields_of(body)
    start, stop = (short_number(float(each)) for each in shape.edges[[0, -1]])
    words = f"{shape.layers} layer{'s' if shape.layers > 1 else ''} of a {shape.geometry}, from "
    words += f"{'x = ' if shape.geometry == 'slab' else 'the radius '}{start}"
    words += ", with no end." if is_unbounded(shape) else f" to {stop}."
    fields = dict(zip(names, media, strict=True))
    immobile = [name for name, medium in fields.items() if not is_mobile(medium)]
    for name in [name for name in names if name not in immobile]:
        medium = fields[name]
        facts = {"K₋": "left"} if end_areas(bounded(medium))[0] else {}
        facts |= {} if is_unbounded(medium) else {"K₊": "right"}
        facts |= (
            {"flow": "flow"} if medium.flow and not stated_of(medium).get("flow", ())[1:] else {}
        )
        values = {
            k: stated_of(medium).get(key, [getattr(medium, key)])[0] for k, key in facts.items()
        }
        listed = ", ".join(f"{k} = {short_number(_shown(each))}" for k, each in values.items())
        if medium is body:
            return f"{words} {listed}." if listed else words
        words += f" The field “{name}” diffuses" + (f", with {listed}." if listed else ".")
    return f"{words} Immobile: {', '.join(immobile)}." if immobile else words


def _equation_in_words(report: Findings) -> list[str]:
    """Return what the table of coefficients leaves out: the parameters, and the solution."""
    found = []
    for solution in filter(None, map(solution_of, report.case.requests)):
        equation, formulas = (
            solution.equation,
            [k for own in solution.formulas.values() for k in own],
        )
        used = parts_of([*formulas, *(k for term in equation.terms for k in term.components)][::-1])
        found += [f"{k.label} = {text_of(k.operands[0], Language())}" for k in used if k.label]
        found += [
            f"{k.subject} is {_shown(k.entry)}"
            for k in equation.terms
            if not k.regions and is_meshed(equation.body)
        ]
        for field, own in solution.formulas.items():
            places = [
                f" in {equation.geometry.describe(k)}" * (len(set(own)) > 1)
                for k in range(len(own))
            ]
            found += [
                f"{field} = {text_of(k, Language())}{place}"
                for k, place in zip(own, places, strict=True)
                if k.size < _LONGEST
            ]
    return [
        each if len(each) < _LONGEST else each[:_LONGEST] + "…" for each in dict.fromkeys(found)
    ]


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
        "about": _stack_in_words(report.case.medium) if has_stack(report) else "",
        "by_field": _by_field(report, sections),
        "maps": maps,
        "judged_columns": judged_columns(report),
        "equation": _equation_in_words(report),
        **figured,
    }
    page = render("report.html", report=report, **context)
    drawn = figured | {each.name: figure for each, figure in sections}
    drawn |= {f"errors {name}": figure for name, figure in maps.items()}
    listed = {"summary": report.table()} | {each.name: each.table() for each in report.comparisons}
    listed |= {f"convergence {study.name}": study.table() for study in report.studies}
    listed |= {f"norms {each.name}": each.table() for each in report.norms}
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
