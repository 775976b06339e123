"""The HDG/EDG weak form of Saylor, Horváth and Sharma. Every solver derives from it.

    r = -grad phi      psi = -div r
    q = -grad psi      mu = potential - div q
    p = -grad mu       s = flux
    rate = -div s

A time scheme, or a linearisation, says what the three `Terms` are.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import firedrake as fd
from firedrake import div, dot

from .model import Expr
from .spaces import Fields, Spaces


class Terms(NamedTuple):
    potential: Expr  # f(phi) + 2 psi
    rate: Expr  # d phi / dt
    flux: Expr  # M(phi) p


# The test functions that the terms meet, in their order.
TERM_ROWS = ("psi", "mu", "s")


def tested(terms: Terms, test_psi: Expr, test_mu: Expr, test_s: Expr) -> Expr:
    """The terms' share of the cell integrand."""
    return -terms.potential * test_psi + terms.rate * test_mu - dot(terms.flux, test_s)


def cell_integrand(u: Fields, v: Fields, terms: Terms) -> Expr:
    r_equation = dot(u.r, v.r) - u.phi * div(v.r)
    q_equation = dot(u.q, v.q) - u.psi * div(v.q)
    p_equation = dot(u.p, v.p) - u.mu * div(v.p)
    psi_equation = (u.psi + div(u.r)) * v.phi
    mu_equation = (u.mu + div(u.q)) * v.psi
    s_equation = dot(u.s, v.s)
    phi_equation = div(u.s) * v.mu
    gradients = r_equation + q_equation + p_equation
    balances = psi_equation + mu_equation + s_equation + phi_equation
    return gradients + balances + tested(terms, v.psi, v.mu, v.s)


def facet_integrand(u: Fields, v: Fields, tau: Sequence[Expr], n: Expr) -> Expr:
    """Each numerical flux is the cell's own normal flux plus a penalty on the jump to the trace."""
    r_penalty = tau[0] * (u.phi - u.phi_bar)
    q_penalty = tau[1] * (u.psi - u.psi_bar) - tau[3] * (u.phi - u.phi_bar)
    s_penalty = tau[2] * (u.mu - u.mu_bar)
    traces = u.phi_bar * dot(v.r, n) + u.psi_bar * dot(v.q, n) + u.mu_bar * dot(v.p, n)
    penalties = r_penalty * v.phi + q_penalty * v.psi + s_penalty * v.mu
    continuity = (
        (dot(u.r, n) + r_penalty) * v.phi_bar
        + (dot(u.q, n) + q_penalty) * v.psi_bar
        + (dot(u.s, n) + s_penalty) * v.mu_bar
    )
    return traces + penalties + continuity


def weak_form(
    spaces: Spaces, u: Fields, terms: Terms, tau: Sequence[Expr], facets: Sequence[str]
) -> Any:
    """The residual, with the cells' boundaries made of the named UFL facet measures."""
    v = spaces.unpack(fd.TestFunction(spaces.mixed))
    boundary = facet_integrand(u, v, tau, fd.FacetNormal(spaces.mesh))
    form = cell_integrand(u, v, terms) * spaces.dx
    for name in facets:
        measure = getattr(fd, name)(spaces.mesh, degree=spaces.facet_degree)
        # Both sides written out, which is the one way that assembly and Slate read alike.
        form += (boundary("+") + boundary("-") if name.startswith("dS") else boundary) * measure
    return form


def wall_facets(mesh: Any) -> list[str]:
    return ["ds_v", "ds_t", "ds_b"] if mesh.extruded else ["ds"]


def all_facets(mesh: Any, for_slate: bool = False) -> list[str]:
    """Slate takes the seam of a periodic extrusion for a top and a bottom; assembly does not."""
    if not mesh.extruded:
        return ["ds", "dS"]
    walls = ["ds_v"] if mesh.extruded_periodic and not for_slate else wall_facets(mesh)
    return [*walls, "dS_v", "dS_h"]
