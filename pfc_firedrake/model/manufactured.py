"""The source term that makes a formula an exact solution."""

import sympy

from .formula import Formula
from .model import Model
from .symbolic import from_sympy, symbol, to_sympy


def source(model: Model, exact: Formula, dimension: int) -> Formula:
    """d phi / dt less the model's right-hand side, in x, y, z and t."""
    assert model.kernel.coefficients is not None and model.mobility.formula is not None
    axes = [symbol(name) for name in "xyz"[:dimension]]
    phi = to_sympy(exact)
    fields = {"epsilon": model.epsilon, "potential": 0}
    fields |= {k: to_sympy(f) for k, f in model.applied.formulas.items()} if model.applied else {}
    mu, power = fields["potential"] - fields["epsilon"] * phi, phi
    for order, coefficient in enumerate(model.kernel.coefficients):
        if order:  # Multiplied out, like terms collect, and six Laplacians stay short.
            power = sympy.expand_mul(-sum(power.diff(x, 2) for x in axes))
        mu += coefficient * power
    bulk = to_sympy(Formula(model.bulk_text, ["phi"]))
    mu += bulk.diff(symbol("phi")).subs(symbol("phi"), phi)
    mobility = to_sympy(model.mobility.formula, phi=phi)
    rate = sum((mobility * mu.diff(x)).diff(x) for x in axes) if model.conserved else -mobility * mu
    return from_sympy(phi.diff(symbol("t")) - rate)
