"""A field's samples as other programs save them: .npy, .npz, or a table of text."""

import csv
import io
import math
import re
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..aliases import Rows
from ..case.initial import samples
from ..case.reader import decode_text
from ..errors import InputError
from .mapped import MappedArray

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_COMMENT = re.compile(r'[ \t"]*(%|#(?!N/A|[A-Z/0]+[!?]))')  # Not a spreadsheet's #DIV/0!.
_PIECE = 2**17  # read at a time
_FIELD_NAMES = ("phi", "φ", "ϕ")

Row = tuple[int, list[str]]  # A line's number, and its cells.


@dataclass(frozen=True)
class Samples:
    values: Rows  # [x, y, z]
    axes: list[np.ndarray] | None = None  # Their coordinates, if the file says.


def read_samples(path: Path, dimension: int) -> Samples:
    try:
        with path.open("rb") as file:
            start = file.read(6)
        if start.startswith((b"\x93NUMPY", b"PK")):
            return Samples(_from_numpy(path, dimension))
        if path.suffix.lower() in (".npy", ".npz"):
            raise InputError("this is no NumPy file; write it with numpy.save, or name it .csv")
        return _from_text(decode_text(path.read_bytes()), dimension)
    except OSError as error:
        raise InputError(f"{error.strerror}; paths start at the case file's folder") from None


def _from_numpy(path: Path, dimension: int) -> Rows:
    """An array stays in its file, unless that is compressed."""
    try:
        if np.fromfile(path, "S2", 1)[0] != b"PK":
            return _checked(_mapped(path, 0))
        with np.load(path, allow_pickle=False) as archive:
            member = archive.zip.getinfo((name := _field_in(archive, dimension)) + ".npy")
            if member.compress_type != zipfile.ZIP_STORED:
                return samples(archive[name])
            with archive.zip.open(member) as stream:
                while stream.read(_PIECE):  # For its checksum.
                    pass
        lengths = np.fromfile(path, "<u2", 2, offset=member.header_offset + 26)  # ZIP's own header.
        return _checked(_mapped(path, member.header_offset + 30 + int(lengths.sum())))
    except InputError:
        raise
    except (ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"it is damaged, or holds more than plain numbers ({error})") from None


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_first = npy.read_magic(stream) == (1, 0)
    return (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)


def _mapped(path: Path, offset: int) -> MappedArray:
    with path.open("rb") as stream:
        stream.seek(offset)
        shape, is_fortran, dtype = _header(stream)
        if dtype.hasobject:
            raise ValueError("it holds Python objects")
        return MappedArray(path, stream.tell(), shape, dtype, is_fortran)


def _checked(array: MappedArray) -> Rows:
    size = math.prod(array.stored_shape)
    if not (size and array.ndim):
        return samples(np.empty(0))
    flat = replace(array, stored_shape=(size,))
    for start in range(0, size, _PIECE):
        samples(flat[start : start + _PIECE])
    return array if size > _PIECE else samples(array[:])


def _field_in(archive: np.lib.npyio.NpzFile, dimension: int) -> str:
    names = [name for name in archive.files if name.lower() in _FIELD_NAMES]
    if not names:
        assert archive.zip is not None
        if not all(name.endswith(".npy") for name in archive.zip.namelist()):
            raise InputError("this is no .npz archive; save a spreadsheet as .csv")
        others = [name for name in archive.files if name.lower() not in ("x", "y", "z")]
        shapes = {name: _header(archive.zip.open(name + ".npy"))[0] for name in others}
        names = [name for name in others if len(shapes[name]) == dimension] or others
    if len(names) != 1:
        raise InputError(
            f"it holds the arrays {', '.join(archive.files) or '(none)'}; name the one to use phi"
        )
    return names[0]


def _from_text(text: str, dimension: int) -> Samples:
    if "\0" in text:
        raise InputError("this is no table of text; give .csv, .txt, .npy, .npz or a run's folder")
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
    for number, line in enumerate(text.replace("−", "-").split("\n"), 1):
        line = re.sub(r"[^\S\t]", " ", line).replace("\ufeff", "")
        if _COMMENT.match(line):
            comments += [] if lines else [line.lstrip(' \t"#%')]
        elif line.strip(' \t,;|"') and not line.lower().startswith("sep="):
            lines.append((number, line))
    delimiter = _delimiter([line.strip() for _, line in lines[-2:]])
    rows = []
    for number, line in lines:
        line = re.sub(r"\s+", " ", line.strip()) if delimiter == " " else line
        try:
            cells = next(csv.reader(io.StringIO(line), delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        cells = [cell.strip().lstrip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append((number, cells))
    while rows and not any(cells[0] for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows]
    if delimiter == ",":
        _refuse_decimal_commas(rows)
    return rows, comments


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
    fields = [name for name in others if name in _FIELD_NAMES] or others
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
