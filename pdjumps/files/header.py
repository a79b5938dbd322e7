"""Find the separator, the header and the first row of data in the head of a text file."""

from __future__ import annotations

import csv
import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from pdjumps.errors import InputError
from pdjumps.files import cell_patterns, stamp_text
from pdjumps.files.cell_patterns import REMEMBERED_PATTERNS, pattern_of
from pdjumps.files.file_settings import FileSettings, NoTableError, UnreadTableError
from pdjumps.frames import vocabulary

# The earlier wins a tie. The comma comes late, because in a file that also has tabs, semicolons or
# bars it is a decimal mark.
SEPARATORS = "\t;|, "
# How many lines are searched for the data: a few for speed, then many in case titles are long.
HEAD_LINES = (30, 500)
# With fewer rows of data than this in the short search, the long one is made: such rows may be
# titles that quote dates.
ENOUGH_ROWS = 10
# The pattern of a number that could be a stamp: five whole digits or more, as a spreadsheet's count
# of days has, or an epoch in scientific notation.
_COUNTED_STAMP = re.compile(r"\s*(0{5,}([.,]0*)?|0[.,]0+[eE]\+?00)\s*")
# The pattern of a time of day, written or as an epoch.
_TIME_OF_DAY = re.compile("0:00|0{10}")

# The cells of one line, or their kinds.
Line = list[str]


class HeaderLayout(NamedTuple):
    """How a text file is laid out. Lines and columns are counted from zero.

    Attributes
    ----------
    sep
        The character between fields.
    start
        The first line of data.
    stamp_column
        A column that tells data from titles and footers; usually the dates.
    header
        The columns' names, or None if the file has no header.
    header_line
        The header as it is written, by which its repeats are found.
    tickers
        Each column's ticker ("" for none) if the header has a row of fields and a row of tickers.
    rows
        The cells of the first rows of data.
    width
        The usual number of fields in a row.
    """

    sep: str
    start: int
    stamp_column: int
    header: Line | None
    header_line: str | None
    tickers: Line | None
    rows: list[Line]
    width: int


@lru_cache(REMEMBERED_PATTERNS)
def kind_of(pattern: str) -> str:
    """Class a cell's pattern as "date", "clock", "long", "number", "text" or "empty".

    "clock" is a time of day alone. "long" is a number with enough digits to be a stamp.
    """
    if len(pattern) > cell_patterns.LONGEST_MATCHED:
        return "text"
    if cell_patterns.marks_of(pattern):
        return "long" if _COUNTED_STAMP.fullmatch(pattern) else "number"
    if stamp_text.match_stamp(pattern):
        return "date"
    if stamp_text.match_clock(pattern):
        return "clock"
    return "empty" if pattern.strip() in cell_patterns.MISSING else "text"


def cells_of(line: str, sep: str) -> Line:
    """Split one line as pandas will."""
    if '"' not in line:
        return line.split() if sep == " " else [cell.strip() for cell in line.split(sep)]
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=sep, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def find_layout(data: bytes, settings: FileSettings) -> HeaderLayout:
    """Find the separator, the header and the start of the data from the first lines."""
    for count in HEAD_LINES:
        lines = _head(data, count)
        patterns = pattern_of("\n".join(lines)).split("\n")
        sep, kinds, body = _best_split(patterns, settings.sep or SEPARATORS)
        if len(body) >= ENOUGH_ROWS or len(lines) < count:
            break
    if not body:
        shown = [line[:80] for line in lines if line.strip()][:2]
        if not shown:
            raise NoTableError("The file is empty.")
        raise (UnreadTableError if _has_figures(patterns) else NoTableError)(
            f"No row of data, with a date and a number, was found. The file starts {shown}. "
            "If it has such rows, name their separator or code page, as in sep=';' or "
            "encoding='cp1252'. Dates should look like 2024-01-31 09:30."
        )
    width = Counter(len(kinds[at]) for at in body).most_common(1)[0][0]
    body = [at for at in body if len(kinds[at]) == width]
    stamp_column, stamp_kind = _stamp_column([kinds[at] for at in body])
    body = [at for at in body if kinds[at][stamp_column] == stamp_kind]
    rows = [cells_of(lines[at], sep) for at in body]
    above = [cells_of(line, sep) for line in lines[: body[0]]]

    at = _header_row(above, kinds, rows[0], stamp_column)
    tickers_at = None if at is None else _ticker_row(above, at)
    first = 0 if at is None else max(at, tickers_at or 0) + 1
    if above[:1] == [[str(number) for number in range(width)]]:
        # The line 0,1,2,... is what pandas writes for columns with no names.
        first = max(first, 1)
    start = next(
        line
        for line in range(first, body[0] + 1)
        if _belongs(kinds[line], width, stamp_column, under_header=at is not None)
    )
    if at is None:
        return HeaderLayout(sep, start, stamp_column, None, None, None, rows, width)
    header, tickers = above[at], None
    if tickers_at is not None:
        header, tickers = _with_tickers(header, above[tickers_at])
    elif settings.names is None:
        header = _aligned(header, [kinds[line] for line in body], stamp_column, rows[0])
    return HeaderLayout(sep, start, stamp_column, header, lines[at], tickers, rows, width)


