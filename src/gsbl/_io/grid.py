"""Find the grid in a text table: its separator, its header, and the rows that hold values."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from gsbl._errors import InputError
from gsbl._io.cells import NUMBER, is_date, is_decorated, is_missing, is_number
from gsbl._io.convert import warn

SPACES, NONE = " ", "\n"
_SEPARATORS = ("\t", ";", "|", ",", SPACES, NONE)
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "none": NONE, "comma": ",", "semicolon": ";"}
_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|%|//|!|;\s*[^\W\d]{4})")
_SAMPLE = 200
_LONGEST_FOOTER = 5

Line = tuple[int, str]


@dataclass(frozen=True)
class Grid:
    separator: str
    header: list[str] | None
    columns: list[list[str]]
    kinds: list[str]
    """Of each column: "number", "date", "word" or "missing"."""
    lines: list[int]
    """Each row's line in the file."""


def _cells(line: str, separator: str) -> list[str]:
    if " #" in line or "\t#" in line:
        line = re.sub(r'(?<=[\d"])\s{1,80}#\s[^"]*$', "", line)
    if separator == SPACES:
        return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^ \t]+)', line)]
    if '"' not in line:
        cells = line.split(separator)
    else:
        delimiter = "\x00" if separator == NONE else separator
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    if "'" in line or "=" in line or "\u200b" in line:  # how spreadsheets mark text
        cells = [
            re.sub(r"""^'(.*)'$|^="(.*)"$|^'|\u200b""", lambda m: m[1] or m[2] or "", cell) for cell in cells
        ]
    return cells


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    return "number" if is_number(cell) else "date" if is_date(cell) else "word"


