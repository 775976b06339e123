"""Cells that are alike once they are turned or mirrored, and so share their Laplacian.

A sphere has 120 copies of most cells, a disc 12, and a refined mesh many.
"""

import itertools

import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from ..forms.spaces import quadrature, reference_nodes
from .cell_classes import alike
from .cells import Cells, cell_nodes


class Congruence:
    """A turn is an order of a simplex's corners. Each cell is turned to its class's first."""

    def __init__(self, cells: Cells, is_affine: np.ndarray) -> None:
        spaces, self._turns = cells.spaces, np.zeros((1, 0), int)
        cell, d = spaces.scalar.finat_element.cell, spaces.mesh.topological_dimension
        self._turn_of = np.zeros(cells.count, int)
        if spaces.mesh.ufl_cell().is_simplex and d > 1 and not spaces.has_broken_traces:
            turns = np.array(list(itertools.permutations(range(d + 1))))
            used = spaces.scalar, spaces.traces(1), cells.geometry
            if all(_images(reference_nodes(each), turns) is not None for each in used):
                self._turns, self._turn_of = turns, _best_turns(cells, turns)
                # On a curved cell, a rule that lacks the symmetry would give other integrals.
                if d > 2 or _images(quadrature(cell, spaces.cell_degree)[0], turns) is None:
                    self._turn_of[~is_affine] = 0
        order = self.orders(cells.geometry)
        places = np.take_along_axis(cells.coordinates, order[..., None], axis=1)
        places -= places[:, :1].copy()
        sizes = np.linalg.norm(places, axis=(1, 2))
        probes = np.random.default_rng(0).normal(size=(places.shape[1], 3))
        products = places @ (places.swapaxes(1, 2) @ probes) / sizes[:, None, None] ** 2
        first, self.of_cell = alike(products, np.log(sizes / sizes.min()) + 1)
        self.places, self.is_affine = places[first], is_affine[first]

    def orders(self, space: WithGeometry) -> np.ndarray:
        """Which of each cell's own nodes stands for each node of its class, as [cell, node]."""
        orders = np.arange(cell_nodes(space).shape[1])[None]
        if len(self._turns) > 1:
            orders = np.asarray(_images(reference_nodes(space), self._turns))
        return orders.astype(np.int32)[self._turn_of]


def _images(points: np.ndarray, turns: np.ndarray) -> np.ndarray | None:
    """Where each turn takes each point, as [turn, point]; unless one is not among them."""
    weights = np.column_stack([1 - points.sum(axis=1), points])
    turned = weights[:, np.argsort(turns)].swapaxes(0, 1)
    nearest = (2 * turned @ weights.T - (weights**2).sum(axis=1)).argmax(axis=2)
    return nearest if np.abs(weights[nearest] - turned).max() < 1e-13 else None


def _best_turns(cells: Cells, turns: np.ndarray) -> np.ndarray:
    """Any measure that tells the corners apart serves, since alike cells agree in it."""
    d = turns.shape[1] - 1
    corners = cells.positions(np.vstack([np.eye(d + 1, d, -1), np.full(d, 1 / (d + 1))]))
    distances = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3)
    weights = np.random.default_rng(0).random((d + 2, d + 2))
    inverses = np.column_stack([np.argsort(turns), np.full(len(turns), d + 1)])
    scores = np.tensordot(
        distances, weights[inverses[:, :, None], inverses[:, None]], ((1, 2),) * 2
    )
    return scores.argmax(axis=1)
