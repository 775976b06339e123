"""An independent solver, Fourier in space and ETDRK4 in time. It shares no code with ours."""

import numpy as np
from scipy import fft


class Fourier:
    """`kernel` takes k^2. Walls are mirrors, so a box with them is solved in cosines."""

    def __init__(self, size, points, periodic, kernel, epsilon, bulk, potential, conserved=True):
        self.size, self.points, self.periodic = size, points, periodic
        self.bulk, self.potential = bulk, potential
        axes = list(zip(points, size, strict=True))
        self.x = np.meshgrid(*[(np.arange(n) + 0.5) * L / n for n, L in axes], indexing="ij")
        k = [
            2 * np.pi * fft.fftfreq(n, L / n) if periodic else np.pi * np.arange(n) / L
            for n, L in axes
        ]
        if periodic:
            k[-1] = k[-1][: points[-1] // 2 + 1]
        k2 = sum(each**2 for each in np.meshgrid(*k, indexing="ij", sparse=True))
        self.stiffness, self.drive = kernel(k2) - epsilon, k2 if conserved else 1

    def forward(self, phi):
        return fft.rfftn(phi) if self.periodic else fft.dctn(phi)

    def back(self, modes):
        return fft.irfftn(modes, self.points) if self.periodic else fft.idctn(modes)

    def energy(self, phi):
        density = phi * self.back(self.stiffness * self.forward(phi)) / 2 + self.bulk(phi)
        return density.mean() * np.prod(self.size)

    def march(self, phi, dt, steps):
        """Yield phi after each step."""
        linear = -dt * self.drive * (self.stiffness + 1)  # The 1 steadies a bounded kernel.
        z = linear[..., None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
        whole, half = np.exp(linear), np.exp(linear / 2)
        q, f1, f2, f3 = (
            dt * each.mean(axis=-1).real
            for each in (
                (np.exp(z / 2) - 1) / z,
                (-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3,
                (2 + z + np.exp(z) * (z - 2)) / z**3,
                (-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3,
            )
        )

        def rest(modes):
            return -self.drive * (self.forward(self.potential(self.back(modes))) - modes)

        v = self.forward(phi)
        for _ in range(steps):
            at_v = rest(v)
            at_a = rest(a := half * v + q * at_v)
            at_b = rest(half * v + q * at_a)
            at_c = rest(half * a + q * (2 * at_b - at_v))
            v = whole * v + f1 * at_v + 2 * f2 * (at_a + at_b) + f3 * at_c
            yield self.back(v)
