"""The whole live state of some assets that have the same slots, and how it is stored."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdjumps.clock.micros import HOUR_US, ranges
from pdjumps.engine.detecting import calibrator_of, check_causal, given_tod
from pdjumps.engine.forecasts import ForecastSetup, ForecastStream
from pdjumps.engine.plan import DetectionPlan
from pdjumps.kernels.blocks import Block, ReturnTests, State, stack_states
from pdjumps.kernels.causal import FeatureStream, History
from pdjumps.kernels.measures import closures
from pdjumps.kernels.model_inputs import BAR_COLUMNS
from pdjumps.kernels.sample import Floats, Ints
from pdjumps.layout.placement import Placement
from pdjumps.layout.reading import Reading
from pdjumps.layout.specification import Grid
from pdjumps.layout.stored import require, typed, with_defaults
from pdjumps.live.cursor import Cursor, Taken


class LiveState(NamedTuple):
    """All that later verdicts depend on, for assets that the kernels can run as one array.

    It never changes: taking rows gives a new state, so a row can be taken again from the old one.

    Attributes
    ----------
    grids, cursors
        Each asset's grid, and where its stream stands on the grid.
    given_tods
        Each asset's time-of-day factors, of shape (slots,), or None if they are estimated.
    stream
        The state of the detector and of the features, for all the assets.
    gaps
        The state of the test of nights and breaks: arrays with the assets on the first axis.
    forecasts
        The state of the variance forecasts; None if none were asked for.
    """

    grids: tuple[Grid, ...]
    given_tods: tuple[Floats | None, ...]
    cursors: tuple[Cursor, ...]
    stream: FeatureStream
    gaps: State
    forecasts: ForecastStream | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the features, forecasts included."""
        return BAR_COLUMNS + self.forecasts.setups[0].columns if self.forecasts else BAR_COLUMNS

    @classmethod
    def new(cls, plan: DetectionPlan, grid: Grid, tod: Floats | None) -> LiveState:
        """Make the state of one asset that has had no rows."""
        stream = FeatureStream.new(plan.detector, calibrator_of(plan, grid, tod))
        return cls((grid,), (tod,), (Cursor(),), stream, closures.no_gaps())

    @classmethod
    def for_reading(cls, reading: Reading, plan: DetectionPlan) -> LiveState:
        """Check a history, and make a state on its grid. The history's rows are not yet taken."""
        check_causal(reading, plan)
        state = cls.new(plan, reading.grid, given_tod(reading, plan))
        if not plan.request.horizons:
            return state
        setup = ForecastSetup.on_grid(plan.request, reading, plan.warmup)
        return state._replace(forecasts=ForecastStream.new(reading.timetable, setup))

    @classmethod
    def of_all(cls, states: Sequence[LiveState]) -> LiveState:
        """Join the states of single assets."""
        grids, tods, cursors, streams, gaps, forecasts = zip(*states, strict=True)
        grids, tods, cursors = (tuple(only for (only,) in part) for part in (grids, tods, cursors))
        kernels = FeatureStream.of_all(streams), stack_states(list(gaps))
        return cls(
            grids, tods, cursors, *kernels, forecasts[0] and ForecastStream.of_all(forecasts)
        )

    def run_kernels(
        self, cursors: Sequence[Cursor], block: Block, dates: Ints, change: Floats, closure: Ints
    ) -> tuple[LiveState, ReturnTests, Floats, closures.GapTests]:
        """Judge newly settled observations. `cursors` are the assets' cursors after them.

        `block`, `dates`, `change` (as in `Taken`) and `closure` (from `closures_before`) have shape
        (assets, observations). Gives the new state, the tests as from `FeatureStream.advance`, the
        features as (features, assets, observations), and the tests of the gaps.
        """
        stream, tests, features = self.stream.advance(block)
        slots = self.grids[0].timetable.slots
        gap_state, gap_tests = closures.judge_gaps(self.gaps, block, change, closure, slots)
        if (forecasts := self.forecasts) is not None:
            forecasts, variances = forecasts.advance(block, dates)
            features = np.concatenate([features, variances])
        state = LiveState(self.grids, self.given_tods, tuple(cursors), stream, gap_state, forecasts)
        return state, tests, features, gap_tests

    def take_rows(
        self, times: Ints, values: Floats
    ) -> tuple[LiveState, Taken, Floats | None, Placement | None]:
        """Run the state of a single asset over sorted rows.

        Gives the new state, the settled observations, their features as (features, observations)
        or None if none settled, and the placement from `Cursor.place_rows`.
        """
        cursor, taken, placement = self.cursors[0].place_rows(self.grids[0], times, values)
        if not len(taken.row):
            return self._replace(cursors=(cursor,)), taken, None, placement
        dates, change, closure = taken.date[None], taken.change[None], closures_before(taken)[None]
        state, _, features, _ = self.run_kernels([cursor], taken.block, dates, change, closure)
        return state, taken, np.where(taken.provisional, np.nan, features[:, 0]), placement

    def to_dicts(self) -> list[dict[str, Any]]:
        """Write each asset's state as values that JSON can hold. The keys must not change."""
        causal = self.stream.causal
        history = causal.history.sorted()
        states = {"detector": causal.state, "features": self.stream.memory, "gaps": self.gaps}
        return [
            {
                "grid": grid.to_dict(),
                "tod": None if tod is None else tod.tolist(),
                "feed": cursor._asdict()
                | {"times": list(cursor.times), "values": json_values(np.array(cursor.values))},
                "returns": _pack_returns(history.returns(asset)),
                **{
                    part: {n: json_values(a[asset]) for n, a in state.items()}
                    for part, state in states.items()
                },
                **_stored_forecasts(self.forecasts, asset),
            }
            for asset, (grid, tod, cursor) in enumerate(
                zip(self.grids, self.given_tods, self.cursors, strict=True)
            )
        ]

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], plan: DetectionPlan, version: int) -> LiveState:
        """Read one of the dicts that `to_dicts` wrote, in format `version`."""
        grid = Grid.from_dict(stored["grid"])
        tod = None if stored["tod"] is None else _read_array(stored["tod"], np.float64, "tod")
        require(
            tod is None or (tod.shape == (grid.timetable.slots,) and not (tod < 0).any()), "tod"
        )
        new = cls.new(plan, grid, tod)
        cursor = typed(with_defaults(stored["feed"], Cursor()._asdict(), version), Cursor, "feed")
        require(cursor.is_possible(grid), "feed")
        returns = _unpack_returns(stored["returns"], cursor.days, grid.timetable.slots)
        blocks = (returns,) if len(returns.day) else ()
        causal = replace(new.stream.causal, history=History(plan.lookback, (blocks,)))
        if plan.method == "adaptive" and version < 3:
            # Format 2 has other averages and no sums, so only its factors and dates are of use.
            kept = {name: causal.state[name] for name in ("season", "first_day", "next_day")}
            kept = _read_state(kept, stored["detector"], version)
            causal = replace(causal, state=causal.state | kept).refitted()
        else:
            causal = replace(causal, state=_read_state(causal.state, stored["detector"], version))
        return new._replace(
            cursors=(cursor,),
            stream=FeatureStream(
                causal, _read_state(new.stream.memory, stored["features"], version)
            ),
            gaps=_read_state(new.gaps, stored["gaps"], version),
            forecasts=_read_forecasts(stored, grid, version),
        )


