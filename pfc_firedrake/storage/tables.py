"""A field's samples in a table of text, as people and spreadsheets save one."""

import csv
import itertools
import re
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..support.types import Rows

FIELD_NAMES = ("phi", "φ", "ϕ")
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_COMMENT = re.compile(r'[ \t"]*(%|#(?!N/A|[A-Z/0]+[!?]))')  # Not a spreadsheet's #DIV/0!.
_MOST_HEADINGS = 50  # lines

Row = tuple[int, list[str]]  # A line's number, and its cells.


@dataclass(frozen=True)
class Samples:
    values: Rows  # [x, y, z]
    axes: list[np.ndarray] | None = None  # Their coordinates, if the file says.


def from_text(text: str, dimension: int) -> Samples:
    if "\0" in text:
        raise InputError("this is no table of text; give .csv, .txt, .npy, .npz or a run's folder")
    text = re.sub(r"[^\S\t\n]", " ", text.replace("−", "-")).replace("\ufeff", "")
    try:
        return _from_numbers(text, dimension)
    except InputError:
        if (points := _among_other_columns(text.split("\n"), dimension)) is None:
            raise
    return _from_points(points)


def _from_numbers(text: str, dimension: int) -> Samples:
    rows, comments = _rows(text)
    head = 0
    while head < len(rows) and _is_heading(rows[head][1]):
        head += 1
    headings, body = [cells for _, cells in rows[:head]], rows[head:]
    if not body:
        raise InputError("it has no rows of numbers")
    # A title may stand above the names, and units below them.
    names = next((cells for cells in headings if "x" in map(str.lower, cells)), [])
    names = names or (headings or [re.split(r"[\s,;]+", "".join(comments[-1:]).strip())])[-1]
    if _first_column_is_labels(names if headings else [], body):
        names, body = names[1:], [(number, cells[1:]) for number, cells in body]
    elif not headings and len(body) > 1 and _counts(body[0][1], body[1][1]):
        body = body[1:]  # pandas numbers the columns.
    table = _numbers(body)
    if (
        headings
        and len(names) == table.shape[1] + 1
        and " " not in text.split("\n")[body[0][0] - 1]
    ):
        raise InputError(f"its column {names[-1]} has no values; fill it, or remove its name")
    if len(names) == table.shape[1] and (columns := _point_columns(names, dimension)):
        return _from_points(table[:, columns])
    if headings and _counts(*([cells[at] for _, cells in body] for at in (0, -1))):
        table = table[:, 1:]  # Its rows are numbered.
    _refuse_unnamed_coordinates(table, dimension)
    if dimension == 3:
        raise InputError("a table has 2 axes; for 3D, give columns x, y, z, phi, or a .npy file")
    return Samples(table.ravel() if dimension == 1 and 1 in table.shape else table)


def _rows(text: str) -> tuple[list[Row], list[str]]:
    """The lines that hold something, split into cells; and the comments above them."""
    lines: list[tuple[int, str]] = []
    comments = []
    for number, line in enumerate(text.split("\n"), 1):
        if _COMMENT.match(line):
            comments += [] if lines else [line.lstrip(' \t"#%')]
        elif line.strip(' \t,;|"') and not line.lower().startswith("sep="):
            lines.append((number, line))
    delimiter = _delimiter([line.strip() for _, line in lines[-2:]])
    rows = []
    for number, line in lines:
        rows += _split([line], delimiter, number)
    while rows and not any(cells[0] for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows]
    if delimiter == ",":
        _refuse_decimal_commas(rows)
    return rows, comments


def _split(lines: list[str], delimiter: str, first: int) -> list[Row]:
    """Lines that are numbered from `first`. A cell in quotes may go on over several."""
    tidy = (re.sub(r"\s+", " ", line.strip()) if delimiter == " " else line for line in lines)
    reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in ([cell.strip().lstrip("'") for cell in each] for each in reader):
            while cells and not cells[-1]:
                cells.pop()
            rows.append((first + reader.line_num - 1, cells))
    except csv.Error as error:
        raise InputError(f"line {first + reader.line_num - 1}: {error}") from None
    return rows


