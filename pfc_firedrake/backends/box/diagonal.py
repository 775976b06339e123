"""The steps that are diagonal in a box's eigenvectors, each pass over the modes as one C loop."""

from functools import cached_property

import numpy as np

from ...forms.pyop2_internals import c_function
from ...model.splitting import Splitting
from ...support.parallel import total
from ..protocol import Weighted
from .basis import EigenBasis

# The loops go line by line, so that a rank's share of the lines does not change the rounding.
_CODE = """
#define EACH for (long line = 0; line < lines; line++) \\
    _Pragma("GCC ivdep") for (long i = line*length; i < (line + 1)*length; i++)
#define CHANGE (p[i] - p0[i] - shift[i]*(stage[i] - u[i]))

/* phi_3(z) = (exp(z) - 1 - z - z^2/2) / z^3. The series keeps the digits near 0. */
static inline double third(double z, double exponential)
{
    double series = 1, far = z < -0.2 ? z : -0.2;
    _Pragma("GCC unroll 8") for (int n = 11; n > 3; n--) series = 1 + series*z*(1.0/n);
    return z < -0.2 ? (exponential - 1 - far - far*far/2) / (far*far*far) : series*(1.0/6);
}

/* Written out, so that the loop is vectorised with any C library. */
static inline double decay(double z)
{
    double small = (z < -40 ? -40 : z)*(1.0/128), result = 1;
    _Pragma("GCC unroll 11") for (int n = 11; n > 0; n--) result = 1 + result*small*(1.0/n);
    _Pragma("GCC unroll 7") for (int n = 0; n < 7; n++) result *= result;
    return result;
}

/* A stiff wave is iterated more than integrated, which converges only from this shift. */
static inline double shift_for(double g, double symbol, double beta, double stiffest)
{
    double least = (stiffest - 0.6*symbol - 1.5/(g + 1e-30))*(1/1.6);
    return least > beta ? least : beta;
}

double advance(long which, long lines, long length, const double *numbers, const double *u,
               const double *drive, const double *symbol, double *new, const REAL *p0,
               REAL *stage, REAL *shift, REAL *half, REAL *middle, REAL *last, REAL *euler,
               const REAL *p)
{
    double dt = numbers[0], beta = numbers[1], stiffest = numbers[2], sum = 0;
    if (which == 0) EACH {
        double g = dt*drive[i], mu = symbol[i]*u[i] + p0[i];
        shift[i] = shift_for(g, symbol[i], beta, stiffest);
        double z = -g*(symbol[i] + shift[i]), e = decay(z/2);
        double h3 = third(z/2, e), f3 = third(z, e*e), h2 = 0.5 + z/2*h3, f2 = 0.5 + z*f3;
        double h1 = 1 + z/2*h2, f1 = 1 + z*f2;
        if (z < -80) {  /* There those sums would cancel. */
            double r = -1/z;
            h1 = 2*r, h2 = 2*r*(1 - 2*r), f1 = r, f2 = r*(1 - r), f3 = r*(0.5 - f2);
        }
        half[i] = -g*h2, middle[i] = -g*(2*f2 - 4*f3), last[i] = -g*(4*f3 - f2);
        stage[i] = u[i] - g/2*h1*mu, euler[i] = -g*f1*mu, new[i] = u[i] - g*f1*mu;
    }
    if (which == 1) EACH {
        double change = CHANGE;
        stage[i] += half[i]*change, new[i] += middle[i]*change;
    }
    if (which == 2) EACH {
        double change = CHANGE;
        stage[i] = u[i] + euler[i] + 2*(middle[i] + last[i])*change, new[i] += middle[i]*change;
    }
    if (which == 3) EACH {
        euler[i] = CHANGE, new[i] += last[i]*euler[i];
        sum += symbol[i]*new[i]*new[i];
    }
    /* The shift holds a slow drift of the pattern back, which the distance from the lower order
       does not show. This is four times the share that is lost, since every step loses it. */
    double g = dt*numbers[3], s = g*(numbers[4] + shift_for(g, numbers[4], beta, stiffest));
    double lag = 4*s*s*s*s/(450 + 18*s*s*s + s*s*s*s);
    if (which == 4) EACH {
        double gap = last[i]*(p[i] - p0[i] - shift[i]*(new[i] - u[i]) - euler[i]);
        sum += gap*gap + lag*lag*(new[i] - u[i])*(new[i] - u[i]);
    }
    return sum;
}

double implicit(long lines, long length, double *numbers, const double *drive, const double *symbol,
                double *new, const double *p0, const double *p1, const double *p2, const double *p3,
                const REAL *n0, const REAL *n1, const REAL *n2, const REAL *n3)
{
    double w[4], s[4], beta = numbers[8], dt = numbers[9], distance = 0, quadratic = 0;
    for (int j = 0; j < 4; j++) w[j] = numbers[j], s[j] = numbers[4 + j];
    EACH {
        double guess = w[0]*p0[i] + w[1]*p1[i] + w[2]*p2[i] + w[3]*p3[i];
        double base = s[0]*p0[i] + s[1]*p1[i] + s[2]*p2[i] + s[3]*p3[i];
        double rest = w[0]*n0[i] + w[1]*n1[i] + w[2]*n2[i] + w[3]*n3[i] - beta*guess;
        double u = (base - dt*drive[i]*rest) / (1 + dt*drive[i]*(symbol[i] + beta));
        new[i] = u, distance += (u - guess)*(u - guess), quadratic += symbol[i]*u*u;
    }
    numbers[0] = distance, numbers[1] = quadratic;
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
        self._pattern = model.drive(model.scale**2), splitting.quadratic(model.scale**2)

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
        c_function(_CODE, "implicit", precision)(*phi.shape, numbers, *arrays)
        if self._is_conserved:  # The shares add up to 1, but for rounding.
            phi[basis.mean_mode] = phis[0][basis.mean_mode]
        square, quadratic = total(basis.geometry.comm, numbers[:2]).tolist()
        return phi, square, quadratic

    def stages(
        self,
        dt: float,
        phi: np.ndarray,
        potential: np.ndarray,
        slopes: tuple[float, float],
        single: bool,
    ) -> "Krogstad":
        numbers = np.array([dt * self._mobility, *slopes, *self._pattern])
        potential = np.asarray(potential, self._basis.precision if single else float)
        return Krogstad(self._basis, [numbers, phi, self._drive, self._symbol], potential)

    def cause(self, rate: np.ndarray) -> np.ndarray:
        return np.multiply(rate, self._inverse, out=self._basis.buffers.take(rate.shape))

    @cached_property
    def _inverse(self) -> np.ndarray:
        drive = self._mobility * self._drive
        return np.divide(-1, drive, out=np.zeros_like(drive), where=drive > 0)


def _four(terms: Weighted) -> tuple[tuple[float, ...], tuple[np.ndarray, ...]]:
    weights, fields = zip(*terms, *[(0.0, terms[0][1])] * (4 - len(terms)), strict=True)
    return weights, fields


class Krogstad:
    """The `Stages` of Krogstad's method, in the precision of the first potential."""

    def __init__(self, basis: EigenBasis, given: list[np.ndarray], potential: np.ndarray) -> None:
        self._comm, self._precision, self._passes = basis.geometry.comm, potential.dtype, 0
        self.new = basis.buffers.take(potential.shape)
        self.stage, *own = (basis.buffers.take(potential.shape, potential.dtype) for _ in range(6))
        self._arrays = [*given, self.new, potential, self.stage, *own]
        self.take(potential)

    def take(self, potential: np.ndarray) -> float:
        arrays = *self._arrays, np.asarray(potential, self._precision)
        own = c_function(_CODE, "advance", self._precision)(self._passes, *self.new.shape, *arrays)
        self._passes += 1
        return total(self._comm, own) if self._passes > 3 else 0.0
