"""The table [model]."""

from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ..errors import InputError
from ..model.applied import ALL_TIMES, VARIABLES, Applied
from ..model.formula import Formula
from ..model.mobility import GivenMobility, Mobility
from ..model.model import ONE_MODE_KERNEL, QUARTIC_BULK, ModelError, Thermal
from ..model.model import Model as Physics
from ..support.types import Loose
from .initial import check_coordinates
from .region import Region
from .values import NotNegative, Positive, Seed, Table, choice, formula_in, number, wrong

_DEEPEST_QUENCH = 0.5  # A ramp with no end is planned for this far.
_ABSURD = 10.0
_USUAL_CUTOFF = 2.0  # of the finest wavenumber that the kernel favours


def _field(value: Loose) -> float | str:
    if isinstance(value, str) and Formula(value, VARIABLES).variables:
        return value
    if callable(value):
        raise InputError('give a number, or a formula in x, y, z and t such as "0.01*x"')
    return number(Formula(value, VARIABLES).constant if isinstance(value, str) else value)


Field = Annotated[float | str, BeforeValidator(_field)]


class Fluctuations(Table):
    """Thermal noise, in the waves up to a cutoff."""

    temperature: NotNegative
    cutoff: Positive | None = None
    seed: Seed = 0


class Model(Table):
    epsilon: Field
    kernel: Annotated[str, formula_in("k")] = ONE_MODE_KERNEL
    bulk: Annotated[str, formula_in("phi")] = QUARTIC_BULK
    dynamics: Annotated[str, choice("conserved", "non-conserved")] = "conserved"
    mobility: Annotated[str, formula_in("phi")] = "1"
    mobility_treatment: Annotated[str, choice("lagged", "implicit")] = "lagged"
    exact: Annotated[str, formula_in(*VARIABLES)] | None = None
    potential: Field | None = None
    fluctuations: Fluctuations | None = None
    inertia: NotNegative = 0.0

    @property
    def applied(self) -> Applied | None:
        epsilon = self.epsilon if isinstance(self.epsilon, str) else None
        potential = str(self.potential) if self.potential else None
        return Applied(epsilon, potential) if epsilon or potential else None

    def physics(
        self, mobility: GivenMobility | None = None, region: Callable[[], Region] | None = None
    ) -> Physics:
        """The model that this table states, with a mobility from Python if there is one.

        An epsilon that varies is judged in the `place`, or else at the origin.
        """
        epsilon, noise = self.epsilon, self.fluctuations
        if isinstance(epsilon, str):
            epsilon = self._deepest(np.zeros((1, 1)) if region is None else region().few_samples)
        thermal = None
        if noise is not None and noise.temperature:
            usual = _USUAL_CUTOFF * Physics(epsilon, self.kernel, self.bulk).finest_wavenumber
            thermal = Thermal(noise.temperature, noise.cutoff or usual, noise.seed)
        return Physics(
            epsilon,
            self.kernel,
            self.bulk,
            self.dynamics == "conserved",
            Mobility(self.mobility if mobility is None else mobility),
            self.mobility_treatment == "implicit",
            self.applied,
            thermal,
            self.inertia,
        )

    def check(self, model: Physics, has_exact: bool) -> None:
        try:
            model.check(has_exact)
        except ModelError as error:
            value = getattr(self, error.key)
            raise wrong(
                error.key, value.given() if isinstance(value, Table) else value, error.reason
            ) from None

    def check_dimension(self, dimension: int, section: str = "") -> None:
        for key in ("epsilon", "potential", "exact"):
            if isinstance(text := getattr(self, key), str):
                check_coordinates(section + key, text, dimension)

    def _deepest(self, points: np.ndarray) -> float:
        assert self.applied is not None
        model = Physics(0.0, self.kernel, self.bulk, self.dynamics == "conserved")
        all_times = model.time_unit * ALL_TIMES
        parts = all_times[:1], all_times[all_times[-1] / 2 > all_times], all_times
        first, earlier, ever = (self.applied.deepest(points, times) for times in parts)
        planned = max(first, model.kernel.least) + _DEEPEST_QUENCH
        if ever > earlier + 0.01 or ever > planned + _ABSURD:  # It may rise until it overflows.
            ever = min(ever, planned, max(first, 0.99))  # The paper's splitting needs it below 1.
        return float(f"{ever:.3g}")

    @model_validator(mode="after")
    def _has_an_energy(self) -> Self:
        model = self.physics()
        if (model.mobility.constant or 0) < 0:
            raise wrong("mobility", self.mobility, "a mobility cannot be negative; give 0 or more")
        self.check(model, self.exact is not None)
        if self.exact is not None and model.kernel.coefficients is None:
            raise wrong("exact", self.exact, "its source term needs a polynomial kernel")
        return self
