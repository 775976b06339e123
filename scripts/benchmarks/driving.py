"""What fields, noise and inertia cost, with automatic numerics on one core."""

import argparse
import time

TERMS = {
    "none": {},
    "a substrate": {"potential": "0.1*cos(sqrt(3)/2*x) * exp(-(y/4)^2)"},
    "a moving gradient": {"epsilon": "0.2 + 0.1*tanh((200 + 0.3*t - x)/25)"},
    "inertia": {"inertia": 1},
    "noise": {"fluctuations": {"temperature": 1e-3}},
}


def timed(name: str, mesh: object, keys: dict, end: float, repeats: int = 1) -> None:
    """The fastest of some runs."""
    import pfc_firedrake as pfc

    start, times = pfc.Initial(liquid=0.285, grains=[pfc.Grain(radius=9, taper=1)]), []
    for _ in range(repeats):
        began = time.perf_counter()
        simulation = pfc.Simulation(mesh, **{"epsilon": 0.3, "initial": start} | keys)
        built = time.perf_counter()
        simulation.run(end)
        times.append((time.perf_counter() - built, built - began))
    geometry, (marching, set_up) = simulation.domain.basis.geometry, min(times)
    print(
        f"| {name} | {geometry.volume:.0f} | {geometry.total_nodes} | {set_up:.1f} "
        f"| {simulation.step} | {marching:.3g} |",
        flush=True,
    )


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    import pfc_firedrake as pfc

    print("| case | measure | nodes | set-up, s | steps | marching, s |")
    pfc.Simulation(pfc.box_mesh([300, 300]), epsilon=0.3, initial=0.1).advance()  # Loads kernels.
    for name, keys in TERMS.items():
        timed(name, pfc.box_mesh([300, 300]), keys, 100, repeats=5)


if __name__ == "__main__":
    main()
