"""An energy's stiffness terms, regrouped so that their separate bounds add up to a tight one.

(1 - R k^2)^2 is nearly 0 at k = 1 wherever R is, but 1, -2 R k^2 and R^2 k^4 each vary with R. So
the kernels are combined into one that is there at the pattern's wavenumber, and others that vanish.
"""

import itertools
import math
import operator
from dataclasses import replace

import numpy as np

from .coupled import Coupling
from .formula import Derived, Formula
from .functional import Energy, Stiffness
from .kernel import Kernel

_ANCHORS = (1.0, 1.05, 2.0, 0.5, 3.0, 1.5)  # in the pattern's wavenumber
# A projected square has jumps, which make grad2 answer the finest waves far more strongly.
# This is a margin found by trial: with a third of it, the steps of a square crystal collapse.
_FROM_JUMPS = 200


def anchored(coupling: Coupling, cells_top_k2: float = math.inf) -> Energy:
    """`cells_top_k2` is the finest wave that a basis holds, if it has jumps beyond that."""
    energy, given = coupling.energy, list(coupling.energy.stiffness)
    rough = Kernel(f"k^2 + {_FROM_JUMPS / cells_top_k2:.2g}*k^4")
    for index in energy.along_gradients:
        given[index] = given[index]._replace(kernel=rough)
    terms = [each for each in given if each.coefficient.constant is not None]
    varying = (each for each in given if each.coefficient.constant is None)
    for (i, j), group in itertools.groupby(varying, key=lambda each: each[:2]):
        scale = coupling.parts[j if j in coupling.densities else i].scale
        terms += _eliminated(list(group), scale)
    watched = [each.coefficient for each in terms if each.coefficient.constant is None]
    logarithms = energy.survey.watched[len(watched) :]
    survey = replace(energy.survey, watched=(*watched, *logarithms))
    return replace(energy, stiffness=tuple(terms), survey=survey)


def _eliminated(terms: list[Stiffness], scale: float) -> list[Stiffness]:
    """Gauss's elimination at each anchor, by the kernel that is the least larger anywhere else."""
    done, everywhere = [], (scale * np.linspace(0, 4, 41)) ** 2
    for k2 in (scale * np.array(_ANCHORS)) ** 2:
        shares = [abs(t.kernel(k2)) / (np.abs(t.kernel(everywhere)).max() + 1e-300) for t in terms]
        if len(terms) < 2 or max(shares) < 1e-6:
            continue
        pivot = terms.pop(int(np.argmax(shares)))
        for index, term in enumerate(terms):
            ratio = float(term.kernel(k2) / pivot.kernel(k2))
            kernel = Kernel(Derived(f"{term.kernel.text} - ({ratio!r})*({pivot.kernel.text})"))
            terms[index] = term._replace(kernel=kernel)
            own, other = pivot.coefficient, term.coefficient
            tree = operator.add, own.tree, (operator.mul, ratio, other.tree)
            pivot = pivot._replace(
                coefficient=Formula.of_tree(tree, own.variables | other.variables)
            )
        done.append(pivot)
    return done + terms
