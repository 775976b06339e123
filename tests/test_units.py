"""The same physics in other units of length, and messages that blame only what the user gave."""

import contextlib

import numpy as np
import pytest
from helpers import on_grid

import pfc_firedrake as pfc
from pfc_firedrake.case.advice import check_case
from pfc_firedrake.case.schema import Case

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

MODELS = {
    "one-mode": lambda k: {"epsilon": 0.25, "kernel": f"(1 - (k/{k})^2)^2"},
    "ramp": lambda k: MODELS["one-mode"](k) | {"epsilon": f"0.2 + 0.003*t*{k * k}"},
    "fronts": lambda k: {"epsilon": 1, "kernel": f"(k/{k})^2"},
}


def in_units(name, k, **tables):
    wave = f"0.27 + 0.3*cos({k}*x*pi/4)*cos({k}*y*pi/6)"
    keys = {"mesh": {"size": [24 / k, 18 / k]}, "initial": {"expression": wave}}
    return Case(model=MODELS[name](k), **keys | {"time": {"end": 20 / k**2}} | tables)


@pytest.mark.parametrize("name", MODELS)
def test_the_unit_of_length_does_not_show(tmp_path, name):
    wanted, *others = (
        on_grid(pfc.run_case(in_units(name, k), tmp_path / str(k)), [24, 18])
        for k in (1, 3000, 20, 2e-4)
    )
    for ours in others:
        assert np.sqrt(np.mean((ours - wanted) ** 2)) < 1e-3 * wanted.std()


@pytest.mark.parametrize("k", [2e10, 1e-8])
def test_a_model_that_is_too_far_off_is_told_how_to_rescale(k):
    with pytest.raises(pfc.InputError, match=r"^model.kernel = .*write \([12]e.\d\d\*k\) for k"):
        in_units("one-mode", k)


def test_no_message_blames_a_key_that_was_chosen():
    with pytest.raises(pfc.InputError, match=r"^mesh.size = .*GB of memory.*a wavelength is 6.28"):
        check_case(in_units("one-mode", 1, mesh={"size": [1e6, 1e6]}))
    model = {"epsilon": 0.25, "fluctuations": {"temperature": 1e-3}}
    keys = {"mesh": {"size": [43.63, 37.78]}, "model": model, "initial": {"liquid": 0.27}}
    with pytest.raises(pfc.InputError, match=r"^time.end = "):
        Case(**keys, time={"end": 1e13})
    check_case(Case(**keys, time={"end": 1}))  # Its own cells are not called too coarse.
    assert in_units("one-mode", 1, time={"end": 1e13}).time.adaptive


@pytest.mark.parametrize(("q", "energy"), [(1, 1e6), (1, 1e-6), (3, 1), (10, 1), (0.3, 1)])
def test_the_unit_of_energy_does_not_show(q, energy):
    """With (q^2 - k^2)^2, phi scales as q^2. A Fourier solver ends at the deviation 0.38361."""
    keys = {"kernel": f"{energy}*({q * q} - k^2)^2", "bulk": f"{energy}*phi^4/4"}
    keys |= {"epsilon": 0.25 * energy * q**4, "initial": f"{q * q}*(0.1 + 0.1*cos({q}*x))"}
    is_far_off = q == 10
    with pytest.warns(pfc.PFCWarning, match="rescale") if is_far_off else contextlib.nullcontext():
        simulation = pfc.Simulation(pfc.box_mesh([16 * np.pi / q], periodic=True), **keys)
    simulation.run(20 / energy / q**6)
    assert on_grid(simulation, [64]).std() / q**2 == pytest.approx(0.38361, rel=2e-3)


def test_the_cutoff_of_noise_follows_the_unit_of_length():
    def deviation(k):
        keys = {"kernel": f"(k/{k})^2", "fluctuations": {"temperature": 1e-3 / k}, "initial": 0}
        simulation = pfc.Simulation(pfc.box_mesh([400 / k]), epsilon=-1, **keys)
        simulation.run(30 / k**2)
        return on_grid(simulation, [2000]).std()

    assert deviation(3000) == pytest.approx(deviation(1), rel=0.15)
