"""Frames as ParaView sees them: through VTK's own reader and interpolation."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import pyvista
from helpers import small_case
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import pfc_firedrake as pfc
from pfc_firedrake.storage.frames import Frame, frame_facts, open_frame
from pfc_firedrake.storage.shared_file import writing_together
from pfc_firedrake.storage.vtu import mapped_arrays, write_vtu


@pytest.mark.filterwarnings("ignore::pfc_firedrake.PFCWarning")
@pytest.mark.parametrize(
    ("cell", "degree", "periodic"),
    [
        ("quadrilateral", 1, True),
        ("quadrilateral", 2, True),
        ("triangle", 2, False),
        ("triangle", 3, True),
        ("hexahedron", 1, True),
        ("hexahedron", 2, False),
        ("tetrahedron", 1, True),
    ],
)
def test_vtk_reproduces_a_polynomial(tmp_path, cell, degree, periodic):
    d = 3 if cell.endswith("hedron") else 2
    slopes, size = np.array([0.05, -0.08, 0.03])[:d], [8, 6, 5][:d]
    linear = " + ".join(f"{slope}*{axis}" for slope, axis in zip(slopes, "xyz", strict=False))
    overrides = {"mesh": {"size": size, "cells": [5, 4, 3][:d], "cell": cell, "periodic": periodic}}
    overrides |= {
        "initial": {"expression": f"({linear} + 0.2)^{degree}"},
        "discretisation.degree": degree,
        "time.end": 0,
    }
    simulation = pfc.run_case(pfc.load_case(small_case(tmp_path), overrides), tmp_path / "run")

    (entry,) = ElementTree.parse(tmp_path / "run" / "solution.pvd").iter("DataSet")
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "run" / entry.get("file")))
    reader.Update()
    grid = reader.GetOutput()
    data = grid.GetPointData()
    np.testing.assert_allclose(grid.GetBounds()[1 : 2 * d : 2], size)
    for name in ("psi", "mu"):
        values = getattr(simulation, name).dat.data_ro
        np.testing.assert_allclose(data.GetArray(name).GetRange(), (values.min(), values.max()))
    for index in range(grid.GetNumberOfCells()):
        piece = grid.GetCell(index)
        x, weights = [0.0] * 3, [0.0] * piece.GetNumberOfPoints()
        piece.EvaluateLocation(reference(0), (0.21, 0.37, 0.13), x, weights)
        value = sum(
            w * data.GetArray("phi").GetValue(piece.GetPointId(i)) for i, w in enumerate(weights)
        )
        assert value == pytest.approx((slopes @ x[:d] + 0.2) ** degree, abs=1e-12)
    for read in (meshio.read, pyvista.read):
        frame = read(reader.GetFileName())
        assert set(frame.point_data) == {"phi", "psi", "mu"}
        wanted = (frame.points[:, :d] @ slopes + 0.2) ** degree
        np.testing.assert_allclose(frame.point_data["phi"], wanted, atol=1e-12)
    integrals = vtkIntegrateAttributes()
    integrals.SetInputData(grid)
    integrals.Update()
    assert integrals.GetOutput().GetCellData().GetArray("Area" if d == 2 else "Volume").GetValue(
        0
    ) == pytest.approx(np.prod(size))


@pytest.mark.parametrize("cells", range(1, 12))
def test_meshio_reads_frames_of_any_size(tmp_path, cells):
    """It confuses two arrays if one's offset is 4/3 of an earlier one's."""
    random = np.random.default_rng(cells)
    fields = {name: random.random((cells, 3)) for name in ("phi", "psi", "mu")}
    Frame(random.random((cells, 3, 2)), fields, 5, np.zeros(2), 0.3).write(tmp_path / "a.vtu")
    for name, values in meshio.read(tmp_path / "a.vtu").point_data.items():
        np.testing.assert_array_equal(values, fields[name].ravel())


def test_a_frame_of_more_than_two_to_the_31_points(tmp_path):
    """Only its first and last cells are written, so the file takes no room."""
    cells, points = 2**29 + 5, np.random.default_rng(0).random((2, 4, 3))
    facts = frame_facts(np.zeros(2), 0.3, {})
    with writing_together(None, tmp_path / "a.vtu") as write:
        for own in (range(2), range(cells - 2, cells)):
            write_vtu(write, own, cells, 9, 4, [points], {"phi": (float, [points[..., 0]])}, facts)
    last = open_frame(tmp_path / "a.vtu").part(slice(-2, None))
    np.testing.assert_array_equal(last.points, points[..., :2])
    np.testing.assert_array_equal(last.fields["phi"], points[..., 0])
    assert mapped_arrays(tmp_path / "a.vtu")["Cells"]["offsets"][-1] == 4 * cells > 2**31
    (tmp_path / "a.vtu").unlink()
