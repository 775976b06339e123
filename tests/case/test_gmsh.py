import math
import warnings

import firedrake as fd
import meshio
import numpy as np
import pytest
from gmsh_files import FAULTY, FILES, SOUND
from helpers import MESHES, advanced, command, full_residual, python, seeded, small_case

import pfc_firedrake as pfc
from pfc_firedrake.case.advice import check_case
from pfc_firedrake.case.gmsh import read_gmsh
from pfc_firedrake.case.gmsh.triangulation import cell_measures
from pfc_firedrake.storage.log import read_log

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
    ],
)
def test_broken_files(tmp_path, damage, words):
    (tmp_path / "a.msh").write_bytes(damage((MESHES / "triangles-22.msh").read_bytes()))
    with pytest.raises(pfc.InputError, match=f"mesh.file = .*a.msh.*{words}"):
        read_gmsh(tmp_path / "a.msh")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"triangle": [[0, 1, 8]]}, "flat"),
        ({"triangle": [[0, 1, 2], [0, 1, 4], [0, 1, 6]]}, "three or more cells share"),
        ({"line": [[0, 1]]}, "no 2D or 3D cells"),
    ],
)
def test_meshes_that_firedrake_cannot_use(tmp_path, cells, words):
    points = [*([x, y, z] for z in (0, 1) for y in (0, 1) for x in (0.0, 1.0)), [2, 0, 0]]
    meshio.write(tmp_path / "a.msh", meshio.Mesh(points, cells), "gmsh22", binary=False)
    with pytest.raises(pfc.InputError, match=words):
        read_gmsh(tmp_path / "a.msh")


CASE = """
model.epsilon = 0.3
discretisation.degree = 1
initial.expression = "0.2 + 0.1*cos(x)"
time = {dt = 0.5, end = 1}
[mesh]
"""


def mesh_and_notes(file, **keys):
    with warnings.catch_warnings(record=True, action="always") as caught:
        mesh = pfc.gmsh_mesh(file, **keys)
    return mesh, " ".join(str(each.message) for each in caught if each.category is pfc.PFCWarning)


def measure(mesh, over=fd.dx):
    return fd.assemble(1 * over(mesh, degree=8))


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_has_its_measure(made, name):
    mesh, notes = mesh_and_notes(made(name))
    assert measure(mesh) == pytest.approx(FILES[name][2], rel=0.005 if name == "sphere" else 0.001)
    needs_it = ("hexahedra", "prisms", "pyramids", "mixed", "coarse", "ic tetrahedra")
    assert ("split" in notes) == any(word in name for word in needs_it)
    assert "hidden wall" not in notes
    if name.startswith("periodic"):
        walls = {"periodic x": 18, "periodic hole": 18 + 4 * math.pi}.get(name, 0)
        assert measure(mesh, fd.ds) == pytest.approx(walls, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "degree"), [("triangles 2", 2), ("quadrilaterals 3", 3), ("straight 4", 1)]
)
def test_curved_cells_are_run_as_they_are(made, name, degree):
    mesh, notes = mesh_and_notes(made(name))
    assert (mesh.ufl_coordinate_element().degree(), notes) == (degree, "")
    if degree > 1:
        radius = fd.sqrt(sum(x * x for x in fd.SpatialCoordinate(mesh)))
        assert fd.assemble((radius - 4) ** 2 * fd.ds(degree=8)) < 1e-5


@pytest.mark.parametrize("name", ["triangles 3", "quadrilaterals 3", "prisms 2", "periodic hole"])
def test_curved_cells_keep_the_laws(made, name):
    mesh = mesh_and_notes(made(name))[0]
    liquid = advanced(seeded(mesh=mesh, initial=0.25), 1)
    assert liquid.mass == pytest.approx(FILES[name][2] / 4, rel=1e-3)
    np.testing.assert_allclose(liquid.phi.dat.data_ro, 0.25, atol=1e-10)
    simulation = seeded(mesh=mesh)
    energy, mass = simulation.energy, simulation.mass
    assert advanced(simulation, 2).energy < energy
    assert fd.assemble(simulation.phi * fd.dx(degree=8)) == pytest.approx(mass, abs=1e-10)
    assert full_residual(simulation) < 1e-9


@pytest.mark.parametrize(
    ("name", "phase", "k2", "axes"),
    [
        ("periodic 2.2", "2*pi*x/9", (2 * math.pi / 9) ** 2, (True, True)),
        ("periodic skew", "2*pi*y/7", (2 * math.pi / 7) ** 2, (False, False)),
    ],
)
def test_a_wave_crosses_periodic_sides(made, name, phase, k2, axes):
    """A sine has a slope at the sides, so walls would give it another rate."""
    mesh = mesh_and_notes(made(name))[0]
    simulation = pfc.Simulation(mesh, epsilon=0.3, dt=1, degree=2, initial=f"1e-4*sin({phase})")
    before = fd.norm(advanced(simulation, 1).phi)
    factor = (1 + 2 * k2**2) / (1 + k2 * (0.7 + k2**2))
    assert fd.norm(advanced(simulation, 1).phi) / before == pytest.approx(factor, rel=0.005)
    assert simulation.domain.cells.periodic == axes


