import meshio
import numpy as np
import pytest
from helpers import ROOT, advanced, full_residual, seeded, small_case

import pfc_firedrake as pfc
from pfc_firedrake.case.gmsh import read_gmsh

MESHES = ROOT / "tests" / "meshes"
VOLUMES = {
    "triangles-22": 24,
    "triangles-41-binary": 24,
    "quadrilaterals-41": 24,
    "tetrahedra-41": 72,
}


@pytest.mark.parametrize("name", VOLUMES)
def test_a_run_on_each_kind_of_file(name):
    mesh = pfc.gmsh_mesh(MESHES / f"{name}.msh")
    assert pfc.Simulation(mesh, epsilon=0.3, dt=1, initial="x").mass == pytest.approx(
        3 * VOLUMES[name]
    )
    simulation = seeded(mesh=mesh)
    energy, mass = simulation.energy, simulation.mass
    advanced(simulation, 2)
    assert simulation.preset == "direct"
    assert simulation.energy < energy
    assert simulation.mass == pytest.approx(mass, abs=1e-11)
    assert full_residual(simulation) < 1e-9


@pytest.mark.parametrize("name", ["triangles-22", "tetrahedra-41"])
def test_windows_line_ends_and_paths_beside_the_case(tmp_path, name):
    source = MESHES / f"{name}.msh"
    (tmp_path / "my meshes").mkdir()
    (tmp_path / "my meshes" / "a.msh").write_bytes(
        b"\xef\xbb\xbf" + source.read_bytes().replace(b"\n", b"\r\n")
    )
    text = "mesh.file = 'my meshes\\a.msh'\n"
    text += "model.epsilon = 0\ninitial.liquid = 0\ntime = {dt = 1, end = 1}"
    part = read_gmsh(pfc.load_case(small_case(tmp_path, text)).mesh.file)
    np.testing.assert_array_equal(part.cells, read_gmsh(source).cells)
    np.testing.assert_array_equal(part.vertices, read_gmsh(source).vertices)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: b"", "not a Gmsh"),
        (lambda data: data[: len(data) // 2], "ends before"),
        (lambda data: data.replace(b"$Nodes\n", b"$Nodes\nx"), "damaged"),
        (lambda data: data.replace(b"\n2 6 0 0\n", b"\n2 6 nan 0\n"), "broken nodes"),
        (lambda data: data.replace(b"\n2 6 0 0\n", b"\n2 6 0 1\n"), "surface in 3D"),
    ],
)
def test_broken_files(tmp_path, damage, words):
    (tmp_path / "a.msh").write_bytes(damage((MESHES / "triangles-22.msh").read_bytes()))
    with pytest.raises(pfc.InputError, match=f"mesh.file = .*a.msh.*{words}"):
        read_gmsh(tmp_path / "a.msh")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"hexahedron": [range(8)]}, "hexahedron"),
        ({"triangle": [[0, 1, 2]], "quad": [[0, 1, 3, 2]]}, "quad and triangle"),
        ({"triangle": [[0, 1, 8]]}, "flat"),
        ({"line": [[0, 1]]}, "no 2D or 3D cells"),
    ],
)
def test_meshes_that_firedrake_cannot_use(tmp_path, cells, words):
    points = [*([x, y, z] for z in (0, 1) for y in (0, 1) for x in (0.0, 1.0)), [2, 0, 0]]
    meshio.write(tmp_path / "a.msh", meshio.Mesh(points, cells), "gmsh22", binary=False)
    with pytest.raises(pfc.InputError, match=words):
        read_gmsh(tmp_path / "a.msh")