def _sample(lines: list[Line]) -> list[str]:
    """Lines from all over the file, but mostly not its title."""
    rest = lines[len(lines) // 3 :]
    return [text for _, text in rest[:: max(len(rest) // _SAMPLE, 1)]]


def _score(sample: list[str], separator: str) -> float:
    """How much of the text falls into rows of equal length that hold numbers and little else."""
    rows = [_cells(text, separator) for text in sample]
    rows = [row for row in rows if any(map(is_number, row))]
    if not rows or (separator != NONE and max(map(len, rows)) == 1):
        return 0
    width = Counter(map(len, rows)).most_common(1)[0][0]
    marks = "\t;|" if separator == "," else "\t;|" * (separator == SPACES)
    torn = [
        any(mark in cell for cell in row for mark in marks)
        or (separator == SPACES and any(cell.endswith(",") for cell in row))
        for row in rows
    ]
    return sum(1 if len(row) == width else 0.5 for row, bad in zip(rows, torn, strict=True) if not bad)


def _one_column(lines: list[Line], separator: str, decimal: str | None) -> bool:
    """Whether lines such as `1,5` or `12 345` are one number each. They may be two."""
    start = next((index for index, (_, text) in enumerate(lines) if is_number(text.strip())), 0)
    body = [text.strip() for _, text in lines[start:] if not is_missing(text.strip())]
    split = [_cells(text, separator) for text in body if is_number(text)]
    if (
        len(split) < len(body) - _LONGEST_FOOTER
        or any(
            not is_number(text) and any(map(is_number, _cells(text, separator))) and not text[0].isalpha()
            for text in body
        )
        or not split
    ):
        return False
    if separator == "," and decimal is not None:
        return decimal == "," and all(NUMBER[","].fullmatch(",".join(row)) for row in split)
    if len({len(row) for row in split}) > 1 or any(
        re.match(r"0\d|\d\d+[eE]", cell) for row in split for cell in row[1:]
    ):
        return True
    first = [row[0] for row in split]
    if len(first) > 2 and all(cell.isdecimal() and len(cell) < 20 for cell in first):
        steps = {int(b) - int(a) for a, b in zip(first, first[1:], strict=False)}
        if len(steps) == 1 and steps != {0}:
            return False
    names = len(_cells(lines[start - 1][1], separator)) if start else 0
    if names in (1, len(split[0])):
        return names == 1
    raise InputError(
        f"line {lines[start][0]}: {body[0][:40]!r} is ambiguous: it may be one number or {len(split[0])} columns; "
        f"add a header, or give --separator none or --separator {'comma' if separator == ',' else 'space'} "
        "(separator= in Python)"
    )


def _find_separator(lines: list[Line], decimal: str | None) -> str:
    sample = _sample(lines)
    scores = {separator: _score(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    if scores[best] == 0:
        return next((mark for mark in _SEPARATORS[:4] if all(mark in text for text in sample)), NONE)
    if (
        best == ","
        and scores[SPACES] == scores[","]
        and not any(re.search(r", | ,|\d:\d", text) for text in sample)
    ):
        rows = [_cells(text, SPACES) for text in sample]
        if all(_kind(cell) != "word" for row in rows for cell in row):
            best = SPACES  # decimal commas between spaces
    if (
        best == "\t"
        and len({len(_cells(text, "\t")) for text in sample}) > 1
        and scores[SPACES] > scores["\t"]
    ):
        best = SPACES
    return NONE if best in (",", SPACES) and _one_column(lines, best, decimal) else best


def _column_kinds(rows: list[list[str]]) -> list[str]:
    valued = [row for row in rows if any(map(is_number, row))]
    if not valued:
        example = next((cell for cell in rows[-1][::-1] if cell), "")
        raise InputError(
            f"it holds no column of plain numbers (its last cell is {example[:40]!r}); export numbers alone"
        )
    width = Counter(map(len, valued)).most_common(1)[0][0]
    kinds = []
    for column in zip(*(row for row in valued if len(row) == width), strict=True):
        counts = Counter(
            "number" if kind == "word" and is_decorated(cell) else kind
            for cell in column
            if (kind := _kind(cell)) != "missing"
        )
        kinds.append(counts.most_common(1)[0][0] if counts else "missing")
    return kinds


def _is_values(row: list[str], kinds: list[str]) -> bool:
    """Judged by the first cell that should be a number or a date: a fault further on is an error."""
    for cell, kind in zip(row, kinds, strict=False):
        if kind in ("number", "date") and not is_missing(cell):
            return _kind(cell) != "word" or (
                len(row) > 1 and all(map(is_number, row[1:])) and is_decorated(cell)
            )
    return (
        len(row) >= len(kinds)
        and any(row)
        and all(is_missing(c) or k == "word" for c, k in zip(row, kinds, strict=False))
        and "word" not in kinds[:1]
    )


def _header(candidates: list[str], separator: str, width: int) -> list[str] | None:
    """The last line above the values that has a cell for each column; a row of units does not count."""
    for text in reversed(candidates[-3:]):
        text = text[match.end() :] if (match := re.match(r"\s*(#|%|//|!)+\s*", text)) else text
        row = _cells(text, separator)
        if separator == SPACES and len(row) != width:
            row = re.split(r"\s{2,}" if "  " in text.strip() else r"\s+(?![(\[\s])", text.strip())
        while len(row) > width and not row[-1]:
            row.pop()
        units = all(re.fullmatch(r"[(\[].*[)\]]|", cell) for cell in row)
        if len(row) == width and not units and (width == 1 or sum(map(bool, row)) > 1 or not row[0]):
            return row
    return None


def _join_quoted(lines: list[str]) -> list[Line]:
    """Number the lines, and rejoin a header cell that holds a line break."""
    numbered = list(enumerate(lines, 1))
    for index in range(min(len(lines), 50) - 2, -1, -1):
        (number, text), (_, following) = numbered[index : index + 2]
        if text.count('"') % 2 and following.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', text):
            numbered[index : index + 2] = [(number, f"{text} {following}"), (number + 1, "#")]
    return numbered


def find_grid(text: list[str], name: str, separator: str | None, decimal: str | None) -> Grid:
    if declared := re.fullmatch(r'"?sep=(.)"?[,;]*', text[0].strip(" "), re.I):  # Excel's hint
        text, separator = ["", *text[1:]], separator or declared[1]
    separator = _NAMED.get(separator or "", separator)
    if separator is not None and (len(separator) != 1 or separator == '"'):
        raise InputError(f"the separator must be one character, or tab, space or none; got {separator!r}")
    filled = [
        line for line in _join_quoted(text) if line[1].strip(' \t,;|\u00a0"') or line[1].strip() == '""'
    ]
    lines = [line for line in filled if not _COMMENT.match(line[1])]
    if not lines:
        raise InputError("it holds no values; check that it is the right file")
    separator = separator or _find_separator(lines, decimal)
    kinds = _column_kinds([_cells(line, separator) for line in _sample(lines)])
    rows = [_cells(line, separator) for _, line in lines]
    used = max(index for index, kind in enumerate(kinds) if kind != "missing") + 1

    start = next(
        (
            i
            for i, row in enumerate(rows)
            if _is_values(row, kinds)
            and (len(row) >= used or i + 1 == len(rows) or _is_values(rows[i + 1], kinds))
        ),
        0,
    )
    if rows[start] == ["", *map(str, range(len(kinds) - 1))] and len(kinds) > 1:  # pandas's unnamed columns
        start += 1
    stop = len(rows)
    while (
        stop > max(start + 1, len(rows) - _LONGEST_FOOTER)
        and not _is_values(rows[stop - 1], kinds)
        and rows[stop - 1] != [""]
    ):
        stop -= 1
    if start >= stop:
        raise InputError("it holds a header but no values; check that it is the right file")
    if stop < len(rows):
        warn(f"{name}, line {lines[stop][0]}: {lines[stop][1][:40]!r} is taken for a footer, and left out")
    above = [line for number, line in filled if number < lines[start][0] and line.strip("# ")]
    plain = [line for line in above if not _COMMENT.match(line)]
    header = (
        _header(plain, separator, len(kinds))
        or _header(plain, separator, used)
        or (_header(above[-1:], separator, used) if used > 1 else None)
    )
    rows, numbers = rows[start:stop], [number for number, _ in lines[start:stop]]
    for row, number in zip(rows, numbers, strict=True):
        if len(row) != len(kinds):
            if len(row) < used or any(row[len(kinds) :]):
                raise InputError(
                    f"line {number} has {len(row)} cells where the others have {len(kinds)}; "
                    "give each row every cell, with NaN or an empty cell for a value that is missing"
                )
            row[:] = [*row, *[""] * len(kinds)][: len(kinds)]
    columns = [list(column) for column in zip(*rows, strict=True)]
    header = header and [*header, *[""] * len(kinds)][: len(kinds)]
    # Separators at the ends of the lines make no columns.
    keep = [
        i
        for i, column in enumerate(columns)
        if any(column) or (header and header[i]) or (0 < i < used and any(map(any, columns[:i])))
    ]
    return Grid(
        separator,
        header and [header[i] for i in keep],
        [columns[i] for i in keep],
        [kinds[i] for i in keep],
        numbers,
    )
