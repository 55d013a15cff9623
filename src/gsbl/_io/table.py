"""Text tables: CSV, TSV and columns between spaces, as people and spreadsheets save them."""

import csv
import re
from pathlib import Path

import numpy as np

from gsbl._errors import InputError
from gsbl._io import cells
from gsbl._io.convert import real, warn
from gsbl._io.data import Data, valid_spacing, zero_index
from gsbl._io.grid import Grid, find_grid
from gsbl._io.text import check_spacing, first_uneven, read_lines
from gsbl._limits import format_shape
from gsbl._types import Array

_TIME = re.compile(
    r"(date|time|datetime|timestamp|zeit|datum|temps|tiempo|fecha)(\s*[(\[].*|[_ /]\w{1,3})?", re.I
)
_COUNTER = re.compile(r"|index|i|n|no\.?|nr\.?|id|#|row|sample|channel|unnamed: 0", re.I)
_AXIS = re.compile(
    r"(t|x|year|month|day|hour|sec(ond)?s?|lag|depth|energy|wavelength|freq(uency)?|position)(\W.*|_.*)?",
    re.I,
)
_CALENDAR = re.compile(r"year|month|day|doy|hour|minute|second", re.I)
_FEWEST_RISING = 8
"""A first column that only rises, or only falls, for this many rows is an axis and not chance."""
_MOST_SIGNALS = 8
"""A bare table with more columns is a picture or a matrix."""
_VALUES_ONLY = "# every column holds values"
_FORMULA = ("=", "+", "-", "@", "\t", "\r")

Label = tuple[int, str, list[str]]
"""A column that is carried and not solved: its place, its header and its cells."""


def _looks_like_axis(values: Array) -> bool:
    if np.isfinite(values).mean() > 0.9:
        values = values[np.isfinite(values)]
    with np.errstate(all="ignore"):
        steps = np.diff(values)
    if not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    return len(values) >= _FEWEST_RISING or (len(values) > 2 and first_uneven(values) is None)


def _calendar_columns(grid: Grid, numeric: dict[int, Array]) -> list[int]:
    """A date that is spread over several columns."""
    return [index for index in numeric if grid.header and _CALENDAR.fullmatch(grid.header[index])]


def _axis_columns(grid: Grid, numeric: dict[int, Array]) -> list[int]:
    """The numeric columns that say where a sample lies; the last one is the time."""
    first = min(numeric)
    found: list[int] = []
    if grid.header is None:
        narrow = 1 < len(numeric) <= _MOST_SIGNALS and "date" not in grid.kinds
        return [first] if narrow and _looks_like_axis(numeric[first]) else []
    if len(calendar := _calendar_columns(grid, numeric)) > 1:
        return calendar[: len(numeric) - 1]
    for index, values in numeric.items():
        name, leading = grid.header[index], index == first + len(found)
        with np.errstate(all="ignore"):
            rising = bool(np.all(np.diff(values) > 0))
            ordered = rising or (np.mean(np.diff(values) > 0) > 0.9 and len(values) >= _FEWEST_RISING)
        if (
            _TIME.fullmatch(name)
            or (leading and rising and _COUNTER.fullmatch(name))
            or (
                ordered
                and _AXIS.fullmatch(name)
                and all(_COUNTER.fullmatch(grid.header[i]) for i in found)
                and "date" not in grid.kinds
            )
        ):
            found.append(index)
    if not found and "date" not in grid.kinds and _looks_like_axis(numeric[first]):
        found = [first]
    return found[: len(numeric) - 1]


def _date_step(dates: list[str], what: str) -> float | None:
    """Seconds from row to row. Dates are even if any way to read them is."""
    readings = list(cells.readings(dates))
    if not readings:
        return None
    best = max(readings, key=lambda axis: first_uneven(axis) or np.inf)
    step = check_spacing(best, what, dates)
    return step if best is readings[0] and len(readings) == 1 else None


def _name_skipped_rows(grid: Grid, text: list[str], name: str) -> None:
    """Without a time column, an empty row may be a sample that is missing."""
    blank = [n for n in range(grid.lines[0], grid.lines[-1]) if not text[n - 1].strip(" \t,;")]
    if blank and len(blank) < len(grid.lines) - 1:
        warn(f"{name}, line {blank[0]}: empty rows are skipped; write NaN where a sample is missing")


