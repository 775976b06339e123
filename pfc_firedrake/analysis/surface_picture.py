"""A surface drawn in 3D: shaded, with nearer parts over farther ones, and its defects marked."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from scipy.spatial.transform import Rotation

from ..support.trees import KDTree
from .surface_crystal import SurfaceCrystal

_TILT = 40  # degrees, from straight down the axis along which it is thinnest
_LIGHT = np.array([-0.3, 0.4, 0.866])
_MARKS = ((-1, "v", "white", "under six neighbours"), (1, "^", "red", "over six"))


def draw_surface(
    axes: Axes, crystal: SurfaceCrystal, limits: tuple[float, float], behind: bool = False
) -> ScalarMappable:
    surface, colours = crystal.surface, ScalarMappable(Normalize(*limits), colormaps["viridis"])
    view = _view(np.ptp(surface.points, axis=0), behind)
    seen = surface.points @ view
    far_first = surface.triangles[np.argsort(seen[surface.triangles, 2].sum(axis=1))]
    shaded = colours.to_rgba(surface.values)
    shaded[:, :3] *= 0.3 + 0.7 * np.abs(surface.normals @ view @ _LIGHT)[:, None]
    axes.add_collection(TriMesh(Triangulation(*seen.T[:2], far_first), facecolors=shaded), False)
    atoms, spacing = crystal.positions @ view, crystal.lattice_spacing or 7
    # An atom is hidden if a part of the surface lies well in front of it.
    over = KDTree(seen[:, :2]).query(atoms[:, :2], k=8)[1]
    is_seen = seen[over, 2].max(axis=1, initial=-np.inf) < atoms[:, 2] + spacing / 2
    width = np.ptp(seen[:, :2], axis=0).max()
    size = min(90, max(12, (220 * spacing / width) ** 2)) * axes.get_position().width ** 0.5
    for sign, marker, colour, label in _MARKS:
        chosen = is_seen & (np.sign(crystal.network.charge) == sign)
        axes.scatter(
            *atoms[chosen, :2].T, size, colour, marker=marker, edgecolors="black", label=label
        )
    lower, upper = seen.min(axis=0) - width / 50, seen.max(axis=0) + width / 50
    axes.set(xlim=(lower[0], upper[0]), ylim=(lower[1], upper[1]), aspect="equal")
    axes.set_axis_off()
    return colours


def surface_figure(crystal: SurfaceCrystal) -> Figure:
    """From two opposite sides."""
    figure, values = Figure(figsize=(11, 5.6), layout="compressed"), crystal.surface.values
    charge = crystal.summary()["topological_charge"]
    figure.suptitle(f"t = {crystal.time:g}, topological charge {charge}")
    for behind, axes in enumerate(figure.subplots(1, 2)):
        colours = draw_surface(axes, crystal, (values.min(), values.max()), bool(behind))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.colorbar(colours, ax=figure.axes, label="φ", shrink=0.8)
    return figure


def _view(extent: np.ndarray, behind: bool) -> np.ndarray:
    """Positions times this are right, up and towards the eye."""
    thinnest = 2 if extent[2] < 1.1 * extent.min() else int(extent.argmin())
    axes = np.roll(np.eye(3), 2 - thinnest, axis=1)
    turn = Rotation.from_euler("x", _TILT, degrees=True).as_matrix()
    return axes @ turn * ([-1, 1, -1] if behind else 1)
