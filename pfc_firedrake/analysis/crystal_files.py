"""An analysed frame as files: atoms for OVITO, an orientation map and the structure factor."""

from pathlib import Path

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..storage.atomic import write_text
from .crystal import Crystal
from .pictures import save, show
from .planes import overview


def write_crystal(crystal: Crystal, folder: Path, index: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / f"atoms_{index:06d}.xyz", extended_xyz(crystal))
    rows = (f"{k:.10g},{s:.10g}\n" for k, s in zip(*crystal.radial_structure_factor(), strict=True))
    write_text(folder / f"structure_factor_{index:06d}.csv", "k,S\n" + "".join(rows))
    save(structure_figure(crystal), folder / f"structure_factor_{index:06d}.png")
    if crystal.network is not None:
        save(orientation_figure(crystal), folder / f"orientation_{index:06d}.png")


def extended_xyz(crystal: Crystal) -> str:
    grid, network = crystal.grid, crystal.network
    missing = (0, 3 - len(grid.shape))
    columns = {"pos:R:3": np.pad(crystal.positions, ((0, 0), missing))}
    if network is not None:
        columns |= {
            "neighbours:I:1": network.neighbours,
            "psi6:R:1": np.abs(network.psi6),
            "angle:R:1": np.degrees(np.angle(network.orientation)) / network.fold,
            "grain:I:1": network.grain,
            "defect:I:1": network.charge,
            "psi4:R:1": np.abs(crystal.bond_order(4)),
        }

    def words(values: np.ndarray) -> str:
        return " ".join(f"{value:.10g}" for value in values.ravel())

    lattice = words(np.diag(np.pad(grid.extent, missing, constant_values=1)))
    flags = " ".join("FT"[int(wraps)] for wraps in np.pad(grid.periodic, missing))
    header = (
        f'Lattice="{lattice}" Origin="{words(np.pad(grid.origin, missing))}" '
        f'Properties=species:S:1:{":".join(columns)} pbc="{flags}" Time={crystal.time!r}'
    )
    atoms = (f"X {words(row)}" for row in np.column_stack(list(columns.values())))
    return "\n".join([str(len(crystal.positions)), header, *atoms]) + "\n"


def orientation_figure(crystal: Crystal) -> Figure:
    grid, network, atoms = overview(crystal.grid), crystal.network, crystal.positions
    assert network is not None
    figure = Figure(figsize=(7, 6.2), layout="compressed")
    axes = figure.add_subplot(title=f"t = {crystal.time:g}")
    lowest, highest = np.nanmin(grid.values), np.nanmax(grid.values)
    show(axes, grid, (2 * lowest - highest, highest), "gray")
    width = 0.85 * (crystal.lattice_spacing or 7)
    discs = EllipseCollection(
        width,
        width,
        0,
        units="xy",
        offsets=atoms,
        offset_transform=axes.transData,
        cmap="hsv",
        clim=(-180 / network.fold, 180 / network.fold),
    )
    discs.set_array(
        np.ma.masked_where(
            network.neighbours == 0, np.degrees(np.angle(network.orientation)) / network.fold
        )
    )
    axes.add_collection(discs, autolim=False)
    axes.autoscale(False)
    marks = (
        (network.charge < 0, "v", "white", "too few neighbours"),
        (network.charge > 0, "^", "black", "too many"),
    )
    for chosen, marker, colour, label in marks:
        axes.scatter(
            *atoms[chosen].T, marker=marker, c=colour, edgecolors="black", s=30, label=label
        )
    figure.legend(loc="outside lower center", ncols=2)
    figure.colorbar(discs, label="orientation (degrees)", shrink=0.8)
    return figure


def structure_figure(crystal: Crystal) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    power = crystal.structure_factor
    power = power.sum(axis=2) if power.ndim == 3 else power
    top = max(power.max(), 1e-20)
    *planes, shells = figure.subplots(1, power.ndim, squeeze=False)[0]
    for plane in planes:
        near = [np.abs(k) <= crystal.largest_wavenumber for k in crystal.wavenumbers[:2]]
        kx, ky = (k[kept] for k, kept in zip(crystal.wavenumbers, near, strict=False))
        shown = np.maximum(power[np.ix_(*near)].T, top / 1e6)
        figure.colorbar(plane.pcolormesh(kx, ky, shown, norm=LogNorm(top / 1e6, top)), label="S(k)")
        plane.set(xlabel="$k_x$", ylabel="$k_y$", aspect="equal", title=f"t = {crystal.time:g}")
    shells.set_ylim(top / 1e13, 2 * top)
    k, mean = crystal.radial_structure_factor()
    shells.semilogy(k, np.maximum(mean, top / 1e12))
    shells.set(xlabel="|k|", ylabel="mean of S on the shell")
    return figure
