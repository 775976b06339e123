"""The crystal in one frame of a surface."""

from dataclasses import dataclass

import numpy as np

from ..model.amplitudes import atom_depth
from ..model.lattices import LATTICES
from ..sampling.surface import Surface, surface_of
from ..storage.frames import Frame
from ..support.trees import KDTree
from ..support.types import Loose
from .atoms import usual_spacing
from .crystal import SOLID_REACH, SUMMARY_KEYS, model_of, neighbour_spacing
from .structure import identify
from .surface_atoms import SAMPLE_SPACING, find_surface_atoms
from .surface_network import SurfaceNetwork, surface_network
from .warmth import Warmth


@dataclass(frozen=True)
class SurfaceCrystal:
    time: float
    surface: Surface
    positions: np.ndarray
    lattice: str | None
    lattice_spacing: float | None
    solid_fraction: float
    network: SurfaceNetwork

    def summary(self) -> dict[str, Loose]:
        """What `pfc analyse --json` prints."""
        network, is_bonded = self.network, self.network.neighbours > 0
        return dict.fromkeys(SUMMARY_KEYS) | {
            "time": self.time,
            "atoms": len(self.positions),
            "lattice": self.lattice,
            "psi6": float(np.abs(network.psi6[is_bonded]).mean()) if is_bonded.any() else None,
            "defects": network.defects,
            "dislocations": len(network.dislocations),
            "topological_charge": -int(network.charge.sum()),
            "dislocation_positions": network.dislocations.tolist(),
            "solid_fraction": self.solid_fraction,
            "lattice_spacing": self.lattice_spacing,
        }


def surface_crystal(frame: Frame, time: float) -> SurfaceCrystal:
    model = model_of(frame)
    usual = usual_spacing(2) / model.wavenumber
    surface = surface_of(frame, SAMPLE_SPACING / model.wavenumber)
    warmth = Warmth(model, frame.temperature or 0, surface.mean, 2)
    atoms = find_surface_atoms(surface, atom_depth(model, surface.mean), model.wavenumber, warmth)
    tree = KDTree(atoms)
    name, spacing = identify(tree, 2), neighbour_spacing(tree, usual, 2)
    # A triangle of hexagons is as wide as this lattice's holes.
    pitch = (spacing or usual) * LATTICES[name or "hexagonal"].widest_hole * 3**0.5
    is_solid = np.isfinite(tree.query(surface.points, distance_upper_bound=SOLID_REACH * pitch)[0])
    fraction = float(np.average(is_solid, weights=surface.areas))
    network = surface_network(atoms, surface, pitch)
    return SurfaceCrystal(time, surface, atoms, name, spacing, fraction, network)
