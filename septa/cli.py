"""The `septa` command. Heavy imports wait inside the commands, so that --help is instant."""

from enum import StrEnum
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from septa import _console
from septa._version import __version__

app = typer.Typer(
    help="Diffusion through layers and semi-permeable barriers, exactly and by finite elements.\n\n"
    "Exit status: 0 done and in agreement, 1 disagreement or unresolved, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_EXAMPLES = Path(__file__).parent / "io" / "examples"
_OUT = Path("out")
CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A TOML case file.")]
Out = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to write to.")]
Tables = Annotated[
    str, typer.Option(metavar="LIST", help="Also save the tables, as any of csv,md,tex.")
]
Figures = Annotated[
    str, typer.Option(metavar="LIST", help="Also save the figures, as any of svg,pdf,png.")
]

Json = Annotated[bool, typer.Option("--json", help="Print report.json, and nothing else.")]
Junit = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write JUnit XML, a test for each quantity."),
]
Baseline = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="An earlier report.json: disagree if anything has got worse."
    ),
]
ResultsFiles = Annotated[
    list[Path], typer.Argument(help="A table, arrays or a mesh; or one for each level.")
]
Order = Annotated[
    str | None,
    typer.Option(metavar="ORDER", help='The order claimed, in h or else dt: 2, or "L2=2,H1=1".'),
]
Column = Annotated[
    list[str] | None,
    typer.Option(metavar="HEADER=ROLE", help='A column\'s role: 1=x, or "sensor=u @ x=2 mm".'),
]
At = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE", help="A coordinate that the table lacks, or one of its times: t=150."
    ),
]
After = Annotated[
    str | None, typer.Option(metavar="TIME", help="Judge only the times from this one on.")
]
Written = Annotated[bool, typer.Option(help="Write a report, or only print the verdict.")]


class Example(StrEnum):
    MRI = "mri"
    HEAT = "heat"
    CHECK = "check"
    SPHERE = "sphere"
    MESH = "mesh"
    COLUMN = "column"
    TRAPS = "traps"
    MANUFACTURED = "manufactured"
    DESORPTION = "desorption"


