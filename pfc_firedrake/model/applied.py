"""Fields that are applied from outside: an undercooling and a potential, in x, y, z and t."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .formula import Formula

VARIABLES = ("x", "y", "z", "t")
# Where a field is examined when the length of the run may play no part.
ALL_TIMES = np.append(0, np.geomspace(0.1, 1e5, 1201))
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Applied:
    """An epsilon that is a plain number is the model's alone, and None here."""

    epsilon: str | None
    potential: str | None
    coefficients: tuple[str, ...] = ()  # Any others of a typed energy. Each is its own key.

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """By their keys."""
        texts = {"epsilon": self.epsilon, "potential": self.potential}
        texts |= {text: text for text in self.coefficients}
        return {key: Formula(text, VARIABLES) for key, text in texts.items() if text is not None}

    @cached_property
    def moving(self) -> list[str]:
        """The keys of those that change with time."""
        return [key for key, formula in self.formulas.items() if "t" in formula.variables]

    def values(self, key: str, axes: Sequence[np.ndarray], time: np.ndarray | float) -> np.ndarray:
        """The coordinates and the time broadcast, and the result has only the axes it needs."""
        given = dict.fromkeys("xyz", np.float64(0)) | dict(zip("xyz", axes, strict=False))
        return np.asarray(
            self.formulas[key].evaluate(given | {"t": np.asarray(time, float)}), float
        )

    def table(self, key: str, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """[time, point]."""
        values = self.values(key, list(points.T), times[:, None])
        return np.broadcast_to(values, (len(times), len(points)))

    def period(self, points: np.ndarray, start: float, span: float, count: int) -> float:
        """The shortest in which the fields go to and fro, from so many moments; inf if none."""
        # Even samples could meet every cycle at the same phase.
        uneven = np.arange(count) + np.arange(count) ** 2 * _GOLDEN % 1
        tables = (self.table(key, points, start + span / count * uneven) for key in self.moving)
        cycles = max(map(_cycles_in, tables), default=0.0)
        return span / cycles if cycles > 1.25 else np.inf  # A jump is half of one, a pulse one.

    def deepest(self, points: np.ndarray, times: np.ndarray) -> float:
        """The largest finite epsilon there and then."""
        values = self.table("epsilon", points, times)
        return float(values[is_finite].max()) if (is_finite := np.isfinite(values)).any() else 0.0


def _cycles_in(table: np.ndarray) -> float:
    table = np.clip(np.nan_to_num(table), -1e100, 1e100)
    travelled, ranges = np.abs(np.diff(table, axis=0)).sum(), np.ptp(table, axis=0).sum()
    return float(travelled / (2 * ranges + 1e-9 * np.abs(table).sum() / len(table) + 1e-300))
