"""Runs one analysis over every asset of a frame."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from pdjumps.clock.stamps import read_stamps
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import AssetOptions
from pdjumps.errors import InputError, Notice, check_choice, check_switch, emit, first_few, naming
from pdjumps.frames.assets import Shape, asset_labels, split_assets, stack
from pdjumps.inference.infer_grid import infer_grid
from pdjumps.inference.infer_timetable import for_ticks_too
from pdjumps.inference.settings import MarketSettings
from pdjumps.inference.shared_clock import Evidence, shared_clocks
from pdjumps.layout.timetable import Timetable
from pdjumps.layout.values import Values, read_values

_T = TypeVar("_T")

_FRAME_KEYWORDS = ("column", *AssetOptions.__annotations__)
# The keywords that take a mapping by asset.
_BY_ASSET = ("grid", "session", "tz")
# The most assets that one warning lists.
_MOST_NAMED = 10


@dataclass(frozen=True)
class AssetAnswers(Generic[_T]):
    """What a job gave for each asset of a frame, and the ways to make one table of it.

    Attributes
    ----------
    shape
        The caller's index and assets, to put answers back on.
    answers, skipped
        By asset: its answer, or the error for which ``errors="skip"`` left it out.
    notices
        One warning of each kind, which names the assets concerned.
    """

    shape: Shape
    answers: dict[Hashable, _T]
    skipped: dict[Hashable, str]
    notices: list[Notice]

    def skip_notices(self) -> list[Notice]:
        """Say what was skipped, for an answer that has no place to record it."""
        return gathered(
            {a: [Notice("skipped", f"Skipped. {why}")] for a, why in self.skipped.items()}
        )

    def labels(self) -> pd.Index[Any]:
        """List the assets that have an answer."""
        return asset_labels(self.answers)

    def stacked(self: AssetAnswers[pd.DataFrame]) -> pd.DataFrame:
        """Put tables one under another, beneath an ``asset`` level. For tables by day or event."""
        return stack(self.answers)

    def side_by_side(self: AssetAnswers[pd.Series[Any]]) -> pd.DataFrame:
        """Make a column of each asset's Series, joined on their labels. For Series by day."""
        table = pd.concat(list(self.answers.values()), axis=1, sort=True)
        return table.set_axis(self.labels(), axis=1)

    def on_rows(self: AssetAnswers[pd.Series[Any]], name: Hashable = None) -> Any:
        """Put Series that have a value for each input row back in the caller's shape.

        A wide frame gets a column an asset, and a long one a single Series with this `name`.
        """
        parts = {asset: answer.to_numpy() for asset, answer in self.answers.items()}
        are_flags = next(iter(parts.values())).dtype == bool
        return self.shape.gather(parts, False if are_flags else np.nan, name)

    def columns_on_rows(self: AssetAnswers[pd.DataFrame]) -> pd.DataFrame:
        """Put tables that have a row for each input row back in the caller's shape.

        A wide frame gets (asset, feature) columns, and a long one the tables' own columns.
        """
        shape, columns = self.shape, next(iter(self.answers.values())).columns
        tables = {asset: table.to_numpy() for asset, table in self.answers.items()}
        if shape.rows is not None:
            return pd.DataFrame(shape.by_row(tables, np.nan), shape.index, columns, copy=False)
        pairs = pd.MultiIndex.from_product([self.labels(), columns], names=["asset", "feature"])
        return pd.DataFrame(np.hstack(list(tables.values())), shape.index, pairs, copy=False)


