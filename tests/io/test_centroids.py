"""Centroids against closed forms. The mean of the corners is wrong for each of these cells."""

import numpy as np
import pytest
from reference import close
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from septa.io._datasets import dataset
from septa.io._datasets.centroids import centroids
from septa.io._datasets.dataset import CellBlock, Dataset
from septa.io._datasets.formats import read_datasets

SQUARE, CORNER = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 0], [1, 0], [0, 1]])
ELL = np.array([[0, 0], [4, 0], [4, 1], [1, 1], [1, 4], [0, 4]])
TRAPEZIUM = np.array([[0, 0], [2, 0], [1, 1], [0, 1]])
# The base of this triangle sags as a parabola, which adds an area 1/5 with its centroid at −0.12.
SAGGING = [*CORNER, [0.5, -0.3], [0.5, 0.5], [0, 0.5]]
OF_SAGGING = (np.array([1, 1]) / 6 + np.array([0.5, -0.12]) / 5) / 0.7


def raised(base, top=None):
    top = base if top is None else top
    return np.r_[np.c_[base, np.zeros(len(base))], np.c_[top, np.ones(len(top))]]


WEDGE = raised(np.array(SAGGING))


@pytest.mark.parametrize(
    ("shape", "nodes", "centroid"),
    [
        (dataset.QUADRILATERAL, TRAPEZIUM, [7 / 9, 4 / 9, 0]),
        (dataset.POLYGON, ELL, [19 / 14, 19 / 14, 0]),
        (dataset.PYRAMID, raised(SQUARE, [[0, 0]]), [3 / 8, 3 / 8, 1 / 4]),
        (dataset.WEDGE, raised(2 * CORNER, CORNER), [15 / 28, 15 / 28, 11 / 28]),
        (dataset.HEXAHEDRON, raised(2 * SQUARE, SQUARE), [45 / 56, 45 / 56, 11 / 28]),
        (dataset.TRIANGLE, SAGGING, [*OF_SAGGING, 0]),
        (dataset.TRIANGLE, np.array(SAGGING)[[0, 1, 2, 5, 3, 4]], [*OF_SAGGING, 0]),
        (
            dataset.TRIANGLE,
            [
                *CORNER,
                *np.array([[1, -0.8], [2, -0.8], [2, 1], [1, 2], [0, 2], [0, 1], [1, 1]]) / 3,
            ],
            [*OF_SAGGING, 0],
        ),
        (
            dataset.WEDGE,
            np.r_[WEDGE[[0, 1, 2, 6, 7, 8, 3, 4, 5, 9, 10, 11]], np.c_[CORNER, [0.5] * 3]],
            [*OF_SAGGING, 0.5],
        ),
    ],
)
def test_straight_and_curved_cells_in_any_position(shape, nodes, centroid):
    matrix = np.eye(3) + 0.3 * np.random.default_rng(0).random((3, 3))
    points = np.pad(nodes, [(0, 0), (0, 3 - np.shape(nodes)[1])]) @ matrix + 5
    found = centroids(Dataset(points, [CellBlock(shape, np.arange(len(points))[None])]))
    close(found[0], centroid @ matrix + 5, 1e-13)


def test_an_edges_nodes_are_found_where_their_number_fits_two_orders():
    """15 nodes make a complete quartic triangle, or a quintic one with nodes on its edges alone."""
    for order, inside in ((4, [[0.25, 0.25], [0.5, 0.25], [0.25, 0.5]]), (5, [])):
        along = np.arange(1, order)[:, None] / order
        edges = [a + along * (b - a) for a, b in zip(CORNER, np.roll(CORNER, -1, 0), strict=True)]
        edges[0][:, 1:] -= 1.2 * along * (1 - along)
        points = np.vstack([CORNER, *edges, *inside])
        found = centroids(Dataset(points, [CellBlock(dataset.TRIANGLE, np.arange(15)[None])]))
        close(found[0], [*OF_SAGGING, 0], 1e-13)


def test_vtks_polyhedra_and_prisms(tmp_path):
    grid, points = vtkUnstructuredGrid(), vtkPoints()
    for point in (*raised(ELL), *raised(SQUARE, [[0, 0]])):
        points.InsertNextPoint(point)
    grid.SetPoints(points)
    walls = [[k, (k + 1) % 6, (k + 1) % 6 + 6, k + 6] for k in range(6)]
    ell = [range(5, -1, -1), range(6, 12), *walls]
    # The faces of this pyramid do not all turn one way.
    pyramid = [range(12, 16), *([12 + k, 12 + (k + 1) % 4, 16] for k in range(4))]
    grid.InsertNextCell(16, 12, range(12))
    for faces in (ell, pyramid):
        stream = vtkIdList()
        for number in (len(faces), *(k for face in faces for k in (len(face), *face))):
            stream.InsertNextId(number)
        grid.InsertNextCell(42, stream)
    writer = vtkXMLUnstructuredGridWriter(file_name=str(tmp_path / "cells.vtu"))
    writer.SetInputData(grid)
    writer.Write()
    found = centroids(read_datasets(tmp_path / "cells.vtu")[0])
    close(found, [[3 / 8, 3 / 8, 1 / 4], *[[19 / 14, 19 / 14, 1 / 2]] * 2], 1e-13)