def _among_other_columns(lines: list[str], dimension: int) -> np.ndarray | None:
    """The columns x, y, z and phi of a list of points that has more. Those may hold anything."""
    axes, nearest_first = list("xyz"[:dimension]), list(enumerate(lines[:_MOST_HEADINGS], 1))[::-1]
    for (number, line), delimiter in itertools.product(nearest_first, ";\t|, "):
        heading = re.sub(r"\s*(\(.*?\)|\[.*?\])", "", line.lstrip("#% "))
        names = [name.lower() for name in _split([heading], delimiter, number)[0][1]]
        if len(names) <= dimension or not set(axes) <= set(names):
            continue
        x = names.index("x")

        def is_point(row: list[str], x: int = x) -> bool:
            return len(row) > x and _NUMBER.fullmatch(row[x]) is not None

        body = [row for row in _split(lines[number:], delimiter, number + 1) if row[1]]
        if line.startswith('"') and all(len(row) == len(names) + 1 for _, row in body):
            body = [(at, row[1:]) for at, row in body]  # R names its rows, but not that column.
        body = [
            (at, row) for at, row in body if not _COMMENT.match(row[0]) or (x and is_point(row))
        ]
        body = body[bool(body) and not is_point(body[0][1]) :]  # Units may stand below the names.
        if any(len(row) > dimension + 1 for _, row in body) and is_point(body[0][1]):
            return _needed_columns(names, body, dimension, delimiter)
    return None


def _needed_columns(
    names: list[str], body: list[Row], dimension: int, delimiter: str
) -> np.ndarray:
    def holds_numbers(column: int) -> bool:
        cells = (cell for _, row in body for cell in row[column : column + 1])
        return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(body)

    is_kept = (
        name in (*"xyz"[:dimension], *FIELD_NAMES) or holds_numbers(i)
        for i, name in enumerate(names)
    )
    kept = [name for name, keep in zip(names, is_kept, strict=True) if name and keep]
    columns = [names.index(kept[i]) for i in _point_columns(kept, dimension)]
    end, rows = max(columns) + 1, []
    for number, row in body:
        # A note may be absent, or have the delimiter in it. That must not shift what is read.
        if len(row) < len(names):
            is_sound = delimiter != " " or end == len(columns)
        else:  # With commas, a number in a note's place may be the rest of a decimal.
            note = row[max(end, len(names) - 1) :]
            is_safe = delimiter != "," and end == len(columns) < len(names)
            is_sound = len(row) == len(names) or is_safe or not _NUMBER.fullmatch(note[0])
        if not is_sound:
            raise InputError(
                f"line {number} has {len(row)} values for {len(names)} columns; put text in "
                "quotes, and write decimals with a point"
            )
        row = row + [""] * end
        rows.append((number, [row[i] if i in columns else "0" for i in range(end)]))
    return _numbers(rows)[:, columns]


def _delimiter(lines: list[str]) -> str:
    """That of the fullest row of numbers among the lines."""
    line = max(reversed(lines), key=lambda each: len(re.findall(r"\b\d", each)), default="")
    words = [word.strip('"') for word in line.split()]
    has_decimal_commas = len(words) > 1 and all(map(_DECIMAL_COMMA.fullmatch, words))
    marks = ";\t|" if has_decimal_commas else ";\t|,"
    return next((mark for mark in marks if mark in line), " ")


def _refuse_decimal_commas(rows: list[Row]) -> None:
    """0,25 is one number in half of the world, and two in the rest."""
    if all(len(cells) % 2 == 0 for _, cells in rows[-2:]):
        pairs = [
            (whole, fraction)
            for _, cells in rows[-2:]
            for whole, fraction in zip(cells[::2], cells[1::2], strict=True)
        ]
        if all(
            re.fullmatch(r"-?\d,\d+(e-?\d+)?", ",".join(pair).lower()) for pair in pairs
        ) and any(len(fraction) > 1 or int(fraction) > 1 for _, fraction in pairs):
            raise InputError(
                f"line {rows[-1][0]}: '{','.join(pairs[-1])}' may be one number with a decimal "
                "comma, or two; write decimals with a point, or part the values with semicolons"
            )