@dataclass(frozen=True)
class AssetRunner:
    """Splits a frame into its assets, and runs a job on each.

    Attributes
    ----------
    by, column, errors, progress
        The keywords that say how to find the assets and go through them.
    by_asset
        The keywords that were given as dicts, parsed: ``by_asset["tz"]["AAPL"]`` is a zone.
    known
        The timetables of assets read earlier, whose clock a new asset may turn out to share.
    """

    by: Hashable | None = None
    column: Hashable | None = None
    errors: str = "raise"
    progress: bool = True
    by_asset: Mapping[str, Mapping[Hashable, Any]] = field(default_factory=dict)
    known: Sequence[Timetable] = ()

    def __post_init__(self) -> None:
        check_choice("errors", self.errors, ("raise", "skip"))
        check_switch("progress", self.progress)

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> tuple[AssetRunner, Any]:
        """Take the keywords that only frames have, and hand back the rest for the job."""
        for_frame = {name: options[name] for name in _FRAME_KEYWORDS if name in options}
        by_asset = {}
        for name in _BY_ASSET:
            given = options.get(name)
            # The output of Grid.to_dict() is a dict too, but not one by asset. It is passed on
            # whole, so that the error can point to Grid.from_dict().
            if isinstance(given, Mapping | pd.Series) and "stretches" not in given:
                by_asset[name] = {asset: _parsed(name, v, asset) for asset, v in given.items()}
        rest = {
            n: value for n, value in options.items() if n not in for_frame and n not in by_asset
        }
        return cls(**for_frame, by_asset=by_asset), rest

    def run(
        self, frame: pd.DataFrame, job: Job[_T], warn_of_skips: bool = True
    ) -> AssetAnswers[_T]:
        """Analyse each asset of a frame, and raise the warnings. At least one must be readable."""
        assets = split_assets(frame, self.by, self.column)
        found = replace(self.on_each(dict(assets), job), shape=assets.shape)
        if not found.answers:
            asset, reason = next(iter(found.skipped.items()))
            raise InputError(f"No asset could be read. Asset {asset!r}: {reason}")
        self.check_names(assets.shape.assets)
        emit([*assets.notices, *found.notices, *(found.skip_notices() if warn_of_skips else [])])
        return found

    def on_each(self, assets: Mapping[Hashable, pd.Series[Any]], job: Job[_T]) -> AssetAnswers[_T]:
        """Analyse assets that are already apart. The warnings are returned, not raised."""
        from tqdm import tqdm

        answers: dict[Hashable, _T] = {}
        skipped: dict[Hashable, str] = {}
        doubts: dict[Hashable, list[Notice]] = {}
        read: dict[Hashable, tuple[Values, MarketSettings]] = {}
        index, stamps = None, None
        for asset, series in assets.items():
            with self._guarded(asset, skipped, len(assets)):
                # Assets on one index share its `Stamps`, and so all the work that is cached there.
                if index is None or not _same_index(index, series.index):
                    index, stamps = series.index, read_stamps(series.index)
                read[asset] = read_values(series, stamps), self.settings_of(asset, job.settings)

        # An asset with a short history may have seen no clock change, so it borrows the clock of
        # one with the same hours.
        clocks = (
            shared_clocks(_evidence(read), self.known) if len(read) + len(self.known) > 1 else {}
        )
        for asset in tqdm(iterable=list(read), unit="asset", delay=2, disable=not self.progress):
            values, settings = read.pop(asset)
            with self._guarded(asset, skipped, len(assets)):
                settings = replace(settings, shared_clock=clocks.get(asset))
                answers[asset], doubts[asset] = job.compute(values, settings)
        shape = Shape(pd.Index([]), pd.Index(list(assets), tupleize_cols=False), None)
        return AssetAnswers(shape, answers, skipped, gathered(doubts))

    def settings_of(self, asset: Hashable, settings: MarketSettings) -> MarketSettings:
        """Add what was given for one asset alone."""
        changes = {name: given[asset] for name, given in self.by_asset.items() if asset in given}
        return replace(settings, **changes) if changes else settings

    def check_names(self, assets: pd.Index[Any]) -> None:
        """Refuse a mapping that names unknown assets while it leaves out others: a misspelling."""
        for name, given in self.by_asset.items():
            unknown = [repr(asset) for asset in given if asset not in assets]
            left_out = [repr(asset) for asset in assets.unique() if asset not in given]
            if unknown and left_out:
                raise InputError(
                    f"{name}= names {first_few(unknown)}, which the frame lacks, and not "
                    f"{first_few(left_out)}. Mend the names; None has an asset's inferred."
                )

    @contextmanager
    def _guarded(self, asset: Hashable, skipped: dict[Hashable, str], total: int) -> Iterator[None]:
        """Name the asset in an `InputError`, or with ``errors="skip"`` record it in `skipped`."""
        if self.errors == "raise":
            advice = " To carry on without it, add errors='skip'." if total > 1 else ""
            with naming(asset, advice):
                yield
            return
        try:
            yield
        except InputError as error:
            skipped[asset] = str(error)


def _parsed(name: str, value: Any, asset: Hashable) -> Any:
    with naming(asset):
        return getattr(MarketSettings.parse({name: value}), name)


def _evidence(read: Mapping[Hashable, tuple[Values, MarketSettings]]) -> dict[Hashable, Evidence]:
    """Infer the timetable of each asset whose exchange's zone the caller did not settle.

    The result is cached on the stamps, so running the job afterwards does not infer it again.
    """
    found: dict[Hashable, Evidence] = {}
    # Assets that all have the same stamps get the same clock in any case.
    if len({id(values.stamps) for values, _ in read.values()}) == 1 < len(read):
        return found
    for asset, (values, settings) in read.items():
        if settings.grid is None and not (settings.tz and values.stamps.zone):
            # An unreadable asset raises the same error again when the job runs on it.
            with suppress(InputError):
                grid = infer_grid(values, for_ticks_too(settings, values.stamps))[0]
                found[asset] = Evidence(values.stamps, grid.timetable)
    return found


def _same_index(index: pd.Index[Any], other: pd.Index[Any]) -> bool:
    return index.is_(other) or (index.dtype == other.dtype and index.equals(other))


def gathered(doubts: Mapping[Hashable, Sequence[Notice]]) -> list[Notice]:
    """Make one notice of each kind, which names the assets that it concerns."""
    by_kind: dict[str, dict[str, str]] = defaultdict(dict)
    for asset, notices in doubts.items():
        for kind, message in notices:
            by_kind[kind][repr(asset)] = message
    notices = []
    for kind, messages in by_kind.items():
        (first, message), *_ = messages.items()
        if others := list(messages)[1:]:
            message += f" Also affected: {first_few(others, _MOST_NAMED)}."
        notices.append(Notice(kind, f"Asset {first}: {message}"))
    return notices
