"""The steps that are diagonal in a box's eigenvectors."""

from functools import cached_property

import numpy as np

from ...forms.pyop2_internals import c_function
from ...model.splitting import Splitting
from ...support.parallel import total
from ...support.types import Fields
from ..protocol import Weighted
from .basis import EigenBasis
from .krogstad import Krogstad, LinearPart, linear_part

# The loop goes line by line, so that a rank's share of the lines does not change the rounding.
_CODE = """
double implicit(long mean, long lines, long length, double *numbers, const double *drive,
                const double *symbol, double *new,
                const double *p0, const double *p1, const double *p2, const double *p3,
                const REAL *n0, const REAL *n1, const REAL *n2, const REAL *n3)
{
    double w[4], s[4], beta = numbers[8], dt = numbers[9], distance = 0, quadratic = 0, spread = 0;
    for (int j = 0; j < 4; j++) w[j] = numbers[j], s[j] = numbers[4 + j];
    for (long line = 0; line < lines; line++)
    _Pragma("GCC ivdep") for (long i = line*length; i < (line + 1)*length; i++) {
        double guess = w[0]*p0[i] + w[1]*p1[i] + w[2]*p2[i] + w[3]*p3[i];
        double base = s[0]*p0[i] + s[1]*p1[i] + s[2]*p2[i] + s[3]*p3[i];
        double rest = w[0]*n0[i] + w[1]*n1[i] + w[2]*n2[i] + w[3]*n3[i] - beta*guess;
        double u = (base - dt*drive[i]*rest) / (1 + dt*drive[i]*(symbol[i] + beta));
        new[i] = u, distance += (u - guess)*(u - guess), quadratic += symbol[i]*u*u;
        spread += i == mean ? 0 : u*u;
    }
    numbers[0] = distance, numbers[1] = quadratic, numbers[2] = spread;
    return 0;
}
"""


class BoxDiagonal:
    """A `Diagonal`."""

    def __init__(self, basis: EigenBasis, splitting: Splitting) -> None:
        model = splitting.model
        self._basis, self._mobility = basis, model.mobility.constant or 0.0
        self._drive = basis.k2 if model.conserved else np.ones_like(basis.k2)
        self._symbol, self._is_conserved = basis.symbol(splitting.quadratic), model.conserved
        self._mean = 0 if basis.geometry.comm.rank == 0 else -1  # The index of that mode.
        self._splitting = splitting

    def implicit_step(
        self, dt: float, beta: float, base: Weighted, potential: Weighted
    ) -> tuple[np.ndarray, float, float]:
        basis, precision = self._basis, np.result_type(*(each for _, each in potential))
        (shares, phis), (weights, potentials) = _four(base), _four(potential)
        phi = basis.buffers.take(basis.k2.shape)
        numbers = np.array([*weights, *shares, beta, dt * self._mobility])
        arrays = (
            self._drive,
            self._symbol,
            phi,
            *phis,
            *(np.asarray(n, precision) for n in potentials),
        )
        c_function(_CODE, "implicit", precision)(self._mean, *phi.shape, numbers, *arrays)
        if self._is_conserved:  # The shares add up to 1, but for rounding.
            phi[basis.mean_mode] = phis[0][basis.mean_mode]
        square, quadratic, spread = total(basis.geometry.comm, numbers[:3]).tolist()
        basis.note_spread(phi, spread)
        return phi, square, quadratic

    def stages(self, dt: float, old: Fields, slopes: tuple[float, float], single: bool) -> Krogstad:
        precision = self._basis.precision if single else float
        return Krogstad(self._basis, self._linear, old, dt, slopes, precision)

    def cause(self, rate: np.ndarray) -> np.ndarray:
        return np.multiply(rate, self._inverse, out=self._basis.buffers.take(rate.shape))

    @cached_property
    def _linear(self) -> LinearPart:
        return linear_part(self._basis, self._splitting, self._drive)

    @cached_property
    def _inverse(self) -> np.ndarray:
        drive = self._mobility * self._drive
        return np.divide(-1, drive, out=np.zeros_like(drive), where=drive > 0)


def _four(terms: Weighted) -> tuple[tuple[float, ...], tuple[np.ndarray, ...]]:
    weights, fields = zip(*terms, *[(0.0, terms[0][1])] * (4 - len(terms)), strict=True)
    return weights, fields
