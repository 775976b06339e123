import contextlib
import math

import numpy as np
import pytest
from helpers import floats
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pfc_firedrake import InputError
from pfc_firedrake.model.formula import NUMPY_FUNCTIONS, Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*x^2 + 1", 19),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("1/2", 0.5),
        ("Sin(PI/2)*X", 3),
        ("2·π − x", 2 * math.pi - 3),
        ("2⋅x – 4∗x", -6),
        ("x +\n  ln(e)", 4),
        ("where(x > 2, max(x, 5), 0)", 5),
        ("where(1 > 2, x, 7)", 7),
        ("atan2(x, x) + erf(0)", math.pi / 4),
    ],
)
def test_values(text, value):
    assert Formula(text, "x").evaluate({"x": np.float64(3)}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("open('f')", "no function 'open'"),
        ("x.real", "not allowed"),
        ("[x for x in (1,)]", "not allowed"),
        ("lambda: 1", "not allowed"),
        ("'a'", "not allowed"),
        ("2j", "not allowed"),
        ("x # + 1", "#"),
        ("2x", "2\\*x"),
        ("", "no formula"),
        ("sinn(x)", "use sin"),
        ("sin(x, x)", "takes 1"),
        ("y", "unknown"),
        ("x/0", "divides by zero"),
        ("sqrt(-1)", "not a finite"),
        ("1e999", "not a finite"),
        ("9^9^9", "limit of 32"),
        ("((9^32)^32)^32", "not a finite"),
        ("(" * 31 + "x" + ")" * 31, "nested"),
        ("-" * 3000 + "x", "chained"),
        ("x" + "+x" * 1900, "chained"),
        ("x+" * 2001, "limit is 4000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        Formula(text, "x")


def _combine(parts):
    operations = {"+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b}
    binary = st.builds(
        lambda a, sign, b: (f"({a[0]}) {sign} ({b[0]})", operations[sign](a[1], b[1])),
        parts,
        st.sampled_from(sorted(operations)),
        parts,
    )
    call = st.builds(
        lambda name, a: (f"{name}({a[0]})", getattr(math, name)(a[1])),
        st.sampled_from(["sin", "cos", "tanh", "atan"]),
        parts,
    )
    return binary | call | parts.map(lambda a: (f"tanh({a[0]})^3", math.tanh(a[1]) ** 3))


_LEAVES = st.just(("x", 0.7)) | floats(-3, 3).map(lambda value: (repr(value), value))


@given(st.recursive(_LEAVES, _combine, max_leaves=10))
def test_random_formulas_have_the_value_that_they_were_built_with(built):
    text, value = built
    assume(text.count("(") <= 30)
    assert Formula(text, "x").evaluate({"x": 0.7}) == pytest.approx(value, abs=1e-9)


_TOKENS = st.sampled_from(
    "x 0 1 2.5 1e308 pi sin( where( max( ( ) , + - * / ^ < . _ [ ] ' if".split()
)


@settings(max_examples=500)
@given(st.text(max_size=30) | st.lists(_TOKENS, max_size=10).map("".join))
def test_any_text_is_refused_or_gives_numbers(text):
    with contextlib.suppress(InputError):
        assert np.asarray(Formula(text, "x").evaluate({"x": np.arange(3.0)})).dtype == float


@pytest.mark.parametrize("name", sorted(NUMPY_FUNCTIONS))
def test_ufl_agrees_with_numpy(name):
    import ufl

    from pfc_firedrake.forms.ufl_model import UFL_FUNCTIONS

    arguments = {"where": "x < 1, x, 2", "atan2": "x, 2", "min": "x, 2", "max": "x, 2"}
    formula = Formula(f"{name}({arguments.get(name, 'x')})", "x")
    symbolic = formula.evaluate({"x": ufl.variable(ufl.as_ufl(0.3))}, UFL_FUNCTIONS)
    assert symbolic(()) == pytest.approx(formula.evaluate({"x": 0.3}))
