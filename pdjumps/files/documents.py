"""Write the sheets of a workbook, and the tables in JSON, as tab-separated text.

From there they are read as any text file is, with its titles, headers, stamps and numbers. Each
row becomes one line, so a message's "line 12" is a sheet's row 12.
"""

from __future__ import annotations

import csv
import io
import json
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from pdjumps.errors import InputError, first_few, import_extra
from pdjumps.files.file_settings import CELL_BYTES, Allowance, reporting_damage
from pdjumps.frames import vocabulary

CellRows = Iterable[Sequence[Any]]

# Excel's own limit. A damaged sheet may claim to have billions of rows.
MOST_SHEET_ROWS = 2**20
# How JSON starts, unlike a header such as "[Date],[Close]".
JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*([\[\]{]|("[^"]*"|[\d.]+)\s*,))')
_SPACES = re.compile(r"\s*")
_CLOCK = re.compile(r"\d\d?:\d\d")
# A list is judged on this many first records.
_JUDGED_RECORDS = 10
# A key in capitals, such as ESH4 or BTC/USD, is a symbol, unless it is a stamp.
_SYMBOL_KEY = re.compile(r"(?!\d{4}-\d\d)(?=[^A-Z]*[A-Z])[^\sa-z]+")


class Part(NamedTuple):
    """A table's name, the call that gives its rows if it is wanted, and any symbol above it."""

    name: str
    rows: Callable[[], CellRows]
    symbol: str | None = None


def as_text(
    rows: CellRows, allowance: Allowance, decimal: str, is_sheet: bool
) -> tuple[bytes, str | None]:
    """Write rows as lines, within the allowance. Also give their separator."""
    lines, width, charged = [], 0, 0
    for row in rows:
        # One text may fill many cells of a workbook, so the file's size does not bound their sum.
        allowance.spend(sum(len(cell) for cell in row if isinstance(cell, str)))
        cells = [_written(cell, decimal) for cell in row]
        lines.append(cells)
        # In the table every row will be as wide as the widest.
        width = max(width, len(cells))
        allowance.spend(CELL_BYTES * (width * len(lines) - charged))
        charged = width * len(lines)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    if width == 1:  # Whole lines of CSV were pasted into the first column.
        text.writelines(f"{''.join(cells)}\n" for cells in lines)
    elif is_sheet:  # A sheet omits the empty cells that end a row. In JSON a short row is damage.
        writer.writerows(cells and cells + [""] * (width - len(cells)) for cells in lines)
    else:
        writer.writerows(cells if any(cells) else [] for cells in lines)
    return text.getvalue().encode(errors="replace"), "\t" if width > 1 else None


def _written(cell: Any, decimal: str) -> str:
    if cell is None:
        return ""
    if not isinstance(cell, float):
        return " ".join(str(cell).split())
    # The point in 1.234 could be taken to group thousands, and the one in 1.2340 cannot.
    text = repr(cell)
    is_doubtful = text[-4:-3] == "."
    return (f"{text}0" if is_doubtful else text.removesuffix(".0")).replace(".", decimal)


def xlsx_sheets(data: bytes) -> list[Part]:
    """List the sheets of an .xlsx or .xlsm workbook. Formulas give their saved values."""
    openpyxl = import_extra("openpyxl", "openpyxl", "excel")
    # openpyxl warns of styles and extensions that it does not know, which hold no data.
    with reporting_damage("workbook"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
    return [Part(sheet.title, partial(_xlsx_rows, sheet)) for sheet in book.worksheets]


def _xlsx_rows(sheet: Any) -> CellRows:
    # Some programs state a sheet's size wrongly, and openpyxl would stop at the stated size.
    sheet.reset_dimensions()
    rows = sheet.iter_rows(values_only=True)
    yield from islice(rows, MOST_SHEET_ROWS)
    if next(rows, None) is not None:
        raise ValueError(f"a sheet has over {MOST_SHEET_ROWS:,} rows")


def xls_sheets(data: bytes) -> list[Part]:
    """List the sheets of an .xls workbook."""
    xlrd = import_extra("xlrd", "xlrd", "excel")

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return stamp.time() if cell.value < 1 else stamp
        # An error or a truth value is stored as a small number, which must not pass for a price.
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(position: int) -> CellRows:
        return ([value(cell) for cell in row] for row in book.sheet_by_index(position).get_rows())

    with reporting_damage("workbook"):
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )
    return [Part(name, partial(rows, at)) for at, name in enumerate(book.sheet_names())]


def json_tables(text: str) -> list[Part]:
    """List the tables in JSON or JSON lines, each named by the keys that lead to it."""
    # Whole numbers stay text, which keeps every digit of an epoch in nanoseconds.
    decode, values, at = json.JSONDecoder(parse_int=str, strict=False).raw_decode, [], 0
    try:
        while (spaces := _SPACES.match(text, at)) and spaces.end() < len(text):
            value, at = decode(text, spaces.end())
            values.append(value)
        tables = list(_tables_in(values[0] if len(values) == 1 else values, [], None))
        # A lone record is a table of one row, as in a file of JSON lines with one line.
        return tables or [Part("", partial(_records, values))]
    except json.JSONDecodeError as error:
        raise InputError(f"The JSON is damaged ({error}). Mend it, or fetch it again.") from None
    except RecursionError:
        raise InputError("The JSON is nested too deep to be a table of prices.") from None


def _tables_in(node: Any, keys: list[str], symbol: str | None) -> Iterator[Part]:
    """Yield a node if it is a table, and otherwise the tables inside it.

    A table's symbol is a field such as "ticker" beside it, or else a key in capitals above it.
    """
    fields = node.items() if isinstance(node, dict) else ()
    named = [value for key, value in fields if _names_symbol(key) and isinstance(value, str)]
    symbol = named[0] if named else symbol
    if (rows := _rows_of(node)) is not None:
        yield Part(".".join(keys), rows, symbol)
    elif isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            is_symbol = _SYMBOL_KEY.fullmatch(str(key)) and not named
            dated = _with_date(child, node) if isinstance(node, dict) else child
            yield from _tables_in(dated, [*keys, str(key)], str(key) if is_symbol else symbol)


def _with_date(node: Any, envelope: dict[str, Any]) -> Any:
    """Give records that have only a time of day the date of the envelope that holds them."""
    first = node[0] if _is_nested(node) and isinstance(node[0], dict) else {}
    dates = [envelope[key] for key in ("date", "Date", "day") if isinstance(envelope.get(key), str)]
    if not (dates and any(isinstance(cell, str) and _CLOCK.match(cell) for cell in first.values())):
        return node
    return [{"date": dates[0]} | row if isinstance(row, dict) else row for row in node]


def _names_symbol(key: str) -> bool:
    return bool(vocabulary.CONTRACT_HINT.fullmatch(vocabulary.bare_name(key)))


def _rows_of(node: Any) -> Callable[[], CellRows] | None:
    """Give the call that lists a node's rows, if the node is laid out as a table."""
    if isinstance(node, list) and _is_nested(node):
        first = node[0]
        if isinstance(first, list):
            return None if _is_nested(first) else partial(_lists, node)
        # An envelope may be empty, as a holiday's is.
        return None if any(map(_is_envelope, node[:_JUDGED_RECORDS])) else partial(_records, node)
    if not isinstance(node, dict) or not node:
        return None
    if isinstance(node.get("columns"), list) and _is_nested(node.get("data")):
        return partial(_named_lists, node)
    if node.keys() == {"name", "index", "data"} and _is_column(node["data"]):  # A pandas Series.
        return partial(_columns, {"": node["index"], node["name"] or "price": node["data"]})
    # The keys may be stamps, each of a record or of a price.
    if all(key[:1].isdigit() for key in node):
        if all(map(_is_record, node.values())):
            return lambda: _records([{"": key} | row for key, row in node.items()])
        if _is_record(node):
            return node.items
    # Otherwise there may be a list for each column, or its values by stamp as pandas writes them.
    if lists := _parallel_lists(node):
        return partial(_columns, lists)
    if all(_is_record(c) and all(key[:1].isdigit() for key in c) for c in node.values()):
        return partial(_keyed_columns, node)
    return None


def _is_envelope(record: Any) -> bool:
    """Tell whether a record only wraps tables, as a page or a day does, and is no row itself."""
    if not isinstance(record, dict):
        return False
    if any(_is_column(cells) for key, cells in record.items() if vocabulary.role(key) == "time"):
        return True
    inner = [table[0] for table in record.values() if _is_nested(table)]
    # A row of prices may hold a table too, such as an order book, but not one with stamps.
    is_row = _is_stamped(record) and vocabulary.has_price(list(_flattened(record)))
    return any(map(_is_stamped, inner)) if is_row else bool(inner)


def _is_stamped(record: Any) -> bool:
    return isinstance(record, dict) and "time" in map(vocabulary.role, record)


def _parallel_lists(node: dict[str, Any]) -> dict[str, list[Any]]:
    """Find the lists that are a table's columns. Beside a list of stamps they may be nested."""
    lists = {key: cells for key, cells in node.items() if _is_column(cells)}
    stamps = [cells for key, cells in lists.items() if vocabulary.role(key) == "time"]
    if not stamps:
        is_even = len(lists) > 1 and len(set(map(len, lists.values()))) == 1
        return lists if is_even and not any(map(_is_nested, node.values())) else {}
    found: dict[str, list[Any]] = {}
    for key, cells in _lists_in(node, ""):
        # A list of prices of another length is kept, so that it is reported.
        if len(cells) == len(stamps[0]) or vocabulary.has_price([key]):
            found[f"{key} ({len(found)})" if key in found else key] = cells
    return found if len(found) > 1 else {}


def _lists_in(node: Any, key: str) -> Iterator[tuple[str, list[Any]]]:
    """Yield each list of plain values inside a node, with the nearest key."""
    if _is_column(node):
        yield key, node
    elif isinstance(node, dict):
        for inner, child in node.items():
            yield from _lists_in(child, inner)
    elif isinstance(node, list) and len(node) == 1:
        yield from _lists_in(node[0], key)


def _columns(lists: dict[str, list[Any]]) -> CellRows:
    if len(set(map(len, lists.values()))) > 1:
        sizes = first_few([f"{key!r} has {len(cells):,}" for key, cells in lists.items()], 8)
        raise InputError(f"The JSON's lists differ in length: {sizes}. Fetch it again.")
    return [list(lists), *zip(*lists.values(), strict=True)]


def _is_column(node: Any) -> bool:
    """Tell whether a node is a list of plain values."""
    return isinstance(node, list) and bool(node) and not _is_nested(node)


def _is_nested(node: Any) -> bool:
    """Tell whether a node is a list of lists or of records."""
    return isinstance(node, list) and bool(node) and isinstance(node[0], list | dict)


def _is_record(node: Any) -> bool:
    """Tell whether a node has keys, and only plain values."""
    return isinstance(node, dict) and not any(isinstance(v, dict | list) for v in node.values())


def _lists(rows: list[Any]) -> CellRows:
    """Give the rows. One of another kind becomes a single cell, which is reported as damage."""
    return (row if isinstance(row, list) else [row] for row in rows)


def _named_lists(node: dict[str, Any]) -> CellRows:
    """Give the rows under "data", below the names in "columns" and beside any "index"."""
    rows = chain([node["columns"]], _lists(node["data"]))
    if "index" not in node:
        return rows
    return ([label, *row] for label, row in zip(["", *node["index"]], rows, strict=True))


def _keyed_columns(columns: dict[str, dict[str, Any]]) -> CellRows:
    yield ["", *columns]
    for key in dict.fromkeys(chain.from_iterable(columns.values())):
        yield [key, *(column.get(key) for column in columns.values())]


def _records(records: list[Any]) -> CellRows:
    """Give a header of every key that some record has, and then the records' values."""
    flat = [_flattened(record) if isinstance(record, dict) else record for record in records]
    keys = list({key: None for record in flat if isinstance(record, dict) for key in record})
    yield keys
    for record in flat:
        yield [record.get(key) for key in keys] if isinstance(record, dict) else [record]


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Turn {"mid": {"c": 1}} into {"mid.c": 1}."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": cell for inner, cell in value.items()}
        else:
            flat[key] = value
    return flat
