"""The reference's values for a table of results on a mesh."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from septa.compare._matching.mesh_places import readings_of
from septa.compare._matching.signal_rows import listed_measurements, with_imaginary_part
from septa.compare._references.mesh_oracle import NORMAL, MeshOracle
from septa.compare._references.rows import Rows, whole_numbers
from septa.io._results.results import Results
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_EIGENVALUES
from septa.model._case import Case, Request
from septa.model._manufactured.origin import manufactured_of
from septa.model._meshes.curvature import shape_error
from septa.model._meshes.regions import Regions, mesh_of

if TYPE_CHECKING:
    from septa.compare._references.mesh_ladder import MeshLadder

# Empirical: a curve and its polygon differ in their values by up to this many times their volumes.
_OF_THE_SHAPE = 3
_SURVEYED = 500


class MeshRows:
    """It keeps what it has solved, from one level of the results to the next."""

    def __init__(self, case: Case[Regions], ladder: "MeshLadder") -> None:
        self._case, self._ladder, self._domain = case, ladder, case.medium
        self._solved: dict[str, dict[object, object]] = {}

    def __call__(self, table: Results, name: str, request: Request | None, column: str) -> Rows:
        if column not in ("eigenvalue", "signal", "u", "concentration", "flux"):
            raise InputError(
                f"on a mesh, {column} is not judged: leave its column out with --column"
            )
        quantity = request.quantity if request else name
        solved = self._solved.setdefault(name, {})
        oracle = MeshOracle(quantity, column, at={}, ladder=self._ladder, solved=solved)
        if request:
            return self._of_field(replace(oracle, conditions=request.options), table, name)
        if column == "signal":
            return self._of_signals(oracle, table)
        where = {"index": whole_numbers(table, "index", MAX_EIGENVALUES)}
        lowest = np.abs(self._ladder.small.eigenvalues(int(where["index"].max()) + 2))
        scale = np.where(lowest > 0, lowest, lowest[lowest > 0].min(initial=np.inf))[where["index"]]
        return self._rows(name, where, table, oracle.moved(**where, scale=np.minimum(scale, 1e300)))

    def _of_signals(self, oracle: MeshOracle, table: Results) -> Rows:
        from septa.fem._meshed.solver import method_of

        scans, table = self._case.scans, with_imaginary_part(table)
        if not scans or "layer" in table:
            raise InputError(
                "on a mesh, signals are judged in all, and need [[signal]] in the case"
            )
        rows, chosen = listed_measurements(scans, table.without("angle"))
        slowest = method_of(self._ladder.small).slowest_rate
        scale = np.exp(-slowest * np.array([each.duration for each in rows.sequences]))
        oracle = replace(
            oracle, scans=scans, conditions={"is_complex": np.iscomplexobj(table["signal"])}
        )
        where = {"b": rows.b, "angle": rows.angle, "measurement": chosen}
        return self._rows("signal", where, table, oracle.moved(measurement=chosen, scale=scale))

    def _of_field(self, oracle: MeshOracle, table: Results, name: str) -> Rows:
        column, domain = oracle.column, self._domain
        if column == "flux" and "t" in table:  # it is undefined at the start
            table = table.take(table["t"] > 0)
        if not len(table):
            raise InputError("the flux is undefined at t = 0, and there are no later rows")
        where = {"t": table["t"]} if "t" in table else {}
        oracle = oracle.moved(**where, scale=np.ones(len(table)))
        if column == "flux" and "index" in table:
            where["index"] = whole_numbers(table, "index", len(domain.boundaries))
            oracle = oracle.moved(index=where["index"])
        else:
            where |= {axis: table[axis] for axis in "xyz"[: domain.dimension]}
            oracle = self._placed(oracle, table)
        title = name if column == "u" else f"{name} {column}"
        return self._rows(title, where, table, oracle.moved(**self._yardstick(oracle)))

    def _placed(self, oracle: MeshOracle, table: Results) -> MeshOracle:
        """A point on a barrier may mean either side, and a flux at a corner either wall. The one
        nearest to the value given is taken."""
        row, readings = readings_of(self._domain, table, on_walls=oracle.column == "flux")
        options = oracle.take(row).moved(**readings)
        if len(row) == len(table):
            return options
        gaps = np.abs(table[oracle.column][row] - self._roughly(options))
        order = np.lexsort((np.nan_to_num(gaps, nan=0), row))
        return options.take(order[np.searchsorted(row[order], np.arange(len(table)))])

    def _roughly(self, oracle: MeshOracle) -> Array:
        found = self._by_formula(oracle)
        return oracle.values() if found is None else found

    def _by_formula(self, oracle: MeshOracle, points: Floats | None = None) -> Floats | None:
        at, solution = oracle.at, manufactured_of(self._domain, oracle.conditions)
        if solution is None or "index" in at:
            return None
        place = at["layer"], list((oracle.points if points is None else points).T), at.get("t", 0.0)
        if oracle.column == "flux":
            normals = np.column_stack([at[name] for name in NORMAL if name in at])
            return (solution.flux(*place) * normals).sum(axis=1)
        weight = self._domain.capacity[at["layer"]] if oracle.column == "concentration" else 1
        return weight * solution.u(*place)

    def _yardstick(self, oracle: MeshOracle) -> dict[str, Floats]:
        """As on stacks: the range of u so far; and the largest flux, or what that would drive."""
        domain, mesh, at = self._domain, mesh_of(self._domain), oracle.at
        cells = np.arange(0, len(mesh.region), len(mesh.region) // _SURVEYED + 1)
        times, time = np.unique(at.get("t", np.full(len(at["scale"]), np.inf)), return_inverse=True)
        own = self._roughly(oracle)
        capacity = domain.capacity[at["layer"]] if oracle.column == "concentration" else 1.0

        def surveyed(moments: Floats) -> Floats:
            places = {
                axis: np.tile(x, len(moments))
                for axis, x in zip("xyz", mesh.centres[cells].T, strict=False)
            }
            places |= {"t": np.repeat(moments, len(cells))} if "t" in at else {}
            rows = {
                "layer": np.tile(mesh.region[cells], len(moments)),
                "scale": places["x"],
                **places,
            }
            return self._roughly(replace(oracle, column="u", at=rows)).reshape(len(moments), -1)

        u = (
            np.c_[surveyed(times), np.tile(surveyed(np.zeros(1)), (len(times), 1))]
            if "t" in at
            else surveyed(times)
        )
        low, high = u.min(axis=1), u.max(axis=1)
        if oracle.column != "flux":
            np.minimum.at(low, time, own / capacity)
            np.maximum.at(high, time, own / capacity)
        low, high = np.minimum.accumulate(low), np.maximum.accumulate(high)
        is_uniform = high - low <= 1e-8 * np.abs(high)
        size = np.where(
            is_uniform, (high - low).max() if not is_uniform.all() else np.abs(high), high - low
        )
        size = np.maximum(size, 1e-300)
        if oracle.column != "flux":
            return {"scale": capacity * size[time], "zero": capacity * low[time]}
        length = np.ptp(mesh.bounds, axis=0).max()
        driven = size * (domain.capacity * domain.diffusivity).min() / length
        driven *= length ** (mesh.dimension - 1) if "index" in at else 1
        np.maximum.at(driven, time, np.abs(own))
        return {"scale": driven[time]}

    def _rows(self, name: str, where: dict[str, Array], table: Results, oracle: MeshOracle) -> Rows:
        values, scale = table[oracle.column], oracle.at["scale"]
        if solution := manufactured_of(self._domain, oracle.conditions):
            given = np.column_stack(
                [where.get(axis, scale) for axis in "xyz"[: self._domain.dimension]]
            )
            exact, band, shape = self._by_formula(oracle, given), 0 * scale, solution.mismatch
        if not solution or exact is None:
            exact, band = self._ladder.estimate(oracle.on_solver, scale, values)
            shape = _OF_THE_SHAPE * shape_error(self._domain)
        oracle = oracle.moved(band=band, leeway=shape * scale)
        stderr, precision = table.columns.get("stderr"), table.precision[oracle.column]
        return Rows(name, where, values, exact, oracle, precision, stderr)