class _Judging(TyperCommand):
    """Arguments that are refused must not leave an earlier run's JUnit file in place either."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [
            part for each in args for part in (each.split("=", 1) if each[:2] == "--" else [each])
        ]
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            for name in [name for flag, name in pairwise(words) if flag == "--junit"]:
                if getattr(error, "exit_code", 0) and not name.startswith("-"):
                    _console.without_verdict(Path(name), f"error: {error}")
            raise


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"septa {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None: ...


def _prepare(out: Path, tables: str = "", figures: str = "") -> dict[str, list[str]]:
    """Check where and how to write, before the work is done."""
    from septa.compare._reports.export import FIGURE_FORMATS, require_formats
    from septa.io._tables.writers import WRITERS
    from septa.io._values.files import require_writable

    require_writable(out)
    formats = {
        "tables": tables.replace(",", " ").split(),
        "figures": figures.replace(",", " ").split(),
    }
    require_formats("--tables", formats["tables"], WRITERS)
    require_formats("--figures", formats["figures"], FIGURE_FORMATS)
    return formats


@app.command()
def init(
    kind: Annotated[Example, typer.Argument(help="The kind of case.")] = Example.MRI,
    file: Annotated[
        Path | None, typer.Argument(help="Where to write it; by default KIND.toml.")
    ] = None,
) -> None:
    """Write a commented case file to start from."""
    with _console.Session() as session:
        from septa.io._values.files import write_files
        from septa.model._basics.errors import InputError

        file = file or Path(f"{kind}.toml")
        if file.exists():
            raise InputError(f"{file} exists already: name another file")
        text = (_EXAMPLES / f"{kind}.toml").read_text(encoding="utf-8")
        write_files(
            file.parent, {file.name: text.replace("THIS_FILE", " ".join(file.name.split()))}
        )
        command = (
            f"check {file} RESULTS.csv"
            if kind == Example.CHECK
            else f"{'verify' if kind == Example.MESH else 'solve'} {file}"
        )
        session.say(f"Wrote {file}. Edit it, then run: septa {command}")


@app.command()
def solve(case: CaseFile, out: Out = _OUT) -> None:
    """Write the exact values that a case asks for, as CSV files in the case's units."""
    with _console.Session() as session:
        session.expect_one_job()
        from septa.compare._references.answers import questions_of
        from septa.compare._references.solve import is_table_name, solve
        from septa.io._cases.casefile import read_case
        from septa.io._tables.writers import as_csv
        from septa.io._values.files import write_files
        from septa.model._equations.coupled import is_meshed
        from septa.model._meshes.regions import mesh_of

        _prepare(out)
        tables, meshes = solve(asked := read_case(case), session.progress)
        solved = [k for k in questions_of(asked) if not k.exact]
        if is_meshed(asked.medium) and solved:
            these = "These" if len(solved) == len(questions_of(asked)) else "All but the formula's"
            session.say(
                f"{these} are finite-element values of order {asked.order} on this mesh, not exact "
                "ones: septa verify estimates their error."
            )
            for note in mesh_of(asked.domain).notes:
                session.say(note)
        write_files(
            out, {**{f"{name}.csv": as_csv(table) for name, table in tables.items()}, **meshes}
        )
        for name in meshes:
            session.say(f"Wrote {out / name}")
        for name, table in tables.items():
            rows = len(next(iter(table.values())))
            session.say(f"Wrote {out / name}.csv: {rows} × ({', '.join(table)})")
        if stale := [
            path.name
            for path in sorted(out.glob("*.csv"))
            if is_table_name(path.stem) and path.stem not in tables
        ]:
            session.say(
                f"Stale, from an earlier run and left as they were: {', '.join(stale)}", "yellow"
            )


@app.command(cls=_Judging)
def verify(
    case: Annotated[
        Path | None, typer.Argument(help="A TOML case file; by default a built-in one.")
    ] = None,
    out: Out = _OUT,
    every: Annotated[
        bool, typer.Option("--all", help="Check every row of a long protocol.")
    ] = False,
    studies: Annotated[bool, typer.Option(help="Run the convergence studies.")] = True,
    tables: Tables = "",
    figures: Figures = "",
    json: Json = False,
    junit: Junit = None,
    baseline: Baseline = None,
) -> None:
    """Solve a case both ways, and report agreement and convergence."""
    with _console.Session(json, junit) as session:
        session.expect_one_job()
        from dataclasses import replace

        from septa.io._cases.casefile import read_case

        asked = read_case(case or _EXAMPLES / "five_layers.toml")
        formats = _prepare(out, tables, figures)
        from septa.compare._verifying.verify import verify

        if every:
            asked = replace(asked, scans=tuple(replace(scan, verify="all") for scan in asked.scans))
        found = verify(asked, studies=studies, progress=session.progress, baseline=baseline)
        session.finish(found, out, formats)


