"""What `JumpFeatures` keeps of one asset, and how it computes the features of later rows.

Rows that simply follow the kept rows go through the asset's `LiveState`, at a cost in proportion to
the new rows. Any others are joined to the kept rows, and the batch code runs over the whole.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdjumps.api.model_inputs import features_job
from pdjumps.clock.micros import DAY_US, MINUTE_US
from pdjumps.clock.stamps import as_index, read_stamps
from pdjumps.clock.zones import parse_zone, zone_name
from pdjumps.engine.jobs import Job
from pdjumps.engine.lost_rows import lost_rows
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import InputError, Notice
from pdjumps.inference.infer_grid import infer_grid
from pdjumps.inference.settings import MarketSettings
from pdjumps.kernels.sample import Floats, Ints
from pdjumps.layout.corrections import true_times
from pdjumps.layout.placement import Placement
from pdjumps.layout.reading import Reading, apply_grid, check_stamps
from pdjumps.layout.specification import Grid
from pdjumps.layout.stored import check_checksums, checksums, require, typed
from pdjumps.layout.values import read_values
from pdjumps.live.cursor import Taken
from pdjumps.live.state import LiveState
from pdjumps.live.step import fault_in
from pdjumps.live.timeline import FEW_ROWS, LONG_WEEKEND_US

# Training rows that span eight months include a change to or from summer time, if the market has
# one. The clock inferred from them is not questioned again.
_SETTLES_THE_CLOCK_US = 245 * DAY_US
# A missed clock change moves the open by an hour. A day that opens this late has the clock checked.
_LATE_OPEN_US = 40 * MINUTE_US
# A lone new row gets a warning of skipped bars if its return spans more intervals than this
# share of the training returns do.
_USUAL_SPAN_QUANTILE = 0.99
# A caller of partial_fit passes every bar on, so a span of up to this many is a true hole.
_USUAL_SPAN_IN_A_STREAM_BARS = 6
# New rows that have no place on the grid are reported in the context of this many earlier days.
_CONTEXT_DAYS = 3


class Rows(NamedTuple):
    """Sorted rows of one asset: microseconds since 1970, and prices or returns. Each is (rows,)."""

    times: Ints
    values: Floats

    @classmethod
    def of_all(cls, pieces: Sequence[Rows]) -> Rows:
        """Put pieces end to end."""
        return cls._make(np.concatenate(field) for field in zip(*pieces, strict=True))


@dataclass(frozen=True)
class FittedAsset:
    """One asset's rows so far, and the live state after them.

    Attributes
    ----------
    name, zone
        The name of the asset's Series, and the time zone of its index.
    pieces
        The rows, oldest first, in a few pieces so that adding a row does not copy them all.
    state
        The state of this one asset, after the last row.
    usual_span
        The most grid intervals that a return ordinarily spans. A longer one suggests skipped bars.
    """

    name: Hashable
    zone: dt.tzinfo | None
    pieces: tuple[Rows, ...]
    state: LiveState
    usual_span: int

    @classmethod
    def job(cls, plan: DetectionPlan) -> Job[FittedAsset]:
        """Make the job that learns from an asset's training rows."""

        def learn(reading: Reading) -> FittedAsset:
            state = LiveState.for_reading(reading, plan)
            stamps = read_stamps(reading.index)
            rows = Rows(stamps.times.copy(), reading.values.by_row[stamps.all_rows()])
            sample = reading.sample
            spans = np.sort(sample.long_spans)[::-1]
            rare = int((1 - _USUAL_SPAN_QUANTILE) * (sample.returns.size - len(sample.empty)))
            usual = int(spans[rare]) if rare < len(spans) else 1
            return cls(
                reading.name, stamps.zone, (rows,), _take_in_trading_order(state, rows)[0], usual
            )

        return Job.on_grid(plan, learn)

    @property
    def grid(self) -> Grid:
        """The grid on which the rows are read."""
        return self.state.grids[0]

    def features(
        self, prices: pd.Series[float], plan: DetectionPlan
    ) -> tuple[Floats, list[Notice]]:
        """Give the new rows' part of `pdjumps.features` on all the rows, as (rows, features)."""
        if followed := self._follow(prices, plan):
            return followed[1:]
        whole, plan = self._with_history(prices, plan)
        job = features_job(plan)
        table, notices = job.compute(read_values(whole), plan.settings)
        return table.to_numpy()[len(whole) - len(prices) :], _without_holes(notices)

    def extended(
        self, prices: pd.Series[float], plan: DetectionPlan
    ) -> tuple[FittedAsset, list[Notice]]:
        """Give a copy that has taken the new rows too, and any warnings about them."""
        if followed := self._follow(prices, plan):
            fitted, notices = followed[0], [n for n in followed[2] if n.kind != "skipped"]
        else:
            whole, plan = self._without_rows_far_ahead(prices)._with_history(prices, plan)
            fitted, notices = self.job(plan).compute(read_values(whole), plan.settings)
        usual_span = max(self.usual_span, _USUAL_SPAN_IN_A_STREAM_BARS)
        return replace(fitted, usual_span=usual_span), _without_holes(notices)

    def _without_rows_far_ahead(self, prices: pd.Series[float]) -> FittedAsset:
        """Drop a few last rows if the new rows go on from long before them: they were misdated.

        The state is left as it was, so the copy serves only the batch code.
        """
        new = read_stamps(prices.index).times
        times, values = Rows.of_all(self.pieces)
        cut = times.searchsorted(new[-1], "right")
        if (
            0 < len(times) - cut <= FEW_ROWS < cut
            and times[cut - 1] < new[-1] < times[cut] - LONG_WEEKEND_US
        ):
            return replace(self, pieces=(Rows(times[:cut], values[:cut]),))
        return self

    def _follow(
        self, prices: pd.Series[float], plan: DetectionPlan
    ) -> tuple[FittedAsset, Floats, list[Notice]] | None:
        """Run the live state over new rows. Give the extended asset, their features and warnings.

        Gives None if the batch code is needed: the rows overlap the kept rows, hold an impossible
        price, or show that the grid's clock was wrong.
        """
        stamps, grid = read_stamps(prices.index), self.grid
        if not len(stamps.times):
            return self, np.full((len(prices), len(self.state.columns)), np.nan), []
        check_stamps(stamps.zone is not None, grid.timetable)
        order = stamps.all_rows()
        rows = Rows(stamps.times.copy(), np.asarray(prices, np.float64)[order])
        extremes = (extreme.reduce(rows.values, initial=1) for extreme in (np.fmin, np.fmax))
        # A row within half a bar of the newest kept row may be the same bar, sent again.
        margin = grid.timetable.spacing.step // 2 if grid.timetable.spacing else 0
        newest = self.state.cursors[0].times[-1]
        if true_times(rows.times, grid).min() <= newest + margin or any(
            fault_in(v, grid) for v in extremes
        ):
            return None

        state, taken, table, placement = _take_in_trading_order(self.state, rows)
        strays = placement is not None and placement.in_session.size < len(placement.stamps.times)
        if (
            placement is not None
            and (strays or _opens_late(taken, grid))
            and self._grid_on_new_clock(prices, plan)
        ):
            return None
        features = np.full((len(prices), len(self.state.columns)), np.nan)
        if table is not None:
            features[order[taken.row[taken.row >= 0]]] = table.T[taken.row >= 0]
        notices = self._lost_row_notices(prices, placement) + self._skipped_bar_notices(
            prices, taken
        )
        return (replace(self, pieces=_appended(self.pieces, rows), state=state), features, notices)

    def _series(self, pieces: tuple[Rows, ...], new: pd.Series[float]) -> pd.Series[float]:
        """Join kept rows and new rows in one Series. A new row replaces any with the same stamp."""
        times, values = Rows.of_all(pieces)
        stamps = pd.DatetimeIndex(new.index)
        check_stamps(stamps.tz is not None, self.grid.timetable)
        stamps = stamps if self.zone is None else stamps.tz_convert(self.zone)
        kept = ~np.isin(times, read_stamps(stamps).times)
        old = pd.Series(values[kept], as_index(times[kept], self.zone))
        return pd.Series(pd.concat([old, new.set_axis(stamps)]), dtype=float, name=self.name)

    def _grid_on_new_clock(self, prices: pd.Series[float], plan: DetectionPlan) -> Grid | None:
        """Infer the grid from the kept and new rows together; None unless its clock differs.

        A short history with no change to or from summer time fits several time zones.
        """
        settings, grid = plan.settings, self.grid
        span = self.pieces[-1].times[-1] - self.pieces[0].times[0]
        if settings.grid or span > _SETTLES_THE_CLOCK_US or (settings.tz and self.zone):
            return None
        settings = replace(settings, kind=grid.kind, days_per_year=grid.days_per_year)
        inferred = infer_grid(read_values(self._series(self.pieces, prices)), settings)[0]
        return None if inferred.timetable.clock == grid.timetable.clock else inferred

    def _with_history(
        self, prices: pd.Series[float], plan: DetectionPlan
    ) -> tuple[pd.Series[float], DetectionPlan]:
        """Join the kept and new rows, and fix the plan to the learned grid, or a corrected one."""
        whole, given = self._series(self.pieces, prices), self.state.given_tods[0]
        is_longer = len(whole) > sum(len(piece.times) for piece in self.pieces)
        grid = (is_longer and self._grid_on_new_clock(prices, plan)) or self.grid
        tod = plan.tod
        if given is not None and len(given) == grid.timetable.slots:
            tod = pd.Series(given, grid.slots)
        return whole, replace(plan, settings=MarketSettings(grid), tod=tod)

    def _lost_row_notices(
        self, prices: pd.Series[float], placement: Placement | None
    ) -> list[Notice]:
        """Warn of new rows that have no place on the grid, by reading them with the last days."""
        grid = self.grid
        if placement is None or placement.accounted == len(placement.stamps.times):
            return []
        start = self.pieces[-1].times[-1] - _CONTEXT_DAYS * DAY_US
        cuts = [(piece, piece.times.searchsorted(start)) for piece in self.pieces]
        recent = tuple(Rows(piece.times[cut:], piece.values[cut:]) for piece, cut in cuts)
        try:
            reading = apply_grid(read_values(self._series(recent, prices)), grid)
            return lost_rows(reading, MarketSettings(grid))
        except InputError:
            return []

    def _skipped_bar_notices(self, prices: pd.Series[float], taken: Taken) -> list[Notice]:
        """Warn of a lone row far from the kept rows, as when a served pipeline is not updated."""
        if len(prices) > 1 or not len(taken.row) or taken.row[-1] < 0:
            return []
        span, column = taken.block.span[0, -1], taken.block.column[0, -1]
        timetable = self.grid.timetable
        # A row that ends no return is suspect if it comes well after the open, or after a break's
        # end. `into_stretch` counts the intervals since then.
        into_stretch = column + 1 - timetable.columns[timetable.columns <= column + 1][-1]
        is_late = span == 0 and into_stretch - timetable.continuous >= self.usual_span
        if not (span > self.usual_span or is_late or taken.elapsed[-1] > LONG_WEEKEND_US):
            return []
        last = as_index(self.pieces[-1].times[-1:], self.zone)[0]
        message = (
            f"Bars seem to have been skipped between {last}, the last row that JumpFeatures holds, "
            f"and {prices.index[0]}, whose features treat them as missing. transform() and "
            "predict() remember nothing. To serve a pipeline, follow pipeline.predict(bar) with "
            "pipeline[0].partial_fit(bar), or pass all the rows since the last fit."
        )
        return [Notice("skipped", message)]

    def to_dict(self) -> dict[str, Any]:
        """Write plain values and arrays."""
        times, values = Rows.of_all(self.pieces)
        stored = {
            "zone": zone_name(self.zone),
            "times": times,
            "values": values,
            "state": self.state.to_dicts()[0],
            "usual_span": self.usual_span,
        }
        return stored | {"checksums": checksums(stored)}

    @classmethod
    def from_dict(
        cls, stored: Mapping[str, Any], name: Hashable, plan: DetectionPlan, version: int
    ) -> FittedAsset:
        """Read what `to_dict` wrote, in format `version`."""
        check_checksums(stored, version)
        zone = None if stored["zone"] is None else parse_zone(stored["zone"])
        times, values = np.asarray(stored["times"], np.int64), np.asarray(stored["values"], float)
        require(times.ndim == 1 and len(times) and times.shape == values.shape, "times")
        state = LiveState.from_dict(stored["state"], plan, version)
        require(state.columns == plan.feature_columns, "forecasts")
        usual_span = typed(stored["usual_span"], int, "usual_span")
        return cls(name, zone, (Rows(times, values),), state, usual_span)


