"""A perfect crystal's lattice constant, energy and elastic constants."""

import warnings

import numpy as np

from ..case.material import Material
from ..errors import PFCWarning
from ..support.types import Loose
from .unit_cell import Perfect, UnitCell

_STRAIN = 2e-4


def crystal_properties(material: Material) -> dict[str, Loose]:
    model, name, mean = material.model, material.lattice, material.mean
    cell = UnitCell(model, name, mean)
    perfect = cell.perfect(mean)
    c11, c12, *_ = *_moduli(cell, perfect), None
    if c12 is None:
        c44 = None
    elif cell.lattice.symmetry == 60:  # Such a lattice is isotropic.
        c44 = (c11 - c12) / 2
    else:  # A box cannot shear. But a shear is a stretch along one diagonal, less the other's.
        turned = UnitCell(model, name, mean, turned=True)
        along, across, *_ = _moduli(turned, turned.perfect(mean, shaken=False))
        c44 = (along - across) / 2
    if c44 is not None and min(c11 - c12, c44) < -1e-4 * c11:
        warnings.warn(
            f"a modulus is negative, so this {name} crystal is unstable to shear: it stands only "
            "while its cell is held",
            PFCWarning,
            stacklevel=2,
        )

    def each(values: np.ndarray, own: float) -> Loose:
        return dict(zip(model.names, values.tolist(), strict=True)) if len(values) > 1 else own

    return {
        "lattice": name,
        "lattice_constant": perfect.lattice_constant,
        "mean": each(perfect.means, perfect.mean),
        "energy_density": perfect.energy_density,
        "chemical_potential": each(perfect.chemical_potentials, perfect.chemical_potential),
        "c11": c11,
        "c12": c12,
        "c44": c44,
    }


def _moduli(cell: UnitCell, perfect: Perfect) -> list[Loose]:
    """The stress along each axis, over a small strain along x."""
    state, stresses = perfect.state, []
    for sign in (1, -1):
        strain = state.strain + sign * _STRAIN * np.eye(len(state.strain))[0]
        strained = cell.specimen.relaxed(state.phi, cell.tolerance, strain)
        cell.check(strained.phi)
        stresses.append(strained.stress)
    return ((stresses[0] - stresses[1]) / (2 * _STRAIN)).tolist()
