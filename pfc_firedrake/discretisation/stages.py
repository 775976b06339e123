"""The stages of an exponential Runge-Kutta step in a box's eigenvectors, each in one pass."""

import ctypes
import functools
from collections.abc import Callable

import numpy as np

from ..parallel import total
from .compiler import load_c
from .eigen_basis import EigenBasis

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

double advance(long which, long lines, long length, const double *numbers, void **arrays)
{
    const double dt = numbers[0], beta = numbers[1], stiffest = numbers[2];
    const double *u = arrays[0], *drive = arrays[1], *symbol = arrays[2];
    double *new = arrays[3], sum = 0;
    const REAL *p0 = arrays[4], *p = arrays[5];
    REAL *stage = arrays[6], *shift = arrays[7], *half = arrays[8], *middle = arrays[9];
    REAL *last = arrays[10], *euler = arrays[11];
    if (which == 0) EACH {
        double g = dt*drive[i], mu = symbol[i]*u[i] + p0[i];
        /* A stiff wave is iterated more than integrated, which converges only from this shift. */
        double least = (stiffest - 0.6*symbol[i] - 1.5/(g + 1e-30))*(1/1.6);
        shift[i] = least > beta ? least : beta;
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
    if (which == 4) EACH {
        double gap = last[i]*(p[i] - p0[i] - shift[i]*(new[i] - u[i]) - euler[i]);
        sum += gap*gap;
    }
    return sum;
}
"""


class Stages:
    """Krogstad's method for d phi / dt = -drive (symbol phi + potential), over the time dt.

    The symbol and at least `beta` phi are integrated exactly. `stage` is where the potential is
    wanted next: twice at the step's middle, and then at its end.
    """

    def __init__(
        self,
        basis: EigenBasis,
        drive: np.ndarray,
        symbol: np.ndarray,
        phi: np.ndarray,
        potential: np.ndarray,
        numbers: tuple[float, float, float],
        precision: type,
    ) -> None:
        """The `numbers` are dt, beta, and the potential's greatest slope."""
        self._comm, self._precision = basis.geometry.comm, precision
        self._numbers, self._passes = (ctypes.c_double * 3)(*numbers), iter(range(5))
        self.new = basis.buffers.take(phi.shape)
        self._fixed = [phi, drive, symbol, self.new, np.ascontiguousarray(potential, precision)]
        self._own = [basis.buffers.take(phi.shape, precision) for _ in range(6)]
        self.stage = self._own[0]
        self.take(potential)

    def take(self, potential: np.ndarray) -> float:
        """Go on with the potential at the stage, and at last with that at the `new` phi.

        The third time, it returns (new, symbol new). The fourth, it returns the squared distance
        of a step of third order.
        """
        arrays = [*self._fixed, np.ascontiguousarray(potential, self._precision), *self._own]
        assert all(each.flags.c_contiguous and each.size == self.new.size for each in arrays)
        addresses = (ctypes.c_void_p * len(arrays))(*(each.ctypes.data for each in arrays))
        sizes = map(ctypes.c_long, (which := next(self._passes), *self.new.shape))
        own = _compiled(self._precision)(*sizes, self._numbers, addresses)
        return total(self._comm, own) if which > 2 else 0.0


@functools.cache
def _compiled(precision: type) -> Callable[..., float]:
    function = load_c(
        f"#define REAL {'float' if precision is np.float32 else 'double'}\n{_CODE}"
    ).advance
    function.restype = ctypes.c_double
    return function