def read(path: Path, separator: str | None = None, decimal: str | None = None, matrix: bool = False) -> Data:
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ','; got {decimal!r}")
    text = read_lines(path)
    grid = find_grid(text, path.name, separator, decimal)
    candidates = {
        i: column for i, column in enumerate(grid.columns) if grid.kinds[i] in ("number", "missing")
    }
    if not candidates:
        raise InputError("it holds no column of plain numbers; export numbers alone")
    decimal = decimal or cells.find_decimal(list(candidates.values()), grid.separator)
    numeric = {index: cells.numbers(column, decimal, grid.lines) for index, column in candidates.items()}
    bare = text[0] == _VALUES_ONLY
    header = None if bare else grid.header
    axis_columns = [] if bare or (matrix and header is None) else _axis_columns(grid, numeric)
    names = header or [""] * len(grid.columns)
    labels: list[Label] = [
        (index, names[index], [cells.plain(cell, decimal) for cell in column] if index in numeric else column)
        for index, column in enumerate(grid.columns)
        if index not in numeric or index in axis_columns
    ]
    measured = [index for index in numeric if index not in axis_columns]
    values = np.column_stack([numeric[index] for index in measured])

    time = step = center = unit = None
    dated = [grid.columns[index] for index, kind in enumerate(grid.kinds) if kind == "date"]
    what = f"the time column of {path.name}"
    if dated:
        dates = [" ".join(parts) for parts in zip(*dated[:2], strict=True)]
        time, step, unit = np.array(dates, dtype=object), _date_step(dates, what), "s"
    elif axis_columns and len(_calendar_columns(grid, numeric)) < 2:
        time, name = numeric[axis_columns[-1]], names[axis_columns[-1]]
        step = check_spacing(time, what)
        counts_rows = _COUNTER.fullmatch(name) and time[0] == 0 and step == 1
        center = zero_index(time) if step and not counts_rows else None
    else:
        _name_skipped_rows(grid, text, path.name)

    axes = None if not labels and header is None and values.shape[1] > _MOST_SIGNALS else "XC"
    if not matrix and (values.shape[1] == 1 or (len(values) == 1 and not labels and header is None)):
        values, axes = values.ravel(), "X"
    spacing = valid_spacing([abs(step or 0)])
    columns = tuple(names[index] for index in measured) if header else None
    return Data(
        values,
        axes,
        spacing,
        unit if spacing else None,
        time=time,
        columns=columns,
        center=center,
        _kept={"labels": labels},
    )


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    return "'" + cell if cell.startswith(_FORMULA) and not cells.is_number(cell) else cell


def _matrix(data: Data) -> Array:
    values = np.asarray(data)
    values = values.squeeze() if values.ndim > 2 else values
    if values.ndim > 2:
        raise InputError(
            f"a table holds rows and columns, not {format_shape(data.shape)} values; write .tif or .npy"
        )
    return values if values.ndim == 2 else values.reshape(-1, 1)


def check(data: Data) -> None:
    _matrix(data)


def write(path: Path, data: Data) -> None:
    values = real(_matrix(data), "a table")
    values = values if values.dtype.kind == "f" else values.astype(np.float64)  # 1.0,5.0 is never one number
    columns = [["NaN" if cell == "nan" else cell for cell in map(str, column)] for column in values.T]
    header = list(data.columns) if data.columns else None
    labels = data._kept.get("labels", [])
    if data.time is not None and not labels:
        labels = [
            (
                0,
                data._kept.get("time_name", "time"),
                [f"{x:.12g}" if isinstance(x, float) else str(x) for x in data.time],
            )
        ]
    for place, name, column in labels:
        columns.insert(place, [_as_text(cell) for cell in column])
        if header:
            header.insert(place, name)
    delimiter = {".csv": ",", ".tsv": "\t", ".tab": "\t"}.get(
        path.suffix.lower(), "\t" if header or labels else " "
    )
    marked = not "".join(header or []).isascii()  # without the mark, Excel takes UTF-8 for a code page
    with path.open("w", encoding="utf-8-sig" if marked else "utf-8", newline="") as stream:
        rows = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
        if header:
            rows.writerow(map(_as_text, header))
        elif not labels and 1 < len(columns) <= _MOST_SIGNALS and _looks_like_axis(values[:, 0]):
            stream.write(_VALUES_ONLY + "\n")
        rows.writerows(zip(*columns, strict=True))
