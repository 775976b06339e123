"""Energies, fields and parameters as they are typed: what they mean, and what is refused."""

import numpy as np
import pytest
from energies import PLANE, VEGARD, fields_on

import pfc_firedrake as pfc

LOGARITHM = "n^4 + grad2(n) + c*log(c) + grad2(c)"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model.energy": "n^4 + grad2(n) - c^4 + grad2(c)"}, "unbounded below.*past"),
        ({"model.energy": "n^4 + c^4 - 3*n^2*c^2"}, "unbounded below"),
        ({"model.energy": "n^4 + c^4 - grad2(c)"}, "unbounded below.*waves of c"),
        ({"model.energy": "n^4 + c^4 + grad2(n) + grad2(c) + 3*c*lap(n)"}, "waves of n and c"),
        ({"model.energy": "n^4 + c^4 + (1 + a*c)^4*n*lap(lap(n))/2 + grad2(c)"}, "as a square"),
        ({"model.energy": "n^4 + c^4 + b*n"}, "'b' is unknown"),
        ({"model.energy": "n^4 + c^4 + k*n"}, "'k'"),
        ({"model.energy": "n^4 + c^4 + n*conv(c*k^2, n)"}, "conv"),
        ({"model.energy": "n^4 + c^4 + n*conv(1/k^2, n)"}, "not finite at k = 0"),
        ({"model.energy": "n^4 + c^4 + z*n"}, "has no z"),
        ({"model.energy": "n^4"}, "the field c is not in it"),
        ({"model.energy": "n^4 + __import__('os').getpid()*c"}, "model.energy"),
        ({"model.energy": LOGARITHM}, r"outside the range of log\(c\)"),
        ({"model.epsilon": 0.2}, "model.energy is the whole energy"),
        ({"model.inertia": 1}, "model.inertia.*one field"),
        ({"model.parameters.c": 1}, "'c' is taken"),
        ({"model.parameters.pi": 3}, "'pi' is taken"),
        ({"model.parameters.a": "2*d", "model.parameters.d": "a"}, "defined by itself"),
        ({"model.parameters.T": 1}, "model.parameters.T"),
        ({"model.fields.x": {}}, "'x' is taken"),
        ({"model.fields.lap": {}}, "'lap' is taken"),
        ({"model.fields": {"n": {}, "../c": {}}}, "plain letters"),
        ({"model.fields": [f"u{i}" for i in range(9)]}, "at most 8"),
        ({"model.fields.c.mobility": "1 + q"}, "fields.c.mobility.*'q' is unknown"),
        ({"model.fields.c.mobility": -1}, "cannot be negative"),
        ({"initial.fields.m": {"liquid": 0}}, "initial.fields.m: the model has no such field"),
        (
            {"model.energy": "n^4 + c^4 + n*conv(exp(-k^2), c)", "mesh.cell": "triangle"},
            "model.energy.*polynomial",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(keys, words):
    with pytest.raises(pfc.InputError, match=words):
        pfc.load_case("eutectic", keys)


def test_a_density_functional_is_bounded_by_its_mass():
    """Unless it gains from a spike, which a smooth kernel does not see."""
    energy, keys = (
        "n*log(n) - n*conv(exp(-k^2), n)/2",
        {"fields": ["n"], "initial": "0.5 + 0.1*cos(x)"},
    )
    simulation = pfc.Simulation(mesh := pfc.box_mesh([np.pi]), energy=energy, **keys)
    simulation.run(1)
    assert np.ptp(fields_on(simulation, [50])) == pytest.approx(
        0.2 * np.exp(1 / np.e - 2), rel=0.02
    )
    with pytest.raises(pfc.InputError, match="unbounded below"):
        pfc.Simulation(mesh, energy=energy + " - n^2/100", **keys)


def test_a_start_from_an_array_is_held_to_the_range_too():
    start = {"n": 0, "c": np.linspace(-0.2, 0.8, 30)}
    with pytest.raises(pfc.InputError, match=r"outside the range of log\(c\)"):
        pfc.Simulation(pfc.box_mesh([20]), energy=LOGARITHM, fields=["n", "c"], initial=start)


def test_parameters_serve_every_formula_and_number():
    keys = {
        "model": {
            "parameters": {"T": 0.2, "L": "100*T"},
            "epsilon": "0.5 - T",
            "mobility": "1 + T*phi",
        },
        "mesh.size": ["L", "2*L"],
        "initial": {"liquid": "T", "expression": "T*cos(x)", "grains": [{"radius": "L/4"}]},
        "time.end": "10*T",
    }
    case = pfc.load_case("quickstart", keys | {"model.parameters.T": 0.3})
    found = case.model.epsilon, *case.mesh.size, case.initial.grains[0].radius, case.time.end
    assert found == pytest.approx((0.2, 30, 60, 7.5, 3))
    assert "0.3" in case.initial.expression


def test_a_resolved_case_runs_again_and_a_run_starts_another(tmp_path):
    keys = {"mesh.size": [43.8, 50.56], "initial.fields.n.grains.0.radius": 15, "time.end": 4}
    first = pfc.run_case(pfc.load_case("eutectic", keys), tmp_path / "first")
    again = pfc.run_case(pfc.load_case(tmp_path / "first" / "resolved.toml"), tmp_path / "again")
    assert again.energy == first.energy
    with pytest.raises(pfc.InputError, match="model.parameters"):
        changed = pfc.load_case("eutectic", keys | {"model.parameters.d": 0.01})
        pfc.run_case(changed, tmp_path / "first", resume=True)
    keys |= {"initial": {"file": str(tmp_path / "first")}, "time.end": 0}
    del keys["initial.fields.n.grains.0.radius"]
    carried = pfc.run_case(pfc.load_case("eutectic", keys), tmp_path / "carried")
    np.testing.assert_allclose(*(fields_on(each, (9, 9)) for each in (carried, first)), atol=1e-4)


def test_fields_and_states_in_python():
    import firedrake as fd

    mesh = pfc.box_mesh(PLANE, periodic=True)
    start = {
        "n": pfc.Initial(liquid=0, grains=[pfc.Grain(radius=9, taper=1)]),
        "c": "0.1 + a/5*sin(y/4)",
    }
    simulation = pfc.Simulation(mesh, initial=start, **VEGARD)
    simulation.run(3)
    assert fd.assemble(simulation.fields["c"] * fd.dx) == pytest.approx(0.1 * np.prod(PLANE))
    cooler = VEGARD | {"parameters": {"a": 0.25, "d": 0}}
    carried = pfc.Simulation(mesh, initial=simulation.state, **cooler)
    gain = 0.01 * fd.assemble(simulation.fields["n"] ** 2 * fd.dx)
    assert (carried.time, carried.energy) == pytest.approx((3, simulation.energy - gain), rel=1e-4)
