"""A frame's phi at the centres of a regular grid's cells."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

from ..case.values import refusal
from ..storage.atomic import replacing
from ..storage.frames import Frame, list_frames, read_frame
from ..storage.sampling import sample_grid


def export(run: Path, file: Path, counts: Sequence[int], index: int) -> float:
    """Write it, indexed x first and NaN outside the domain, and return the frame's time."""
    frames = list_frames(run)
    if not -len(frames) <= index < len(frames):
        raise refusal("--frame", index, f"the run has frames 0 to {len(frames) - 1}")
    if file.suffix.lower() != ".npy":
        raise refusal("FILE", file, "give a name that ends in .npy")
    time, source = frames[index]
    frame = read_frame(source)
    if len(counts) != (d := frame.points.shape[2]) or min(counts) < 1:
        raise refusal("--grid", list(counts), f"the run is {d}D; give {d} whole numbers from 1 up")
    if 24 * math.prod(counts) > psutil.virtual_memory().total:
        raise refusal("--grid", list(counts), "so many points do not fit in the memory; give fewer")
    values = on_centres(frame, counts)
    file.parent.mkdir(parents=True, exist_ok=True)
    with replacing(file) as partial, partial.open("wb") as stream:
        np.save(stream, values)
    return time


def on_centres(frame: Frame, counts: Sequence[int]) -> np.ndarray:
    """The grid fills the frame's bounding box."""
    sides = zip(*frame.bounds, counts, strict=True)
    return sample_grid(frame, [a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in sides])
