"""The trace's system solved by conjugate gradients, in their form for complex symmetric matrices.

A KSP would need each complex root as a real system, on which Krylov's methods take twice as long.
The iteration is in single precision. For more digits it starts again from the true residual.
"""

import numpy as np
from mpi4py import MPI

from .cell_modes import CellModes, Roots
from .neumann import CellSolves
from .products import precision_of
from .skeleton import RankNodes

_MOST_ITERATIONS = 3000
_ROUNDING = 1e4  # of the last digit
_SINGLE_GAIN = 2e-5  # The most that one pass in single precision takes off an error.


class IteratedTraces:
    """A `TraceSolver`. Its vectors hold the same value on each rank that has a node."""

    takes_a_guess = True

    def __init__(self, modes: CellModes, ranks: RankNodes, preconditioner: CellSolves) -> None:
        self._modes, self._ranks, self._preconditioner = modes, ranks, preconditioner
        self._shares = (1 / ranks.copies).astype(np.float32)
        self.failure, self.iterations = "", 0

    def set_up(self, roots: Roots) -> None:
        self._roots = roots

    def solve(self, rows: np.ndarray, guess: np.ndarray | None, tolerance: float) -> np.ndarray:
        self.failure, self._limit = "", self.iterations + _MOST_ITERATIONS
        rows, last = self._ranks.summed(rows), np.inf
        traces = np.zeros_like(rows) if guess is None else guess
        residuals = rows if guess is None else rows - self._product(self._roots, guess)
        rounding = _ROUNDING * np.finfo(rows.dtype).eps
        while True:
            size, known = self._norm(residuals), self._norm(traces)
            if not 0 < size < np.inf:
                return traces + size
            # Scaled, since products of tiny numbers would leave single precision's range.
            scaled = (residuals / size).astype(np.csingle, copy=False)
            change, is_enough = self._correction(scaled, known / size, tolerance)
            traces += size * change.astype(traces.dtype, copy=False)
            if is_enough:
                return traces
            moved = size * self._norm(change)
            if last / 4 < moved < rounding * known:  # Only rounding is left.
                return traces
            residuals, last = rows - self._product(self._roots, traces), moved

    def _correction(
        self, residuals: np.ndarray, known: float, tolerance: float
    ) -> tuple[np.ndarray, bool]:
        """And whether that meets the tolerance, as a share of it and of the `known` size."""
        roots, left = self._roots, np.arange(len(residuals))
        errors = self._preconditioner(roots, residuals)
        first = self._norm(errors)
        wanted, least = tolerance * (known + first), _SINGLE_GAIN * first
        result, own, directions = np.zeros((3, *residuals.shape), np.csingle)
        last = np.ones(len(left))
        while self.iterations < self._limit:
            sizes, products = self._sums((errors, errors.conj()), (errors, residuals))
            if not (goes_on := sizes.real > max(wanted, least) ** 2).all():  # A root drops out.
                result[left[~goes_on]] = (own + errors)[~goes_on]
                if not goes_on.any():
                    return result, not wanted < least
                each = own, residuals, directions, errors, products, last, left
                own, residuals, directions, errors, products, last, left = (
                    a[goes_on] for a in each
                )
                roots = Roots(roots.values[goes_on])
            directions *= (products / last).astype(np.csingle)[:, None]
            directions += errors
            images, last = self._product(roots, directions), products
            lengths = (products / self._sums((directions, images))[0]).astype(np.csingle)[:, None]
            own += lengths * directions
            residuals -= lengths * images
            errors = self._preconditioner(roots, residuals)
            self.iterations += 1
        self.failure = f"no convergence on the skeleton in {_MOST_ITERATIONS} iterations"
        return result * np.nan, True

    def _product(self, roots: Roots, traces: np.ndarray) -> np.ndarray:
        modes = self._modes
        rows = modes.on_traces(roots, modes.array("own", precision_of(traces)), traces)
        if roots.are_shifts:
            modes.sweep(roots, traces=traces, rows=rows)
        return self._ranks.summed(rows)

    def _norm(self, values: np.ndarray) -> float:
        return float(self._sums((values, values.conj())).real.sum()) ** 0.5

    def _sums(self, *pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Of each root's products over the nodes of all ranks, each counted once."""
        sums = np.array([list(map(np.dot, a * self._shares, b)) for a, b in pairs], complex)
        self._modes.cells.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums
