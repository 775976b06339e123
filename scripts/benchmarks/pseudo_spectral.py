"""A plain Fourier solver of the same convex splitting, for the benchmark to compare with."""

import numpy as np
from scipy import fft

EPSILON = 0.325
SIZE = (36 * np.pi / np.sqrt(3), 24 * np.pi)


def monocrystal_energies(points: tuple[int, int], dt: float, steps: int) -> list[float]:
    """The energy after each step, with the cubic term iterated to the same tolerance."""
    x, y = np.meshgrid(
        *(np.arange(n) * length / n for n, length in zip(points, SIZE, strict=True)), indexing="ij"
    )
    mean = np.sqrt(EPSILON) / 2
    amplitude = 0.8 * (mean + np.sqrt(15 * EPSILON - 36 * mean**2) / 3)
    window = (
        np.maximum(0, 1 - ((x - SIZE[0] / 2) ** 2 + (y - SIZE[1] / 2) ** 2) / (SIZE[0] / 6) ** 2)
        ** 2
    )
    phi = mean + amplitude * window * (np.cos(y / 2) * np.cos(np.sqrt(3) / 2 * x) - np.cos(y) / 2)

    kx = 2 * np.pi * fft.fftfreq(points[0], SIZE[0] / points[0])
    ky = 2 * np.pi * fft.rfftfreq(points[1], SIZE[1] / points[1])
    k2 = kx[:, None] ** 2 + ky**2
    shift = 0.6  # Near the middle of 3 phi^2.
    implicit = 1 + dt * k2 * (1 - EPSILON + shift + k2**2)
    modes, older, energies = fft.rfft2(phi), phi, []
    for _ in range(steps):
        explicit = (1 + 2 * dt * k2**2) * modes
        phi, older, change = 2 * phi - older, phi, np.inf
        while change > 1e-10:
            modes = (explicit - dt * k2 * fft.rfft2(phi * (phi * phi - shift))) / implicit
            phi, last = fft.irfft2(modes, points), phi
            change = np.sqrt(np.mean((phi - last) ** 2))
        linear = fft.irfft2(((1 - k2) ** 2 - EPSILON) * modes, points)
        energies.append(float(np.mean((phi * phi) ** 2 / 4 + phi * linear / 2) * np.prod(SIZE)))
    return energies
