"""A simulation's fields as a frame: written by all ranks, or gathered on rank 0."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..stepping.simulation import Simulation
from ..storage.frames import Frame, frame_facts, write_pieces
from ..storage.vtu import FieldPieces
from ..support.parallel import gather


def snapshot(simulation: Simulation, names: Sequence[str]) -> Frame:
    """Only rank 0's has cells."""
    basis = simulation.domain.basis
    comm, d = basis.geometry.comm, basis.geometry.dimension
    cell_type, width, points = basis.geometry.drawing()

    def whole(pieces: Iterator[np.ndarray], *shape: int) -> np.ndarray:
        return gather(comm, np.concatenate([np.empty((0, *shape)), *pieces]))

    fields = {name: whole(basis.drawn(simulation.field(name)), width) for name in names}
    return Frame(whole(points, width, 3)[..., :d], fields, cell_type, *_setting(simulation))


def write_frame(simulation: Simulation, path: Path) -> None:
    basis = simulation.domain.basis

    def pieces(name: str) -> Iterator[np.ndarray]:  # One field is in memory at a time.
        yield from basis.drawn(simulation.field(name), single=name != "phi")

    # phi is read back, and evenly spaced points of a high degree magnify rounding.
    types = {"phi": float, "psi": basis.precision, "mu": basis.precision}
    _write(simulation, path, {name: (kind, pieces(name)) for name, kind in types.items()})


def write_nodal_frame(simulation: Simulation, path: Path, fields: Mapping[str, np.ndarray]) -> None:
    geometry = simulation.domain.basis.geometry
    _write(simulation, path, {name: (float, geometry.drawn(each)) for name, each in fields.items()})


def _write(simulation: Simulation, path: Path, fields: FieldPieces) -> None:
    geometry, facts = simulation.domain.basis.geometry, frame_facts(*_setting(simulation))
    write_pieces(geometry.comm, path, geometry.count, *geometry.drawing(), fields, facts)


def _setting(simulation: Simulation) -> tuple[np.ndarray, float, dict[str, str], float]:
    model, periodic = simulation.model, np.array(simulation.domain.basis.geometry.periodic)
    deepest = model.epsilon - simulation.local_energy.offset_range(simulation.time)[0]
    formulas = {"kernel": model.kernel_text, "bulk": model.bulk_text}
    return periodic, deepest, formulas, model.thermal.temperature if model.thermal else 0.0
