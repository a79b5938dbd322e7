"""Join several files, or assets that stand side by side in one, and tell when assets mix."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdjumps.errors import InputError, first_few
from pdjumps.files import offsets
from pdjumps.files.cell_patterns import pattern_of
from pdjumps.files.file_settings import FileSettings
from pdjumps.files.header import kind_of
from pdjumps.files.table import Table
from pdjumps.files.time_columns import choose_time_columns, stamp_columns
from pdjumps.frames import vocabulary
from pdjumps.frames.assets import holds_labels, is_rolled
from pdjumps.frames.by_values import is_like_prices

# Matches the two warnings about a column of symbols. The command heeds the symbols itself.
SYMBOLS_WARNING = "The column .* (rolls from|names .* assets)"
# With more than this share of rows on another symbol's stamp, a Series of them is plainly mixed.
_PLAINLY_SHARED = 0.25
# What is added to a repeated name, by us or by pandas: "Date (2)", "Date.1".
_REPEAT = re.compile(r"( \(\d{1,6}\)|\.\d{1,6})$")


class NamedFrame(NamedTuple):
    """The prices of one file or one block of columns, and its name for messages."""

    name: str
    frame: pd.DataFrame


def join_files(files: list[NamedFrame], settings: FileSettings) -> pd.DataFrame:
    """Put files end to end, the one that starts earliest first."""
    files = _without_side_tables(files, settings) if len(files) > 1 else files
    if len(files) == 1:
        return files[0].frame
    # Sort by integers: naive and zoned stamps do not compare, and `join_indexes` reports those.
    files = sorted(files, key=lambda file: file.frame.index.min().value)
    joined = _end_to_end(files)
    for (name, frame), (next_name, following) in pairwise(files):
        if odd := set(frame.columns.symmetric_difference(following.columns)) & {*vocabulary.ORDER}:
            problem = f"Only one of {name} and {next_name} has {', '.join(sorted(odd))}"
            settings.fault("columns", problem, "what a file lacks is NaN")
    _report_conflicts(files, settings)
    return joined


def _end_to_end(parts: list[NamedFrame]) -> pd.DataFrame:
    indexes = [pd.DatetimeIndex(frame.index) for _, frame in parts]
    index = offsets.join_indexes(indexes, [name for name, _ in parts])
    joined = pd.concat([frame.reset_index(drop=True) for _, frame in parts], ignore_index=True)
    joined.index = index.rename("timestamp")
    return joined


def _without_side_tables(files: list[NamedFrame], settings: FileSettings) -> list[NamedFrame]:
    """Leave out tables of another sort, such as dividends or a vendor's list of its symbols.

    They have bare dates, and their columns are not those of any file with times of day.
    """
    bare = [_has_bare_dates(frame) for _, frame in files]
    layouts = {frozenset(f.frame) for f, is_bare in zip(files, bare, strict=True) if not is_bare}
    kept = []
    for file in files:
        if layouts and frozenset(file.frame) not in layouts:
            problem = f"{file.name} has bare dates, and other columns than the intraday files"
            settings.fault("side", f"{problem} (choose with member= or a glob)", "it is left out")
        else:
            kept.append(file)
    return kept


def _has_bare_dates(frame: pd.DataFrame) -> bool:
    # The last stamp alone nearly always shows a time of day, and is quicker.
    walls = (pd.DatetimeIndex(part).tz_localize(None) for part in (frame.index[-1:], frame.index))
    return all((wall == wall.normalize()).all() for wall in walls)


def _report_conflicts(files: list[NamedFrame], settings: FileSettings) -> None:
    """Report each file that disagrees with any earlier one. The files are sorted by their start."""
    # The earlier files that reach past the start of this one: name, end, and prices by asset.
    reaching: list[tuple[str, pd.Timestamp, dict[Hashable, pd.Series[Any]]]] = []
    starts = [frame.index.min() for _, frame in files]
    for at, (name, frame) in enumerate(files):
        end = frame.index.max()
        reaching = [earlier for earlier in reaching if earlier[1] > starts[at]]
        if not reaching and not any(end > start for start in starts[at + 1 : at + 2]):
            continue
        prices = _prices_by_asset(frame)
        for other_name, _, others in reaching:
            if any(_differ(others[key], prices[key], key) for key in others.keys() & prices.keys()):
                settings.fault(
                    "overlap",
                    f"{other_name} and {name} hold different rows from {starts[at]} on, like two "
                    "assets (if so, name them: pd.concat(read_prices(f).assign(symbol=f) for f in "
                    "files), or with member= for those in one file)",
                    "all their rows are kept",
                )
                break
        reaching.append((name, end, prices))


def _prices_by_asset(frame: pd.DataFrame) -> dict[Hashable, pd.Series[Any]]:
    """Key a file's prices by symbol or by column, or by None if it does not name its asset."""
    if "close" not in frame:
        return {} if "symbol" in frame else dict(frame.select_dtypes("number").items())
    if "symbol" not in frame:
        return {None: frame["close"]}
    return dict(list(frame["close"].groupby(frame["symbol"].to_numpy())))


