"""The one place that chooses how a step is solved. It needs no mesh, so a dry run can ask too."""

import math
from typing import NamedTuple

from ..physics.model import Model
from .schema import Discretisation

# Skeleton unknowns up to which a factorisation is the faster way, by dimension.
_DIRECT_LIMIT = {1: 10**9, 2: 3_000_000, 3: 60_000}
_SHIFTED_LIMIT = 450_000  # Where each link has its own factors, and the degree is high.


class Problem(NamedTuple):
    model: Model
    numerics: Discretisation
    dimension: int  # of the cells
    is_box: bool  # of equal intervals, quadrilaterals or hexahedra

    @property
    def links(self) -> int:
        return max(2, len(self.model.kernel.coefficients or ()) - 1) + self.model.conserved

    @property
    def has_one_laplacian(self) -> bool:
        """Whether all links are alike, so that a linear step is a function of L."""
        model, tau, mobility = self.model, self.numerics.tau, self.model.mobility.constant
        if mobility is None or self.numerics.follows_the_paper(model):
            return False
        return not model.conserved or math.isclose(tau[2], mobility * tau[0])

    def bar_to_eigenvectors(self) -> str | None:
        """Why the eigenvectors of the axes do not serve, if they do not."""
        if not self.is_box:
            return "it needs a box of equal cells"
        if self.numerics.method != "hdg" and self.dimension > 1:
            return 'it needs discretisation.method = "hdg"'
        if not self.numerics.stable:
            return "it needs a tau that has an energy law"
        return "it needs a mobility that is a formula" if self.model.mobility.needs_ufl else None

    def is_in_eigenvectors(self, preset: str) -> bool:
        if preset not in ("auto", "transform") or self.bar_to_eigenvectors():
            return False
        # The paper's tau_4 costs iterations there. In 1D, that is more than the factors cost.
        is_slower = self.dimension == 1 and self.numerics.follows_the_paper(self.model)
        return preset == "transform" or self.numerics.lean or not is_slower


def bar_to_transforms(is_box: bool, method: str, degree: int, dimension: int) -> str | None:
    """Why Fourier and cosine transforms do not invert the skeleton, if they do not."""
    if not is_box:
        return "it needs a box of equal cells: intervals, quadrilaterals or hexahedra"
    if method != "edg" or degree > 2 or dimension == 1:
        return "it needs EDG at degree 1 or 2; or HDG, with a stable tau and a formula for M"
    return None


def factorising_preset(model: Model, dimension: int, unknowns: float, is_shifted: bool) -> str:
    """`direct`, unless the factors of so many skeleton unknowns would be too large."""
    limit = _DIRECT_LIMIT[dimension]
    if is_shifted:
        sets = 3 if model.thermal or model.inertia else 1  # They keep the factors of four steps.
        limit = max(limit, _SHIFTED_LIMIT // sets)
    return "direct" if unknowns <= limit else "iterative"