def _is_heading(cells: list[str]) -> bool:
    """A title or the columns' names. A row with a stray word among its numbers is neither."""
    numbers = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
    if numbers[0]:
        return False
    if not all(numbers[1:]) or len(cells) == 1:
        return True
    is_corner = not cells[0] or re.fullmatch(r"(?i)[xyij]\s*[/\\]\s*[xyij]", cells[0])
    return bool(is_corner) and _rises_evenly(np.array([_value(cell) for cell in cells[1:]]))


def _rises_evenly(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and steps.min() > 0 and np.ptp(steps) < 0.02 * steps.mean())


def _value(cell: str) -> float:
    text = cell.replace(",", ".").lower().replace("d", "e")
    return float(text) if _NUMBER.fullmatch(cell) else np.nan


def _first_column_is_labels(names: list[str], body: list[Row]) -> bool:
    has_corner = bool(names) and (not names[0] or re.search(r"[/\\]", names[0]) is not None)
    return has_corner or (len(body) > 1 and not any(_NUMBER.fullmatch(c[0]) for _, c in body))


def _counts(cells: list[str], others: list[str]) -> bool:
    """Whether the cells read 0, 1, 2... or 1, 2, 3..., beside others that are no whole numbers."""
    runs = ([str(first + i) for i in range(len(cells))] for first in (0, 1))
    return len(cells) > 1 and cells in runs and not all(cell.isdecimal() for cell in others)


def _numbers(body: list[Row]) -> np.ndarray:
    width = len(body[0][1])
    table = np.empty((len(body), width))
    for row, (number, cells) in enumerate(body):
        if len(cells) != width:
            raise InputError(
                f"line {number} has {len(cells)} values and line {body[0][0]} has {width}; make "
                "the rows equal, and start any other line with #"
            )
        table[row] = [_value(cell) for cell in cells]
        if not (finite := np.isfinite(table[row])).all():
            column = int(finite.argmin())
            raise InputError(
                f"line {number}, value {column + 1}: '{cells[column][:30]}' is not a finite number"
            )
    return table


def _point_columns(names: list[str], dimension: int) -> list[int]:
    """Those of x, y, z and then phi, if the table lists points."""
    names = [re.sub(r"\s*[(\[].*", "", name).lower() for name in names]
    axes = list("xyz"[:dimension])
    if not set(axes) <= set(names):
        return []
    others = [name for name in names if name not in axes]
    fields = [name for name in others if name in FIELD_NAMES] or others
    if len(fields) != 1:
        raise InputError(f"its columns are {', '.join(names)}; name the one to use phi")
    return [names.index(name) for name in (*axes, *fields)]


def _from_points(table: np.ndarray) -> Samples:
    grid = _grid_of(table[:, :-1])
    if grid is None:
        raise InputError("its points do not fill a regular grid, each once; resample them on one")
    axes, indices = grid
    values = np.empty([len(axis) for axis in axes])
    values[indices] = table[:, -1]
    return Samples(values, axes)


def _grid_of(points: np.ndarray) -> tuple[list[np.ndarray], tuple[np.ndarray, ...]] | None:
    axes, indices = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    even = all(map(_rises_evenly, axes))
    whole = np.prod([len(x) for x in axes]) == len(points) == len(np.unique(points, axis=0))
    return (list(axes), indices) if even and whole else None


def _refuse_unnamed_coordinates(table: np.ndarray, dimension: int) -> None:
    rows, columns = table.shape
    if columns == dimension + 1 and rows > 3 and _grid_of(table[:, :-1]) is not None:
        heading = ",".join([*"xyz"[:dimension], "phi"])
        raise InputError(
            f"its first columns look like coordinates; if they are, put the line {heading} on top"
        )
    for name, edge, rest in (("column", table[:, 0], table[:, 1:]), ("row", table[0], table[1:])):
        rises = len(edge) > 3 and _rises_evenly(edge[1:])
        if rises and rest.size and edge.max() > max(2, 2 * np.abs(rest[1:, 1:]).max(initial=0)):
            raise InputError(
                f"its first {name} ({edge[0]:g}, {edge[1]:g}, ... {edge[-1]:g}) looks like labels "
                "or coordinates, not like phi; remove it"
            )