def _differ(one: pd.Series[Any], other: pd.Series[Any], asset: Hashable) -> bool:
    """Tell whether two files' prices of one asset contradict each other."""
    if asset is None:
        # With no name to show that the asset is the same, the overlaps must be alike in full.
        start, end = other.index.min(), min(one.index.max(), other.index.max())
        one, other = (part[(part.index >= start) & (part.index <= end)] for part in (one, other))
        return not np.array_equal(one, other, equal_nan=True)
    one, other = (part.dropna().groupby(level=0).last() for part in (one, other))
    shared = one.index.intersection(other.index)
    return not np.array_equal(one[shared], other[shared])


def side_by_side(table: Table, settings: FileSettings) -> list[Table]:
    """Cut a table into blocks if it repeats its columns for each asset, stamps included.

    Gives only the block that `column=` is in, and the whole table if all blocks share their stamps.
    """
    stamps = [] if settings.time else stamp_columns(table)
    if len(stamps) < 2:
        return [table]
    names = list(table.columns)
    place = {name: at for at, name in enumerate(names)}
    clocks = [name for name in names if _is_clock(table, name)]
    if _are_equal(table, stamps) and (len(clocks) != len(stamps) or _are_equal(table, clocks)):
        return [table]
    # A block may open with its symbol, before its stamps.
    lead = int(
        all(place[n] and vocabulary.role(_stem(names[place[n] - 1])) == "symbol" for n in stamps)
    )
    edges = [*(place[name] - lead for name in stamps), len(names)]
    blocks = [names[start:end] for start, end in pairwise(edges)]
    numbers = [[n for n in block[lead + 1 :] if table.holds_numbers(n)] for block in blocks]
    is_repeated = len({_stem(name) for name in stamps}) == 1
    if not (all(numbers) and (is_repeated or _are_alike(table, stamps, numbers))):
        _report_other_stamps(table, stamps, clocks, settings)
        return [table]
    if settings.column is not None:
        alike = [name for name in names if name.lower() == settings.column.lower()]
        wanted = alike[0] if len(alike) == 1 else table.find("column", settings.column)
        blocks = [block for block in blocks if wanted in block]
    return [_block(table, block, settings) for block in blocks] or [table]


def _report_other_stamps(
    table: Table, stamps: list[str], clocks: list[str], settings: FileSettings
) -> None:
    """Warn if the stamps that will be taken may not be those of the prices."""
    taken = choose_time_columns(table)[0]
    own = [name for name in _stamps_of_prices(table, stamps, taken, settings) if name != taken]
    # A column that seldom changes is an expiry or the like, unless times of day go with it.
    if len(clocks) < len(stamps):
        own = [
            name for name in own if table.columns[name].nunique() ** 2 > len(table.columns[name])
        ]
    if len({_stem(name) for name in stamps}) == 1:
        own += [name for name in stamps if name != taken]
    if own:
        after = dict(pairwise(table.columns)).get(own[0])
        time = (own[0], after) if after in clocks and after not in stamps else own[0]
        settings.warn(
            "time",
            f"The stamps in {taken!r} and {own[0]!r} differ, and the first were taken. "
            f"Name those that belong to the prices, as in time={time!r}.",
        )


