"""States as values at labelled nodes, which any basis and any number of ranks can take up."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..aliases import Fields
from ..discretisation.basis import Basis
from ..discretisation.eigen_basis import EigenBasis
from ..discretisation.matching import own_rows, passed_round
from ..errors import InputError
from ..parallel import together
from .state import State

_OWN = "own_"


def portable_fields(fields: Fields, basis: Basis) -> Iterator[tuple[str, np.ndarray]]:
    """A box's own coefficients go along, so that the same box carries on to the last bit."""
    for name, field in fields.items():
        yield name, basis.to_nodes(field)
        if isinstance(basis, EigenBasis):
            yield _OWN + name, field


def from_portable(state: State, basis: Basis, remembers: bool) -> State:
    """What this basis needs and the state lacks follows from phi, and from its change."""
    shared = {name: field for name, field in state.fields.items() if not name.startswith(_OWN)}
    nodal = _reader(state, shared, basis)
    fields = _own_fields(state, basis, nodal) or {
        name: basis.from_nodes(nodal(name))
        for name in shared
        if name.removeprefix("d_") in basis.levels or not re.search("psi|r$", name)
    }
    for prefix in ("", "d_")[: 1 + (remembers and state.step > 0)]:
        if prefix + "phi" not in fields:
            raise InputError("the state is of another scheme; start from its phi instead")
        if not all(prefix + name in fields for name in basis.levels):
            level = basis.level(fields[prefix + "phi"])
            fields = {prefix + name: field for name, field in level.items()} | fields
    return replace(state, fields=fields, labels=None, energy=math.nan)


def _reader(state: State, fields: Fields, basis: Basis) -> Callable[[str], np.ndarray]:
    """From a field's name to its values at this rank's nodes."""
    geometry, labels = basis.geometry, state.labels
    if labels is not None:
        if (rows := own_rows(labels, geometry)) is not None:
            return lambda name: together(
                geometry.comm, lambda: np.asarray(fields[name][rows], float)
            )
        if isinstance(labels, np.ndarray) and (moved := passed_round(labels, fields, geometry)):
            return moved.__getitem__
    raise InputError("the state's nodes are not this mesh's; use the same mesh and degree")


def _own_fields(state: State, basis: Basis, nodal: Callable[[str], np.ndarray]) -> Fields | None:
    """The coefficients, if they are this basis's. Another LAPACK may give other eigenvectors."""
    own = {name[len(_OWN) :]: each for name, each in state.fields.items() if name.startswith(_OWN)}
    if not (isinstance(basis, EigenBasis) and "phi" in own):
        return None
    comm, columns, shape = basis.geometry.comm, basis.columns, own["phi"].shape
    is_whole = shape == (columns.edges[-1], basis.k2.shape[1])
    if not all(comm.allgather(is_whole or shape == basis.k2.shape)):
        return None
    rows = columns.own if is_whole else slice(None)
    fields = together(comm, lambda: {name: each[rows] for name, each in own.items()})
    gaps = basis.to_nodes(fields["phi"])
    gaps -= nodal("phi")
    return fields if all(comm.allgather(np.abs(gaps, out=gaps).max(initial=0) <= 1e-12)) else None
