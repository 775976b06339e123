"""Convex splittings: mu = (implicit + explicit) phi + convex'(phi).

The implicit operator is not negative and the explicit one not positive. So a step that takes the
first and the convex bulk at the new time, and the second at the old, lowers the energy.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .bulk import Bulk
from .kernel import Kernel
from .model import Model


@dataclass(frozen=True)
class Operator:
    """weight K(L) + constant + linear L + jumps J, where L is the discrete -Laplacian.

    J is the paper's own term: (u, J u) is tau times the square of u's jumps to its trace.
    """

    kernel: Kernel
    weight: float = 0.0
    constant: float = 0.0
    linear: float = 0.0
    jumps: float = 0.0

    def __call__(self, k2: np.ndarray | float) -> np.ndarray:
        """Its eigenvalues at those of L, leaving J out."""
        return self.weight * self.kernel(k2) + self.constant + self.linear * k2

    def __add__(self, other: "Operator") -> "Operator":
        return Operator(self.kernel, *(self._numbers + other._numbers).tolist())

    def __rmul__(self, factor: float) -> "Operator":
        return Operator(self.kernel, *(factor * self._numbers).tolist())

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Of 1, L, L^2 and so on; at least three."""
        assert self.kernel.coefficients is not None
        powers = self.weight * np.array(self.kernel.coefficients)
        powers = np.pad(powers, (0, max(0, 3 - len(powers))))
        powers[:2] += self.constant, self.linear
        return powers

    @property
    def _numbers(self) -> np.ndarray:
        return np.array([self.weight, self.constant, self.linear, self.jumps])


@dataclass(frozen=True)
class Splitting:
    model: Model
    implicit: Operator
    explicit: Operator
    stiffness: float  # The convex part of the bulk is B + stiffness phi^2 / 2.

    @classmethod
    def general(cls, model: Model) -> "Splitting":
        """K - min K is implicit, and the explicit constant is the least that leaves B convex."""
        kernel = model.kernel
        concavity = max(0.0, model.epsilon - kernel.least - model.bulk.least_slope)
        return cls(
            model,
            Operator(kernel, weight=1, constant=-kernel.least),
            Operator(kernel, constant=-concavity),
            kernel.least - model.epsilon + concavity,
        )

    @classmethod
    def papers(cls, model: Model) -> "Splitting":
        """For the one-mode model: L^2 + 2 J is implicit and -2 L explicit."""
        kernel = model.kernel
        implicit = Operator(kernel, weight=1, constant=-1, linear=2, jumps=2)
        return cls(model, implicit, Operator(kernel, linear=-2), 1 - model.epsilon)

    @property
    def convex(self) -> Bulk:
        return self.model.bulk.stiffened(self.stiffness)

    @property
    def quadratic(self) -> Operator:
        """The operator of the energy's quadratic part, K - epsilon."""
        whole = self.implicit + self.explicit
        return replace(whole, constant=-self.model.epsilon)

    @property
    def drag(self) -> float:
        """A first-order step slows the pattern's own waves by the factor 1 + drag M dt."""
        k2 = self.model.wavenumber**2
        return float(-self.model.drive(k2) * self.explicit(k2))