def _stamps_of_prices(
    table: Table, stamps: list[str], taken: str, settings: FileSettings
) -> list[str]:
    """List the columns of stamps that the prices to be read stand next to."""
    place = {name: at for at, name in enumerate(table.columns)}
    numeric = [name for name in place if name not in stamps and table.holds_numbers(name)]
    prices = [name for name in numeric if is_like_prices(table.numbers(name)[0])]
    wanted = vocabulary.bare_name(settings.column or "")
    read = [name for name in numeric if wanted and vocabulary.bare_name(name) == wanted]
    if table.has_header and not vocabulary.has_price(numeric):
        # Stamps that stand together are a span ("from", "to"), unless there is one for each price.
        is_together = not any(place[stamps[0]] < place[n] < place[stamps[-1]] for n in numeric)
        if is_together and len(stamps) != len(prices):
            return []
        # The prices are named after assets. Each one's stamps are before it, or else all after.
        if prices and place[prices[0]] < place[stamps[0]] and place[prices[-1]] < place[stamps[-1]]:
            place, stamps = {name: -at for name, at in place.items()}, stamps[::-1]
        read = read or prices
    else:
        # One asset may have several times, as of sending and of receipt. Later ones begin another
        # asset only if the stamps that are taken have had a price of their own.
        fields = sorted((n for n in numeric if vocabulary.has_price([n])), key=vocabulary.rank)
        read = read or fields[:1]
        others = [n for n in prices if vocabulary.role(n) or table.columns[n].dtype.kind != "i"]
        first = min((place[n] for n in others if place[n] > place[taken]), default=len(place))
        stamps = [name for name in stamps if place[name] > first]
    before = ([stamp for stamp in stamps if place[stamp] < place[name]] for name in read)
    return [found[-1] for found in before if found]


def _is_clock(table: Table, name: str) -> bool:
    """Tell whether a column is named, or written, as times of day are."""
    is_named = vocabulary.bare_name(_stem(name)) in vocabulary.CLOCK_NAMES
    return is_named or any(kind_of(pattern_of(c)) == "clock" for c in table.sample(name)[:1])


def _are_equal(table: Table, names: list[str]) -> bool:
    return all(table.columns[name].equals(table.columns[names[0]]) for name in names)


def _stem(name: str) -> str:
    return _REPEAT.sub("", name)


def _are_alike(table: Table, stamps: list[str], numbers: list[list[str]]) -> bool:
    """Tell whether blocks with stamps of different names are each an asset's prices.

    The alternative is one asset with several times, such as a bar's opening and closing times, or
    a trade's time and its contract's expiry.
    """
    shapes = {
        tuple(
            (
                vocabulary.bare_name(_stem(name)) if vocabulary.role(_stem(name)) else None,
                is_like_prices(table.numbers(name)[0]),
            )
            for name in block
        )
        for block in numbers
    }
    varied = all(2 * table.columns[name].nunique() > table.columns[name].count() for name in stamps)
    if len(shapes) > 1 or not varied:
        return False
    return table.has_header or any(is_price for _, is_price in shapes.pop())


def _block(table: Table, names: list[str], settings: FileSettings) -> Table:
    """Take some columns, without the rows that only longer blocks fill."""
    rows = np.flatnonzero(np.any([table.columns[name].notna() for name in names], axis=0))
    labels = {name: name if name == settings.column else _stem(name) for name in names}
    if len(set(labels.values())) < len(names):
        labels = {name: name for name in names}
    columns = {labels[n]: table.columns[n].iloc[rows].reset_index(drop=True) for n in names}
    fields = {labels[name]: pair for name, pair in (table.fields or {}).items() if name in labels}
    return replace(
        table, columns=columns, locate=lambda at: table.locate(rows[at]), fields=fields or None
    )