def _take_in_trading_order(
    state: LiveState, rows: Rows
) -> tuple[LiveState, Taken, Floats | None, Placement | None]:
    """Call `LiveState.take_rows` with the rows in the order in which they were traded.

    Some vendors stamp evening rows with the next date. `Taken.row` still refers to `rows`.
    """
    times = true_times(rows.times, state.grids[0])
    if times is rows.times:
        return state.take_rows(*rows)
    order = np.argsort(times, kind="stable")
    state, taken, table, placement = state.take_rows(times[order], rows.values[order])
    return (
        state,
        taken._replace(row=np.where(taken.row < 0, -1, order[taken.row.clip(0)])),
        table,
        placement,
    )


def _opens_late(taken: Taken, grid: Grid) -> bool:
    """Say whether some day's first price comes so late that the clocks may have changed."""
    opens = taken.new_date & (taken.block.span[0] == 0)
    return bool(((taken.block.column[0, opens] + 1) * grid.timetable.step >= _LATE_OPEN_US).any())


def _appended(pieces: tuple[Rows, ...], rows: Rows) -> tuple[Rows, ...]:
    """Add rows, merging pieces of like size so that they stay few and each is seldom copied."""
    while pieces and len(pieces[-1].times) <= 2 * len(rows.times):
        rows = Rows.of_all([pieces[-1], rows])
        pieces = pieces[:-1]
    return (*pieces, rows)


def _without_holes(notices: list[Notice]) -> list[Notice]:
    """Drop the warning of a hole in the data: a gap between training and test rows is meant."""
    return [notice for notice in notices if notice.kind != "hole"]
