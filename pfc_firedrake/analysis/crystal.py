"""Crystal analysis of a run's frames, or of a simulation's present state."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import KDTree

from ..case.values import refusal
from ..errors import InputError
from ..storage.frames import Frame, list_frames, read_frame
from ..storage.grid import Grid
from ..storage.resample import resample
from .atoms import ONE_MODE_SPACING, find_atoms, periodic_tree
from .network import Network, bond_network

if TYPE_CHECKING:
    from ..stepping.simulation import Simulation

_SOLID_REACH = 0.75  # spacings; no point of a hexagonal or bcc crystal is farther from an atom
_LARGEST_WAVENUMBER = 3.0


@dataclass(frozen=True)
class Crystal:
    time: float
    grid: Grid
    positions: np.ndarray
    lattice_spacing: float | None  # between nearest neighbours
    solid_fraction: float
    network: Network | None  # in 2D
    wavenumbers: list[np.ndarray]  # along each axis
    structure_factor: np.ndarray  # S(k), which sums to the variance of phi

    def radial_structure_factor(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre of each shell's power in |k|, and the mean of S(k) over the shell."""
        size = np.sqrt(
            sum(k**2 for k in np.meshgrid(*self.wavenumbers, indexing="ij", sparse=True))
        )
        shells = np.rint(size * self.grid.extent.max() / (2 * math.pi)).astype(int)
        used = np.unique(shells[(size > 0) & (size <= _LARGEST_WAVENUMBER)])
        power = self.structure_factor + 1e-100  # A liquid has none to weigh by.
        means = ndimage.mean(power, shells, used)
        return ndimage.mean(size * power, shells, used) / means, means

    def summary(self) -> dict[str, Any]:
        """What `pfc analyse --json` prints."""
        network = self.network
        k, power = self.radial_structure_factor()
        return {
            "time": self.time,
            "atoms": len(self.positions),
            "grains": network and len(network.grain_angles),
            "defects": network and network.defects,
            "dislocations": network and len(network.dislocations),
            "grain_angles": network and network.grain_angles,
            "solid_fraction": self.solid_fraction,
            "lattice_spacing": self.lattice_spacing,
            "peak_wavenumber": float(k[power.argmax()]) if power.max(initial=0) > 1e-20 else None,
        }


@overload
def analyse(
    source: "str | Path | Simulation", *, frame: int = -1, output: str | Path | None = None
) -> Crystal: ...
@overload
def analyse(
    source: str | Path, *, frame: Literal["all"], output: str | Path | None = None
) -> list[Crystal]: ...
def analyse(
    source: "str | Path | Simulation",
    *,
    frame: int | Literal["all"] = -1,
    output: str | Path | None = None,
) -> Crystal | list[Crystal]:
    """Analyse a run's frame, or all of them. Atoms and pictures go to `output`, if given."""
    if not isinstance(source, str | Path):
        return _of_simulation(source, output)
    frames = list(enumerate(list_frames(Path(source))))
    if frame != "all" and not (isinstance(frame, int) and -len(frames) <= frame < len(frames)):
        raise refusal("frame", frame, f'give "all", or a number below {len(frames)}')
    chosen = frames if frame == "all" else [frames[frame]]
    crystals = [_of_frame(read_frame(file), time, index, output) for index, (time, file) in chosen]
    return crystals if frame == "all" else crystals[0]


def _of_simulation(simulation: "Simulation", output: str | Path | None) -> Crystal:
    from ..output.snapshot import snapshot  # It needs Firedrake; a run's folder does not.
    from ..parallel import on_root

    epsilon = simulation._model.free_energy.epsilon
    frame = snapshot(simulation._cells, {"phi": simulation.phi.dat.data_ro}, epsilon)
    return on_root(
        simulation.mesh.comm, lambda: _of_frame(frame, simulation.time, simulation.step, output)
    )


def _of_frame(frame: Frame, time: float, index: int, output: str | Path | None) -> Crystal:
    d = frame.points.shape[2]
    if d not in ONE_MODE_SPACING or frame.dimension < d:
        raise InputError("crystal analysis needs a flat 2D or a 3D domain, not a line or a surface")
    grid = resample(frame)
    atoms = find_atoms(grid, frame.epsilon)
    tree = periodic_tree(atoms - grid.origin, grid)
    spacing = _spacing(tree, grid)
    scale = spacing or ONE_MODE_SPACING[d]
    inside = ~np.isnan(grid.values)
    distances = tree.query(
        np.argwhere(inside) * grid.spacing, distance_upper_bound=_SOLID_REACH * scale
    )[0]
    crystal = Crystal(
        time,
        grid,
        atoms,
        spacing,
        float(np.isfinite(distances).mean()),
        bond_network(atoms, grid, scale) if d == 2 else None,
        *_structure_factor(grid),
    )
    if output is not None:
        from .crystal_files import write_crystal

        write_crystal(crystal, Path(output), index)
    return crystal


def _spacing(tree: KDTree, grid: Grid) -> float | None:
    """The median distance to the nearest few atoms, leaving out gaps between crystals."""
    d = grid.values.ndim
    distances = tree.query(tree.data, k=range(2, {2: 8, 3: 10}[d]))[0]
    nearest = distances[:, 0][distances[:, 0] < 1.5 * ONE_MODE_SPACING[d]]
    return (
        float(np.median(distances[distances < 1.1 * np.median(nearest)])) if len(nearest) else None
    )


def _structure_factor(grid: Grid) -> tuple[list[np.ndarray], np.ndarray]:
    ripple = np.nan_to_num(grid.values - np.nanmean(grid.values))
    power = (
        fft.fftshift(np.abs(fft.fftn(ripple)) ** 2) / ripple.size / np.isfinite(grid.values).sum()
    )
    axes = zip(ripple.shape, grid.spacing, strict=True)
    return [2 * math.pi * fft.fftshift(fft.fftfreq(n, h)) for n, h in axes], power
