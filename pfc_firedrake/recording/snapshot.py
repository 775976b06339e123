"""Distributed fields gathered into a frame on rank 0."""

from collections.abc import Mapping

import numpy as np

from ..parallel import gather
from ..stepping.simulation import Simulation
from ..storage.frames import Frame


def snapshot(simulation: Simulation, fields: Mapping[str, np.ndarray]) -> Frame:
    """A frame of nodal values. Only rank 0's is sure to have every cell."""
    geometry, model = simulation.domain.basis.geometry, simulation.model
    cell_type, points = geometry.drawing()
    return Frame(
        gather(geometry.comm, points),
        {name: gather(geometry.comm, geometry.drawn(values)) for name, values in fields.items()},
        cell_type,
        np.array(geometry.periodic),
        model.epsilon,
        {"kernel": model.kernel_text, "bulk": model.bulk_text},
    )
