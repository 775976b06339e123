"""A frame that is read a tile at a time gives what it gives whole."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import pfc_firedrake as pfc
from pfc_firedrake.analysis import export, planes
from pfc_firedrake.sampling import grid
from pfc_firedrake.storage.frames import list_frames, open_frame

PLANE = {"size": [150, 130], "periodic": [True, False]}
RUNS = {
    "polynomials": {"mesh": PLANE},
    "own nodes": {"mesh": PLANE | {"cells": [220, 200]}, "time.dt": 1},
    "holes": {"mesh.file": "gear"},
    "3D": {"mesh": {"size": [62.2, 53.3, 53.3], "periodic": [True, False, True]}},
}


@pytest.fixture(params=RUNS)
def run(request, tmp_path):
    keys = RUNS[request.param] | {
        "time.end": 0,
        "initial": {"liquid": -0.25, "voronoi": {"grains": 3}},
    }
    case = pfc.load_case(keys.pop("mesh.file", "quickstart"), keys)
    pfc.run_case(case, tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore::pfc_firedrake.PFCWarning")
def test_tiles_do_not_show(run, monkeypatch):
    whole = pfc.analyse(run)
    file, counts = list_frames(run)[-1][1], [37, 50, 11][: len(whole.grid.shape)]
    values, plane = export.on_centres(open_frame(file), counts), planes.load_plane(file)
    assert not whole.grid.is_tiled and len(whole.positions) > 50

    monkeypatch.setattr(grid, "TILE", whole.grid.values.size // 5)
    monkeypatch.setattr(export, "TILE", 20_000)
    tiled = pfc.analyse(run, output=run / "analysis")
    assert tiled.grid.is_tiled and len(tiled.positions) == len(whole.positions)
    assert KDTree(whole.positions).query(tiled.positions)[0].max() < 1e-3
    np.testing.assert_allclose(tiled.grid.values, whole.grid.values, atol=1e-6)
    ours, wanted = tiled.summary(), whole.summary()
    for key in ("lattice", "grains", "defects", "dislocations"):
        assert ours[key] == wanted[key]
    assert ours["solid_fraction"] == pytest.approx(wanted["solid_fraction"], abs=2e-3)
    assert ours["peak_wavenumber"] == pytest.approx(1, abs=0.03)
    assert tiled.structure_factor.sum() == pytest.approx(np.nanvar(whole.grid.values), rel=1e-6)
    np.testing.assert_allclose(planes.load_plane(file).values, plane.values, atol=1e-6)
    export.export(run, run / "phi.npy", counts, -1)
    np.testing.assert_allclose(np.load(run / "phi.npy"), values, atol=1e-10)
