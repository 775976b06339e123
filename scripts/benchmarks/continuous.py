"""The peer on unstructured meshes: continuous elements, semi-implicit BDF4, and MUMPS.

It has one factorisation for its short first steps and one for the rest, and no energy law.
"""

import time

import firedrake as fd
import numpy as np
from races import Race

_LEAD, _OLD, _EXTRAPOLATION = 25 / 12, (4, -3, 4 / 3, -1 / 4), (4, -6, 4, -1)
_LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def solve(race: Race, mesh, degree: int, dt: float, beta: float = 0.6):
    """The last phi, and the seconds that it took with the set-up."""
    began = time.perf_counter()
    scalars = fd.FunctionSpace(mesh, "CG", degree)
    triples = fd.VectorFunctionSpace(mesh, "CG", degree, dim=3)
    phi, psi, mu = fd.TrialFunction(triples)
    for_mu, for_psi, for_phi = fd.TestFunction(triples)
    lead, slope = fd.Constant(1.0), fd.Constant(1 - race.epsilon + beta)
    equations = (
        (lead * phi, mu, for_phi),
        (psi, phi, for_psi),
        (mu - slope * phi - 2 * psi, psi, for_mu),
    )
    form = sum(own * test + fd.dot(fd.grad(u), fd.grad(test)) for own, u, test in equations) * fd.dx
    guess, past, unknowns = fd.Function(scalars), fd.Function(scalars), fd.Function(triples)
    explicit = (guess * guess - fd.Constant(beta)) * guess
    loads = (explicit * for_mu + past * for_phi) * fd.dx(degree=2 * degree + 2)
    right_side = fd.Cofunction(triples.dual())

    def march(levels: list, step: float, count: int) -> list:
        lead.assign(_LEAD / step)
        solver = fd.LinearSolver(fd.assemble(form), solver_parameters=_LU)
        for _ in range(count):
            past.dat.data[:] = np.dot(_OLD, levels[:4]) / step
            guess.dat.data[:] = np.dot(_EXTRAPOLATION, levels[:4])
            solver.solve(unknowns, fd.assemble(loads, tensor=right_side))
            levels = [unknowns.dat.data_ro[:, 0].copy(), *levels[:12]]
        return levels

    x = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree))
    first = race.start(list(x.interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro.T))
    steps = round(race.end / dt)
    early = march([first] * 4, race.end / steps / 4, 12)
    guess.dat.data[:] = march(early[::4], race.end / steps, steps - 3)[0]
    return guess, time.perf_counter() - began
