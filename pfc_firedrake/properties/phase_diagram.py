"""The means at which liquid, crystal and stripes give way to each other, over epsilon."""

import contextlib
import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ..case.material import Material
from ..errors import StepError
from ..model.liquid import unstable_means
from ..support.types import Loose
from .coexistence import Branch, Rival
from .unit_cell import NoCrystal

log = logging.getLogger("pfc_firedrake")

# From the outside in: the liquid, the crystal's two ends, and the stripes.
COLUMNS = ("liquid", "crystal_outer", "crystal_inner", "stripes")


def phase_diagram(materials: Mapping[float, Material], name: str) -> dict[str, Loose]:
    """There is a material for each value of epsilon, or of a parameter with this name."""
    rows = []
    for index, (value, material) in enumerate(materials.items(), 1):
        log.info("%s = %.6g, %d of %d", name, value, index, len(materials))
        rows.append({name: value, **dict.fromkeys(COLUMNS)})
        try:
            rows[-1] |= _row(material)
        except StepError as error:
            log.warning("%s", failure := error)
    if not any(row["liquid"] is not None for row in rows):
        raise failure
    ends = unstable_means(max((each.model for each in materials.values()), key=lambda m: m.epsilon))
    return {"lattice": material.lattice, "middle": ends and round(sum(ends) / 2, 12), "rows": rows}


def _row(material: Material) -> dict[str, Loose]:
    branch, stripes = Branch(material), _stripes(material)

    def either(mu: float) -> tuple[float, float]:
        return min(branch.liquid(mu), stripes(mu))

    if (inside := branch.stable_place(either)) is None:
        raise NoCrystal(
            f"at epsilon = {material.model.epsilon:g} no {material.lattice} crystal is more stable "
            "than both the liquid and the stripes"
        )
    outer = branch.edge(inside, 1, either)
    assert outer is not None
    row = {"liquid": either(outer.chemical_potential)[1], "crystal_outer": outer.mean}
    try:
        inner = branch.edge(inside, -1, either)
    except StepError as error:
        log.warning("towards the stripes, %s", error)
        return row
    if inner is None:
        return row | dict.fromkeys(("crystal_inner", "stripes"), branch.at(0).mean)
    return row | {"crystal_inner": inner.mean, "stripes": either(inner.chemical_potential)[1]}


def _stripes(material: Material) -> Rival:
    """From a table of their energies and its slopes, which are the chemical potentials."""
    branch, found = Branch(replace(material, lattice="stripes")), []
    with contextlib.suppress(NoCrystal):
        for place in np.arange(0, 1.5, 0.04).tolist():
            found.append(branch.at(place))
    if len(found) < 2:
        return lambda mu: (np.inf, np.nan)
    table = np.array(sorted((c.mean, c.energy_density, c.chemical_potential) for c in found)).T
    energy = CubicHermiteSpline(*table)

    def rival(mu: float) -> tuple[float, float]:
        means = np.append(energy.derivative().solve(mu, extrapolate=False), table[0, [0, -1]])
        return min(zip((energy(means) - mu * means).tolist(), means.tolist(), strict=True))

    return rival
