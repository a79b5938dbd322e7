"""Runs one analysis over every asset of a frame."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import pandas as pd

from pdjumps.clock.stamps import read_stamps
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import AssetOptions
from pdjumps.errors import InputError, Notice, check_choice, check_switch, emit, first_few, naming
from pdjumps.frames.assets import Shape, split_assets
from pdjumps.inference.rules import infer_grid
from pdjumps.inference.settings import Settings
from pdjumps.inference.shared_clock import Evidence, shared_clocks
from pdjumps.inference.times import for_ticks_too
from pdjumps.layout.timetable import Timetable
from pdjumps.layout.values import Values, read_values

_T = TypeVar("_T")

# The keywords that take a mapping by asset.
_BY_ASSET = ("grid", "session", "tz")
# The most assets that one warning lists.
_NAMED = 10


@dataclass(frozen=True)
class Outcome(Generic[_T]):
    """Each asset's answer or the reason it has none, and one notice of each kind."""

    shape: Shape
    answers: dict[Hashable, _T]
    skipped: dict[Hashable, str]
    notices: list[Notice]

    def warn(self) -> Outcome[_T]:
        """Raise the warnings, with the skipped assets among them."""
        emit([*self.notices, *self.skip_notices()])
        return self

    def skip_notices(self) -> list[Notice]:
        """Say what was skipped, for an answer that has no place to record it."""
        return gathered(
            {a: [Notice("skipped", f"Skipped. {why}")] for a, why in self.skipped.items()}
        )

    def labels(self) -> pd.Index[Any]:
        """List the assets that have an answer."""
        return pd.Index(list(self.answers), name="asset", tupleize_cols=False)


@dataclass(frozen=True)
class Universe:
    """`AssetOptions`, checked, and the reading keywords that were given asset by asset.

    `known` holds the timetables of other assets, whose clocks these may share.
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
    def parse(cls, options: Mapping[str, Any]) -> tuple[Universe, Any]:
        """Take the frame's own keywords, and hand back the rest."""
        own = {name: options[name] for name in AssetOptions.__annotations__ if name in options}
        by_asset = {}
        for name in _BY_ASSET:
            given = options.get(name)
            # A stored grid is a dict too, and gets its own advice.
            if isinstance(given, Mapping | pd.Series) and "stretches" not in given:
                by_asset[name] = {asset: _parsed(name, v, asset) for asset, v in given.items()}
        rest = {n: value for n, value in options.items() if n not in own and n not in by_asset}
        return cls(**own, by_asset=by_asset), rest

    def attempt(self, frame: pd.DataFrame, job: Job[_T]) -> Outcome[_T]:
        """Analyse each asset, holding the warnings back. Every asset may end up skipped."""
        assets = split_assets(frame, self.by, self.column)
        outcome = self.on_each(dict(assets), job)
        notices = [*assets.notices, *outcome.notices]
        return Outcome(assets.shape, outcome.answers, outcome.skipped, notices)

    def on_each(self, assets: Mapping[Hashable, pd.Series[Any]], job: Job[_T]) -> Outcome[_T]:
        """Do as `attempt`, on assets that are already apart."""
        from tqdm import tqdm

        answers: dict[Hashable, _T] = {}
        skipped: dict[Hashable, str] = {}
        doubts: dict[Hashable, list[Notice]] = {}
        read: dict[Hashable, tuple[Values, Settings]] = {}
        index, stamps = None, None
        for asset, series in assets.items():
            with self._guarded(asset, skipped, len(assets)):
                if index is None or not _same(index, series.index):
                    index, stamps = series.index, read_stamps(series.index)
                read[asset] = read_values(series, stamps), self.settings_of(asset, job.settings)

        clocks = (
            shared_clocks(_evidence(read), self.known) if len(read) + len(self.known) > 1 else {}
        )
        for asset in tqdm(iterable=list(read), unit="asset", delay=2, disable=not self.progress):
            values, settings = read.pop(asset)
            with self._guarded(asset, skipped, len(assets)):
                settings = replace(settings, shared_clock=clocks.get(asset))
                answers[asset], doubts[asset] = job.compute(values, settings)
        shape = Shape(pd.Index([]), pd.Index(list(assets), tupleize_cols=False), None)
        return Outcome(shape, answers, skipped, gathered(doubts))

    def run(self, frame: pd.DataFrame, job: Job[_T]) -> Outcome[_T]:
        """Do as `attempt`, but refuse a frame in which no asset can be read."""
        outcome = self.attempt(frame, job)
        if not outcome.answers:
            asset, reason = next(iter(outcome.skipped.items()))
            raise InputError(f"No asset could be read. Asset {asset!r}: {reason}")
        self.check_names(outcome.shape.assets)
        return outcome

    def settings_of(self, asset: Hashable, settings: Settings) -> Settings:
        """Add what was given for one asset alone."""
        own = {name: given[asset] for name, given in self.by_asset.items() if asset in given}
        return replace(settings, **own) if own else settings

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
        if self.errors == "raise":
            with naming(asset, " To carry on without it, add errors='skip'." * (total > 1)):
                yield
            return
        try:
            yield
        except InputError as error:
            skipped[asset] = str(error)


def _parsed(name: str, value: Any, asset: Hashable) -> Any:
    with naming(asset):
        return getattr(Settings.parse({name: value}), name)


def _evidence(read: Mapping[Hashable, tuple[Values, Settings]]) -> dict[Hashable, Evidence]:
    """Infer the timetable of each asset whose clock is open. Stamps remember it for later."""
    found: dict[Hashable, Evidence] = {}
    if len({id(values.stamps) for values, _ in read.values()}) == 1 < len(read):
        return found
    for asset, (values, settings) in read.items():
        if settings.grid is None and not (settings.tz and values.stamps.zone):
            # Whatever is wrong with an asset is reported when its turn comes.
            with suppress(InputError):
                grid = infer_grid(values, for_ticks_too(settings, values.stamps))[0]
                found[asset] = Evidence(values.stamps, grid.timetable)
    return found


def _same(index: pd.Index[Any], other: pd.Index[Any]) -> bool:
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
        others = f" Also affected: {first_few(list(messages)[1:], _NAMED)}." * (len(messages) > 1)
        notices.append(Notice(kind, f"Asset {first}: {message}{others}"))
    return notices
