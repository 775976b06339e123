"""The paper's stabilisation study: a tau off the relation raises a relaxed state's energy."""

import math
import warnings

import numpy as np
import study
from matplotlib.figure import Figure

import pfc_firedrake as pfc

arguments = study.arguments(study.parser(__doc__, "paper"))
warnings.simplefilter("ignore", pfc.PFCWarning)  # Breaking the law is the point.

mesh = pfc.box_mesh([2 * math.pi] * 2, [24, 24], periodic=True)
noise = pfc.Initial(liquid=0.07, noise=pfc.Noise(amplitude=0.07))
taus = [(10, 10, 10, 20), (1, 1, -10, -30), (1, 1, 1, 3000), (10, 10, 10, 3000)]
figure = Figure(figsize=(8, 5.5), layout="constrained")
rows = []
for tau, axes in zip(taus, figure.subplots(2, 2).flat, strict=True):
    relaxed = pfc.Simulation(
        mesh, epsilon=0.5, dt=1, initial=noise, tau=(tau[0], tau[0], 10, 2 * tau[0])
    )
    relaxed.run(1000)
    switched = pfc.Simulation(
        mesh, epsilon=0.5, dt=1, initial=relaxed.phi, tau=tau, allow_unstable_tau=True
    )
    energies = [switched.energy]
    for _ in range(15):
        switched.advance()
        energies.append(switched.energy)
    axes.plot(energies, ".-")
    axes.set(title=f"τ = {tau}", xlabel="steps after the switch", ylabel="energy")
    axes.set_ylim(min(energies) - 2e-5, max(energies) + 2e-5)  # Rounding is no rise.
    axes.ticklabel_format(useOffset=False)
    rows.append(
        {
            "tau": " ".join(map(str, tau)),
            "energy at the switch": f"{energies[0]:.6f}",
            "15 steps later": f"{energies[-1]:.6f}",
            "largest rise in a step": float(np.diff(energies).max()),
        }
    )
study.report(arguments.output / "stabilisation", rows, figure)
