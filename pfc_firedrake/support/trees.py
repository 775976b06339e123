"""SciPy's k-d tree, made safe beside Firedrake."""

import numpy as np
from scipy import spatial


class KDTree(spatial.KDTree):
    """Loading a kernel makes the process flush subnormal numbers to zero.

    SciPy then recurses for ever when it splits points just above a coordinate of exactly 0.
    """

    def __init__(
        self, points: np.ndarray, boxsize: np.ndarray | None = None, balanced_tree: bool = True
    ) -> None:
        off_zero = np.where(points == 0, 1e-280, points)
        super().__init__(off_zero, balanced_tree=balanced_tree, boxsize=boxsize)
