"""The plots of the measurements that have a curve."""

import numpy as np
from matplotlib.figure import Figure

from ..model.lattices import LATTICES
from ..model.tilts import misfit_angle
from ..support.types import Loose


def diagram_figure(diagram: dict[str, Loose]) -> Figure:
    names = (next(iter(diagram["rows"][0])), "stripes", "crystal_inner", "crystal_outer", "liquid")
    epsilon, *edges = np.array([[row[name] for row in diagram["rows"]] for name in names], float)
    middle = diagram["middle"]
    far = middle + 1.25 * (edges[-1][np.nanargmax(np.abs(edges[-1] - middle))] - middle)
    stripes, inner = edges[:2]
    figure = Figure(figsize=(6.5, 4.5), layout="constrained")
    axes = figure.add_subplot(
        xlabel="mean of φ", ylabel=names[0].replace("epsilon", "ε"), xlim=sorted([middle, far])
    )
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


def alloy_figure(diagram: dict[str, Loose]) -> Figure:
    """Each region of two phases is shaded, and each of one is named."""
    figure = Figure(figsize=(6.5, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel=diagram["concentration"], ylabel=diagram["parameter"])
    regions, named = dict[tuple, list[tuple]](), dict[str, list[tuple]]()
    for row in diagram["rows"]:
        for tangent in row["coexistence"]:
            key = tuple(tangent["phases"])
            key += (sum(own[-1][0] == row["value"] for k, own in regions.items() if k[:2] == key),)
            regions.setdefault(key, []).append((row["value"], *tangent["ends"]))
        ends = [end for each in row["coexistence"] for end in each["ends"]]
        spans = np.reshape([diagram["range"][0], *ends, diagram["range"][1]], (-1, 2))
        phases = [row["phase"], *(each["phases"][1] for each in row["coexistence"])]
        for index, (phase, span) in enumerate(zip(phases, spans, strict=True)):
            side = "" if phase == "liquid" else str(min(index, 1))
            named.setdefault(f"{phase} {side}", []).append((span, row["value"]))
    if (point := diagram["eutectic"]) is not None:
        (left, right), liquid, value = point["solids"], point["liquid"], point["value"]
        sides = {("solid", "liquid"): (left, liquid), ("liquid", "solid"): (liquid, right)}
        for pair, span in (sides | {("solid", "solid"): (left, right)}).items():
            regions.setdefault((*pair, 0), []).append((value, *span))
        axes.plot([left, right], [value, value], "k-", linewidth=1)
        axes.plot(liquid, value, "C3o", zorder=3, label=f"eutectic: {liquid:.3f}, {value:.4g}")
        axes.legend()
    for key, rows in regions.items():
        values, *edges = np.transpose(sorted(rows))
        axes.fill_betweenx(
            values, *edges, color="C0" if key[0] == key[1] else "0.6", alpha=0.4, linewidth=0
        )
        for edge in edges:
            axes.plot(edge, values, "k.-", linewidth=1)
    axes.margins(x=0.2)
    axes.set_xlim(*np.clip(axes.get_xlim(), *diagram["range"]) if regions else diagram["range"])
    for name, places in named.items():
        span, value = places[len(places) // 2]
        axes.text(np.clip(span, *axes.get_xlim()).mean(), value, name.split()[0], ha="center")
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