def before_last_rows(
    reading: Reading, plan: DetectionPlan, doubted: Callable[[Ints], int]
) -> tuple[LiveState, Ints, Floats]:
    """Run a new state over all of a history but its last rows. Give their times and values too.

    `doubted` counts those rows, given the history's times. NaN prices at the end are passed over.
    A NaN among returns counts as a row.
    """
    state = LiveState.for_reading(reading, plan)
    times = reading.stamps.times
    values = reading.values.by_row[reading.stamps.all_rows()]
    are_returns = reading.bare_grid.kind == "returns"
    end = len(times) if are_returns else np.flatnonzero(~np.isnan(values))[-1] + 1
    first = end - doubted(times[:end])
    stop = first
    if reading.timetable.spacing is not None:
        # A bar replaces earlier bars with the same stamp. Ticks with the same stamp all count.
        stop = times.searchsorted(times[first])
    return state.take_rows(times[:stop], values[:stop])[0], times[first:end], values[first:end]


def closures_before(taken: Taken) -> Ints:
    """Give the code of the night, weekend or break before each observation, or `NO_CLOSURE`."""
    return closures.closure_kinds(
        taken.block.span[0], taken.change, taken.elapsed / HOUR_US, taken.new_date
    )


def json_values(array: Any) -> Any:
    """Write an array as lists. NaN and infinities, which JSON lacks, become text."""
    if array.dtype.kind != "f" or np.isfinite(array).all():
        return array.tolist()
    return np.where(
        np.isfinite(array), np.asarray(array).astype(object), np.asarray(array).astype(str)
    ).tolist()


