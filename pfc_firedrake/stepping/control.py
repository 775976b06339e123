"""The one place that chooses how a scheme's steps are controlled."""

from collections.abc import Callable

import numpy as np

from ..aliases import Options
from ..case.place import Place
from ..case.schema import Stepping
from ..discretisation.eigen_basis import EigenBasis
from .adaptive import AdaptiveStepper
from .exponential import Exponential
from .field_watch import FieldWatch
from .guarded import Guarded
from .multistep import MultistepControl
from .richardson import Richardson
from .scheme import Scheme
from .schemes.fourth_order import FourthOrder
from .stepper import Stepper
from .switching import FixedSwitch, Switching
from .thermal import ThermalStepper


def step_control(
    scheme: Scheme,
    stepping: Stepping,
    place: Callable[[], Place],
    is_automatic: bool,
    options: Options,
) -> Stepper:
    """Stated numerics keep to their one scheme."""
    if scheme.model.thermal:
        return ThermalStepper(scheme, options)
    may_switch = is_automatic and isinstance(scheme.basis, EigenBasis)
    if not stepping.adaptive:
        if may_switch and isinstance(scheme, FourthOrder) and scheme.is_diagonal:
            return FixedSwitch(scheme, scheme.beside(Exponential))
        return Stepper(scheme)
    points = place().samples if scheme.model.is_driven else np.zeros((1, 1))
    fields = FieldWatch(scheme.model, points, stepping.tolerance)
    if may_switch and isinstance(scheme, FourthOrder):
        one_step = scheme.beside(Exponential) if scheme.is_diagonal else scheme.beside(Richardson)
        return Switching(scheme, one_step, stepping.tolerance, fields)
    if isinstance(scheme, Guarded):
        return MultistepControl(scheme, stepping.tolerance, fields)
    return AdaptiveStepper(scheme, stepping.tolerance, fields)
