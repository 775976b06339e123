"""The physics: the free energy and the mobility. These work on UFL and on numbers alike."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.constantvalue import ScalarValue, Zero

from ..case.formula import Formula

Expr = Any  # A UFL expression.
Mobility = float | str | Callable[[Expr], Expr]

UFL_FUNCTIONS = {
    **{name: getattr(ufl, name) for name in "sin cos tan asin acos atan atan2".split()},
    **{name: getattr(ufl, name) for name in "sinh cosh tanh exp sqrt erf sign".split()},
    "log": ufl.ln,
    "abs": abs,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": ufl.conditional,
}


def formula_on(mesh: Any, text: str, **others: Expr) -> Expr:
    """A formula in the mesh's coordinates and other variables, as UFL."""
    values = dict(zip("xyz", fd.SpatialCoordinate(mesh), strict=False)) | others
    return ufl.as_ufl(Formula(text, list(values)).evaluate(values, UFL_FUNCTIONS))


def laplacian(expression: Expr) -> Expr:
    on_mesh = ufl.domain.extract_domains(ufl.as_ufl(expression))
    return ufl.div(ufl.grad(expression)) if on_mesh else ufl.as_ufl(0.0)


class FreeEnergy:
    """E = integral of F(phi) - |grad phi|^2 + (Laplacian phi)^2 / 2."""

    def __init__(self, epsilon: float) -> None:
        self.epsilon = epsilon
        self._stiffness = fd.Constant(1 - epsilon)  # A float in a form would compile anew.

    def density(self, phi: Expr, r: Expr, psi: Expr) -> Expr:
        """F(phi) - |r|^2 + psi^2 / 2, with F = phi^4 / 4 + (1 - epsilon) phi^2 / 2."""
        square = phi * phi
        return square * (square / 4 + self._stiffness / 2) - ufl.dot(r, r) + psi * psi / 2

    def bulk(self, phi: Expr) -> Expr:
        """f = F' = phi^3 + (1 - epsilon) phi."""
        return phi * (phi * phi + self._stiffness)

    def bulk_secant(self, a: Expr, b: Expr) -> Expr:
        """(F(a) - F(b)) / (a - b)."""
        return (a + b) / 2 * ((a * a + b * b) / 2 + self._stiffness)

    def concave(self, psi: Expr) -> Expr:
        """The part of mu that comes from -|grad phi|^2."""
        return 2 * psi

    def chemical_potential(self, phi: Expr) -> Expr:
        """mu = f(phi) + 2 Laplacian phi + Laplacian^2 phi, for a smooth formula."""
        psi = laplacian(phi)
        return self.bulk(phi) + self.concave(psi) + laplacian(psi)

    def slope(self, phi: np.ndarray) -> np.ndarray:
        """f'."""
        return 3 * phi * phi + (1 - self.epsilon)

    def curvature(self, phi: Expr, d_phi: Expr, d_r: Expr, d_psi: Expr) -> Expr:
        """The second derivative of the density at phi, along a change."""
        return (3 * phi * phi + self._stiffness) * d_phi**2 - 2 * ufl.dot(d_r, d_r) + d_psi**2

    def wave_growth(self, k2: np.ndarray, slope: float) -> np.ndarray:
        """The rates of waves at unit mobility, where f' is uniform."""
        return -k2 * (slope - 2 * k2 + k2 * k2)

    def slope_range(self, lowest: float, highest: float) -> tuple[float, float]:
        """The range of f' while phi stays between two values."""
        nearest, farthest = min(max(0, lowest), highest), max(-lowest, highest)
        return 3 * nearest * nearest + 1 - self.epsilon, 3 * farthest * farthest + 1 - self.epsilon

    def fastest_growth(self, lowest: float, highest: float) -> float:
        """A bound on growth at unit mobility: the most of -k^2 (f' - 2 k^2 + k^4)."""
        slope = self.slope_range(lowest, highest)[0]
        k2 = (2 + math.sqrt(max(0, 4 - 3 * slope))) / 3
        return max(0.0, -k2 * (slope - 2 * k2 + k2 * k2))


class Model:
    """d phi / dt = div(M(phi) grad mu), where mu is the variation of the free energy."""

    def __init__(self, epsilon: float, mobility: Mobility, implicit_mobility: bool) -> None:
        self.free_energy = FreeEnergy(epsilon)
        self.implicit_mobility = implicit_mobility
        self._mobility = mobility
        probe = self._evaluate(ufl.variable(ufl.as_ufl(1.0)))
        is_number = isinstance(probe, numbers.Real | ScalarValue | Zero)
        self.constant_mobility = float(probe) if is_number else None
        self._constant = fd.Constant(self.constant_mobility or 0.0)

    def mobility(self, phi: Expr) -> Expr:
        return self._evaluate(phi) if self.constant_mobility is None else self._constant

    def source(self, exact: Expr, time: Expr) -> Expr:
        """The term that makes `exact`, which depends on the UFL variable `time`, a solution."""
        if not ufl.domain.extract_domains(exact):
            return ufl.diff(exact, time)
        mu = self.free_energy.chemical_potential(exact)
        return ufl.diff(exact, time) - ufl.div(self.mobility(exact) * ufl.grad(mu))

    def _evaluate(self, phi: Expr) -> Expr:
        if isinstance(self._mobility, str):
            return Formula(self._mobility, ["phi"]).evaluate({"phi": phi}, UFL_FUNCTIONS)
        if isinstance(self._mobility, ufl.core.expr.Expr) or not callable(self._mobility):
            return self._mobility
        return self._mobility(phi)
