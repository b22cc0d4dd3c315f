"""The fields of a mesh file as columns: at its points, or at the centroids of its cells."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

import numpy as np

from septa.io._datasets.centroids import centroids
from septa.io._datasets.dataset import Dataset, Field
from septa.io._datasets.formats import read_datasets
from septa.io._results.roles import SIZES, VALUES, is_capital_t, role_of
from septa.io._results.sources import RawColumn, Source, known_values
from septa.io._results.topology import Patch, Topology
from septa.model._basics.checks import Array, Floats, within_size_limit
from septa.model._basics.errors import InputError
from septa.model._meshes.simplex import unique_rows

# So many cells show the size of a mesh.
_SAMPLE = 20_000


def field_source(path: Path, coupled: Collection[str] = ()) -> Source:
    """Those on cells are spare if the points have results, and so is each part of a vector.
    So are global variables beside any field. The names of a case's `coupled` fields count as
    results."""
    datasets = read_datasets(path)
    is_timed = any(each.time is not None and (each.fields or each.scalars) for each in datasets)
    parts = defaultdict[tuple[str, bool], list[tuple[Dataset, Field]]](list)
    for dataset in datasets:
        for field in dataset.fields:
            if len(field.rows) and not field.name.startswith("gmsh:"):
                parts[field.name, field.on_cells].append((dataset, field))
    scalars = [each for each in datasets if each.scalars]
    if not (parts or scalars):
        raise InputError(f"{path} holds a mesh, but no fields")
    within_size_limit(
        f"the fields of {path}", sum(f.values.size for p in parts.values() for _, f in p)
    )
    supports, columns, fields = list[Floats](), [], {}
    centres = _Centres()
    for (name, on_cells), own in parts.items():
        # Tags beside a time series have no time.
        is_static = is_timed and any(dataset.time is None for dataset, _ in own)
        places, values, topology = _gathered(own, centres if on_cells else None)
        equal = [k for k, each in enumerate(supports) if np.array_equal(each, places)]
        start = sum(map(len, supports[: equal[0]] if equal else supports))
        supports += [] if equal else [places]
        title = f"{name} on cells" if on_cells and (name, False) in parts else name
        for k, column in enumerate(values.T):
            found = known_values(f"{title}:{k}" if values.shape[1] > 1 else title, column)
            is_spare = is_static or values.shape[1] > 1 or _is_misnamed(name, column, is_timed)
            columns.append(
                found._replace(
                    rows=start + np.arange(len(places)), is_spare=is_spare, topology=topology
                )
            )
            fields[found.header] = on_cells
    usable = [each for each in columns if not each.is_spare]
    named = {
        fields[each.header] for each in usable if _is_result(each.header) or each.header in coupled
    }
    on_cells = all(named or {fields[each.header] for each in usable})
    columns = [c._replace(is_spare=c.is_spare or fields[c.header] != on_cells) for c in columns]
    if scalars:
        columns += _global_columns(scalars, sum(map(len, supports)), fields)
        supports.append(np.array([[0, 0, 0, each.time] for each in scalars]))
    *axes, times = np.vstack(supports).T
    precision = np.result_type(*(dataset.points.dtype for dataset in datasets), np.float32)
    width = max(dataset.points.shape[1] for dataset in datasets) if parts else 0
    coordinates = [
        known_values(n, each.astype(precision))
        for n, each in zip("xyz"[:width], axes, strict=False)
    ]
    timed = [known_values("t", times)] if is_timed else []
    if not parts:
        return Source([*timed, *columns], path.stem, _corners(scalars[-1:]))
    last = max(parts.values(), key=lambda own: (not own[0][1].on_cells, len(own)))[-1][0].time
    pieces = {id(g.blocks): g for own in parts.values() for g, _ in own if g.time == last}
    return Source([*timed, *coordinates, *columns], path.stem, _corners(list(pieces.values())))


def _is_result(name: str) -> bool:
    return role_of(name).name in VALUES or is_capital_t(name)


def _is_misnamed(name: str, values: Array, is_timed: bool) -> bool:
    """A field may be named like a coordinate or a step, and be none: DT is OpenFOAM's diffusivity,
    and h may be a head. The mesh gives x, y and z, and a time or a step is one number."""
    role = "" if is_capital_t(name) else role_of(name).name
    if role in (*SIZES, "t"):
        is_spelt = not is_timed if role == "t" else name.islower()
        return not (is_spelt and (values == values[0]).all())
    return role in ("x", "y", "z")


def _global_columns(
    datasets: list[Dataset], start: int, fields: Collection[str]
) -> list[RawColumn]:
    """They have a row for each of the datasets, from the row `start` on."""
    return [
        known_values(
            f"global {name}" if name in fields else name,
            np.array([each.scalars[name] for each in datasets]),
        )._replace(rows=start + np.arange(len(datasets)), is_spare=bool(fields), at_points=False)
        for name in datasets[0].scalars
    ]


class _Centres:
    """The steps of a time series mostly share their mesh, and so the centroids of its cells."""

    def __init__(self) -> None:
        self._mesh, self._found = list[Array](), np.empty((0, 3))

    def of(self, dataset: Dataset) -> Floats:
        mesh = [dataset.points, *(block.nodes for block in dataset.blocks)]
        if len(mesh) != len(self._mesh) or not all(map(np.array_equal, mesh, self._mesh)):
            self._mesh, self._found = mesh, centroids(dataset)
        return self._found


def _gathered(
    parts: list[tuple[Dataset, Field]], centres: _Centres | None
) -> tuple[Floats, Array, Topology]:
    """Rows of x, y, z and t, and of values. What pieces or cells repeat counts once."""
    places, values, may_repeat = [], [], len({dataset.time for dataset, _ in parts}) < len(parts)
    for dataset, field in parts:
        points = (centres.of(dataset) if centres else dataset.points)[field.rows]
        time = np.full(len(points), dataset.time or 0.0)
        places.append(np.column_stack([_in_space(points), time]))
        values.append(field.values.reshape(len(points), -1))
        may_repeat |= dataset.is_split or np.bincount(field.rows).max() > 1
    where, what = np.vstack(places), np.vstack(values)
    ids = np.arange(len(where))
    if may_repeat:
        first, kind = unique_rows(np.c_[where, what])
        where, what, ids = (
            where[np.sort(first)],
            what[np.sort(first)],
            np.argsort(np.argsort(first))[kind],
        )
    shares = np.split(ids, np.cumsum(list(map(len, places)))[:-1])
    patches = [Patch(*part, own) for part, own in zip(parts, shares, strict=True)]
    return where, what, Topology(patches, np.arange(len(where)), len(where))


def _in_space(points: Floats) -> Floats:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def _corners(datasets: list[Dataset]) -> Floats:
    """Of a sample of the cells, as cells × corners × coordinates. Some may name corners twice."""
    top = max(dataset.dimension for dataset in datasets)
    blocks = [
        (dataset, block.corners)
        for dataset in datasets
        for block, _ in dataset.numbered(top)
        if top
    ]
    width = max((corners.shape[1] for _, corners in blocks), default=1)
    share = _SAMPLE / max(sum(len(corners) for _, corners in blocks), 1)
    found, random = [np.empty((0, width, 3))], np.random.default_rng(0)
    for dataset, corners in blocks:
        chosen = corners[random.random(len(corners)) < share]
        found.append(_in_space(dataset.points)[chosen[:, np.arange(width) % corners.shape[1]]])
    return np.vstack(found)
