"""A frame's field at the centres of a regular grid's cells."""

import math
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..case.values import refusal
from ..model.coupled import range_of
from ..sampling.grid import TILE, tiles
from ..sampling.points import sample_grid
from ..storage.atomic import replacing, reserve
from ..storage.frames import Frame, list_frames, open_frame
from ..storage.mapped import MappedArray
from .species import model_of


def export(
    run: Path, file: Path, counts: Sequence[int], index: int, field: str | None = None
) -> float:
    """Write it, indexed x first and NaN outside the domain, and return the frame's time."""
    frames = list_frames(run)
    if not -len(frames) <= index < len(frames):
        raise refusal("--frame", index, f"the run has frames 0 to {len(frames) - 1}")
    if file.suffix.lower() != ".npy":
        raise refusal("FILE", file, "give a name that ends in .npy")
    time, source = frames[index]
    frame = open_frame(source)
    if field is None and len(frame.names) > 1:
        raise refusal(
            "RUN_DIR", run, f"it has the fields {', '.join(frame.names)}; choose one with --field"
        )
    ends = range_of(model_of(frame), field or frame.names[0]) or (-math.inf, math.inf)
    frame = frame if field is None else frame.showing(field)
    if frame.dimension < frame.points.shape[2]:
        raise refusal("RUN_DIR", run, "a grid would miss its surface; read its frames with PyVista")
    if len(counts) != (d := frame.points.shape[2]) or min(counts) < 1:
        raise refusal("--grid", list(counts), f"the run is {d}D; give {d} whole numbers from 1 up")
    file.parent.mkdir(parents=True, exist_ok=True)
    if 8 * math.prod(counts) > shutil.disk_usage(file.parent).free:
        raise refusal("--grid", list(counts), "so many points do not fit on the disk; give fewer")
    with replacing(file) as partial:
        offset = np.lib.format.open_memmap(partial, "w+", float, tuple(counts)).offset
        reserve(partial, offset, 8 * math.prod(counts))  # A full disk would kill a mapped write.
        values = MappedArray(partial, offset, tuple(counts), np.dtype(float))
        for part, sampled in _pieces(frame, counts):
            values[part] = sampled.clip(*ends)
    return time


def on_centres(frame: Frame, counts: Sequence[int]) -> np.ndarray:
    values = np.empty(counts)
    for part, sampled in _pieces(frame, counts):
        values[part] = sampled
    return values


def _pieces(frame: Frame, counts: Sequence[int]) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
    """The grid fills the frame's bounding box. A piece needs few samples, and few cells."""
    sides = zip(*frame.bounds, counts, strict=True)
    axes = [a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in sides]
    points_a_sample = min(len(frame.points) / math.prod(counts), 1) * frame.points.shape[1]
    for tile in tiles(counts, TILE / 2 / max(1, points_a_sample)):
        part = tuple(slice(each[0], each[-1] + 1) for each in tile)
        yield part, sample_grid(frame, [x[own] for x, own in zip(axes, part, strict=True)])
