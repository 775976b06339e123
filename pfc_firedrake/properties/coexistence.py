"""Where two phases have one chemical potential and one grand potential."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from ..case.material import Material
from ..errors import StepError
from ..model.liquid import liquid_at, unstable_means
from ..support.types import Loose
from .unit_cell import NoCrystal, Perfect, UnitCell

Rival = Callable[[float], tuple[float, float]]  # mu -> its grand potential's density, and its mean

_STRIDE = 0.06  # of the distance from the middle to where the liquid turns stable
_STEPS = 60


class Branch:
    """A lattice's crystals on one side of the phase diagram.

    A place is 0 at the diagram's middle, and 1 where the liquid turns stable.
    """

    def __init__(self, material: Material) -> None:
        self.material, model = material, material.model
        if (ends := unstable_means(model)) is None:
            raise NoCrystal(
                f"no crystal exists at epsilon = {model.epsilon:g}: every liquid is stable"
            )
        self._middle = sum(ends) / 2
        # The sign tells the two sides apart, unless a cubic term has put both on one side of 0.
        is_upper = (material.liquid or 0) >= (0 if ends[0] < 0 < ends[1] else self._middle)
        self._reach = ends[is_upper] - self._middle
        self._cell = UnitCell(model, material.lattice, self._middle + 0.8 * self._reach)
        self._found: dict[float, Perfect] = {}
        self._failed: dict[float, NoCrystal] = {}

    def at(self, place: float, shaken: bool = False) -> Perfect:
        if place in self._failed:
            raise self._failed[place]
        if shaken or place not in self._found:
            nearest = min(self._found, key=lambda other: abs(other - place), default=place)
            mean = self._middle + place * self._reach
            try:
                self._found[place] = self._cell.perfect(mean, self._found.get(nearest), shaken)
            except NoCrystal as error:
                self._failed[place] = error
                raise
        return self._found[place]

    def liquid(self, mu: float) -> tuple[float, float]:
        return liquid_at(self.material.model, mu)

    def excess(self, place: float, rival: Rival) -> float:
        """The crystal's grand potential, less the rival's. Below 0, the crystal wins."""
        try:
            crystal = self.at(place)
        except NoCrystal:
            return np.inf
        return crystal.grand_potential - rival(crystal.chemical_potential)[0]

    def stable_place(self, rival: Rival) -> float | None:
        places = 0.95 - _STRIDE * np.arange(16)
        return next((p for p in places.tolist() if self.excess(p, rival) < 0), None)

    def edge(self, inside: float, way: int, rival: Rival) -> Perfect | None:
        """The last stable crystal, going outwards (1) or inwards (-1). None if it has no last."""
        outside = inside
        for _ in range(_STEPS):
            inside, outside = outside, max(outside + way * _STRIDE, 0)
            if inside == outside:
                return None
            if self.excess(outside, rival) >= 0:
                break
        else:
            raise StepError("the search for coexistence did not converge: the crystal never ends")
        while self.excess(outside, rival) == np.inf:
            if abs(outside - inside) < 1e-4:
                raise NoCrystal(f"there is no coexistence: {self._failed[outside]}")
            if self.excess(middle := (inside + outside) / 2, rival) < 0:
                inside = middle
            else:
                outside = middle
        place = brentq(lambda p: min(self.excess(p, rival), 1), inside, outside, xtol=1e-8)
        return self.at(place, shaken=True)


def coexistence(material: Material) -> dict[str, Loose]:
    branch = Branch(material)
    if (inside := branch.stable_place(branch.liquid)) is None:
        raise NoCrystal(
            f"no {material.lattice} crystal exists at epsilon = {material.model.epsilon:g} that is "
            "more stable than the liquid: it melts, or turns into another pattern"
        )
    solid = branch.edge(inside, 1, branch.liquid)
    assert solid is not None
    return {
        "lattice": material.lattice,
        "solid": solid.mean,
        "liquid": branch.liquid(solid.chemical_potential)[1],
        "chemical_potential": solid.chemical_potential,
        "lattice_constant": solid.lattice_constant,
    }
