"""States as values at labelled nodes, which any basis and any number of ranks can take up."""

from dataclasses import replace

from ..discretisation.basis import Basis
from ..errors import InputError
from ..storage.checkpoint import values_at
from .state import State


def to_portable(state: State, basis: Basis) -> State:
    fields = {name: basis.to_nodes(field) for name, field in state.fields.items()}
    return replace(state, fields=fields, labels=basis.geometry.node_labels)


def from_portable(state: State, basis: Basis, remembers: bool) -> State:
    """What this basis needs and the state lacks follows from phi, and from its change."""
    geometry = basis.geometry
    nodal = (
        None
        if state.labels is None
        else values_at(state.labels, state.fields, geometry.node_labels)
    )
    if not all(geometry.comm.allgather(nodal is not None)) or nodal is None:
        raise InputError("the state's nodes are not this mesh's; use the same mesh and degree")
    fields = {
        name: basis.from_nodes(values)
        for name, values in nodal.items()
        if name.removeprefix("d_") in basis.levels or name.endswith(("phi", "mu"))
    }
    for prefix in ("", "d_")[: 1 + (remembers and state.step > 0)]:
        if prefix + "phi" not in fields:
            raise InputError("the state is of another scheme; start from its phi instead")
        if not all(prefix + name in fields for name in basis.levels):
            level = basis.level(fields[prefix + "phi"])
            fields = {prefix + name: field for name, field in level.items()} | fields
    return replace(state, fields=fields, labels=None)
