"""The problems of the races and the calibration, and their converged Fourier solutions."""

import hashlib
import math
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import tomli_w
from scipy import fft

HEXAGON, CUBE = 4 * math.pi / math.sqrt(3), 2 * math.pi * math.sqrt(2)


@dataclass(frozen=True)
class Race:
    """Smooth seeds (centre, degrees about z) in a box of whole unit cells."""

    cells: tuple[int, ...]
    seeds: tuple[tuple[tuple[float, ...], float], ...]
    epsilon: float = 0.25
    mean: float = 0.285
    amplitude: float = 0.45
    radius: float = 20
    end: float = 200
    walls: bool = False

    @property
    def size(self) -> np.ndarray:
        return np.multiply(self.cells, (HEXAGON, 4 * math.pi) if len(self.cells) == 2 else CUBE)

    def start(self, x: list[np.ndarray]) -> np.ndarray:
        phi = np.full(np.broadcast(*x).shape, self.mean)
        for centre, degrees in self.seeds:
            c, s = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
            u, v = c * x[0] + s * x[1], c * x[1] - s * x[0]
            square = sum((each - middle) ** 2 for each, middle in zip(x, centre, strict=True))
            if len(x) == 2:
                pattern = np.cos(3**0.5 * u / 2) * np.cos(v / 2) - np.cos(v) / 2
            else:
                p, q, r = (np.cos(each / 2**0.5) for each in (u, v, x[2]))
                pattern = p * q + q * r + r * p
            phi += self.amplitude * np.maximum(0, 1 - square / self.radius**2) ** 2 * pattern
        return phi

    def tables(self) -> dict:
        """The case, with no numerics."""
        shape = {"radius": self.radius, "taper": 1, "amplitude": self.amplitude}
        grains = [{"centre": centre, "angle": angle, **shape} for centre, angle in self.seeds]
        return {
            "mesh": {"size": self.size.tolist(), "periodic": not self.walls},
            "model": {"epsilon": self.epsilon},
            "initial": {"liquid": self.mean, "grains": grains},
            "time": {"end": self.end},
        }


_THREE = (((60, 60), 0), ((170, 80), 17), ((110, 170), -26))
SMALL = Race((32, 18), _THREE)
LARGE = Race((64, 36), tuple(((2 * x, 2 * y), angle) for (x, y), angle in _THREE))
BCC = Race(
    (10, 10, 10), (((25, 25, 30), 0), ((62, 60, 58), 20)), 0.3, -0.325, 0.33, radius=18, end=150
)
PLATE = Race((21, 12), (((45, 45), 0), ((105, 100), 17)), end=150, walls=True)


def triangles(race: Race, size: float, folder: Path) -> Path:
    """An unstructured mesh of the box, by Gmsh."""
    path = folder / f"{'x'.join(map(str, race.cells))}-{size}.msh"
    if not path.exists():
        script = f"""
import gmsh
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
gmsh.model.occ.addRectangle(0, 0, 0, {race.size[0]}, {race.size[1]})
gmsh.model.occ.synchronize()
for limit in "Min", "Max":
    gmsh.option.setNumber("Mesh.MeshSize" + limit, {size})
gmsh.model.mesh.generate(2)
gmsh.write({str(path)!r})
"""
        subprocess.run([sys.executable, "-c", script], check=True)
    return path.resolve()


def grid(race: Race, counts, offset: float = 0.5) -> list[np.ndarray]:
    axes = [(np.arange(n) + offset) * side / n for n, side in zip(counts, race.size, strict=True)]
    return np.meshgrid(*axes, indexing="ij", sparse=True)


