"""Choose the columns that hold the stamps, by names and by values, and make the index."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdjumps.clock.stamps import as_datetimes
from pdjumps.errors import InputError, first_few
from pdjumps.files import offsets, stamp_numbers, stamp_text
from pdjumps.files.cell_patterns import WIDEST_CELL, pattern_groups, pattern_of
from pdjumps.files.file_settings import FileSettings, too_many
from pdjumps.files.header import kind_of
from pdjumps.files.stamp_numbers import DAY_NS, NO_STAMP
from pdjumps.files.table import SAMPLED_CELLS, Table
from pdjumps.frames import vocabulary
from pdjumps.kernels.sample import Bools, Ints

# Times of day are sought beside this many columns of dates. Each search looks at every column.
MOST_DATE_COLUMNS = 10
_TIME_WORD = re.compile("time|date|stamp|yymmdd")
_PLAIN_NUMBER = re.compile(r"[0-9]+([.,][0-9]*)?([eE]\+[0-9]{1,2})?")
_SUFFIX = re.compile(rf"{stamp_text.HALF_DAY}|[-+]\d\d:\d\d", re.IGNORECASE)
_DATE_FIELDS, _CLOCK_FIELDS = ("year", "month", "day"), ("hour", "minute", "second")
_SINCE_MIDNIGHT = (
    "Counts of seconds or milliseconds since midnight are not read: add them to their date with "
    "pd.to_timedelta()."
)


@dataclass(frozen=True)
class FileStamps:
    """A file's index, and how it was read.

    Attributes
    ----------
    index
        One stamp for each row that `Table.kept` marks.
    used
        The columns that the stamps came from, the dates first.
    order
        The order of day, month and year ("dmy", "mdy" or "ymd") if the dates needed one to be
        chosen, and otherwise None.
    """

    index: pd.DatetimeIndex
    used: list[str]
    order: str | None = None


def stamps_of_table(table: Table, settings: FileSettings) -> FileStamps:
    """Read the stamps, and mark in the table the rows that have one."""
    if settings.time is None:
        gather_fields(table)
        day, form, clock = choose_time_columns(table)
    else:
        day, *rest = (table.find("time", name) for name in settings.time)
        form, clock = form_of(table, day) or StampForm("written", True), rest[0] if rest else None
    used = [day] if clock is None else [day, clock]
    spent = attach_suffix(table, used[-1])
    if form.name == "typed" and clock is None:
        index = typed_stamps(table.columns[day])
        kept = _rows_with_stamps(table, used, np.asarray(index.notna()), settings)
        return FileStamps(index if kept.all() else index[kept], used)

    wall, parts, order = _read_days(table, day, form, settings)
    if clock is not None:
        parts = read_times_of_day(table, clock)
        known = (wall != NO_STAMP) & (parts.clock >= 0)
        wall = np.where(known, wall // DAY_NS * DAY_NS + parts.clock, NO_STAMP)
    kept = _rows_with_stamps(table, used, wall != NO_STAMP, settings)
    if parts is not None:
        index = offsets.zoned_index(wall, parts, settings, partial(table.show, used[-1]))
    else:
        index = offsets.naive_index(wall if kept.all() else wall[kept])
        index = index.tz_localize("UTC") if form.name == "epoch" else index
    return FileStamps(index, used + spent, order)


def _read_days(
    table: Table, name: str, form: StampForm, settings: FileSettings
) -> tuple[Ints, stamp_text.StampParts | None, str | None]:
    """Read the column of dates into wall times, in nanoseconds since 1970 or `NO_STAMP`.

    Also gives the parts of text or packed stamps, which hold any zones, and `FileStamps.order`.
    """
    if form.name == "typed":
        index = typed_stamps(table.columns[name]).tz_localize(None)
        return index.as_unit("ns").to_numpy().view(np.int64), None, None
    if form.name == "epoch":
        return stamp_numbers.from_epochs(exact_numbers(table, name)), None, None
    if form.name == "serial":
        return stamp_numbers.from_serials(table.numbers(name)[0]), None, None
    if form.name == "packed":
        parts = stamp_numbers.from_packed(exact_numbers(table, name), form.digits)
        if not stamp_text.are_mostly_dates(parts.dates):
            shown = table.show(name, np.ones(len(parts.dates), bool))
            raise InputError(
                f"The numbers in {name!r} are no dates: {shown}. If other columns hold the "
                f"stamps, name them with time=. {_SINCE_MIDNIGHT}"
            )
    else:
        parts = stamp_text.split_stamps(table.cells(name))
    days, order = stamp_text.to_days(parts.dates, settings, partial(table.show, name))
    known = (days != stamp_text.NO_DAY) & (parts.clock >= 0)
    return np.where(known, days * DAY_NS + parts.clock, NO_STAMP), parts, order


def _rows_with_stamps(table: Table, used: list[str], kept: Bools, settings: FileSettings) -> Bools:
    """Report the rows that have no stamp, and record the others in `table.kept`."""
    if kept.all():
        return kept
    shown = " with ".join(table.show(name, ~kept) for name in used)
    problem = f"Some stamps in {' and '.join(map(repr, used))} cannot be read: {shown}"
    if not kept.any() or (too_many((~kept).sum(), len(kept)) and settings.errors != "ignore"):
        is_ordered = settings.dayfirst is not None or settings.yearfirst
        order = "Check dayfirst= or yearfirst=. " if is_ordered else ""
        counts = f"{_SINCE_MIDNIGHT} " if table.holds_numbers(used[-1]) else ""
        raise InputError(
            f"{problem}. If other columns hold the stamps, name them with time=. {order}{counts}"
            "errors='ignore' leaves these rows out."
        )
    settings.fault("stamps", problem, "such rows are left out")
    table.kept = kept
    return kept


class StampForm(NamedTuple):
    """How a column writes its dates.

    Attributes
    ----------
    name
        "typed" (stored datetimes), "written" (text), "epoch" (a count since 1970), "serial"
        (a spreadsheet's days) or "packed" (20240131).
    has_clock
        Whether the values include a time of day.
    digits
        For numbers, how many digits a typical one has before its point; otherwise 0.
    """

    name: str
    has_clock: bool
    digits: int = 0


def choose_time_columns(table: Table) -> tuple[str, StampForm, str | None]:
    """Pick the column of dates, its form, and the column of times of day if that is separate.

    Columns with names like "date" come first, in the vocabulary's order, and then those that only
    look like dates. Stamps with a time of day are preferred to bare dates.
    """
    named = sorted(filter(_is_named, table.columns), key=vocabulary.rank)
    forms = {name: form for name in named if (form := form_of(table, name))}
    clocks = [name for name in named if name not in forms or 0 < forms[name].digits <= 9]
    # Times of day such as 93000 and 100000 look like dates. In a column named "time" they are
    # times, if they are short or another column has bare dates.
    unnamed = cache(partial(_unnamed_forms, table))
    for name in clocks:
        if name in forms and _is_clock_name(name):
            others = forms | unnamed()
            is_short = forms[name].name == "packed" and forms[name].digits < 8
            if is_short or any(not others[other].has_clock for other in others if other != name):
                del forms[name]
    if not any(vocabulary.role(name) == "time" for name in forms):
        # Dates in the first column come before names like "expiry_date" and "update_time".
        found, first = unnamed(), next(iter(table.columns), "")
        leads = first in found and found[first].name in ("typed", "written")
        forms = {first: found[first]} | forms if leads else forms or found
    if not forms:
        shown = [f"{name}: {''.join(table.sample(name)[:1])!r}" for name in table.columns]
        raise InputError(
            f"No column holds dates that can be read ({first_few(shown, 8)}). Name it with "
            "time='name', or a date and a time of day with time=('date', 'time'). "
            f"{_SINCE_MIDNIGHT}"
        )
    for day in islice(forms, MOST_DATE_COLUMNS):
        if not forms[day].has_clock and (clock := _clock_beside(table, day, clocks)):
            # Join this date and time, unless a column with a better name holds whole stamps.
            whole = [name for name in forms if forms[name].has_clock and name != clock]
            if not whole or vocabulary.rank(whole[0]) > vocabulary.rank(day):
                return day, forms[day], clock
    day = max(forms, key=lambda name: forms[name].has_clock)
    if not forms[day].has_clock:
        others = unnamed()
        day = next((name for name in others if others[name].has_clock), day)
        forms |= others
    return day, forms[day], None


def stamp_columns(table: Table) -> list[str]:
    """List the columns that write dates in the same form as the first that does."""
    found = _unnamed_forms(table)
    forms = {n: found.get(n) or (_is_named(n) and form_of(table, n)) for n in table.columns}
    # Epochs may differ in unit. Packed numbers of another length are times of day.
    kinds = {n: form[:2] if form.name == "epoch" else form for n, form in forms.items() if form}
    first = next(iter(kinds.values()), None)
    return [name for name, kind in kinds.items() if kind == first]


def holds_stamps(table: Table, name: str) -> bool:
    """Tell whether a column of numbers is one more column of times, and so not a price."""
    if vocabulary.role(name) == "time" and not name.isupper():
        return True
    form = form_of(table, name)
    if form is None or form.digits < 8:
        return False
    # Prices are as large in some currencies, but they fall as well as rise.
    steps = np.diff(table.numbers(name)[0])
    is_steady = form.digits >= 10 and not ((steps > 0).any() and (steps < 0).any())
    return _is_named(name) or is_steady or form.digits >= 13


def _is_named(name: str) -> bool:
    """Tell whether a name suggests dates or times."""
    return vocabulary.role(name) == "time" or bool(_TIME_WORD.search(vocabulary.bare_name(name)))


def _is_clock_name(name: str) -> bool:
    return vocabulary.bare_name(name) in vocabulary.CLOCK_NAMES


def _unnamed_forms(table: Table) -> dict[str, StampForm]:
    """Find the columns whose values look like dates, with text and datetimes first."""
    found = {}
    for at, name in enumerate(table.columns):
        is_clock = _is_clock_name(name) and table.holds_numbers(name)
        is_other = vocabulary.role(name) not in (None, "time")
        form = None if is_clock or is_other else form_of(table, name)
        # Prices and volumes can look like any numeric form, so each form needs more evidence.
        if form and form.name == "serial" and at > 0:
            continue
        if form and form.name == "packed" and not _has_real_dates(table, name, form, at):
            continue
        if form and form.name == "epoch" and not _is_in_order(exact_numbers(table, name)):
            continue
        if form:
            found[name] = form
    # Keep only the epochs with the most digits: a trade's serial number can be as large as an epoch
    # in seconds, but seldom as large as one in milliseconds.
    epochs = {name: form.digits for name, form in found.items() if form.name == "epoch"}
    finest = max(epochs.values(), default=0)
    found = {name: form for name, form in found.items() if epochs.get(name, finest) == finest}
    return dict(sorted(found.items(), key=lambda item: item[1].name not in ("typed", "written")))


def _has_real_dates(table: Table, name: str, form: StampForm, position: int) -> bool:
    """Tell whether a column of numbers like 20240131 holds dates, and not prices or volumes.

    Dates of under eight digits must repeat, and lead a file with no header. Longer ones must be
    the first column, or be mostly possible dates.
    """
    if form.digits < 8:
        is_first = position == 0 and not table.has_header
        return is_first and not table.columns[name].is_unique
    values = np.array([float(cell) for cell in table.sample(name) if cell.isdecimal()])
    day = values // 10 ** (form.digits - 8)
    year = day // 10**4
    real = (
        (year >= stamp_text.FIRST_YEAR) & (year <= stamp_text.LAST_YEAR) & (day // 100 % 100 <= 12)
    )
    return position == 0 or 2 * int((real & (day % 100 <= 31)).sum()) > len(values)


def _is_in_order(values: NDArray[Any]) -> bool:
    """Tell whether values nearly always rise, or nearly always fall."""
    steps = np.diff(values)
    turns = min(int((steps > 0).sum()), int((steps < 0).sum()))
    return not len(steps) or not too_many(turns, len(steps))


def form_of(table: Table, name: str) -> StampForm | None:
    """Judge from a sample how a column writes dates, if it does."""
    column = table.columns[name]
    if column.dtype.kind == "M":
        index = (
            typed_stamps(column.iloc[:: len(column) // SAMPLED_CELLS + 1])
            .dropna()
            .tz_localize(None)
        )
        return StampForm("typed", bool((index != index.normalize()).any()))
    sample = table.sample(name)
    if column.dtype.kind == "O":
        stamps = [cell for cell in sample if kind_of(pattern_of(cell)) == "date"]
        if stamps and 2 * len(stamps) >= len(sample):
            return StampForm(
                "written", bool((stamp_text.split_stamps(np.array(stamps, object)).clock > 0).any())
            )
    plain = [cell for cell in sample if len(cell) <= WIDEST_CELL and _PLAIN_NUMBER.fullmatch(cell)]
    numbers = [float(cell.replace(",", ".")) for cell in plain]
    if not numbers or 2 * len(numbers) < len(sample):
        return None
    middle = sorted(numbers)[len(numbers) // 2]
    form, digits = stamp_numbers.form_of_number(middle), len(str(int(middle)))
    if form == "serial" and not any(cell.startswith("0") for cell in sample):
        return StampForm(form, any(number % 1 for number in numbers), digits)
    if form is None:
        return None
    return StampForm("packed" if form == "serial" else form, digits > 8, digits)


def _clock_beside(table: Table, day: str, named: list[str]) -> str | None:
    """Find the times of day that go with a column of dates."""
    names = list(table.columns)
    after = names[names.index(day) + 1 :][:1]
    for name in [*after, *names]:
        if table.columns[name].dtype.kind in "Om" and name != day:
            kinds = Counter(kind_of(pattern_of(cell)) for cell in table.sample(name))
            if table.columns[name].dtype.kind == "m" or 2 * kinds["clock"] > kinds.total():
                return name
    for name in named:
        if name != day and _is_clock_name(name) and table.sample(name):
            return name
    # Whole numbers in the next column are times of day if each could be one, and either some have
    # leading zeros or the dates repeat.
    for name in after:
        sample = table.sample(name)
        if vocabulary.role(name) is None and sample and all(map(str.isdigit, sample)):
            is_padded = any(len(cell) > 3 and cell[0] == "0" for cell in sample)
            looks_right = (
                max(map(len, sample)) > 2 and (read_times_of_day(table, name).clock >= 0).all()
            )
            if looks_right and (is_padded or table.columns[day].duplicated().any()):
                return name
    return None


def gather_fields(table: Table) -> None:
    """Replace columns of year, month and day by "date", and of hour to second by "time"."""
    names = {vocabulary.bare_name(name): name for name in table.columns}
    spent, has_time = [], any(_is_named(name) for key, name in names.items() if key != "day")
    if not has_time and all(field in names for field in _DATE_FIELDS):
        year, month, day = (table.numbers(names[field])[0] for field in _DATE_FIELDS)
        table.columns["date"] = pd.Series((year * 100 + month) * 100 + day)
        spent += [names[field] for field in _DATE_FIELDS]
    if "hour" in names and "minute" in names and "time" not in names:
        day_name = next(filter(_is_named, table.columns), None)
        form = form_of(table, day_name) if day_name else None
        if not (form and form.has_clock):
            fields = [names[field] for field in _CLOCK_FIELDS if field in names]
            hour, minute, second, *_ = [*(table.numbers(name)[0] for name in fields), 0]
            seconds = (hour * 60 + minute) * 60 + second
            table.columns["time"] = pd.Series(pd.to_timedelta(seconds, unit="s"))
            spent += fields
    for name in spent:
        del table.columns[name]


def attach_suffix(table: Table, name: str) -> list[str]:
    """Append a following column of AM and PM, or of offsets, to `name`; list it if so used."""
    names = list(table.columns)
    for after in names[names.index(name) + 1 :][:1]:
        sample = table.sample(after) if table.columns[after].dtype.kind == "O" else []
        if sample and table.columns[name].dtype.kind == "O" and all(map(_SUFFIX.fullmatch, sample)):
            table.columns[name] = table.columns[name].astype(str) + " " + table.columns[after]
            return [after]
    return []


def typed_stamps(column: pd.Series[Any]) -> pd.DatetimeIndex:
    """Index a column that was stored as stamps."""
    return as_datetimes(pd.Index(column))


def exact_numbers(table: Table, name: str) -> NDArray[Any]:
    """Give a column's numbers, as integers if they all are: floats blur nanoseconds."""
    cells = table.cells(name)
    if cells.dtype.kind != "O":
        return cells
    values = np.full(len(cells), -1, np.int64)
    for group in pattern_groups(cells):
        if "." in group.pattern or "," in group.pattern:
            return table.numbers(name)[0]
        if (digits := re.fullmatch(r"\s*(0{1,19})\s*", group.pattern)) is not None:
            values[group.rows] = group.number(range(*digits.span(1)))
    return values


def read_times_of_day(table: Table, name: str) -> stamp_text.StampParts:
    """Read a column of times of day."""
    column, sample = table.columns[name], table.sample(name)
    if column.dtype.kind == "m":
        clock = column.to_numpy("m8[ns]").view(np.int64)
    elif table.holds_numbers(name):
        padded = [len(cell) for cell in sample if cell.isdigit() and cell[0] == "0"]
        clock = stamp_numbers.clock_of(exact_numbers(table, name), max(padded, default=0))
    else:
        return stamp_text.split_stamps(table.cells(name), dated=False)
    return stamp_text.StampParts(
        np.full(len(clock), -1, np.int64),
        clock,
        np.full(len(clock), stamp_text.NO_OFFSET, np.int64),
        {},
    )
