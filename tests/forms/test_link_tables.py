"""The link's matrices from reference tables, against Firedrake's assembly of the weak form."""

import firedrake as fd
import numpy as np
import pytest

import pfc_firedrake as pfc
from pfc_firedrake.backends.link_matrices import link_matrices
from pfc_firedrake.forms.link_tables import LinkTables
from pfc_firedrake.forms.spaces import Spaces
from pfc_firedrake.forms.weak_form import all_facets, link_form
from pfc_firedrake.geometry.cells import Cells, cell_nodes

MESHES = {
    "disc": lambda: pfc.round_mesh("disc", 5, spacing=3, order=2),
    "sphere": lambda: pfc.round_mesh("sphere", 5, spacing=4, order=2),
    "ball": lambda: pfc.round_mesh("ball", 5, spacing=4, order=2),
}


@pytest.mark.parametrize("name", MESHES)
def test_the_tables_give_the_rows_of_the_weak_form(name):
    cells = Cells(spaces := Spaces(MESHES[name](), "edg", 2))
    link, random = link_matrices(cells, LinkTables(spaces)), np.random.default_rng(0)
    form = link_form(spaces, all_facets(spaces.mesh))
    unknowns = fd.Function(form.arguments()[0].function_space())
    fluxes, scalars, traces = unknowns.subfunctions
    traces.dat.data[:] = random.normal(size=traces.dat.data.shape)
    nodes, u = cell_nodes(traces.function_space()), random.normal(size=cells.size)
    trace = traces.dat.data_ro.ravel()[nodes]
    cells.write(scalars, u)
    cells.write(
        fluxes, link.multiply(np.empty((cells.size, cells.dimension)), link.gradient, u, trace)
    )
    rows = np.empty((cells.count, link.stiffness.shape[1]))
    link.multiply(rows, link.stiffness + link.penalty, u, trace)

    of_fluxes, of_scalars, of_traces = fd.assemble(fd.action(form, unknowns)).subfunctions
    np.testing.assert_allclose(of_fluxes.dat.data_ro, 0, atol=1e-12)
    np.testing.assert_allclose(
        cells.read(of_scalars).ravel(), rows[:, : link.width].ravel(), atol=1e-11
    )
    summed = np.bincount(nodes.ravel(), rows[:, link.width :].ravel())
    np.testing.assert_allclose(of_traces.dat.data_ro.ravel(), summed, atol=1e-11)