@pytest.mark.parametrize("name", ["periodic hole", "sphere"])
def test_the_command_runs_a_scaled_file_on_two_ranks(made, name, tmp_path):
    case = small_case(tmp_path, CASE + f"file = '{made(name)}'\nscale = 2")
    command("run", case, "--output", tmp_path / "two", "--set", "time.end=0.5", ranks=2)
    with warnings.catch_warnings(action="ignore", category=pfc.PFCWarning):
        whole = pfc.run_case(case, tmp_path / "one")
        stored = pfc.load_case(tmp_path / "two" / "resolved.toml", {"time.end": 1})
        pfc.run_case(stored, tmp_path / "two", resume=True)
        with pytest.raises(pfc.InputError, match="mesh.scale = 3"):
            pfc.run_case(pfc.load_case(case, {"mesh.scale": 3}), tmp_path / "two", resume=True)
    assert measure(whole.mesh) == pytest.approx(4 * FILES[name][2], rel=0.005)
    np.testing.assert_allclose(*(read_log(tmp_path / n)["energy"] for n in ("one", "two")), 1e-8)


def test_a_curved_sphere_has_the_rates_of_its_harmonics(made):
    simulation = pfc.Simulation(pfc.gmsh_mesh(made("sphere")), epsilon=0.25, initial=0.1)
    k2 = np.repeat([12, 6], [7, 5]) / 9
    wanted = -k2 * ((1 - k2) ** 2 - 0.22)
    np.testing.assert_allclose(pfc.stability(simulation, modes=12).growth_rates, wanted, rtol=0.01)


def test_a_curved_surface_can_be_split_into_flat_triangles(made):
    part = read_gmsh(made("sphere"), order=1)
    area = cell_measures(part.shape, 1, part.nodes).sum()
    assert part.degree == 1 and area == pytest.approx(FILES["sphere"][2], rel=0.005)


def test_a_rotated_periodicity_is_refused_by_name(made):
    with pytest.raises(pfc.InputError, match="rotation.*only a translation"):
        read_gmsh(made("rotation"))


@pytest.mark.parametrize("name", [name for name in FAULTY if name != "rotation"])
def test_parts_that_were_never_joined(made, name):
    (note,) = read_gmsh(made(name)).notes
    assert ("overlap" if "overlap" in name else "not joined") in note
    if name == "touching":
        assert "within (9, 0) to (9, 7)" in note


@pytest.mark.parametrize("name", SOUND)
def test_no_seam_where_there_is_none(made, name):
    assert read_gmsh(made(name)).notes == ()


@pytest.mark.parametrize(
    ("name", "scale", "words"),
    [
        ("format 4.1", 1e-3, "smaller than one wavelength.*mesh.scale"),
        ("format 4.1", 3, "too coarse"),
        ("graded", 1, "too coarse"),  # Most of its cells are fine, but most of its area is not.
        ("touching", 0.7, "hidden wall"),
    ],
)
def test_a_case_is_warned_of_its_file(made, tmp_path, name, scale, words):
    text = CASE.replace("degree = 1", "degree = 2") + f"file = '{made(name)}'\nscale = {scale}"
    with pytest.warns(pfc.PFCWarning, match=words) as caught:
        check_case(pfc.load_case(small_case(tmp_path, text)))
    assert len(caught) == 1


def test_comments_and_stored_fields_are_passed_over(made, tmp_path):
    comment = b"$Comments\nfrom $Nodes on\n1 2 3\n$EndComments\n"
    data = made("format 2.2").read_bytes().replace(b"$Elements", comment + b"$Elements")
    (tmp_path / "a.msh").write_bytes(b"\n" + comment + data + b"$NodeData\nbroken")
    assert measure(pfc.gmsh_mesh(tmp_path / "a.msh")) == pytest.approx(63)


@pytest.mark.parametrize("where", ["instead", "before", "after", "in a comment", "beside"])
def test_a_file_never_runs_as_a_script(made, tmp_path, where):
    script = f'Printf("ran") > "{tmp_path / "ran"}";\n'.encode()
    mesh = made("format 4.1").read_bytes()
    data = {
        "instead": script,
        "before": script + mesh,
        "after": mesh + script,
        "in a comment": script + b"/*\n" + mesh + b"*/\n",
    }
    (tmp_path / "a.msh").write_bytes(data.get(where, mesh))
    (tmp_path / "a.msh.opt").write_bytes(script)
    if where == "instead":
        with pytest.raises(pfc.InputError, match="never run"):
            read_gmsh(tmp_path / "a.msh")
    else:  # A scale of its own, so that no earlier result serves.
        assert read_gmsh(tmp_path / "a.msh", len(where) / 7).extent[1] == pytest.approx(len(where))
    assert not (tmp_path / "ran").exists()
    if where in ("instead", "beside"):  # Gmsh by itself does run it.
        python("-c", "import gmsh; gmsh.initialize(); gmsh.open('a.msh')", cwd=tmp_path)
        assert (tmp_path / "ran").exists()
