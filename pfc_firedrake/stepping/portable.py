"""States as values at labelled nodes, which any basis and any number of ranks can take up."""

import math
import re
from dataclasses import replace

import numpy as np

from ..discretisation.basis import Basis
from ..discretisation.eigen_basis import EigenBasis
from ..errors import InputError
from ..storage.checkpoint import values_at
from .state import State

_OWN = "own_"


def to_portable(state: State, basis: Basis) -> State:
    """A box's own coefficients go along, so that the same box carries on to the last bit."""
    fields = {name: basis.to_nodes(field) for name, field in state.fields.items()}
    if isinstance(basis, EigenBasis):
        fields |= {_OWN + name: field for name, field in state.fields.items()}
    return replace(state, fields=fields, labels=basis.geometry.node_labels)


def from_portable(state: State, basis: Basis, remembers: bool) -> State:
    """What this basis needs and the state lacks follows from phi, and from its change."""
    geometry = basis.geometry
    own = {
        name[len(_OWN) :]: field for name, field in state.fields.items() if name.startswith(_OWN)
    }
    shared = {name: field for name, field in state.fields.items() if not name.startswith(_OWN)}
    nodal = None if state.labels is None else values_at(state.labels, shared, geometry.node_labels)
    if not all(geometry.comm.allgather(nodal is not None)) or nodal is None:
        raise InputError("the state's nodes are not this mesh's; use the same mesh and degree")
    is_ours = isinstance(basis, EigenBasis) and "phi" in own and own["phi"].shape == basis.k2.shape
    if is_ours and np.allclose(basis.to_nodes(own["phi"]), nodal["phi"], rtol=0, atol=1e-12):
        fields = own
    else:
        fields = {
            name: basis.from_nodes(values)
            for name, values in nodal.items()
            if name.removeprefix("d_") in basis.levels or not re.search("psi|r$", name)
        }
    for prefix in ("", "d_")[: 1 + (remembers and state.step > 0)]:
        if prefix + "phi" not in fields:
            raise InputError("the state is of another scheme; start from its phi instead")
        if not all(prefix + name in fields for name in basis.levels):
            level = basis.level(fields[prefix + "phi"])
            fields = {prefix + name: field for name, field in level.items()} | fields
    return replace(state, fields=fields, labels=None, energy=math.nan)
