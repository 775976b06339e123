"""A simulation's fields as Firedrake functions, which are made when they are first asked for."""

from collections.abc import Callable, Collection

import firedrake as fd
import numpy as np

from ..backends.domain import Domain
from ..errors import InputError


class Functions:
    """They are for reading. Those that are `guarded` are checked for a user's changes."""

    def __init__(
        self, domain: Domain, nodal: Callable[[str], np.ndarray], guarded: Collection[str]
    ) -> None:
        self._domain, self._nodal, self._guarded = domain, nodal, guarded
        self._functions: dict[str, fd.Function] = {}
        self._shown: dict[str, np.ndarray] = {}

    def get(self, name: str, draws: dict[str, int]) -> fd.Function:
        if name not in self._functions:
            self._functions[name] = self._domain.function(name)
            self._show(name, draws)
        return self._functions[name]

    def update(self, draws: dict[str, int]) -> None:
        for name in self._functions:
            self._show(name, draws)

    def check_intact(self) -> None:
        for name, shown in self._shown.items():
            is_intact = np.array_equal(self._functions[name].dat.data_ro, shown)
            if not all(self._domain.comm.allgather(is_intact)):
                given = "simulation.phi" if name == "phi" else "simulation.fields"
                raise InputError(
                    f"{name} is for reading; to go on from a changed field, make a new Simulation "
                    f"with initial={given}"
                )

    def _show(self, name: str, draws: dict[str, int]) -> None:
        self._domain.write(function := self._functions[name], self._nodal(name))
        if name in self._guarded:
            self._shown[name] = function.dat.data_ro.copy()
            function.pfc_draws = draws  # For a simulation that starts from it.