@app.command(cls=_Judging)
def check(
    case: CaseFile,
    results: ResultsFiles,
    out: Out = _OUT,
    rtol: Annotated[float | None, typer.Option(help="Relative tolerance (1e-6).")] = None,
    atol: Annotated[
        float | None, typer.Option(help="Tolerance relative to the quantity's scale (1e-6).")
    ] = None,
    order: Order = None,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict", help="Fail unless each section, field and time of the case is given."
        ),
    ] = False,
    column: Column = None,
    at: At = None,
    after: After = None,
    samples: Annotated[
        int | None, typer.Option(help="The standard errors come from so many independent runs.")
    ] = None,
    normal: Annotated[
        str | None,
        typer.Option(metavar="AXIS", help="Across the layers, or along a cylinder: z, or 1,1,0."),
    ] = None,
    centre: Annotated[
        str | None, typer.Option(metavar="POINT", help="A point where x is 0.")
    ] = None,
    flux_sign: Annotated[
        str | None,
        typer.Option(metavar="WAY", help="Which way is positive: +x, -x, outward or inward."),
    ] = None,
    area: Annotated[
        str | None, typer.Option(metavar="SIZE", help="What fluxes and amounts are totals over.")
    ] = None,
    report: Written = True,
    tables: Tables = "",
    figures: Figures = "",
    json: Json = False,
    junit: Junit = None,
    baseline: Baseline = None,
) -> None:
    """Judge another solver's numbers against the exact ones, or on a mesh against septa's own.

    A value passes within either tolerance. Giving only one also tightens the other.
    """
    with _console.Session(json, junit) as session:
        session.expect_one_job()
        from septa.compare._verifying.check import check
        from septa.io._cases.casefile import read_case

        formats = _prepare(out, tables, figures) if report else {}
        reading: dict = {"column": column, "at": at, "normal": normal, "centre": centre}
        reading |= {"flux_sign": flux_sign, "area": area, "baseline": baseline}
        reading |= {"after": after, "samples": samples}
        found = check(
            read_case(case), results, rtol=rtol, atol=atol, order=order, strict=strict, **reading
        )
        session.finish(found, out if report else None, formats)


@app.command(cls=_Judging)
def study(
    results: ResultsFiles,
    out: Out = _OUT,
    order: Order = None,
    exact: Annotated[
        list[str] | None,
        typer.Option(metavar="[FIELD=]FORMULA", help="Your own solution, in x, y, z, r and t."),
    ] = None,
    column: Column = None,
    at: At = None,
    after: After = None,
    dimensions: Annotated[
        int | None, typer.Option(help="For a count N of cells or unknowns: h = N^(−1/dimensions).")
    ] = None,
    report: Written = True,
    tables: Tables = "",
    figures: Figures = "",
    json: Json = False,
    junit: Junit = None,
    baseline: Baseline = None,
) -> None:
    """Find the order of convergence with no case, from values, fields or errors.

    With --exact, they must also tend to that formula.
    """
    with _console.Session(json, junit) as session:
        session.expect_one_job()
        from septa.compare._verifying.caseless import study_results

        formats = _prepare(out, tables, figures) if report else {}
        found = study_results(results, order, column, at, dimensions, baseline, after, exact or ())
        session.finish(found, out if report else None, formats)


@app.command()
def sweep(
    case: Annotated[
        Path | None, typer.Argument(help="A case file to vary; by default random media.")
    ] = None,
    out: Out = _OUT,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=LIST", help="A grid axis, such as medium.permeability=0.01,1,inf."
        ),
    ] = None,
    count: Annotated[int, typer.Option(help="How many random media.")] = 100,
    family: Annotated[
        str, typer.Option(help="Their family: mild, hard, shells, transport or nonlinear.")
    ] = "mild",
    max_layers: Annotated[int, typer.Option(help="Their most layers.")] = 50,
    seed: Annotated[int, typer.Option(help="Their seed.")] = 0,
    workers: Annotated[
        int | None, typer.Option(help="Local processes; by default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead.")
    ] = None,
) -> None:
    """Verify many media. Results are saved as they finish; run it again to resume."""
    with _console.Session() as session:
        from septa.compare._sweeps.cluster import dask_executor
        from septa.compare._sweeps.families import parse_axes
        from septa.compare._sweeps.sweep import sweep

        _prepare(out)
        with dask_executor(scheduler) as executor:
            summary = sweep(
                out,
                count=count,
                seed=seed,
                family=family,
                max_layers=max_layers,
                case=case,
                vary=parse_axes(vary or []),
                executor=executor,
                workers=workers,
                progress=session.progress,
            )
        session.finish_sweep(summary, out)
