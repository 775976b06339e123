"""The kinds of value that keys take, and how a wrong one is put into words."""

import difflib
import numbers
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Self, cast, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from ..errors import InputError
from ..model.formula import Formula
from ..model.parameters import names_used, written_out
from ..support.types import Loose

_SPELLINGS = {
    "discretization": "discretisation", "center": "centre", "disk": "disc",
    "quad": "quadrilateral", "grain": "grains",
    "dislocation": "dislocations",
    "nonconserved": "non_conserved", "sc": "simple_cubic", "triangular": "hexagonal",
}  # fmt: skip
_PARAMETERS: ContextVar[Mapping[str, Loose] | None] = ContextVar("parameters", default=None)
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 120


def brief(value: Loose) -> str:
    """A value as it would stand in a case file, cut short if it is long."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict) and value:
        return "{" + ", ".join(f"{key} = {brief(value[key])}" for key in list(value)[:8]) + "}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(brief(item) for item in value[:8])}]"
    return _BRIEF.repr(str(value) if isinstance(value, Path) else value)


def refusal(key: str, value: Loose, mend: str) -> InputError:
    return InputError(f"{key} = {brief(value)}: {mend}")


def canonical(name: str) -> str:
    """A key or a choice, whatever its letter case and spelling."""
    name = name.strip().lower().replace("-", "_").replace(" ", "_")
    return _SPELLINGS.get(name, name)


def suggestion(name: str, known: Iterable[str]) -> str:
    known = list(known)
    nearest = difflib.get_close_matches(name, known, 1, cutoff=0.5)
    return (f"did you mean {nearest[0]}? " if nearest else "") + f"(known: {', '.join(known)})"


@contextmanager
def knowing(parameters: Loose) -> Iterator[None]:
    """Formulas and numbers that are checked meanwhile may use these."""
    known = parameters if isinstance(parameters, Mapping) else None
    token = _PARAMETERS.set(
        known and {str(name): value for name, value in known.items()} or _PARAMETERS.get()
    )
    try:
        yield
    finally:
        _PARAMETERS.reset(token)


def in_full(text: str) -> str:
    return written_out(text, _PARAMETERS.get() or {})


def entry(table: Loose, name: str) -> Loose:
    """Of a table that may not have been checked yet, or be none."""
    items = dict(table).items() if isinstance(table, Mapping | Table) else ()
    return next((value for key, value in items if canonical(str(key)) == name), None)


def mentions(value: Loose) -> set[str]:
    """The names in all the text of a value or a table."""
    if isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        return set().union(*map(mentions, items))
    return names_used(value) if isinstance(value, str) else set()


def number(value: Loose) -> float:
    if isinstance(value, str):
        value = Formula(in_full(value)).constant
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError('give a number, or a constant formula such as "2*pi"')
    if not -1e308 < cast(float, value) < 1e308:
        raise InputError("give a finite number")
    return float(value)


def within(holds: Callable[[float], bool], mend: str) -> BeforeValidator:
    def check(value: Loose) -> float:
        if not holds(result := number(value)):
            raise InputError(mend)
        return result

    return BeforeValidator(check)


def whole(lowest: int, highest: int) -> BeforeValidator:
    def check(value: Loose) -> int:
        result = number(value)
        if not (result.is_integer() and lowest <= result <= highest):
            raise InputError(f"give a whole number from {lowest} to {highest}")
        return int(result)

    return BeforeValidator(check)


def choice(*names: str, **synonyms: str) -> BeforeValidator:
    def check(value: Loose) -> str:
        for name in (*names, *synonyms):
            if isinstance(value, str) and canonical(value) == canonical(name):
                return synonyms.get(name, name)
        raise InputError("use " + " or ".join(f'"{name}"' for name in names))

    return BeforeValidator(check)


def listed(*lengths: int) -> BeforeValidator:
    def check(value: Loose) -> Loose:
        items = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(items, list | tuple) or len(items) not in lengths:
            counts = " or ".join(map(str, lengths)).replace(" or ", ", ", len(lengths) - 2)
            raise InputError(f"give a list of {counts} values")
        return items

    return BeforeValidator(check)


def formula_in(*variables: str) -> BeforeValidator:
    def check(value: Loose) -> str:
        text = in_full(value) if isinstance(value, str) else repr(number(value))
        Formula(text, variables)
        return text

    return BeforeValidator(check)


def flag(value: Loose) -> bool:
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    if not isinstance(value, bool | np.bool_):
        raise InputError("use true or false")
    return bool(value)


def _path(value: Loose) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError("give a path in quotes")
    return Path(value)


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[float, within(lambda value: value > 0, "give a number above 0")]
NotNegative = Annotated[float, within(lambda value: value >= 0, "give a number from 0 up")]
Flag = Annotated[bool, BeforeValidator(flag)]
Seed = Annotated[int, whole(0, 2**53)]
FilePath = Annotated[Path, BeforeValidator(_path)]
Point = Annotated[tuple[Number, ...], listed(1, 2, 3)]
Lengths = Annotated[tuple[Positive, ...], listed(1, 2, 3)]


class TableError(InputError):
    """A mistake in a table. Each enclosing table puts its own key in front."""

    def __init__(self, key: str, complaint: str) -> None:
        super().__init__(key, complaint)
        self.key, self.complaint = key, complaint

    def __str__(self) -> str:
        return self.key + self.complaint


def wrong(key: str, value: Loose, mend: str) -> TableError:
    return TableError(key, f" = {brief(value)}: {mend}")


class Table(BaseModel):
    """A table of a case file: immutable, checked when made, and closed to unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    _typed: dict[str, Loose] = {}  # The values that use parameters, as they were given.

    def __init__(self, /, **keys: Loose) -> None:
        with knowing(entry(keys, "parameters") or entry(entry(keys, "model"), "parameters")):
            try:
                super().__init__(**keys)
            except ValidationError as error:
                raise _first_mistake(error) from None
            if names := (_PARAMETERS.get() or {}).keys():
                given = {canonical(key): value for key, value in keys.items()}
                self._typed = {
                    key: value
                    for key, value in given.items()
                    if _is_plain(getattr(self, key)) and mentions(value) & names
                }

    @classmethod
    def of(cls, keys: Mapping[str, Loose]) -> Self:
        """The table, from values of types as loose as a user's."""
        return cls(**keys)

    def as_typed(self) -> dict[str, Loose]:
        """Every key as plain data, with the parameters still by their names."""

        def plain(value: Loose) -> Loose:
            if isinstance(value, dict):
                return {key: plain(each) for key, each in value.items()}
            if isinstance(value, tuple):
                return tuple(map(plain, value))
            return value.as_typed() if isinstance(value, Table) else value

        return plain(dict(self)) | self._typed

    def given(self) -> dict[str, Loose]:
        """The keys that were set, and not left to their defaults."""
        return {
            name: value
            for name, value in self
            if name in self.model_fields_set and value is not None
        }

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, keys: Loose) -> Loose:
        if isinstance(keys, cls):
            return keys
        if not isinstance(keys, Mapping):
            raise InputError(f"give a table of keys (known: {', '.join(cls.model_fields)})")
        known: dict[str, Loose] = {}
        for key, value in keys.items():
            name = canonical(key)
            if name not in cls.model_fields:
                raise wrong(key, value, f"unknown key; {cls._mend_for(name)}")
            if name in known:
                raise wrong(key, value, f"{name} is given twice; remove one")
            is_list = get_origin(cls.model_fields[name].annotation) is tuple
            known[name] = [value] if is_list and isinstance(value, Table) else value
        return known

    @classmethod
    def _mend_for(cls, name: str) -> str:
        homes = [
            f"{section}.{name}"
            for section, field in cls.model_fields.items()
            if name in getattr(field.annotation, "model_fields", ())
        ]
        return (
            f"did you mean {' or '.join(homes)}?" if homes else suggestion(name, cls.model_fields)
        )


def _is_plain(value: Loose) -> bool:
    return (
        all(map(_is_plain, value))
        if isinstance(value, tuple)
        else isinstance(value, str | int | float)
    )


def _first_mistake(error: ValidationError) -> InputError:
    mistake = error.errors()[0]
    key = "".join(f"[{at}]" if isinstance(at, int) else f".{at}" for at in mistake["loc"])[1:]
    cause = mistake.get("ctx", {}).get("error")
    if isinstance(cause, TableError):
        return TableError(f"{key}.{cause.key}".lstrip("."), cause.complaint)
    if isinstance(cause, InputError) and not key:  # It names its own key.
        return cause
    if mistake["type"] == "missing":
        return TableError(key, " is missing; add it")
    mends = {
        "dict_type": "give a table of keys",
        "tuple_type": "give a list; in a file, start each table with [[double brackets]]",
    }
    return wrong(key, mistake["input"], str(cause or mends.get(mistake["type"], mistake["msg"])))
