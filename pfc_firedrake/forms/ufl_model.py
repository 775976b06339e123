"""A model's functions in UFL."""

import firedrake as fd
import ufl
from ufl.core.expr import Expr

from ..model.applied import Applied
from ..model.formula import Formula
from ..model.mobility import Mobility
from ..model.model import Model

UFL_FUNCTIONS = {
    **{name: getattr(ufl, name) for name in "sin cos tan asin acos atan atan2".split()},
    **{name: getattr(ufl, name) for name in "sinh cosh tanh exp sqrt erf sign".split()},
    "log": ufl.ln,
    "abs": abs,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": ufl.conditional,
}


def formula_on(mesh: fd.MeshGeometry, text: str, **others: Expr) -> Expr:
    """A formula in the mesh's coordinates and other variables, as UFL."""
    values = dict(zip("xyz", fd.SpatialCoordinate(mesh), strict=False)) | others
    return ufl.as_ufl(Formula(text, list(values)).evaluate(values, UFL_FUNCTIONS))


def laplacian(expression: Expr) -> Expr:
    on_mesh = ufl.domain.extract_domains(ufl.as_ufl(expression))
    return ufl.div(ufl.grad(expression)) if on_mesh else ufl.as_ufl(0.0)


def ufl_mobility(mobility: Mobility, phi: Expr) -> Expr:
    """A float in a form would compile anew for each value."""
    if mobility.constant is not None:
        return fd.Constant(mobility.constant)
    return mobility(phi, UFL_FUNCTIONS)


def ufl_source(model: Model, mesh: fd.MeshGeometry, exact: Expr, time: Expr) -> Expr:
    """The term that makes `exact`, which depends on the UFL variable `time`, a solution."""
    assert model.kernel.coefficients is not None
    mu = model.bulk.lifted(fd.Constant, UFL_FUNCTIONS).potential(exact)
    applied = model.applied or Applied(None, None)
    epsilon = formula_on(mesh, applied.epsilon, t=time) if applied.epsilon else None
    mu, power = mu - (fd.Constant(model.epsilon) if epsilon is None else epsilon) * exact, exact
    mu += formula_on(mesh, applied.potential or "0", t=time)
    for order, coefficient in enumerate(model.kernel.coefficients):
        power = -laplacian(power) if order else power
        mu += fd.Constant(coefficient) * power
    mobility = ufl_mobility(model.mobility, exact)
    if not model.conserved:
        return ufl.diff(exact, time) + mobility * mu
    is_uniform = not ufl.domain.extract_domains(mu)
    return ufl.diff(exact, time) - (0 if is_uniform else ufl.div(mobility * ufl.grad(mu)))
