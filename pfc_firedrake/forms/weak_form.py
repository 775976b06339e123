"""The HDG/EDG weak form: one link, and the chain that a model makes of it.

A link joins a scalar u to its flux r = -grad u and its trace. With those two eliminated, it is
L u, the discrete -Laplacian. A kernel of degree n in k^2 is a chain of n links,

    u_0 = phi,    u_(j+1) = -L u_j,    mu = potential + sum of c_j L^j phi,

and conserved dynamics adds one for mu, whose flux p = -grad mu is carried as s = M p. The scheme
of Saylor, Horváth and Sharma is three links, with psi = u_1 and fluxes r, q and p, and its tau_4.
Every solver derives from this file.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import firedrake as fd
import ufl
from firedrake import div, dot, grad
from firedrake.functionspaceimpl import WithGeometry
from ufl.core.expr import Expr

from ..model.splitting import Operator
from ..support.types import Values
from .spaces import Spaces


class Link(NamedTuple):
    flux: Expr
    scalar: Expr
    trace: Expr


def link(
    u: Link, v: Link, penalty: Expr, spaces: Spaces, carried: Expr = None
) -> tuple[Expr, Expr]:
    """The integrands on a cell and on its boundary. Tested with v.scalar, they give L u.

    The numerical flux is the normal part of the `carried` one, by default u's own, plus the
    `penalty`, which is tau times u's jump to its trace.
    """
    carried, n = u.flux if carried is None else carried, fd.FacetNormal(spaces.mesh)
    on_cell = dot(u.flux, v.flux)
    continuity = (dot(carried, n) + penalty) * v.trace
    on_boundary = u.trace * dot(v.flux, n) + penalty * v.scalar + continuity
    if spaces.codimension and not spaces.mesh.is_piecewise_linear_simplex_domain():
        # A flux has a part along the normal, whose divergence is curvature. So integrate by parts.
        on_cell += dot(grad(u.scalar), v.flux) - dot(carried, grad(v.scalar))
        return on_cell, on_boundary - u.scalar * dot(v.flux, n) + dot(carried, n) * v.scalar
    return on_cell - u.scalar * div(v.flux) + div(carried) * v.scalar, on_boundary


@dataclass(frozen=True)
class Chain:
    """The numbers of the chain. Its scalars are u_0 to u_(n-1), then mu. Link j's row is

    weights[j] L u_j + sum over i of couplings[j][i] u_i = 0, or the potential in the last row.
    """

    weights: tuple[Values, ...]
    couplings: tuple[dict[int, Values], ...]
    taus: tuple[Values, ...]  # The last is that of mu's link, if there is one.
    tau_4: Values | None  # It puts phi's jump into psi's flux.

    @classmethod
    def of(cls, operator: Operator, tau: Sequence[float], conserved: bool) -> "Chain":
        *lower, top = (c * (-1) ** j for j, c in enumerate(operator.coefficients.tolist()))
        n = len(lower)
        last = {n: 1.0} | {j: -c for j, c in enumerate(lower) if c}
        return cls(
            weights=(*[1.0] * (n - 1), top),
            couplings=(*({j + 1: 1.0} for j in range(n - 1)), last),
            taus=(tau[0], *[tau[1]] * (n - 1), *([tau[2]] if conserved else [])),
            tau_4=tau[3] if operator.jumps else None,
        )

    @property
    def length(self) -> int:
        """The number of the kernel's links, and so the index of mu."""
        return len(self.weights)

    @property
    def links(self) -> int:
        return len(self.taus)

    @property
    def conserved(self) -> bool:
        return self.links > self.length

    def lifted(self, number: Callable[[float], Values]) -> "Chain":
        return Chain(
            tuple(map(number, self.weights)),
            tuple({i: number(c) for i, c in row.items()} for row in self.couplings),
            tuple(map(number, self.taus)),
            None if self.tau_4 is None else number(self.tau_4),
        )


