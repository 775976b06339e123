"""Grains and defects of lattices whose answer is known by construction."""

import numpy as np
import pytest
from helpers import SPACING

from pfc_firedrake.analysis.atoms import find_atoms
from pfc_firedrake.analysis.network import bond_network
from pfc_firedrake.sampling.grid import Grid


def plane(width, height):
    """Positions as complex numbers."""
    return np.arange(0, width, 0.6)[:, None] + 1j * np.arange(0, height, 0.6)


def crystal(z, degrees=0.0):
    waves = [np.exp(1j * np.radians(degrees + turn)) for turn in (90, 210, 330)]
    return 0.25 - 0.22 * sum(np.cos((z * wave.conjugate()).real) for wave in waves)


def network(values):
    grid = Grid(values, np.zeros(2), np.full(2, 0.6), np.zeros(2, bool))
    return bond_network(find_atoms(grid, -0.66), grid, SPACING)


@pytest.mark.parametrize(
    "angles", [[0, 4], [29, -26], [0, 5, 10, 15], [0, 12, 0, 12], [-20, -14, -5, 3, 9, 24]]
)
def test_a_row_of_grains(angles):
    z = plane(110 * len(angles), 190)
    found = network(crystal(z, np.array(angles)[(z.real // 110).astype(int)])).grain_angles
    np.testing.assert_allclose(sorted(found), sorted(angles), atol=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_a_mosaic_of_grains_five_degrees_apart(seed):
    random, z = np.random.default_rng(seed), plane(270, 270)
    angles = random.permutation(np.arange(-20, 25, 5))
    centres = 90 * (np.add.outer(np.arange(3), 1j * np.arange(3)).ravel() + 0.5 + 0.5j)
    centres += 15 * np.exp(2j * np.pi * random.random(9))
    owner = np.abs(z[..., None] - centres).argmin(axis=2)
    found = network(crystal(z - centres[owner], angles[owner])).grain_angles
    np.testing.assert_allclose(sorted(found), sorted(angles), atol=0.5)


def displaced(z, cores, signs):
    """Edge dislocations with Burgers vectors along x, in an isotropic solid with nu = 1/4."""
    for core, sign in zip(cores, signs, strict=True):
        offset = z - core
        angle, radius = np.angle(offset), np.abs(offset) + 1e-9
        along = angle + np.sin(2 * angle) / 3
        across = -(np.log(radius) + np.cos(2 * angle)) / 3
        yield sign * SPACING / (2 * np.pi) * (along + 1j * across)


@pytest.mark.parametrize(
    ("cores", "signs"),
    [([100 + 90j], [1]), ([60 + 95j, 140 + 95j], [1, -1]), ([70 + 60j, 130 + 120j], [1, -1])],
)
def test_lone_dislocations_make_no_grain(cores, signs):
    z = plane(200, 190)
    found = network(crystal(z - sum(displaced(z, cores, signs))))
    assert (len(found.grain_angles), found.defects) == (1, len(cores))


@pytest.mark.parametrize("count", [4, 7])
def test_a_smooth_wall_of_dislocations_parts_two_grains(count):
    z = plane(220, 240)
    cores = 110 + 240j * (np.arange(-40, 40 + count) + 0.4) / count
    shift = sum(displaced(z, cores, np.ones(len(cores))))
    first, second = network(crystal(z - shift)).grain_angles
    assert abs(first - second) == pytest.approx(np.degrees(SPACING * count / 240), rel=0.15)


def test_a_bent_crystal_is_one_grain():
    z = plane(400, 80)
    found = network(crystal(1200j * np.log(1 + (z - 200 - 40j) / 1200j)))
    assert np.ptp(np.angle(found.psi6[found.grain == 0])) / 6 > np.radians(15)
    assert (len(found.grain_angles), found.defects) == (1, 0)


@pytest.mark.parametrize("stretch", [0.97, 1, 1.03])
@pytest.mark.parametrize("angle", range(0, 31, 5))
def test_a_perfect_lattice_has_no_defects_by_its_walls(angle, stretch):
    z = plane(70 + angle, 70) * np.exp(-1j * np.radians(angle))
    found = network(crystal(z.real / stretch + 1j * z.imag * stretch))
    assert (len(found.grain_angles), found.defects) == (1, 0)
