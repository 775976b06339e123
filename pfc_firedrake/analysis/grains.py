"""Grains: regions of one orientation, with dislocations or disorder between them."""

import cmath
import heapq
import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_LEAST_TURN = 1.5  # degrees
# A grain N atoms large needs a turn of 57 / sqrt(N) degrees for one dislocation on a side, and
# the lattice turns about half as much round any lone dislocation.
_TURN_OF_ONE_ATOM = 25.0
_LOBE = 1.4  # Between two opposite dislocations it turns by up to this many times that.
_CORE_REACH = 2  # bonds
_CORE_ATOMS = 50  # At most this many are in reach of one dislocation.


def find_grains(
    psi: np.ndarray,
    fold: int,
    coordination: int,
    ordered: np.ndarray,
    flawed: np.ndarray,
    bonds: np.ndarray,
) -> tuple[np.ndarray, list[float]]:
    """Each atom's grain, or -1, and the grains' angles in degrees; the largest is first.

    A bound on the turn across each bond would leak between the dislocations of a low-angle
    boundary, where the lattice turns gradually. So whole regions are compared.
    """
    if not len(bonds):
        return np.full(len(psi), -1), []
    joins = bonds[ordered[bonds].all(axis=1) & (bonds[:, 0] < bonds[:, 1])]
    region = _merged_regions(psi, fold, joins)
    region = _without_bends(region, psi, fold, joins, _nearby_cores(flawed, bonds))
    alike = ordered[bonds].all(axis=1) & (region[bonds[:, 0]] == region[bonds[:, 1]])
    # A grain has an atom ringed by its own kind; a bent strip along a boundary has none.
    has_core = np.unique(region[np.bincount(bonds[alike, 0], minlength=len(psi)) == coordination])
    order = np.argsort(region, kind="stable")
    regions = np.split(order, np.cumsum(np.bincount(region)))
    grains = [regions[number] for number in has_core]
    label, angles = np.full(len(psi), -1), []
    for index, members in enumerate(sorted(grains, key=len, reverse=True)):
        label[members] = index
        mean = psi[members].sum()
        angle = np.angle(mean) + np.median(np.angle(psi[members] / mean))  # Blind to the rim.
        angles.append(((math.degrees(angle) + 180) % 360 - 180) / fold)
    return label, angles


def _difference(sum_a: complex, sum_b: complex, size_a: int, size_b: int, fold: int) -> float:
    """The turn between two regions, in units of the least that makes a boundary."""
    turn = abs(math.degrees(cmath.phase(sum_a * sum_b.conjugate()))) / fold
    return turn / max(_LEAST_TURN, _TURN_OF_ONE_ATOM * math.sqrt(1 / size_a + 1 / size_b))


def _merged_regions(psi: np.ndarray, fold: int, joins: np.ndarray) -> np.ndarray:
    """Merge the two bonded regions that differ least, until all differences are boundaries."""
    sums, sizes = psi.tolist(), [1] * len(psi)
    neighbours: list[set[int]] = [set() for _ in sums]
    for a, b in joins.tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)

    def difference(a: int, b: int) -> float:
        return _difference(sums[a], sums[b], sizes[a], sizes[b], fold)

    queue = [(difference(a, b), a, b) for a, b in joins.tolist()]
    heapq.heapify(queue)
    merges = []
    while queue and queue[0][0] < 1:
        _, a, b = heapq.heappop(queue)
        if sizes[a] and sizes[b]:
            merged = len(sums)
            sums.append(sums[a] + sums[b])
            sizes.append(sizes[a] + sizes[b])
            sizes[a] = sizes[b] = 0
            neighbours.append({other for other in neighbours[a] | neighbours[b] if sizes[other]})
            neighbours[a] = neighbours[b] = set()
            for other in neighbours[merged]:
                neighbours[other].add(merged)
                heapq.heappush(queue, (difference(merged, other), other, merged))
            merges += [(a, merged), (b, merged)]
    return _components(np.array(merges, int).reshape(-1, 2), len(sums))[: len(psi)]


def _without_bends(
    region: np.ndarray, psi: np.ndarray, fold: int, joins: np.ndarray, core: np.ndarray
) -> np.ndarray:
    """Merge regions that are one bent crystal: with no flaw between, or the lobe of a dipole."""
    sizes = np.bincount(region)
    sums = np.bincount(region, psi.real) + 1j * np.bincount(region, psi.imag)
    touches = np.unique(np.column_stack([region, core])[core >= 0], axis=0)
    in_core = np.bincount(core + 1)[1:] / _CORE_ATOMS  # A high-angle boundary is one long core.
    cores = np.bincount(touches[:, 0], np.maximum(1, in_core[touches[:, 1]]), len(sizes))
    sides = np.sort(region[joins], axis=1)
    flawed = set(map(tuple, sides[(core[joins] >= 0).any(axis=1)].tolist()))
    bends = [
        (a, b)
        for a, b in np.unique(sides, axis=0).tolist()
        if (a, b) not in flawed
        or (
            cores[a if sizes[a] < sizes[b] else b] <= 2
            and _difference(sums[a], sums[b], sizes[a], sizes[b], fold) < _LOBE
        )
    ]
    return _components(np.array(bends, int).reshape(-1, 2), len(sizes))[region]


def _nearby_cores(flawed: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    """For each atom, a number for the cluster of flawed atoms that is in reach, or -1."""
    core = np.where(flawed, _components(bonds[flawed[bonds].all(axis=1)], len(flawed)), -1)
    for _ in range(_CORE_REACH):
        spreads = bonds[(core[bonds[:, 0]] >= 0) & (core[bonds[:, 1]] < 0)]
        core[spreads[:, 1]] = core[spreads[:, 0]]
    return core


def _components(pairs: np.ndarray, count: int) -> np.ndarray:
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]
