"""The plots of the measurements that have a curve."""

import numpy as np
from matplotlib.figure import Figure

from ..model.lattices import LATTICES
from ..model.tilts import misfit_angle
from ..support.types import Loose


def diagram_figure(diagram: dict[str, Loose]) -> Figure:
    names = ("epsilon", "stripes", "crystal_inner", "crystal_outer", "liquid")
    epsilon, *edges = np.array([[row[name] for row in diagram["rows"]] for name in names], float)
    middle = diagram["middle"]
    far = middle + 1.25 * (edges[-1][np.nanargmax(np.abs(edges[-1] - middle))] - middle)
    stripes, inner = edges[:2]
    figure = Figure(figsize=(6.5, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="mean of φ", ylabel="ε", xlim=sorted([middle, far]))
    for label, a, b, colour in (
        ("stripes", middle, stripes, "C2"),
        (diagram["lattice"], inner, edges[2], "C0"),
        ("liquid", edges[3], far, "C1"),
        ("coexistence", stripes, inner, "0.6"),
        (None, edges[2], edges[3], "0.6"),
    ):
        axes.fill_betweenx(epsilon, a, b, color=colour, alpha=0.4, linewidth=0, label=label)
    for edge in edges:
        axes.plot(edge, epsilon, "k.-", linewidth=1)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def boundaries_figure(result: dict[str, Loose]) -> Figure:
    angles, energies = np.array([(row["angle"], row["energy"]) for row in result["boundaries"]]).T
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="tilt angle (degrees)", ylabel="boundary energy")
    axes.plot(angles, energies, "o", label="measured")
    if (fit := result["read_shockley"]) is not None:
        symmetry = LATTICES[result["lattice"]].symmetry
        last = symmetry if angles.max() > symmetry / 2 else min(1.2 * angles.max(), symmetry / 2)
        degrees = np.linspace(0, last, 402)[1:-1]
        theta = np.radians(misfit_angle(degrees, symmetry))
        label = f"Read–Shockley: {fit['e0']:.3g} θ ({fit['a']:.3g} − ln θ)"
        axes.plot(degrees, fit["e0"] * theta * (fit["a"] - np.log(theta)), label=label)
    axes.set(xlim=0, ylim=(0, 1.25 * energies.max()))
    axes.legend()
    return figure
