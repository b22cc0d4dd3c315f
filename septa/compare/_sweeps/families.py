"""The cases of a sweep, each as the document that its case file would hold."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from septa.compare._sweeps.nonlinear_family import Disguise, random_disguise
from septa.compare._sweeps.transport_family import transport_document
from septa.io._cases.data_table import names_a_file
from septa.io._values.numerals import to_float
from septa.model._basics.errors import InputError
from septa.model._basics.names import simplified
from septa.model._stacks.medium import GEOMETRIES

Document = dict[str, Any]

# The largest contrast in width, D and capacity, and the decades of κl/D either side of 1.
FAMILIES = {
    "mild": (10.0, 2.0),
    "hard": (1e4, 10.0),
    "shells": (1e4, 10.0),
    "transport": (100.0, 6.0),
    "nonlinear": (100.0, 6.0),
}


def disguise_of(seed: int, max_layers: int, index: int) -> Disguise:
    generator = np.random.default_rng([seed, index, 3])
    return random_disguise(generator, max_layers, *FAMILIES["nonlinear"])


def random_document(family: str, seed: int, index: int, max_layers: int) -> Document:
    """Medium number `index` of a family: it does not depend on how many others there are."""
    title = {"title": f"Medium {index} of the {family} family, seed {seed}"}
    if family == "shells":
        return _shells(seed, index, max_layers) | title
    if family == "transport":
        generator = np.random.default_rng([seed, index, 2])
        return transport_document(generator, max_layers, *FAMILIES[family]) | title
    if family == "nonlinear":
        return disguise_of(seed, max_layers, index).document() | title
    generator, (most_contrast, decades) = np.random.default_rng([seed, index]), FAMILIES[family]
    layers = int((max_layers + 1) ** generator.random())
    hard = family == "hard"
    # A third of the stacks repeat a short block or mirror themselves, since that makes clusters.
    pattern, every = generator.choice(["free"] * 4 + ["periodic", "mirrored"]), np.arange(layers)
    block = generator.integers(1, 4)
    layer = {"free": every, "periodic": every % block, "mirrored": np.minimum(every, every[::-1])}[
        pattern
    ]
    barrier = np.minimum(every[:-1], every[:-1][::-1]) if pattern == "mirrored" else layer[:-1]

    def contrasting() -> np.ndarray:
        contrast = most_contrast ** generator.choice([0.0, generator.random(), 1.0])
        return contrast ** (generator.random(layers) - 0.5)[layer]

    widths, diffusivity, capacity = contrasting(), contrasting(), contrasting()
    conductance = capacity * diffusivity / widths
    centre, spread = generator.uniform(-decades, decades), generator.choice([0.0, 1.0, 2 * decades])
    low, high = max(centre - spread, -decades), min(centre + spread, decades)
    ratios = 10 ** generator.uniform(low, high, layers)
    if hard:
        odds = generator.choice([0.0, 0.0, 0.1, 0.3])
        ratios = np.choose(
            generator.choice(3, layers, p=[1 - odds, odds / 3, 2 * odds / 3]), [ratios, 0, np.inf]
        )
    permeability = ratios[barrier] * np.sqrt(conductance[:-1] * conductance[1:])

    def contact() -> float:
        return generator.choice([0, np.inf, 10 ** generator.uniform(-decades, decades)])

    ends = [float(conductance[side] * contact()) for side in (0, -1)]
    crossing = float((widths / np.sqrt(diffusivity)).sum() ** 2)
    decay = generator.choice([0.0, 0.0, 1.0]) * generator.uniform(-3, 30, layers)[layer] / crossing
    time, length = crossing * 10 ** generator.uniform(-3, -1), float(widths.sum())
    places = (length * generator.random(3)).tolist()
    return title | {
        "medium": {
            "widths": widths.tolist(),
            "diffusivity": diffusivity.tolist(),
            "capacity": capacity.tolist(),
            "decay": (decay + 0.0).tolist(),
            "permeability": permeability.tolist(),
            "left": ends[0],
            "right": ends[0] if pattern == "mirrored" else ends[1],
        },
        "eigenmodes": {"count": 20},
        "signal": [
            {"sequence": "narrow_pulse", "Delta": time, "q": 10 / length},
            {"sequence": "pgse", "delta": time / 3, "Delta": time, "q": 6 / length},
        ],
        "evolve": {
            "x": places,
            "t": [time, 10 * time],
            "initial": 0.25,
            "left_value": float(ends[0] > 0),
        },
        "propagator": {"x0": places[0], "x": places, "t": time},
        "mean_exit_time": {"x0": places},
    }


def _shells(seed: int, index: int, max_layers: int) -> Document:
    """A hard stack bent into a cylinder or a sphere, or left flat; with some layers well mixed."""
    document = random_document("hard", seed, index, max_layers)
    generator, medium = np.random.default_rng([seed, index, 1]), document["medium"]
    widths = np.array(medium["widths"])
    geometry = str(generator.choice(list(GEOMETRIES), p=[0.1, 0.45, 0.45]))
    length, is_flat = widths.sum(), geometry == "slab"
    inner = 0.0
    if not is_flat:
        ratios = [0.0, 10 ** generator.uniform(-4, 0.5), 10 ** generator.uniform(0, 6)]
        inner = float(length * generator.choice(ratios, p=[0.5, 0.35, 0.15]))
    mixed = generator.random(len(widths)) < (0.3 if is_flat or generator.random() < 0.3 else 0.0)
    mixed[np.argmax(widths / np.sqrt(medium["diffusivity"]))] = False
    medium |= {
        "geometry": geometry,
        "inner_radius": inner,
        "diffusivity": np.where(mixed, np.inf, medium["diffusivity"]).tolist(),
    }
    if not (is_flat or inner):
        medium["left"] = document["evolve"]["left_value"] = 0.0
    document["evolve"]["right_value"] = float(medium["right"] > 0) / 2
    document["eigenmodes"]["harmonic"] = (
        0 if is_flat else int(generator.choice([0, 0, 1, 2, 7, 30]))
    )
    for scan in document["signal"]:
        scan["q"] *= length / (inner + length) / 2
    places = [inner + x for x in document["evolve"]["x"]]
    document["evolve"]["x"] = document["propagator"]["x"] = document["mean_exit_time"]["x0"] = (
        places
    )
    document["propagator"]["x0"] = places[0]
    return document


def grid_size(vary: Mapping[str, Sequence[Any]]) -> int:
    return math.prod(len(values) for values in vary.values())


def grid_document(
    base: Document, folder: Path, vary: Mapping[str, Sequence[Any]], index: int
) -> Document:
    """The case with combination number `index` of the varied keys, such as medium.permeability."""
    document = copy.deepcopy(base)
    combination = next(itertools.islice(itertools.product(*vary.values()), index, None))
    for path, value in zip(vary, combination, strict=True):
        section, _, key = path.rpartition(".")
        name = next((each for each in document if simplified(each) == simplified(section)), None)
        if name is None or not isinstance(document[name], dict | list):
            raise InputError(
                f"vary must name a key as section.key in a section of the case, got {path!r}"
            )
        for table in _tables(document[name]):
            table[key] = value
    for value in document.values():
        _anchor_files(value, folder)
    varied = ", ".join(f"{path} = {value}" for path, value in zip(vary, combination, strict=True))
    title = next((key for key in document if simplified(key) == "title"), "title")
    return document | {title: f"{document.get(title, 'Case')}: {varied}"}


def _anchor_files(tables: Any, folder: Path) -> None:
    """The worst cases are saved elsewhere, and must still find their files."""
    for table in _tables(tables):
        for key, value in table.items():
            is_file = simplified(key) in ("layers", "protocol", "bvec", "file") or (
                names_a_file(value) and simplified(key) != "label"
            )
            if is_file and isinstance(value, str):
                table[key] = str((folder / value.replace("\\", "/")).resolve())
            _anchor_files(value, folder)


def _tables(value: Any) -> list[Document]:
    return [
        each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)
    ]


def parse_axes(options: list[str]) -> dict[str, list[Any]]:
    """From "medium.permeability=0.01,1 um/ms" to the key and its values."""
    axes: dict[str, list[Any]] = {}
    for option in options:
        key, _, listed = option.partition("=")
        texts = [text.strip() for text in listed.split(",")]
        if not all(texts) or key.strip() in axes:
            raise InputError(
                f"--vary must be section.key=value,value, each key once, got {option!r}"
            )
        numbers = [
            int(text) if text.isdecimal() and len(text) < 18 else to_float(text) for text in texts
        ]
        axes[key.strip()] = [
            text if value is None else value for text, value in zip(texts, numbers, strict=True)
        ]
    return axes
