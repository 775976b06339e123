"""Distributed fields gathered into a frame on rank 0."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..parallel import gather
from ..stepping.simulation import Simulation
from ..storage.frames import Frame


def snapshot(simulation: Simulation, names: Sequence[str]) -> Frame:
    basis = simulation.domain.basis
    return _frame(simulation, {name: basis.drawn(simulation.field(name)) for name in names})


def nodal_snapshot(simulation: Simulation, fields: Mapping[str, np.ndarray]) -> Frame:
    geometry = simulation.domain.basis.geometry
    return _frame(simulation, {name: geometry.drawn(values) for name, values in fields.items()})


def _frame(simulation: Simulation, drawn: Mapping[str, np.ndarray]) -> Frame:
    """Only rank 0's is sure to have every cell."""
    geometry, model = simulation.domain.basis.geometry, simulation.model
    cell_type, points = geometry.drawing()
    return Frame(
        gather(geometry.comm, points),
        {name: gather(geometry.comm, values) for name, values in drawn.items()},
        cell_type,
        np.array(geometry.periodic),
        model.epsilon,
        {"kernel": model.kernel_text, "bulk": model.bulk_text},
    )
