"""Pictures of runs: energy curves, snapshots and animations."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..sampling.grid import Grid
from ..storage.atomic import PARTIAL, replacing
from ..storage.frames import list_frames
from ..storage.log import read_log
from .planes import load_plane, overview

if TYPE_CHECKING:
    from .surface_crystal import SurfaceCrystal

T = TypeVar("T")
Shown: TypeAlias = "Grid | SurfaceCrystal"

_SNAPSHOTS = 6
_ANIMATION_FRAMES = 200
_ANIMATION_SAMPLES = 500**2  # Finer than its pixels.


def draw_run(folder: Path) -> None:
    """The two pictures that every run ends with."""
    save(energy_figure([folder]), folder / "energy.png")
    save(snapshot_figure([folder], 1), folder / "phi.png")


def plot_runs(folders: Sequence[Path], output: Path) -> list[Path]:
    files = [output / name for name in ("energy.png", "snapshots.png", "animation.gif")]
    save(energy_figure(folders), files[0])
    save(snapshot_figure(folders, _SNAPSHOTS), files[1])
    _animate(folders, files[2])
    return files


def save(figure: Figure, path: Path, dpi: int = 110) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        figure.savefig(partial, format="png", dpi=dpi)


def energy_figure(folders: Sequence[Path]) -> Figure:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="time", ylabel="energy")
    for folder, name in zip(folders, _names(folders), strict=True):
        log = read_log(folder)
        energy = log["energy"]
        # A rough start can hold so much energy that the rest of the curve would look flat.
        rough = len(energy) > 10 and energy[0] - energy[1] > energy[1] - energy[-1] > 0
        label = name + " (from the first step)" * bool(rough)
        along = "time" if log["time"].any() or len(energy) == 1 else "step"  # of a relaxation
        axes.set_xlabel(along)
        shown = slice(int(rough), None)
        (line,) = axes.plot(log[along][shown], energy[shown], label=label)
        given = {key: log[key] for key in ("work", "heat") if key in log and log[key].any()}
        if given or "total_energy" in log:
            falling = log.get("total_energy", energy) - sum(given.values())
            words = ["with the kinetic energy"] * ("total_energy" in log)
            words += [f"less the {key}" for key in given]
            axes.plot(
                log[along][shown],
                falling[shown],
                "--",
                color=line.get_color(),
                label=", ".join(words),
            )
    axes.legend()
    return figure


def snapshot_figure(folders: Sequence[Path], count: int) -> Figure:
    """Up to `count` frames of each run, a row a run, all on one colour scale."""
    rows = [
        [(time, load_plane(file)) for time, file in _spread(list_frames(folder), count)]
        for folder in folders
    ]
    named = [f"{name}\n" * (len(folders) > 1) for name in _names(folders)]
    return panels(
        [
            [(f"{name}t = {time:g}", plane) for time, plane in row]
            for name, row in zip(named, rows, strict=True)
        ]
    )


def panels(
    rows: Sequence[Sequence[tuple[str, Shown]]], limits: tuple[float, float] | None = None
) -> Figure:
    columns = max(map(len, rows))
    side = 5.0 if columns == 1 else 2.6
    figure = Figure(figsize=(side * columns + 1, side * len(rows) + 0.2), layout="compressed")
    limits = limits or _limits([plane for row in rows for _, plane in row])
    for i, row in enumerate(rows):
        for j, (title, plane) in enumerate(row):
            axes = figure.add_subplot(len(rows), columns, i * columns + j + 1, title=title)
            show(axes, plane, limits)
    if any(axes.images or axes.collections for axes in figure.axes):
        colours = ScalarMappable(Normalize(*limits), "viridis")
        figure.colorbar(colours, ax=figure.axes, label="φ", shrink=0.8)
    if columns == len(rows) == 1 and axes.collections:
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def show(axes: Axes, plane: Shown, limits: tuple[float, float], colours: str = "viridis") -> None:
    """An image; in 1D, a curve. It takes the place of one that is there."""
    for artist in [*axes.images, *axes.lines, *axes.collections]:
        artist.remove()
    if not isinstance(plane, Grid):
        from .surface_picture import draw_surface

        draw_surface(axes, plane, limits)
        return
    if plane.values.ndim == 1:
        margin = 0.05 * (limits[1] - limits[0]) + 1e-12
        axes.plot(plane.origin + plane.spacing * np.arange(len(plane.values)), plane.values, "C0")
        axes.set(xlabel="x", ylabel="φ", ylim=(limits[0] - margin, limits[1] + margin))
        return
    lower = plane.origin - plane.spacing / 2
    upper = lower + plane.spacing * plane.values.shape
    extent = (lower[0], upper[0], lower[1], upper[1])
    axes.imshow(
        plane.values.T,
        colours,
        vmin=limits[0],
        vmax=limits[1],
        origin="lower",
        extent=extent,
        interpolation="bilinear",
    )


def _animate(folders: Sequence[Path], path: Path) -> None:
    """The runs side by side, each at its latest frame up to the time shown."""
    runs = [_spread(list_frames(folder), _ANIMATION_FRAMES) for folder in folders]
    planes = [[_small(load_plane(file)) for _, file in run] for run in runs]
    limits = _limits([plane for run in planes for plane in run])
    figure = panels([[("", run[0]) for run in planes]], limits)
    writer = PillowWriter(fps=5)
    # Pillow takes the format from the name's end, so the file is made under its own name.
    with tempfile.TemporaryDirectory(PARTIAL, ".", path.parent) as scratch:
        with writer.saving(figure, Path(scratch, path.name), dpi=80):
            for now in _spread(sorted({t for run in runs for t, _ in run}), _ANIMATION_FRAMES):
                for axes, name, run, shown in zip(
                    figure.axes, _names(folders), runs, planes, strict=False
                ):
                    latest = max(0, sum(time <= now for time, _ in run) - 1)
                    show(axes, shown[latest], limits)
                    axes.set_title(f"{name}, t = {run[latest][0]:g}")
                writer.grab_frame()
        Path(scratch, path.name).replace(path)


def _small(plane: Shown) -> Shown:
    return overview(plane, _ANIMATION_SAMPLES) if isinstance(plane, Grid) else plane


def _spread(items: list[T], count: int) -> list[T]:
    """Evenly spaced items, with the last among them."""
    picks = np.rint(np.linspace(len(items) - 1, 0, min(count, len(items)))).astype(int)
    return [items[i] for i in picks[::-1]]


def _limits(planes: Sequence[Shown]) -> tuple[float, float]:
    values = [(each if isinstance(each, Grid) else each.surface).values for each in planes]
    return min(map(np.nanmin, values)), max(map(np.nanmax, values))


def _names(folders: Sequence[Path]) -> list[str]:
    names = [folder.resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else list(map(str, folders))
    return [name.replace("$", r"\$") for name in names]
