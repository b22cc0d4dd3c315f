"""What the paper's figures share."""

from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

FEM: dict[str, Any] = {"linestyle": "", "marker": "o", "mfc": "none", "ms": 6, "mew": 0.8}


class Claim(NamedTuple):
    text: str
    measured: str
    holds: bool


class Result(NamedTuple):
    title: str
    figure: Figure
    claims: list[Claim]


def panels(columns: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    return figure, figure.subplots(1, columns, squeeze=False)[0].tolist()