def _has_figures(patterns: list[str]) -> bool:
    """Tell a table from notes: half its lines have a number, and another figure for a stamp."""

    def is_row(line: str, sep: str) -> bool:
        cells = cells_of(line, sep)
        numbers = [cell for cell in cells if cell_patterns.marks_of(cell)]
        figures = sum(cell.lstrip("-[(").startswith("0") or "0:00" in cell for cell in cells)
        is_sentence = sep == " " and 2 * figures <= len(cells)
        has_price = any("0.0" in cell or "0,0" in cell for cell in numbers)
        return bool(numbers) and (figures > 1 or has_price) and not is_sentence

    lines = [line for line in patterns if line.strip()]
    return 2 * sum(any(is_row(line, sep) for sep in SEPARATORS) for line in lines) >= len(lines)


def is_vendors_note(data: bytes, column: str | None) -> bool:
    """Tell whether a table from JSON only describes other files, as a manifest or a query does.

    A note names no price. It is a single record, or else has no number with decimals and either
    some text or no time of day.
    """
    names, *rows = [cells_of(line, "\t") for line in _head(data, HEAD_LINES[0]) if line] or [[]]
    is_header = {kind_of(pattern_of(name)) for name in names} <= {"text", "empty"}
    if not is_header or vocabulary.has_price(names) or column in names:
        return False
    patterns = {pattern_of(cell) for row in rows for cell in row}
    has_decimals = any(cell_patterns.marks_of(cell) and "." in cell for cell in patterns)
    has_times = any(_TIME_OF_DAY.search(cell) for cell in patterns)
    return len(rows) < 2 or not (
        has_decimals or (has_times and "text" not in map(kind_of, patterns))
    )


def _head(data: bytes, count: int) -> list[str]:
    end = 0
    for _ in range(count):
        end = data.find(b"\n", end) + 1 or len(data)
    return data[:end].decode().split("\n")[:count]


def _best_split(patterns: list[str], seps: str) -> tuple[str, list[Line], list[int]]:
    """Pick the separator that makes the most lines look like data.

    Gives the separator, the `kind_of` each cell of each line, and the numbers of the lines of
    data. The space is tried only if no other separator finds any data.
    """
    best: tuple[str, list[Line], list[int]] = (seps[0], [], [])
    for sep in seps:
        if (sep == " " and best[2]) or not any(sep in line for line in patterns):
            continue
        split = {line: [kind_of(cell) for cell in cells_of(line, sep)] for line in set(patterns)}
        kinds = [split[line] for line in patterns]
        body = [at for at, row in enumerate(kinds) if _is_data(row, sep)]
        if len(body) > len(best[2]):
            best = (sep, kinds, body)
    return best


def _is_data(kinds: Line, sep: str) -> bool:
    """Tell whether a line with cells of these kinds could hold a stamp and a price."""
    numbers = kinds.count("number") + kinds.count("long")
    if sep == " " and 2 * kinds.count("text") >= len(kinds):  # A sentence that quotes a date.
        return False
    if "date" in kinds:
        return numbers >= 1
    # A long number needs a price beside it. Otherwise year, month, day and price take four columns.
    return numbers >= (2 if "long" in kinds else 4)


def _stamp_column(kinds: list[Line]) -> tuple[int, str]:
    """Find the column most like dates, and its kind. `time_columns` makes the real choice."""
    for kind in ("date", "long", "number"):
        for at, column in enumerate(zip(*kinds, strict=True)):
            if 2 * column.count(kind) > len(column):
                return at, kind
    return 0, kinds[-1][0]