def _read_array(stored: Any, dtype: Any, name: str) -> NDArray[Any]:
    """Undo `json_values`. Refuse values that the type would change, such as None or 1.5 days."""
    array = np.asarray(stored)
    if array.dtype.kind == "U" and np.dtype(dtype).kind == "f":
        array = np.array(stored, object).astype(np.float64)
    require(array.dtype.kind in "biuf", name)
    with np.errstate(invalid="ignore"):
        cast: NDArray[Any] = array.astype(dtype)
    require(np.array_equal(cast, array, equal_nan=True), name)
    return cast


def _read_state(template: State, stored: Mapping[str, Any], version: int) -> State:
    """Read one asset's stored arrays, with the names, types and shapes of a new state's."""
    stored = with_defaults(stored, {name: new[0] for name, new in template.items()}, version)
    state = {name: _read_array([stored[name]], new.dtype, name) for name, new in template.items()}
    for name, array in state.items():
        # Only the list of recent jumps has no fixed length.
        is_list = name == "jump_times" and array.ndim == 2 and array.size
        if array.shape != template[name].shape and not is_list:
            raise ValueError(f"{name} has the wrong shape")
    return state


def _stored_forecasts(forecasts: ForecastStream | None, asset: int) -> dict[str, Any]:
    """Write the key that an asset's stored state has only if there are forecasts."""
    if forecasts is None:
        return {}
    arrays = {name: json_values(array[asset]) for name, array in forecasts.state.items()}
    return {"forecasts": {"setup": forecasts.setups[asset].to_dict(), "state": arrays}}


def _read_forecasts(stored: Mapping[str, Any], grid: Grid, version: int) -> ForecastStream | None:
    """Undo `_stored_forecasts`."""
    if "forecasts" not in stored:
        return None
    setup = ForecastSetup.from_dict(stored["forecasts"]["setup"], grid.timetable.slots)
    new = ForecastStream.new(grid.timetable, setup)
    return new._replace(state=_read_state(new.state, stored["forecasts"]["state"], version))


def _pack_returns(returns: Block) -> dict[str, Any]:
    """Write past returns compactly: all the values, and their places as runs of consecutive bars.

    A run is [day, first column, first span, length]. Its later returns have a span of 1.
    """
    day, column, span, _ = returns
    follows = (np.diff(day, prepend=-1) == 0) & (np.diff(column, prepend=0) == 1) & (span == 1)
    first = np.flatnonzero(~follows)
    runs = np.array([day[first], column[first], span[first], np.diff(first, append=len(day))])
    return {"values": returns.returns.tolist(), "runs": runs.T.tolist()}


def _unpack_returns(stored: Mapping[str, Any], days: int, slots: int) -> Block:
    """Undo `_pack_returns`, for a stream that has had `days` days of `slots` slots."""
    values = _read_array(stored["values"], np.float64, "returns")
    runs = _read_array(stored["runs"], np.int64, "runs")
    day, column, first_span, length = runs.reshape(len(runs), 4).T
    require(values.shape == (length.sum(),) and np.isfinite(values).all(), "returns")
    require((np.diff(day, prepend=0, append=days - 1) >= 0).all() or not len(day), "runs")
    # A day can run past its usual slots, when the clocks change or on a long Friday.
    sizes = np.array([column + 1, first_span, length])
    require(((sizes > 0) & (sizes <= 3 * slots)).all(), "runs")
    span = np.ones(len(values), np.int64)
    span[np.cumsum(length) - length] = first_span
    return Block(np.repeat(day, length), ranges(column, length), span, values)
