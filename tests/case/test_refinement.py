"""A file's mesh that is too coarse is refined, and one that is far too fine is spoken of."""

import re

import numpy as np
import pytest
from helpers import MESHES, assert_same_run, on_grid, python

import pfc_firedrake as pfc
from pfc_firedrake.case.advice import check_case
from pfc_firedrake.case.gmsh import read_gmsh
from pfc_firedrake.case.gmsh.refinement import refined
from pfc_firedrake.case.gmsh.triangulation import cell_measures, facet_sharing, orientations
from pfc_firedrake.case.plan import Plan
from pfc_firedrake.case.schema import Case
from pfc_firedrake.storage.folder import RESOLVED

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

START = {"liquid": 0.285, "grains": [{"radius": 14, "taper": 1, "angle": 10}]}


def case_on(file, scale, end=4, **tables):
    mesh = {"file": file, "scale": scale} | tables.pop("mesh", {})
    return Case(mesh=mesh, model={"epsilon": 0.3}, initial=START, time={"end": end}, **tables)


@pytest.mark.parametrize("parts", [2, 3])
@pytest.mark.parametrize(
    "name",
    [
        "triangles 3",
        "quadrilaterals 2",
        "tetrahedra 2",
        "sphere",
        "periodic hole",
        "periodic coarse",
        "periodic tetrahedra",
    ],
)
def test_the_pieces_keep_the_shape_and_fit_together(made, name, parts):
    whole = read_gmsh(made(name))
    cut, d = refined(whole, parts), 3 if whole.shape == "tetrahedron" else 2
    before, after = (cell_measures(p.shape, p.degree, p.nodes) for p in (whole, cut))
    assert len(after) == parts**d * len(before)
    assert after.sum() == pytest.approx(before.sum(), rel=1e-6 if name == "sphere" else 1e-12)
    assert orientations(cut.shape, cut.degree, cut.nodes).all()
    assert cut.spacing < 1.1 * whole.spacing / parts
    before, after = (facet_sharing(p.shape, p.cells) for p in (whole, cut))
    assert after.max() == 2 and (after == 1).sum() == parts ** (d - 1) * (before == 1).sum()


def test_a_coarse_mesh_gives_the_answer_of_the_box(tmp_path):
    case = case_on(MESHES / "triangles-22.msh", 20, end=30)
    assert case.mesh.refine > 1 and Plan(case).cells == len(case.mesh.triangulation().cells)
    ours = on_grid(pfc.run_case(case, tmp_path), [60, 40])
    box = pfc.Simulation(pfc.box_mesh([120, 80]), epsilon=0.3, initial=START)
    box.run(30)
    assert np.sqrt(np.mean((ours - (wanted := on_grid(box, [60, 40]))) ** 2)) < 2e-3 * wanted.std()
    assert pfc.load_case(tmp_path / RESOLVED).mesh.refine == case.mesh.refine


def test_a_run_on_cells_that_were_left_coarse_resumes_on_them(tmp_path):
    """Release 0.2 refined nothing, and its resolved case has no such key."""
    file, low = MESHES / "triangles-22.msh", {"discretisation": {"degree": 5, "accuracy": 1e-3}}
    keys = low | {"output": {"every": 1}}
    with pytest.warns(pfc.PFCWarning, match="too coarse.*mesh.refine = "):
        for name, end in (("whole", 2), ("run", 1)):
            pfc.run_case(case_on(file, 8, end, mesh={"refine": 1}, **keys), tmp_path / name)
        resolved = tmp_path / "run" / RESOLVED
        resolved.write_text(resolved.read_text().replace("refine = 1\n", ""))
        assert case_on(file, 8, **keys).mesh.refine > 1
        pfc.run_case(case_on(file, 8, 2, **keys), tmp_path / "run", resume=True)
    assert_same_run(tmp_path / "run", tmp_path / "whole")


def test_a_scale_that_no_memory_holds_is_refused_before_any_cell_is_cut():
    with pytest.raises(pfc.InputError, match="GB of memory"):
        check_case(case_on(MESHES / "tetrahedra-41.msh", 1e5))


def test_a_script_is_told_to_refine():
    with pytest.warns(pfc.PFCWarning, match=r"too coarse.*refine=(\d)") as caught:
        pfc.Simulation(
            pfc.gmsh_mesh(MESHES / "triangles-22.msh", scale=20), epsilon=0.3, initial=START
        )
    parts = int(re.search(r"refine=(\d)", str(caught[0].message))[1])
    mesh = pfc.gmsh_mesh(MESHES / "triangles-22.msh", scale=20, refine=parts)
    pfc.Simulation(mesh, epsilon=0.3, initial=START)


def test_the_size_that_is_advised_saves_what_is_said(tmp_path):
    def square(size):
        given = str(size), "Rectangle(1) = {0, 0, 0, 8, 8};", {"MeshSizeMax": size}
        script = f"import gmsh_files, pathlib; gmsh_files.write(pathlib.Path(), *{given})"
        python("-c", script, cwd=tmp_path)
        return case_on(tmp_path / f"{size}.msh", 10)

    with pytest.warns(pfc.PFCWarning, match="far finer") as caught:
        check_case(fine := square(0.1))
    size, gain = map(
        float, re.search(r"Max = ([\d.]+),.* (\d+) times", str(caught[0].message)).groups()
    )
    check_case(advised := square(size))
    assert advised.mesh.refine is None
    assert Plan(fine).nodes / Plan(advised).nodes == pytest.approx(gain, rel=0.3)