def _header_row(above: list[Line], kinds: list[Line], first: Line, stamp_column: int) -> int | None:
    """Pick the header among the lines above the data; `first` is the first row of data.

    The line with the most known names wins, then the one with the most distinct cells, then the
    last.
    """
    scores, width = [], len(_trimmed(first))
    for at, row in enumerate(above):
        known = sum(vocabulary.role(cell) is not None for cell in row)
        filled = len(set(filter(None, row)))
        is_wide = len(row) >= width - 1 and (filled > 1 or not row[0])
        # A line with numbers and no known name is a damaged row of data, unless its cell over the
        # stamps is empty: then the numbers are tickers.
        numbers = sum(kind in ("number", "long") for kind in kinds[at])
        is_data = "date" in kinds[at] or (numbers and not known and row[stamp_column:][:1] != [""])
        if filled and not is_data and (is_wide or known > 1):
            scores.append((known, filled, at))
    return max(scores)[2] if scores else None


def _ticker_row(above: list[Line], at: int) -> int | None:
    """Find a row of tickers next to the header on line `at`, as yfinance writes one."""
    closes = [cell for cell in above[at] if vocabulary.role(cell) == "close"]
    names = set(closes)
    for other in (at + 1, at - 1):
        if 0 <= other < len(above) and len(above[other]) == len(above[at]):
            labels = above[other]
            pairs = list(zip(above[at], labels, strict=True))
            if any(map(_names_level, labels)) and all(b for a, b in pairs if a in names):
                return other
            if len(names) < len(closes) and len(set(labels) - {""}) > 1:
                return other
    return None


def _names_level(label: str) -> bool:
    """Tell whether a cell is the title of a row of tickers."""
    return vocabulary.bare_name(label) in ("ticker", "symbols")


def _with_tickers(fields: Line, labels: Line) -> tuple[Line, Line | None]:
    """Pair a row of fields with a row of tickers, and give each column's name and ticker.

    If the supposed tickers are "bid" and "ask", they become part of the names.
    """
    # Over the stamps, yfinance writes the titles of the two rows: "Price" and "Ticker".
    pairs = [
        ("timestamp", "") if _names_level(label) else (field, label)
        for field, label in zip(fields, labels, strict=True)
    ]
    real = {label for field, label in pairs if vocabulary.role(field) in vocabulary.PRICES}
    fields, tickers, last = [field for field, _ in pairs], [], ""
    for field, label in pairs:
        # A spreadsheet writes a merged cell once, and leaves the cells after it empty.
        last = label or last
        tickers.append(last if last in real and vocabulary.role(field) != "time" else "")
    if {vocabulary.role(ticker) for ticker in tickers if ticker} == {"bid", "ask"}:
        return [" ".join(pair).strip() for pair in zip(tickers, fields, strict=True)], None
    return fields, tickers


def _belongs(kinds: Line, width: int, stamp_column: int, under_header: bool) -> bool:
    """Tell a row of data, however damaged, from a title or a row of units."""
    has_number = "number" in kinds or "long" in kinds
    if under_header:
        return has_number or "date" in kinds
    if kinds[stamp_column:][:1] == ["date"]:
        return has_number or len(kinds) == width
    is_full = len(kinds) >= width and 2 * kinds.count("empty") < width
    return has_number and (is_full or "text" not in kinds)


def _trimmed(row: Line) -> Line:
    """Drop the empty cells at the end of a row."""
    return row[: max((at + 1 for at, cell in enumerate(row) if cell), default=0)]


def _aligned(header: Line, kinds: list[Line], stamp_column: int, first: Line) -> Line:
    """Add a blank name where the header lacks one, so that each name is over its column.

    Either one name covers both a date and a time of day, or the first column has no name.
    """
    header = _trimmed(header)
    filled = max(at + 1 for row in kinds for at, kind in enumerate(row) if kind != "empty")
    times = [at for at, name in enumerate(header) if vocabulary.role(name) == "time"]
    after = stamp_column + 1
    is_clock = kinds[0][after:][:1] == ["clock"]
    over_clock = vocabulary.role(header[after]) if after < len(header) else None
    if is_clock and over_clock != "time" and (over_clock or filled > len(header)):
        header = [*header[:after], "", *header[after:]]
    # A decimal comma that splits 100,5 also gives a surplus field, and leaves only whole numbers.
    is_split = all(cell.isdigit() for cell in first[after:])
    is_shifted = times[0] == stamp_column - 1 if times else not (stamp_column or is_split)
    if filled == len(header) + 1 and is_shifted:
        header = ["", *header]  # R leaves the column of row names without a name.
    if filled > len(header):
        raise InputError(
            f"The header names {len(header)} columns, {header}, but the rows have {filled}: "
            f"{first}. Name them all with names=[...]. If a decimal comma splits the numbers, "
            "save the file with semicolons."
        )
    return header
