"""The runs of reproduce.py beside the paper and the reference curves, into DIR/report."""

import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import study

import pfc_firedrake as pfc
from pfc_firedrake.analysis import pictures
from pfc_firedrake.storage.frames import list_frames
from pfc_firedrake.storage.log import read_log

# The times that the paper shows, and its colour scale.
FIGURES = {
    "benchmark": ((0, 5, 10), (0.04, 0.096)),
    "monocrystal": ((0, 20, 40, 60, 80), (-0.67, 0.72)),
    "polycrystal": ((250, 500, 1000, 2000, 3000, 4000), (-0.47, 0.63)),
    "phase-transition": ((300, 500, 700, 900, 1100, 1300), (-0.2, 0.23)),
}


def compare_run(name: str, folder: Path, report: Path) -> dict:
    times, scale = FIGURES[name]
    log, case = read_log(folder), pfc.load_case(folder / "resolved.toml")
    density = log["energy"] / np.prod(case.mesh.size)
    frames = [frame for frame in list_frames(folder) if frame[0] in times] or list_frames(folder)[
        -1:
    ]
    shown = [(f"t = {time:g}", pictures.load_plane(file)) for time, file in frames]
    pictures.save(
        pictures.panels([shown[i : i + 3] for i in range(0, len(shown), 3)]),
        report / f"{name}.png",
        dpi=90,
    )

    figure, axes = study.figure_with_axes(xlabel="time", ylabel="energy per unit area", title=name)
    axes.plot(log["time"][1:], density[1:], label="computed")
    deviation = "no reference"
    if (file := study.REFERENCE / f"{name}.csv").exists():
        curve = np.genfromtxt(file, delimiter=",", names=True)
        computed = np.interp(curve["time"], log["time"], density)
        worst = np.abs(computed - curve["energy_per_volume"])[
            curve["time"] <= log["time"][-1]
        ].max()
        deviation = f"{100 * worst / np.ptp(curve['energy_per_volume']):.2g}%"
        axes.plot(
            curve["time"][::4],
            curve["energy_per_volume"][::4],
            "o",
            fillstyle="none",
            label="spectral",
        )
    axes.legend()
    pictures.save(figure, report / f"{name}-energy.png", dpi=70)
    thinned = np.unique(np.linspace(0, len(density) - 1, 101).round().astype(int))
    study.write_table(
        report / f"{name}-energy.csv",
        [{"time": log["time"][i], "energy_per_volume": f"{density[i]:.9e}"} for i in thinned],
    )

    rows = np.isin(log["time"], [time for time, _ in frames])

    def span(chosen: Any) -> str:
        return f"{log['phi_min'][chosen].min():.3f} to {log['phi_max'][chosen].max():.3f}"

    summary = pfc.analyse(folder).summary()
    return {
        "run": name,
        "reached": f"{log['time'][-1]:g}",
        "off the reference": deviation,
        "range in the frames": span(rows),
        "range at the end": span([-1]),
        "paper's scale": "{} to {}".format(*scale),
        "largest rise": float(np.diff(density[1:]).max()),
        "drift of the mean": float(np.ptp(log["mass"]) / np.prod(case.mesh.size)),
        **{key: summary[key] for key in ("atoms", "grains", "dislocations")},
    }


def compare(output: Path) -> None:
    report = output / "report"
    report.mkdir(exist_ok=True)
    rows = [
        compare_run(name, output / name, report)
        for name in FIGURES
        if (output / name / "solution.pvd").exists()
    ]
    costs = [
        {"experiment": file.stem, **json.loads(file.read_text())}
        for file in sorted(output.glob("*.json"))
    ]
    for name, table in (("runs", rows), ("costs", costs)):
        if table:
            study.report(report / name, table)
    for name in ("accuracy", "error_against_unknowns", "unknown_counts", "stabilisation"):
        for file in output.glob(f"{name}.*"):
            shutil.copy(file, report)
