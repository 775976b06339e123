"""The mobility M(phi)."""

import numbers
from collections.abc import Callable

import numpy as np

from ..support.types import Values
from .formula import NUMPY_FUNCTIONS, Formula, Functions

NUDGE = 1e-5  # of phi, for a mobility's derivative

GivenMobility = float | str | Callable[[Values], Values]


class Mobility:
    """A number, a formula, a Python function of phi, or a UFL expression."""

    def __init__(self, given: GivenMobility) -> None:
        self._given = given
        self.formula = (
            None
            if callable(given)
            else Formula(given if isinstance(given, str) else str(given), ["phi"])
        )
        try:
            with np.errstate(all="ignore"):
                probe = self(np.array([0.1, 0.2]))
        except Exception:  # A function written for UFL may fail on an array in any way.
            probe = None
        self.constant = float(probe) if isinstance(probe, numbers.Real) else None
        is_array = isinstance(probe, np.ndarray) and probe.dtype == float and probe.shape == (2,)
        self.needs_ufl = self.constant is None and not is_array

    def __call__(self, phi: Values, functions: Functions = NUMPY_FUNCTIONS) -> Values:
        if self.formula is not None:
            return self.formula.evaluate({"phi": phi}, functions)
        assert callable(self._given)
        return self._given if hasattr(self._given, "ufl_shape") else self._given(phi)
