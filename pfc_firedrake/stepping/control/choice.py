"""The one place that chooses how a scheme's steps are controlled."""

from collections.abc import Callable

import numpy as np

from ...case.region import Region
from ...case.schema import Stepping
from ..schemes import one_step_scheme
from ..schemes.fourth_order import FourthOrder
from ..schemes.shared.guarded import Guarded
from ..schemes.shared.scheme import Scheme
from .adaptive import AdaptiveStepper
from .field_watch import FieldWatch
from .multistep import MultistepControl
from .stepper import Stepper
from .switching import FixedSwitch, Switching


def step_control(
    scheme: Scheme,
    stepping: Stepping,
    region: Callable[[], Region],
    is_automatic: bool,
) -> Stepper:
    """For one field, stated numerics keep to their one scheme."""
    is_coupled = scheme.equation.coupled is not None  # BDF4 is often unstable for those.
    may_switch = is_coupled or (is_automatic and not scheme.basis.is_nodal)
    if not stepping.adaptive:
        if may_switch and isinstance(scheme, FourthOrder) and (is_coupled or scheme.diagonal):
            return FixedSwitch(scheme, one_step_scheme(scheme.equation))
        return Stepper(scheme)
    points = region().samples if scheme.model.is_driven else np.zeros((1, 1))
    fields = FieldWatch(scheme.model, points, stepping.tolerance)
    if may_switch and isinstance(scheme, FourthOrder):
        return Switching(scheme, one_step_scheme(scheme.equation), stepping.tolerance, fields)
    if isinstance(scheme, Guarded):
        return MultistepControl(scheme, stepping.tolerance, fields)
    return AdaptiveStepper(scheme, stepping.tolerance, fields)
