"""What a measurement needs of a case: the model, the mean and the lattice."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ..model.lattices import natural_lattice
from ..model.model import Model as Physics
from ..model.relaxed import resting_mean
from ..support.types import Loose
from .initial import Crystal, Initial
from .reader import load_tables, overridden
from .schema import Case, Model
from .values import Table, TableError, canonical, refusal

Source = Case | str | Path | Mapping[str, Loose]  # Or a case's tables.
_UNIFORM = {"epsilon": "set it to a number", "potential": "set it to 0"}


class _Tables(Table):
    """A measurement chooses its own cell and numerics, so the other tables play no part."""

    model: Model
    initial: Initial = Initial()
    mesh: Loose = None
    discretisation: Loose = None
    time: Loose = None
    solver: Loose = None
    output: Loose = None
    versions: Loose = None


@dataclass(frozen=True)
class Material:
    model: Physics
    liquid: float | None
    lattice: str

    @property
    def mean(self) -> float:
        """Where mass is not conserved, only an estimate to start from."""
        self.check_mean()
        return resting_mean(self.model, self.lattice, self.liquid or 0.0)

    def check_conserved(self) -> None:
        if not self.model.conserved:
            mend = (
                "with no mass to conserve, every phase has mu = 0 and its own mean, so no means "
                'coexist; use `pfc measure crystal`, or set it to "conserved"'
            )
            raise refusal("model.dynamics", "non-conserved", mend)

    def check_mean(self) -> None:
        if self.liquid is None and self.model.conserved:
            raise TableError("initial.liquid", " is missing; it is the mean of phi to measure at")


def load_material(
    case: Source, lattice: str | None = None, overrides: Mapping[str, Loose] | None = None
) -> Material:
    """With no `lattice`, that of the case's first crystal; or else hexagonal, and in 3D bcc."""
    if isinstance(case, str | Path):
        given = load_tables(case, overrides)
    else:
        given = overridden(case.model_dump() if isinstance(case, Case) else case, overrides)
    has_model = "model" in map(canonical, given)
    tables = _Tables.of(given if has_model else {**given, "model": {}})
    for key in tables.model.applied.formulas if tables.model.applied else ():
        mend = "a property belongs to a uniform material; " + _UNIFORM[key]
        raise refusal(f"model.{key}", getattr(tables.model, key), mend)
    model = replace(tables.model.physics(), thermal=None, inertia=0.0)
    if model.kernel.wavenumber is None:
        mend = "it favours no wavelength, so no crystal exists; give it a minimum above k = 0"
        raise refusal("model.kernel", model.kernel_text, mend)
    mesh = tables.mesh if isinstance(tables.mesh, Mapping) else {}
    mesh = {canonical(key): value for key, value in mesh.items()}
    is_solid = isinstance(mesh.get("size"), list | tuple) and len(mesh["size"]) == 3
    natural = natural_lattice(3 if is_solid or canonical(str(mesh.get("shape"))) == "ball" else 2)
    names = [Crystal(lattice=lattice), *tables.initial.crystals().values()]
    name = next((each.lattice for each in names if each.lattice), natural)
    return Material(model, tables.initial.liquid, name)
