import re

import numpy as np
import pytest

import pfc_firedrake as pfc
from pfc_firedrake.model.amplitudes import equilibrium
from pfc_firedrake.model.bulk import Bulk
from pfc_firedrake.model.kernel import Kernel
from pfc_firedrake.model.lattices import LATTICES
from pfc_firedrake.model.model import Model
from pfc_firedrake.model.splitting import Splitting


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("kernel", "-k^4", "unbounded below"),
        ("kernel", "(1 - k^2)^2 - 1e-9*k^6", "unbounded below"),
        ("kernel", "1 - log(1 + k)", "unbounded below"),
        ("kernel", "1/k^2", "not finite at k = 0"),
        ("kernel", "1/(k - 1.23)^2", "not finite at k = 1.23"),
        ("kernel", "sqrt(2 - k)", "not finite at k = 2"),
        ("kernel", "phi^2", "'phi' is unknown"),
        ("bulk", "0", "unbounded below"),
        ("bulk", "phi^3", "unbounded below"),
        ("bulk", "phi^4 - phi^6/1e6", "unbounded below"),
        ("bulk", "phi^4 - exp(phi)", "unbounded below"),
        ("bulk", "log(cosh(phi))", "unbounded below"),
        ("bulk", "sqrt(phi)", "not finite at phi = -"),
        ("bulk", "phi^4 + 1/(phi - 0.1234)^2", "not finite at phi = 0.123"),
        ("bulk", "phi^4 - abs(phi)", "kink at phi = 0"),
        ("bulk", "phi^4 + cos(phi^4)", "no convex splitting"),
    ],
)
def test_a_model_with_no_energy_is_refused_with_the_reason(key, text, words):
    with pytest.raises(pfc.InputError, match=f"model.{key} = '{re.escape(text)}': .*{words}"):
        pfc.load_case("quickstart", {f"model.{key}": text})


def test_a_quadratic_energy_is_bounded_if_epsilon_is_below_the_kernel():
    assert pfc.load_case("quickstart", {"model.bulk": "0", "model.epsilon": -0.1}).model.bulk == "0"
    linear = {"model.bulk": "phi", "model.epsilon": 0}
    pfc.load_case("quickstart", linear)
    with pytest.raises(pfc.InputError, match="unbounded below"):
        pfc.load_case("quickstart", linear | {"model.dynamics": "non-conserved"})


@pytest.mark.parametrize(
    ("text", "coefficients", "minima", "least"),
    [
        ("(k - 1)^2*(k + 1)^2", (1, -2, 1), (1,), 0),
        ("k^4/2 - 2*k^2", (0, -2, 0.5), (2**0.5,), -2),
        ("(1 - k^2)^4", (1, -4, 6, -4, 1), (1,), 0),
        ("k^2", (0, 1), (), 0),
        ("(1 - k)^2", None, (1,), 0),
        ("k^14", None, (), 0),
        ("1 - exp(-(k - 2*pi)^2)", None, (2 * np.pi,), 0),
    ],
)
def test_what_is_found_of_a_kernel(text, coefficients, minima, least):
    kernel = Kernel(text)
    assert kernel.coefficients == coefficients
    assert kernel.minima == pytest.approx(minima, abs=1e-6)
    assert kernel.least == pytest.approx(least, abs=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "phi^6/6 - phi^3 + phi",
        "cosh(phi) + erf(phi)",
        "phi^4/4 + 15*(abs(phi)^3 - phi^3)",
        "where(phi < 0, phi^4, 2*phi^4) + max(0, phi - 0.3)^3 + cos(3*phi)",
    ],
)
def test_a_bulks_derivatives_and_its_convex_part(text):
    bulk, x, h = Bulk.of(text), np.linspace(-1.51, 1.5, 31), 1e-6
    for function, derivative in ((bulk.value, bulk.potential), (bulk.potential, bulk.slope)):
        difference = (function(x + h) - function(x - h)) / (2 * h)
        np.testing.assert_allclose(derivative(x), difference, atol=1e-6)
    for gap in (0.7, 2e-3, 5e-4):
        change = bulk.value(x + gap) - bulk.value(x)
        np.testing.assert_allclose(bulk.secant(x + gap, x) * gap, change, atol=1e-12)
    np.testing.assert_allclose(bulk.secant(x, x), bulk.potential(x), atol=1e-12)
    convex = Splitting.general(Model(3, bulk_text=text)).convex
    assert convex.slope(np.linspace(-3, 3, 60_001)).min() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "kernel", "mean", "waves", "wanted"),
    [
        ("hexagonal", "(1 - k^2)^2", -0.3, [-4], [0.1348331]),
        ("square", "(1 - k^2)^2*(2 - k^2)^2", -0.3, [2, 4], [0.1521615, 0.0905055]),
        ("bcc", "(1 - k^2)^2", -0.325, [4], [0.0820990]),
        ("fcc", "(1 - k^2)^2*(4/3 - k^2)^2", -0.325, [8, 2], [0.0888285, 0.0665893]),
    ],
)
def test_amplitudes_are_comfits(name, kernel, mean, waves, wanted):
    """There an amplitude multiplies each exp(i k x), and a shell's pattern holds several."""
    found = equilibrium(Model(0.3, kernel), name, mean)
    np.testing.assert_allclose(
        np.divide(found.amplitudes, waves), wanted, rtol=5e-6
    )  # Its minimiser's.


@pytest.mark.parametrize("mean", [0.15, -0.15])
@pytest.mark.parametrize("name", [name for name in LATTICES if name != "honeycomb"])
def test_no_nearby_amplitudes_have_less_energy(name, mean):
    """The energy is taken by Fourier transform, which checks each shell's wavenumber too."""
    model = Model(0.3, "(1 - k^2)^2*(1 + k^2)/40", "phi^4/4 - phi^3/20")
    lattice, found = LATTICES[name], equilibrium(model, name, mean)
    periods = [2 * np.pi * (period or 1) for period in lattice.periods]
    x = np.stack(np.meshgrid(*[np.arange(12) / 12 * p for p in periods], indexing="ij"), axis=-1)
    k = np.meshgrid(*[np.fft.fftfreq(12, p / 24 / np.pi) for p in periods], indexing="ij")
    k2 = lattice.wavenumber**2 * sum(each**2 for each in k)

    def energy(amplitudes):
        field = mean + lattice.pattern(x, tuple(amplitudes))
        power = np.abs(np.fft.fftn(field) / field.size) ** 2
        stiffness = (1 - k2) ** 2 * (1 + k2) / 40 - 0.3
        return (stiffness * power).sum() / 2 + (field**4 / 4 - field**3 / 20).mean()

    nudges = 1e-3 * np.random.default_rng(0).normal(size=(20, len(found.amplitudes)))
    assert min(map(energy, found.amplitudes + nudges)) > energy(found.amplitudes)
