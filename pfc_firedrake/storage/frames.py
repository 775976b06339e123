"""Fields as VTK files: one .vtu a frame, whatever the number of ranks, listed in a .pvd."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from vtkmodules import vtkCommonDataModel as vtk_data
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from ..errors import InputError
from .atomic import replacing, write_text
from .folder import COLLECTION
from .vtk_cells import describe
from .vtu import write_vtu


@dataclass(frozen=True)
class Frame:
    """Broken fields: every cell has its own points, so jumps and periodic seams stay true."""

    points: np.ndarray  # [cell, point, axis]
    fields: dict[str, np.ndarray]  # [cell, point]
    cell_type: int
    periodic: np.ndarray
    epsilon: float
    model: dict[str, str] = field(default_factory=dict)  # Its other keys, where not the default.

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lower and the upper corner of the bounding box."""
        return np.array([(x.min(), x.max()) for x in np.moveaxis(self.points, 2, 0)]).T

    @property
    def dimension(self) -> int:
        """That of the cells, which is lower than the space's on a surface."""
        return describe(self.cell_type, self.points.shape[1])[0]

    def dataset(self) -> vtk_data.vtkUnstructuredGrid:
        cells, width, dimension = self.points.shape
        points = vtkPoints()
        points.SetData(
            numpy_to_vtk(np.pad(self.points.reshape(-1, dimension), ((0, 0), (0, 3 - dimension))))
        )
        connections = vtk_data.vtkCellArray()
        indices = (np.arange(cells + 1) * width, np.arange(cells * width))
        connections.SetData(*(numpy_to_vtk(each, deep=True) for each in indices))
        dataset = vtk_data.vtkUnstructuredGrid()
        dataset.SetPoints(points)
        dataset.SetCells(self.cell_type, connections)
        for name, values in self.fields.items():
            array = numpy_to_vtk(values.ravel())
            array.SetName(name)
            dataset.GetPointData().AddArray(array)
        return dataset

    def write(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        facts = {"periodic": self.periodic.astype(float), "epsilon": np.array([self.epsilon])}
        facts["model"] = np.frombuffer(json.dumps(self.model).encode(), np.uint8)
        with replacing(path, durably=False) as partial, partial.open("wb") as file:
            write_vtu(file, self.points, self.cell_type, self.fields, facts)


def read_frame(path: Path) -> Frame:
    reader = vtkXMLUnstructuredGridReader()
    errors = _caught_errors(reader)
    if reader.CanReadFile(str(path)):
        reader.SetFileName(str(path))
        reader.Update()
    dataset = reader.GetOutput()
    facts, data = dataset.GetFieldData(), dataset.GetPointData()
    if errors or not (
        dataset.GetNumberOfCells() and facts.HasArray("epsilon") and data.HasArray("phi")
    ):
        raise InputError(f"the frame {path} is missing or damaged; restore it from a copy")
    cells, periodic = dataset.GetNumberOfCells(), vtk_to_numpy(facts.GetArray("periodic")) > 0
    arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
    return Frame(
        points=vtk_to_numpy(dataset.GetPoints().GetData()).reshape(cells, -1, 3)[
            ..., : len(periodic)
        ],
        fields={array.GetName(): vtk_to_numpy(array).reshape(cells, -1) for array in arrays},
        cell_type=dataset.GetCellType(0),
        periodic=periodic,
        epsilon=facts.GetArray("epsilon").GetValue(0),
        model=json.loads(bytes(vtk_to_numpy(facts.GetArray("model"))))
        if facts.HasArray("model")
        else {},
    )


def write_collection(path: Path, frames: list[tuple[float, str]]) -> None:
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for time, file in frames:
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=file)
    ElementTree.indent(root)
    write_text(
        path,
        '<?xml version="1.0"?>\n' + ElementTree.tostring(root, "unicode") + "\n",
        durably=False,
    )


def list_frames(folder: Path) -> list[tuple[float, Path]]:
    """The time and the file of each of a run's frames."""
    path = folder / COLLECTION
    try:
        entries = ElementTree.parse(path).iter("DataSet")
        frames = [
            (float(entry.attrib["timestep"]), folder / entry.attrib["file"]) for entry in entries
        ]
    except (OSError, ElementTree.ParseError, KeyError, ValueError):
        frames = []
    if not frames:
        raise InputError(f"{path} is missing or lists no frames; give the folder of a run")
    return frames


def _caught_errors(algorithm: vtkXMLUnstructuredGridReader) -> list[str]:
    """VTK reports errors by printing them, unless something listens."""
    errors: list[str] = []
    for source in (algorithm, algorithm.GetExecutive()):
        source.AddObserver("ErrorEvent", lambda _, event: errors.append(event))
    return errors