class Unknowns(NamedTuple):
    fluxes: list[Expr]  # One for each link; then s, if mass is conserved.
    scalars: list[Expr]
    traces: list[Expr]

    @classmethod
    def of(cls, packed: Expr, dimension: int) -> "Unknowns":
        parts = fd.split(packed)
        fluxes, scalars, traces = ([part[i] for i in range(part.ufl_shape[0])] for part in parts)
        starts = range(0, len(fluxes), dimension)
        return cls([fd.as_vector(fluxes[i : i + dimension]) for i in starts], scalars, traces)

    def link(self, index: int) -> Link:
        return Link(self.fluxes[index], self.scalars[index], self.traces[index])


class Terms(NamedTuple):
    """What a time scheme says."""

    potential: Expr  # The bulk's share of mu, and all that is explicit.
    rate: Expr  # d phi / dt
    mobility: Expr


def packed_space(spaces: Spaces, links: int, scalars: int, fluxes: int) -> WithGeometry:
    """SCPC takes three fields, so the unknowns are packed: fluxes, scalars and traces."""
    return spaces.broken(fluxes * spaces.dimension) * spaces.broken(scalars) * spaces.traces(links)


def chain_space(spaces: Spaces, chain: Chain) -> WithGeometry:
    return packed_space(spaces, chain.links, chain.length + 1, chain.links + chain.conserved)


def chain_form(
    spaces: Spaces, chain: Chain, u: Unknowns, terms: Terms, facets: Sequence[str]
) -> ufl.Form:
    """The residual of a step."""
    v = Unknowns.of(fd.TestFunction(chain_space(spaces, chain)), spaces.dimension)
    last = chain.length
    jumps = [scalar - trace for scalar, trace in zip(u.scalars, u.traces, strict=False)]
    penalties = [tau * jump for tau, jump in zip(chain.taus, jumps, strict=True)]
    if chain.tau_4 is not None:
        penalties[1] -= chain.tau_4 * jumps[0]

    parts = []
    on_cell = terms.rate * v.scalars[last] - terms.potential * v.scalars[last - 1]
    for j, (weight, row) in enumerate(zip(chain.weights, chain.couplings, strict=True)):
        tests = v.link(j)._replace(scalar=weight * v.scalars[j])
        parts.append(link(u.link(j), tests, penalties[j], spaces))
        on_cell += sum(c * u.scalars[i] for i, c in row.items()) * v.scalars[j]
    if chain.conserved:
        p, s = u.fluxes[last:]
        parts.append(link(u.link(last), v.link(last), penalties[last], spaces, carried=s))
        on_cell += dot(s - terms.mobility * p, v.fluxes[-1])
    else:
        on_cell += terms.mobility * u.scalars[last] * v.scalars[last]
    cells, boundaries = zip(*parts, strict=True)
    return _integral(spaces, on_cell + sum(cells), sum(boundaries), facets)


def link_form(spaces: Spaces, facets: Sequence[str]) -> ufl.Form:
    """One link alone, with tau = 1. `link_tables.py` has the same integrals, and is held to it."""
    space = packed_space(spaces, 1, 1, 1)
    u, v = (
        Unknowns.of(argument(space), spaces.dimension).link(0)
        for argument in (fd.TrialFunction, fd.TestFunction)
    )
    integrands = link(u, v, u.scalar - u.trace, spaces)
    return _integral(spaces, *integrands, facets)


def all_facets(mesh: fd.MeshGeometry, for_slate: bool = False) -> list[str]:
    """Slate takes the seam of a periodic extrusion for a top and a bottom; assembly does not."""
    if not mesh.extruded:
        return ["ds", "dS"]
    walls = [] if mesh.extruded_periodic and not for_slate else ["ds_t", "ds_b"]
    return ["ds_v", *walls, "dS_v", "dS_h"]


def _integral(spaces: Spaces, on_cell: Expr, on_boundary: Expr, facets: Sequence[str]) -> ufl.Form:
    """With the cells' boundaries made of the named UFL facet measures."""
    form = on_cell * spaces.dx
    for name in facets:
        measure = getattr(fd, name)(spaces.mesh, degree=spaces.facet_degree)
        # Both sides written out, which is the one way that assembly and Slate read alike.
        both = on_boundary("+") + on_boundary("-") if name.startswith("dS") else on_boundary
        form += both * measure
    return form
