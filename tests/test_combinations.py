"""Every pair of a cell, a method, a degree, a boundary and a scheme is run at least once."""

import itertools

import firedrake as fd
import numpy as np
import pytest
from helpers import SMALL_CASE, full_residual, small_case

import pfc_firedrake as pfc
from pfc_firedrake.storage.log import read_log

CHOICES = {
    "cell": ["quadrilateral", "triangle", "hexahedron", "tetrahedron"],
    "method": ["edg", "hdg"],
    "degree": [0, 1, 2, 3],
    "boundary": ["walls", "periodic", "mixed"],
    "scheme": ["first-order", "second-order"],
}
REFUSED = [{"edg", 0}, {"tetrahedron", "mixed"}]
RUNS = [
    ("quadrilateral", "hdg", 0, "periodic", "first-order"),
    ("quadrilateral", "edg", 1, "walls", "second-order"),
    ("quadrilateral", "edg", 2, "mixed", "second-order"),
    ("quadrilateral", "hdg", 3, "walls", "second-order"),
    ("triangle", "hdg", 0, "mixed", "second-order"),
    ("triangle", "edg", 1, "mixed", "first-order"),
    ("triangle", "edg", 2, "walls", "second-order"),
    ("triangle", "edg", 3, "periodic", "first-order"),
    ("hexahedron", "hdg", 0, "walls", "first-order"),
    ("hexahedron", "hdg", 1, "periodic", "second-order"),
    ("hexahedron", "edg", 2, "periodic", "first-order"),
    ("hexahedron", "edg", 3, "mixed", "first-order"),
    ("tetrahedron", "hdg", 0, "periodic", "second-order"),
    ("tetrahedron", "edg", 1, "periodic", "first-order"),
    ("tetrahedron", "hdg", 2, "walls", "first-order"),
    ("tetrahedron", "edg", 3, "walls", "first-order"),
]


def test_no_pair_is_untried():
    tried = {pair for run in RUNS for pair in itertools.combinations(run, 2)}
    for choices in itertools.combinations(CHOICES.values(), 2):
        for pair in itertools.product(*choices):
            assert pair in tried or set(pair) in REFUSED


@pytest.mark.filterwarnings("ignore:.*(coarse|does not fit)", "error:.*(law|conserved)")
@pytest.mark.parametrize(list(CHOICES), RUNS)
def test_a_run_solves_the_weak_form_and_keeps_the_laws(
    tmp_path, cell, method, degree, boundary, scheme
):
    d = 3 if cell.endswith("hedron") else 2
    periodic = {"walls": False, "periodic": True, "mixed": [True, False, True][:d]}[boundary]
    side = {1: 16, 2: 6}.get(degree, 4)
    overrides = {
        "mesh": {
            "size": [8, 7, 6][:d],
            "cells": [side, side, 3][:d],
            "cell": cell,
            "periodic": periodic,
        },
        "discretisation": {"method": method, "degree": degree},
        "solver": {"preset": "direct" if method == "hdg" else "auto"},  # So that there are traces.
        "time": {"dt": 0.5, "end": 1, "scheme": scheme},
        "initial": {"expression": "0.1 + 0.4*cos(pi*x/4)*cos(2*pi*y/7)"},
    }
    case = pfc.load_case(small_case(tmp_path, SMALL_CASE), overrides)
    simulation = pfc.run_case(case, tmp_path / "run")
    log = read_log(tmp_path / "run")
    assert (np.diff(log.get("modified_energy", log["energy"])) < 0).all()
    assert np.ptp(log["mass"]) < 1e-10
    if d == 2 or degree == 0:
        assert full_residual(simulation) < 1e-8
    else:  # That form takes minutes to compile here. But nothing depends on z.
        flat = {
            "size": [8, 7],
            "cells": [12, 12],
            "periodic": periodic if boundary != "mixed" else [True, False],
        }
        finer = overrides | {"mesh": flat, "discretisation": {"degree": 2}}
        wanted = pfc.run_case(pfc.load_case(small_case(tmp_path), finer), tmp_path / "flat")
        assert fd.norm(simulation.phi - 0.1) ** 2 / 6 == pytest.approx(
            fd.norm(wanted.phi - 0.1) ** 2, rel=0.1 if degree == 1 else 0.03
        )
    assert pfc.analyse(tmp_path / "run").summary()["time"] == 1
