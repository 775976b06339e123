"""Modules that a release had under another name. Importing the old name gives the new module."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "case.formula": "model.formula",
    "case.lattices": "model.lattices",
    "commands": "cli.arguments",
    "discretisation.crystals": "model.crystals",
    "discretisation.mesh": "geometry.mesh",
    "output.march": "driver.march",
    "output.progress": "driver.progress",
    "output.recorder": "recording.recorder",
    "output.signals": "driver.signals",
    "output.snapshot": "recording.snapshot",
    "parallel": "support.parallel",
    "runner": "driver.run",
    "solvers.multigrid": "backends.mesh.multigrid",
    "solvers.presets": "backends.presets",
    "solvers.transform": "backends.mesh.skeleton_transform",
}
_NEW_NAMES = {f"{__package__}.{old}": f"{__package__}.{new}" for old, new in _MOVED.items()}
_OLD_PACKAGES = {f"{__package__}.{name}" for name in ("discretisation", "output", "solvers")}


class MovedModules:
    """A finder and a loader, for `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name not in _NEW_NAMES and name not in _OLD_PACKAGES:
            return None
        return ModuleSpec(name, self, is_package=name in _OLD_PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in _NEW_NAMES:
            sys.modules[module.__name__] = importlib.import_module(_NEW_NAMES[module.__name__])
