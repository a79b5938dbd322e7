"""`Monitor`: takes rows as they come, and stores and describes itself."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from pdjumps.clock.stamps import FIRST_STAMP_YEAR, LAST_STAMP_YEAR
from pdjumps.clock.zones import parse_zone
from pdjumps.display import Report
from pdjumps.engine.each_asset import AssetRunner
from pdjumps.engine.jobs import Job
from pdjumps.engine.keywords import FrameBarFeatureOptions, Method, takes
from pdjumps.engine.plan import DetectionPlan
from pdjumps.errors import reading_stored
from pdjumps.kernels.causal import NEVER
from pdjumps.kernels.model_inputs import BAR_COLUMNS
from pdjumps.kernels.sample import Floats
from pdjumps.layout.corrections import true_times
from pdjumps.layout.reading import check_stamps
from pdjumps.layout.stored import (
    FORMAT_VERSION,
    check_checksums,
    checksums,
    require,
    typed,
    with_defaults,
)
from pdjumps.live.rows import RowReader, as_stamp
from pdjumps.live.state import LiveState, before_last_rows, json_values
from pdjumps.live.step import latest_forecasts, next_band, why_no_band
from pdjumps.live.timeline import Leap, Row, Sequencer, Timeline, live_rows, rows_in_doubt
from pdjumps.live.verdict import MOST_SHOWN, Verdict, VerdictArrays, forecast_texts

_YEARS = range(FIRST_STAMP_YEAR, LAST_STAMP_YEAR + 1)


class Monitor(Report):
    """Judges each new bar as it comes, exactly as `pdjumps.features` would have.

    The grid is read from the history and then kept. The state holds `lookback` days of returns
    and no more, however long the monitor runs. An update takes under a millisecond, but for the
    first return after each recalibration, which comes once in 250 days at most. Threads may share a
    monitor: updates take turns.

    Parameters
    ----------
    history : pandas.Series or pandas.DataFrame
        The prices so far: of one asset, or in any frame that `pdjumps.panel` reads. Give it
        `warmup` days or more. For any frame, even one asset's, each field of a `Verdict` has a row
        an asset; pass a Series, such as ``bars["close"]``, to get plain numbers.
    method : {"adaptive", "lee_mykland", "mancini"}
        The detector, in its causal form.
    **options
        The keywords of `pdjumps.features`, and for a frame those of `pdjumps.panel.features`.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> prices = pdjumps.simulate(30, seed=1)["price"][:-10]
    >>> monitor = pdjumps.Monitor(prices)
    >>> low, high = monitor.band()
    >>> monitor.update(prices.index[-1] + pd.Timedelta("5min"), low * 0.999).jump
    True
    """

    _timeline: Timeline

    @takes(FrameBarFeatureOptions)
    def __init__(
        self,
        history: pd.Series[Any] | pd.DataFrame,
        method: Method = "adaptive",
        **options: Unpack[FrameBarFeatureOptions],
    ) -> None:
        """Read the history, and run the detector over it."""
        runner, rest = AssetRunner.parse(options)
        plan = DetectionPlan.parse(rest, method, causal=True)
        job = Job.on_grid(plan, lambda reading: before_last_rows(reading, plan, rows_in_doubt))
        if isinstance(history, pd.DataFrame):
            started = runner.run(history, job).answers
        else:
            started = {getattr(history, "name", None): job.run(history)}
        states, rows = live_rows(list(started.values()))
        self._set_up(plan, RowReader.of(history, list(started), runner.by, runner.column), states)
        self._timeline = self._sequencer.started(self._sequencer.grouped(states), rows[0])
        for row in rows[1:]:
            self._timeline = self._sequencer.offer(self._timeline, row)[0]

    @property
    def grid(self) -> Any:
        """The `Grid` on which rows are read; for a frame, a dict of each asset's."""
        grids, reader = self._sequencer.grids, self._reader
        return dict(zip(reader.assets, grids, strict=True)) if reader.is_frame else grids[0]

    def update(self, stamp: Any, price: Any) -> Verdict:
        """Take the next row, and judge the bar that it closes.

        A late bar takes its usual place, and a bar that comes again replaces the last one. An
        older stamp, a missing or impossible price, or a time outside the grid is not tested: the
        verdict says why, and later verdicts are as if it had never come.

        A stamp far ahead is taken, since it may end an outage. If the next rows go on from before
        it, they are judged as if it had never come.

        Parameters
        ----------
        stamp : pandas.Timestamp, datetime or str
            With a zone if the history had one.
        price : float, Series, dict, sequence or DataFrame
            A price for each asset, or a row like the history's: for a long history, the rows of
            one stamp. An asset that is left out has no price. With ``interval=``, give every tick
            or finer bar; a tick's bar is judged when the first tick after it comes, or by
            `advance`.

        Returns
        -------
        Verdict

        Examples
        --------
        >>> import pdjumps
        >>> prices = pdjumps.simulate(30, seed=1)["price"]
        >>> monitor = pdjumps.Monitor(prices[:-1])
        >>> monitor.update(prices.index[-1], prices.iloc[-1] * 0.9).jump
        True
        >>> monitor.update(prices.index[-1], prices.iloc[-1]).jump
        False
        """
        return self._update(stamp, self._reader.prices(price))

    def advance(self, stamp: Any) -> Verdict:
        """Let time pass with no price, so that a sampled bar that has ended is judged.

        Parameters
        ----------
        stamp : pandas.Timestamp, datetime or str
            The time now. If no bar has closed by then, nothing changes.

        Returns
        -------
        Verdict

        Examples
        --------
        >>> import pdjumps
        >>> prices = pdjumps.simulate(30, seed=1, interval="1min")["price"][:-2]
        >>> monitor = pdjumps.Monitor(prices, interval="5min")
        >>> monitor.advance("2020-02-14 15:56").stamp
        Timestamp('2020-02-14 15:53:00')
        """
        return self._update(stamp, (None,) * len(self._reader.assets))

    def band(self) -> Any:
        """Give the low and high prices beyond which the next bar is a jump.

        Returns
        -------
        tuple of float
            −∞ and ∞ if that bar will not be tested, as at the open. For a frame, two Series.

        Examples
        --------
        >>> import pdjumps
        >>> prices = pdjumps.simulate(30, seed=1)["price"][:-10]
        >>> low, high = pdjumps.Monitor(prices).band()
        >>> bool(low < prices.iloc[-1] < high)
        True
        """
        (low, high), assets = self._band(self._timeline), self._reader.assets
        if not self._reader.is_frame:
            return float(low[0]), float(high[0])
        return pd.Series(low, assets, name="low"), pd.Series(high, assets, name="high")

    def to_dict(self) -> dict[str, Any]:
        """Write the whole state as plain values, which JSON can hold.

        Returns
        -------
        dict
            With a ``version``, and ``checksums`` by which `from_dict` refuses a damaged copy.

        Examples
        --------
        >>> import json, pdjumps
        >>> monitor = pdjumps.Monitor(pdjumps.simulate(30, seed=1)["price"][:-10])
        >>> stored = json.dumps(monitor.to_dict())
        >>> pdjumps.Monitor.from_dict(json.loads(stored)).band() == monitor.band()
        True
        """
        timeline = self._timeline
        # The states are stored as they were before the stored rows, which loading takes again.
        before = timeline.leaps[0].before if timeline.leaps else timeline.before
        states = [stored for state in before for stored in state.to_dicts()]
        leaps = [
            {
                "since": leap.since,
                "rows": [_stored_row(row) for row in leap.rows],
                "dropped": [_stored_row(row) for row in leap.dropped],
            }
            for leap in timeline.leaps
        ]
        stored = {
            "version": FORMAT_VERSION,
            "options": self._plan.detection_keywords(),
            **self._reader.to_dict(),
            "states": [states[position] for position in self._sequencer.order],
            "last_row": _stored_row(timeline.last),
            "leaps": leaps,
        }
        return stored | {"checksums": checksums(stored)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Carry on from what `to_dict` wrote. No later answer differs.

        Parameters
        ----------
        stored : dict

        Returns
        -------
        Monitor

        Examples
        --------
        >>> import pdjumps
        >>> stored = pdjumps.Monitor(pdjumps.simulate(30, seed=1)["price"]).to_dict()
        >>> len(pdjumps.Monitor.from_dict(stored).grid.slots)
        77
        """
        monitor = cls.__new__(cls)
        monitor.__setstate__(stored)
        return monitor

    def __getstate__(self) -> dict[str, Any]:
        return self.to_dict()

    def __setstate__(self, stored: Mapping[str, Any]) -> None:
        with reading_stored("Monitor", stored, FORMAT_VERSION) as version:
            check_checksums(stored, version)
            columns: dict[str, Any] = {"prices": stored["assets"], "unread": [], "by": None}
            stored = with_defaults(stored, {"columns": columns, "leaps": None}, version)
            plan, reader = _read_plan(stored["options"], version), RowReader.from_dict(stored)
            states = [LiveState.from_dict(state, plan, version) for state in stored["states"]]
            last = typed(stored["last_row"], Row, "last_row")
            require(len(states) == len(reader.assets) == len(last.prices) > 0, "assets")
            require(len({state.columns for state in states}) == 1, "forecasts")
            require(pd.Timestamp(last.time, unit="us").year in _YEARS, "last_row")
            kept = (time for state in states for time in state.cursors[0].times)
            require(all(time <= last.time for time in kept), "last_row")
            self._set_up(plan, reader, states)
            before = self._sequencer.grouped(states)
            if stored["leaps"] is None:
                self._timeline = self._sequencer.started(before, last)
            else:
                leaps = [_read_leap(leap) for leap in stored["leaps"]]
                self._timeline = self._sequencer.resumed(before, last, leaps)

    def _set_up(self, plan: DetectionPlan, reader: RowReader, states: Sequence[LiveState]) -> None:
        """Keep what no row changes. `states` has each asset's."""
        self._plan, self._reader, self._sequencer = plan, reader, Sequencer(states)
        kinds = [grid.kind for grid in self._sequencer.grids]
        self._in_levels = frozenset(n for n, kind in enumerate(kinds) if kind == "levels")
        # Only updates need it. All else reads `_timeline` once, and that is replaced as a whole.
        self._lock = threading.Lock()

    def _update(self, given: Any, prices: tuple[float | None, ...]) -> Verdict:
        """Offer a row to the timeline, which changes only once the verdict is made."""
        stamp, grid = as_stamp(given), self._sequencer.grids[0]
        if stamp.year not in _YEARS:
            why = "missing" if stamp is pd.NaT else f"not between {_YEARS[0]} and {_YEARS[-1]}"
            reasons: list[str | None] = [f"the stamp is {why}"] * len(prices)
            return self._labelled(VerdictArrays.untested(reasons, self._sequencer.columns), stamp)
        check_stamps(stamp.tz is not None, grid.timetable)
        time = true_times(stamp.value // 1000, grid)
        with self._lock:
            timeline, answer = self._sequencer.offer(self._timeline, Row(time, prices))
            # With interval=, the row judged can be earlier than the update that closed its bar.
            judged = max((each for each in answer.stamp if each is not None), default=time)
            if judged != time:
                # Subtracting microseconds spans any years; a Timedelta in nanoseconds does not.
                stamp = stamp.as_unit("us") - np.timedelta64(time - judged, "us")
            verdict = self._labelled(answer, stamp)
            self._timeline = timeline
        return verdict

    def _labelled(self, answer: VerdictArrays, stamp: pd.Timestamp) -> Verdict:
        assets = self._reader.assets if self._reader.is_frame else None
        return answer.labelled(stamp, assets, self._sequencer.columns, self._in_levels)

    def _band(self, timeline: Timeline) -> Floats:
        return np.hstack([next_band(state) for state in timeline.states])[:, self._sequencer.order]

    def _title(self) -> str:
        assets = self._reader.assets
        name = "a Series" if assets[0] is None else assets[0]
        on = f"{len(assets):,} assets" if len(assets) > 1 else name
        slots = self._sequencer.grids[0].timetable.slots
        return f"Monitor: {self._plan.method} on {on}, {slots:,} slots a day"

    def _facts(self) -> list[tuple[str, str]]:
        timeline = self._timeline
        if len(self._reader.assets) > 1:
            facts = [("last row", self._time_text(timeline.last.time, 0))]
        else:
            facts = list(self._lines(timeline)[0].items())
        if dropped := [row for leap in timeline.leaps for row in leap.dropped]:
            first = self._time_text(dropped[0].time, 0)
            facts.append(("dropped", f"{len(dropped):,} row(s) stamped ahead, from {first}"))
        return facts

    def _table(self) -> tuple[str, pd.DataFrame] | None:
        timeline, assets = self._timeline, self._reader.assets
        if len(assets) == 1:
            return None
        shown = np.argsort(~timeline.answer.jump, kind="stable")[:MOST_SHOWN]
        table = pd.DataFrame(self._lines(timeline), [str(asset) for asset in assets]).iloc[shown]
        count = "The assets" if len(table) == len(assets) else f"{len(table)} of the assets"
        return f"{count}, jumps first:", table.fillna("")

    def _lines(self, timeline: Timeline) -> list[dict[str, str]]:
        """Word each asset's last bar, the band for its next, and its forecasts."""
        cursors = [cursor for state in timeline.states for cursor in state.cursors]
        starts = np.concatenate([each.stream.causal.state["first_day"] for each in timeline.states])
        forecasts = np.hstack([latest_forecasts(state) for state in timeline.states])
        names, lines = self._sequencer.columns[len(BAR_COLUMNS) :], []
        for n, (low, high) in enumerate(self._band(timeline).T.tolist()):
            cursor, bar = cursors[self._sequencer.order[n]], "none yet"
            if cursor.has_bar:
                bar = f"{cursor.settled_value:.7g} at {self._time_text(cursor.time, n)}"
            if math.isfinite(low):
                band = f"a jump below {low:.7g} or above {high:.7g}"
            elif starts[self._sequencer.order[n]] == NEVER:
                band = "untested: the warm-up is not over"
            else:
                band = f"untested: {why_no_band(cursor, self._sequencer.grids[n])}"
            variances = zip(names, forecasts[:, self._sequencer.order[n]], strict=True)
            lines.append(
                {
                    "last bar": f"{bar}, a JUMP" if timeline.answer.jump[n] else bar,
                    "next bar": band,
                    **forecast_texts(variances, n in self._in_levels),
                }
            )
        return lines

    def _time_text(self, time: int, asset: int) -> str:
        grid, stamp = self._sequencer.grids[asset], pd.Timestamp(time, unit="us")
        if grid.timetable.aware:
            stamp = stamp.tz_localize("UTC").tz_convert(parse_zone(grid.tz or "UTC"))
        return str(stamp)


def _stored_row(row: Row) -> dict[str, Any]:
    prices = [price if price is None else json_values(np.array(price)) for price in row.prices]
    return {"time": row.time, "prices": prices}


def _read_leap(stored: Mapping[str, Any]) -> Leap:
    """Read all of a leap but the states before it."""
    rows, dropped = (typed(stored[name], tuple[Row, ...], name) for name in ("rows", "dropped"))
    return Leap(typed(stored["since"], int, "since"), (), rows, dropped)


def _read_plan(stored: Mapping[str, Any], version: int) -> DetectionPlan:
    """Read what `DetectionPlan.detection_keywords` wrote. A lost keyword gets no default."""
    defaults = DetectionPlan.parse({}, stored["method"], causal=True).detection_keywords()
    stored = with_defaults(stored, defaults, version)
    options: dict[str, Any] = {}
    for name, default in defaults.items():
        value = stored[name]
        require(value is not None or default is None, name)
        is_whole = isinstance(value, float) and value.is_integer()
        options[name] = int(value) if is_whole and not isinstance(default, float) else value
    return DetectionPlan.parse(options, options.pop("method"), causal=True)