def join_blocks(blocks: list[Table], frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the assets that stood side by side, each on its own stamps.

    Blocks of one price, named after its asset, give a wide frame. Others give a long one.
    """
    if len(frames) == 1:
        return frames[0]
    names = [[name for name in block.columns if block.holds_numbers(name)][-1] for block in blocks]
    is_wide = len(set(names)) == len(names) and all(frame.shape[1] == 1 for frame in frames)
    if is_wide and all(frame.index.is_unique for frame in frames):
        parts = [NamedFrame(n, f.set_axis([n], axis=1)) for n, f in zip(names, frames, strict=True)]
        return _end_to_end(parts).groupby(level=0).first()
    if not all("close" in frame for frame in frames):
        raise InputError(
            "Several assets stand side by side, each with its own stamps. Choose one, as in "
            f"column={names[0]!r}."
        )
    labels = names if is_wide else [f"asset_{at + 1}" for at in range(len(frames))]
    return _end_to_end(
        [
            NamedFrame(label, frame if "symbol" in frame else frame.assign(symbol=label))
            for label, frame in zip(labels, frames, strict=True)
        ]
    )


def symbol_column(frame: pd.DataFrame) -> str | None:
    """Find the column that tells several assets or contracts apart, if there is one."""
    if "symbol" in frame and frame["symbol"].nunique() > 1:
        return "symbol"
    for name in sorted(frame.columns, key=vocabulary.is_expiry):
        if vocabulary.CONTRACT_HINT.fullmatch(vocabulary.bare_name(name)) and holds_labels(
            frame[name]
        ):
            return str(name)
    return None


def symbol_lives(frame: pd.DataFrame, by: str) -> pd.DataFrame:
    """Give each symbol's first and last stamp, as "min" and "max", the earliest first."""
    codes, symbols = pd.factorize(frame[by])
    stamps = pd.Series(frame.index)[codes >= 0]
    lives = stamps.groupby(codes[codes >= 0]).agg(["min", "max"]).set_axis(symbols)
    return lives.sort_values(["min", "max"])


def _shared_stamps(frame: pd.DataFrame, by: str) -> int:
    """Count the rows whose stamp another symbol has too."""
    symbols = pd.Series(pd.factorize(frame[by])[0]).groupby(frame.index.to_numpy("M8[us]"))
    return int(symbols.transform("min").ne(symbols.transform("max")).sum())


def report_symbols(frame: pd.DataFrame, settings: FileSettings) -> None:
    """Warn of symbols that nothing in `close` alone would give away.

    Those are rolls, and assets that seldom share a stamp. An ordinary long file gets no warning:
    its repeated stamps show the assets to any call that is given `close` alone.
    """
    if settings.errors == "ignore" or "close" not in frame or not (by := symbol_column(frame)):
        return
    # A symbol that is spelt in two ways has had its warning.
    if any(kind == "symbols" for kind, _ in settings.notices):
        return
    lives = symbol_lives(frame, by)
    names = [repr(name) for name in lives.index]
    if is_rolled(lives):
        message = (
            f"rolls from {names[0]} to {names[1]} at {lives['min'].iloc[1]}. frame.jumps.detect() "
            "leaves the return across each roll untested, while frame['close'] would test it."
        )
    elif _shared_stamps(frame, by) > _PLAINLY_SHARED * len(frame):
        return
    else:
        message = (
            f"names {len(names):,} assets ({first_few(names)}), which frame['close'] would mix. "
            f"Call frame.tod.detect(by={by!r}), or select one symbol's rows."
        )
    settings.warn("assets", f"The column {by!r} {message} errors='ignore' reads without a warning.")