def etdrk4(
    race: Race, counts, dt: float, precision: type = float, start=None
) -> tuple[np.ndarray, float]:
    """A tuned Fourier solver with real transforms: phi at the grid's centres, and the seconds."""
    axes = list(zip(counts, race.size, strict=True))
    if race.walls:
        k, forward, back = [math.pi * np.arange(n) / side for n, side in axes], fft.dctn, fft.idctn
    else:
        k = [2 * math.pi * fft.fftfreq(n, side / n) for n, side in axes]
        k[-1] = k[-1][: counts[-1] // 2 + 1]
        forward, back = fft.rfftn, partial(fft.irfftn, s=counts)
    k2 = sum(each**2 for each in np.meshgrid(*k, indexing="ij", sparse=True))
    steps, shift = round(race.end / dt), 3 * race.mean**2
    dt = race.end / steps
    linear = -dt * k2 * ((1 - k2) ** 2 - race.epsilon + shift)
    sums = np.zeros((4, *k2.shape))
    for turn in np.exp(1j * math.pi * (np.arange(8) + 0.5) / 8):
        z = linear + turn
        e = np.exp(z)
        sums[0] += ((np.exp(z / 2) - 1) / z).real
        for total, top in zip(
            sums[1:],
            (
                -4 - z + e * (4 - 3 * z + z * z),
                2 * (2 + z + e * (z - 2)),
                -4 - 3 * z - z * z + e * (4 - z),
            ),
            strict=True,
        ):
            total += (top / z**3).real
    q, f1, f2, f3 = (-dt / 8 * k2 * sums).astype(precision)
    whole, half = np.exp(linear).astype(precision), np.exp(linear / 2).astype(precision)

    def rest(modes: np.ndarray) -> np.ndarray:
        phi = back(modes)
        return forward(phi * (phi * phi - shift), overwrite_x=True)

    v = (
        forward(race.start(grid(race, counts)).astype(precision))
        if start is None
        else forward(start)
    )
    began = time.perf_counter()
    with np.errstate(all="ignore"):
        for _ in range(steps):
            at_v, middle = rest(v), half * v
            at_a = rest(a := middle + q * at_v)
            at_b = rest(middle + q * at_a)
            at_c = rest(half * a + q * (2 * at_b - at_v))
            v = whole * v + f1 * at_v + f2 * (at_a + at_b) + f3 * at_c
    return back(v), time.perf_counter() - began


def reference(race: Race, folder: Path, density: float = 2.0, dt: float = 0.5) -> np.ndarray:
    """At the centres of a grid with this many points to the unit. It is kept in the folder."""
    name = hashlib.sha256(repr((race, density, dt)).encode()).hexdigest()[:12]
    if not (path := folder / f"reference-{name}.npy").exists():
        counts = [fft.next_fast_len(math.ceil(density * side), real=True) for side in race.size]
        # A seed's rim is rough: it would alias on this grid, and its first moments are quick.
        is_small = len(counts) == 2 or math.prod(counts) < 2e6
        start = _without_aliases(race, counts) if is_small else race.start(grid(race, counts))
        early = etdrk4(replace(race, end=4 * dt), counts, dt / 8, start=start)[0]
        np.save(path, etdrk4(replace(race, end=race.end - 4 * dt), counts, dt, start=early)[0])
    return np.load(path)


def _without_aliases(race: Race, counts: list[int]) -> np.ndarray:
    """The start, from a grid three times as fine. No seed reaches a side, so cosines serve."""
    modes = fft.dctn(race.start(grid(race, np.multiply(counts, 3))), norm="forward")
    return fft.idctn(modes[tuple(map(slice, counts))], norm="forward")


def resampled(phi: np.ndarray, shape, offset: float = 0.5) -> np.ndarray:
    """From a periodic grid whose points are `offset` into their cells, to a finer one's centres."""
    for axis, (n, m) in enumerate(zip(phi.shape, shape, strict=True)):
        waves = np.arange(n // 2 + 1)
        factors = np.exp(2j * math.pi * waves * (0.5 / m - offset / n)) / (1 + (2 * waves == n))
        modes = fft.rfft(np.moveaxis(phi, axis, -1)) * factors
        phi = np.moveaxis(fft.irfft(modes, m), -1, axis) * m / n
    return phi


def error(phi: np.ndarray, wanted: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean((phi - wanted) ** 2)) / np.nanstd(wanted))


def ours(tables: dict, shape, overrides: dict | None = None) -> tuple[np.ndarray | None, dict]:
    """Run a case as a user would. Return its field or fields at a grid's centres, and facts."""
    import pfc_firedrake as pfc
    from pfc_firedrake.analysis.export import export
    from pfc_firedrake.storage.log import read_log

    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(does not fit|coarse)")
        folder = Path(name)
        (folder / "case.toml").write_text(tomli_w.dumps(tables))
        case = pfc.load_case(folder / "case.toml", overrides)
        simulation = pfc.run_case(case, folder / "run")
        seconds = read_log(folder / "run")["wall_seconds"]
        fields = []
        for name in case.model.names if shape else ():
            export(folder / "run", folder / "phi.npy", shape, -1, name)
            fields.append(np.load(folder / "phi.npy"))
        return (np.array(fields) if len(fields) > 1 else fields[0]) if shape else None, {
            "degree": case.discretisation.degree,
            "nodes": simulation.domain.basis.geometry.total_nodes,
            "steps": simulation.step,
            "set-up": float(seconds[0]),
            "step": float(np.median(np.diff(seconds))) if simulation.step else 0,
            "seconds": float(seconds[-1] - seconds[0]),
        }
