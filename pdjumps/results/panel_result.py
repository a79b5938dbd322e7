"""The result for many assets."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, get_args

import numpy as np
import pandas as pd

from pdjumps.display import Report, name_clocks
from pdjumps.errors import InputError, Notice, check_choice, check_count, emit, first_few, naming
from pdjumps.figures.axes import Canvas, Size, days_between
from pdjumps.figures.series import draw_heat_map
from pdjumps.frames.assets import Shape, asset_labels, stack
from pdjumps.results import copied
from pdjumps.results.comovement import (
    CovariancePart,
    CovariancePeriod,
    TimedReturns,
    betas_to,
    check_one_clock,
    covariances,
)
from pdjumps.results.drawing import Figure
from pdjumps.results.export import stack_datasets, storable_names
from pdjumps.results.jump_result import JumpResult, reverted_facts
from pdjumps.results.summaries import Period, SummaryPeriod, jumps_by_day

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_T = TypeVar("_T")
# The most assets or columns that the printout lists.
_SHOWN = 10
# What stands where an asset has no return, in the fields that cannot hold NaN.
_BLANKS = {"flags": False, "tested": False, "found_in_round": 0}


class PanelResult(Report):
    """The jumps of many assets, made by `pdjumps.panel.detect`.

    ``result[asset]`` is that asset's `JumpResult`, and iterating gives the assets.

    Examples
    --------
    >>> import pandas as pd, pdjumps
    >>> wide = pd.DataFrame({n: pdjumps.simulate(40, seed=s)["price"] for s, n in enumerate("AB")})
    >>> result = wide.tod.detect()
    >>> list(result), result.flags.shape, result["A"].method
    (['A', 'B'], (3120, 2), 'mancini')
    """

    def __init__(
        self, shape: Shape, results: Mapping[Hashable, JumpResult], skipped: Mapping[Hashable, str]
    ) -> None:
        self._shape, self._results, self._skipped = shape, results, skipped

    def __getitem__(self, asset: Hashable) -> JumpResult:
        if asset in self._skipped:
            raise KeyError(f"{asset!r} was skipped: {self._skipped[asset]}")
        if asset not in self._results:
            raise KeyError(f"No asset {asset!r}. There are: {first_few(list(self._results))}.")
        return self._results[asset]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def skipped(self) -> dict[Hashable, str]:
        """Why each asset that ``errors="skip"`` left out could not be read."""
        return dict(self._skipped)

    @copied
    def flags(self) -> pd.DataFrame | pd.Series[bool]:
        """Jumps on the original index: a column an asset if wide, one Series if long.

        A skipped asset's rows are False.
        """
        flags = {asset: result.flags.to_numpy() for asset, result in self._results.items()}
        shaped: pd.DataFrame | pd.Series[bool] = self._shape.gather(flags, False, "flags")
        return shaped

    @copied
    def sigma2(self) -> pd.DataFrame:
        """Annualised variance without jumps: day × asset, NaN where an asset did not trade."""
        columns = [result.sigma2 for result in self._results.values()]
        return pd.concat(columns, axis=1, sort=True).set_axis(self._labels, axis=1)

    @copied
    def events(self) -> pd.DataFrame:
        """A row a jump, in time order: ``asset``, then the columns of `JumpResult.events`."""
        tables = [result.events for result in self._results.values()]
        events = pd.concat(tables)
        events.insert(0, "asset", self._labels.repeat([len(table) for table in tables]))
        return events.iloc[self._moments.argsort(kind="stable")]

    def summary(self, by: SummaryPeriod | None = None) -> pd.DataFrame:
        """Stack each asset's `JumpResult.summary`.

        Parameters
        ----------
        by : {"year", "month"}, optional
            Give a row for each asset and such period.

        Returns
        -------
        pandas.DataFrame
            Indexed by asset, and with `by` by period too.

        Examples
        --------
        >>> import pdjumps
        >>> result = pdjumps.simulate(300, seed=1).tod.detect()
        >>> result.summary()["days"].tolist()
        [300]
        >>> result.summary(by="year")["days"].unstack()
        year   2020  2021
        asset
        price   259    41
        """
        if by is None:
            rows = [result.summary().to_dict() for result in self._results.values()]
            table = pd.DataFrame(rows, self._labels)
        else:
            table = stack({asset: result.summary(by) for asset, result in self._results.items()})
        # An asset that needed fewer rounds found nothing in the later ones.
        rounds = table.filter(like="jumps_round_").columns
        table[rounds] = table[rounds].fillna(0).astype(np.int64)
        return table

    def explain(self, stamp: Any) -> pd.DataFrame:
        """Stack each asset's `JumpResult.explain`.

        Parameters
        ----------
        stamp : time stamp
            Any time inside the bar.

        Returns
        -------
        pandas.DataFrame
            A row for each asset whose data reach that time.

        Examples
        --------
        >>> import pdjumps
        >>> pdjumps.simulate(250, seed=1).tod.detect().explain("2020-09-23 12:40")["jump"].tolist()
        [True]
        """
        rows, errors = {}, []
        for asset, result in self._results.items():
            try:
                rows[asset] = result.explain(stamp).to_dict()
            except InputError as error:
                errors.append(error)
        if not rows:
            raise errors[0]
        return pd.DataFrame(list(rows.values()), self._labels[[asset in rows for asset in self]])

    def cojumps(self, min_assets: int = 2) -> pd.DataFrame:
        """List the moments at which several assets jump.

        Parameters
        ----------
        min_assets : int
            The fewest assets that make a co-jump.

        Returns
        -------
        pandas.DataFrame
            Indexed by the end of the bar: ``n_assets``; ``assets``, ``up`` and ``down``, as
            tuples; and ``direction``, which is ``"up"``, ``"down"`` or ``"mixed"``.

        Examples
        --------
        >>> import pandas as pd, pdjumps
        >>> prices = pdjumps.simulate(100, seed=1)["price"]
        >>> pair = pd.DataFrame({"long": prices, "short": 1 / prices})
        >>> pair.tod.detect().cojumps()["direction"].unique().tolist()
        ['mixed']
        """
        check_count("min_assets", min_assets, 1)
        moments, assets = self._moments.sort_values(), self.events["asset"].to_numpy(object)
        rises = self.events["size"].to_numpy() > 0
        # Assets' stamps for one bar may differ by a fraction of a second.
        shortest = min(result.grid.interval for result in self._results.values())
        apart = moments[1:] - moments[:-1] > min(pd.Timedelta(seconds=1), shortest / 2)
        starts = np.flatnonzero(np.append(True, apart)[: len(moments)])
        counts = np.diff(starts, append=len(moments))
        starts, counts = starts[counts >= min_assets], counts[counts >= min_assets]
        groups = [slice(start, start + count) for start, count in zip(starts, counts, strict=True)]
        ups = np.array([rises[group].sum() for group in groups], int)
        index = moments[starts].rename(self.events.index.name)
        members = {
            "assets": [tuple(assets[group]) for group in groups],
            "up": [tuple(assets[group][rises[group]]) for group in groups],
            "down": [tuple(assets[group][~rises[group]]) for group in groups],
        }
        return pd.DataFrame(
            {
                "n_assets": counts,
                **{name: pd.Series(column, index, object) for name, column in members.items()},
                "direction": np.select([ups == counts, ups == 0], ["up", "down"], "mixed"),
            },
            index,
        )

    def betas(self, market: Hashable) -> pd.DataFrame:
        """Regress each asset on the market: over calm bars, and over the market's jumps.

        A bar is calm when this result flags neither series. A year has only about eight market
        jumps, so read the jump beta with their number. Only bars that cover the same time in both
        count.

        Parameters
        ----------
        market : label
            The asset that stands for the market.

        Returns
        -------
        pandas.DataFrame
            A row an asset: the ``continuous`` and ``jump`` betas, each with its standard error as
            ``_se``, and ``n_jumps``. The market's own betas are 1.

        References
        ----------
        - Li, Todorov and Tauchen (2017), *Jump regressions*.

        Examples
        --------
        >>> import pandas as pd, pdjumps
        >>> index, noise = (pdjumps.simulate(250, seed=seed)["price"] for seed in (1, 2))
        >>> wide = pd.DataFrame({"index": index, "stock": index**1.5 * noise**0.1})
        >>> wide.tod.detect().betas("index").loc["stock", ["continuous", "jump"]].round(1).tolist()
        [1.5, 1.5]
        """
        if not isinstance(market, Hashable) or market not in self._results:
            shown = repr(market) if isinstance(market, Hashable) else f"a {type(market).__name__}"
            raise InputError(
                f"market= takes the name of one of the assets ({first_few(self._labels)}), not "
                f"{shown}. Add the market to the frame before you detect."
            )
        self._repeat_warnings_of_bad_prints()
        reading, returns = self[market]._reading, self._timed_returns()
        fits = [betas_to(reading, returns[market], of_asset) for of_asset in returns.values()]
        return pd.DataFrame(fits, self._labels)

    def covariance(
        self, part: CovariancePart = "total", by: CovariancePeriod | None = None
    ) -> pd.DataFrame:
        """Sum the products of the assets' intraday returns: their realized covariance.

        It is not annualised, leaves nights out, and is positive semi-definite. By day, its
        diagonal is the ``rv`` of `pdjumps.realized`.

        A missing bar counts as no move, and the return that spans it counts in the bar in which it
        ends. So the variances are whole, but many missing bars pull the covariances towards zero;
        a coarser ``interval=`` mends that. Assets on different clocks are refused.

        Parameters
        ----------
        part : {"total", "continuous"}
            All the returns, or with each asset's flagged ones set to zero.
        by : {"day", "month", "year"}, optional
            Give a matrix for each such period, stacked as pandas' ``groupby.cov`` stacks them.

        Returns
        -------
        pandas.DataFrame
            Asset × asset, or (period, asset) × asset. An asset with no return in a period is NaN.

        References
        ----------
        - Mancini and Gobbi (2012), *Identifying the Brownian covariation from the co-jumps given
          discrete observations*.

        Examples
        --------
        >>> import pandas as pd, pdjumps
        >>> prices = pdjumps.simulate(40, seed=1)["price"]
        >>> result = pd.DataFrame({"long": prices, "short": 1 / prices}).tod.detect()
        >>> matrix = result.covariance("continuous", by="month").loc["2020-02"]
        >>> round(float(matrix["short"].iloc[0] / matrix["long"].iloc[0]), 6)
        -1.0
        """
        check_choice("part", part, get_args(CovariancePart))
        if by is not None:
            check_choice("by", by, get_args(CovariancePeriod))
        readings = {asset: result._reading for asset, result in self._results.items()}
        check_one_clock(readings)
        step = next(iter(readings.values())).timetable.step
        table = covariances(list(self._timed_returns().values()), self._labels, step, part, by)
        self._repeat_warnings_of_bad_prints()
        return table

    def match(self, times: Any, tolerance: Any = None) -> pd.DataFrame:
        """Stack each asset's `JumpResult.match`.

        Parameters
        ----------
        times, tolerance
            As in `JumpResult.match`.

        Returns
        -------
        pandas.DataFrame
            Indexed by asset and time.

        Examples
        --------
        >>> import pdjumps
        >>> pdjumps.simulate(40, seed=1).tod.detect().match(["2020-01-07 10:00"]).shape
        (1, 6)
        """
        return stack(self._of_each_asset(lambda result: result.match(times, tolerance)))

    def around(self, before: Any, after: Any, *, values: Any = None, at: Any = None) -> xr.Dataset:
        """Line up the bars around every asset's jumps, as `JumpResult.around` does.

        Parameters
        ----------
        before, after, at
            As in `JumpResult.around`.
        values : pandas.Series, pandas.DataFrame or dict, optional
            Other values in the frame's own shape. For a long frame, some of its columns; for a wide
            one, a frame with the same columns, or a dict of those by name, as
            ``{"volume": volumes}``.

        Returns
        -------
        xarray.Dataset
            By ``event`` and ``offset``, with each event's ``asset`` beside it.

        Examples
        --------
        >>> import pandas as pd, pdjumps
        >>> wide = pd.DataFrame({n: pdjumps.simulate(90, seed=n)["price"] for n in range(2)})
        >>> windows = wide.tod.detect().around("10min", "30min")
        >>> windows["returns"].groupby("asset").mean().shape
        (2, 9)
        """

        def study(result: JumpResult) -> xr.Dataset:
            return result.around(before, after, values=self._values_of(result, values), at=at)

        parts = list(self._of_each_asset(study).values())
        assets = storable_names(self._labels).repeat([part.sizes["event"] for part in parts])
        return stack_datasets(parts, "event").assign_coords(asset=("event", assets))

    def rates(self, by: Period) -> pd.DataFrame:
        """Stack each asset's `JumpResult.rates`. Hours are on each asset's own clock.

        Parameters
        ----------
        by : {"hour", "weekday", "month", "year"}

        Returns
        -------
        pandas.DataFrame
            Indexed by asset and period.

        Examples
        --------
        >>> import pdjumps
        >>> list(pdjumps.simulate(40, seed=1).tod.detect().rates("hour").index.names)
        ['asset', 'hour']
        """
        return stack(self._of_each_asset(lambda result: result.rates(by)))

    def to_frame(self) -> pd.DataFrame:
        """Gather every asset's `JumpResult.to_frame`.

        Returns
        -------
        pandas.DataFrame
            On the original index: the same columns for a long frame, else (asset, field) ones.

        Examples
        --------
        >>> import pdjumps
        >>> pdjumps.simulate(40, seed=1).tod.detect().to_frame().columns[0]
        ('price', 'returns')
        """
        shape, tables = self._shape, self._of_each_asset(JumpResult.to_frame)
        if shape.rows is None:
            wide: pd.DataFrame = pd.concat(
                [table.set_axis(shape.index) for table in tables.values()], axis=1
            )
            assets = self._labels.repeat([table.shape[1] for table in tables.values()])
            return wide.set_axis(
                pd.MultiIndex.from_arrays([assets, wide.columns], names=["asset", "field"]), axis=1
            )
        long = pd.concat([table.set_axis(shape.rows[asset]) for asset, table in tables.items()])
        # The rows of a skipped asset were not tested.
        every = np.arange(len(shape.index))
        filled = {
            name: long[name].reindex(every, fill_value=blank) for name, blank in _BLANKS.items()
        }
        return pd.DataFrame(long.reindex(every).assign(**filled).set_axis(shape.index))

    def to_xarray(self) -> xr.Dataset:
        """Stack each asset's `JumpResult.to_xarray` along ``asset``.

        Returns
        -------
        xarray.Dataset
            Cells that an asset lacks are NaN, False or 0. ``clock`` names the clock of each
            asset's ``time``. It can be saved as netCDF.

        Examples
        --------
        >>> import pdjumps
        >>> pdjumps.simulate(40, seed=1).tod.detect().to_xarray()["flags"].dims
        ('asset', 'day', 'time')
        """
        parts = [result.to_xarray() for result in self._results.values()]
        stacked = stack_datasets(parts, "asset", fill_value=_BLANKS, combine_attrs="drop_conflicts")
        clocks = np.array([clock or "as stamped" for clock in self._clocks])
        return stacked.assign_coords(asset=storable_names(self._labels), clock=("asset", clocks))

    def plot(
        self,
        what: Figure | None = None,
        *,
        day: Any = None,
        start: Any = None,
        end: Any = None,
        ax: Axes | None = None,
        figsize: Size | None = None,
    ) -> Axes:
        """Draw a heat map of jumps by asset and date, or a figure of the only asset.

        Parameters
        ----------
        what : {"jumps", "price", "tod", "around"}, optional
            If there is one asset, this figure of `JumpResult.plot` in place of the heat map.
        day, start, end, ax, figsize
            As in `JumpResult.plot`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import pdjumps
        >>> result = pdjumps.simulate(40, seed=1).tod.detect()
        >>> result.plot().get_title()
        'Jumps by asset and date (mancini)'
        >>> result.plot("price").get_title()
        'price: price and jumps (mancini)'
        """
        asset, first = next(iter(self._results.items()))
        if what is not None or day is not None:
            check_choice("figure", what or "jumps", get_args(Figure))
            if len(self) > 1:
                call = f"{what!r}" if day is None else f"day={day!r}"
                raise InputError(
                    f"That figure shows one asset, and this result has {len(self):,}. Choose one, "
                    f"as in result[{asset!r}].plot({call}), or call plot() for the heat map."
                )
            return first.plot(
                what or "jumps", day=day, start=start, end=end, ax=ax, figsize=figsize
            )
        counts = [
            jumps_by_day(result._reading, result._detection) for result in self._results.values()
        ]
        table = pd.concat(counts, axis=1, sort=True).set_axis(self._labels, axis=1)
        shown = table.iloc[days_between(pd.DatetimeIndex(table.index), start, end)]
        return draw_heat_map(shown, Canvas(ax, figsize, first.method))

    def _timed_returns(self) -> dict[Hashable, TimedReturns]:
        return self._of_each_asset(
            lambda result: TimedReturns.of(result._reading, result._detection)
        )

    def _repeat_warnings_of_bad_prints(self) -> None:
        """Warn again of wild returns, which ruin a sum of products though they spoil no flag."""
        said = {
            repr(asset): notice.message
            for asset, result in self._results.items()
            for notice in result._reading.notices
            if notice.kind == "outliers"
        }
        if said:
            message = (
                f"Betas and covariances count the wild returns of {first_few(list(said))} in "
                f"full, and one bad print can decide them. {next(iter(said.values()))}"
            )
            emit([Notice("outliers", message)])

    def _of_each_asset(self, study: Callable[[JumpResult], _T]) -> dict[Hashable, _T]:
        """Run a study on each asset's result. An error names the asset."""
        answers = {}
        for asset, result in self._results.items():
            with naming(asset):
                answers[asset] = study(result)
        return answers

    def _values_of(self, result: JumpResult, values: Any) -> Any:
        """Take one asset's part of some values that have the frame's shape."""
        shape, reading = self._shape, result._reading
        if values is None:
            return None
        if isinstance(values, Mapping):
            return pd.DataFrame(
                {name: self._values_of(result, each) for name, each in values.items()}
            )
        if not isinstance(values, pd.Series | pd.DataFrame) or not values.index.equals(shape.index):
            raise InputError("values= must have the frame's own index. Take both from one frame.")
        if shape.rows is not None:
            values = values.iloc[shape.rows[reading.name]]
        elif isinstance(values, pd.DataFrame) and reading.name in values.columns:
            values = values[reading.name]
            values = values.rename("values") if isinstance(values, pd.Series) else values
        return values.set_axis(reading.index)

    @property
    def _clocks(self) -> list[str | None]:
        return [result._reading.bare_grid.tz for result in self._results.values()]

    @property
    def _labels(self) -> pd.Index[Any]:
        return asset_labels(self._results)

    @cached_property
    def _moments(self) -> pd.DatetimeIndex:
        """The end of each jump's bar, asset by asset. Sampled ticks' own stamps seldom coincide."""
        first, *rest = (r._reading.stamps_of(r._detection.cells) for r in self._results.values())
        return pd.DatetimeIndex(first.append(rest))

    def _counts(self) -> pd.DataFrame:
        rows = [
            (
                result._reading.sample.days,
                result._reading.sample.slots,
                len(result._detection.cells),
            )
            for result in self._results.values()
        ]
        counts = pd.DataFrame(rows, self._labels, ["days", "slots", "jumps"])
        clocks = [clock or "as stamped" for clock in self._clocks]
        return counts.assign(clock=clocks) if len(set(clocks)) > 1 else counts

    def _title(self) -> str:
        return f"PanelResult: {self._counts()['jumps'].sum():,} jumps in {len(self):,} asset(s)"

    def _facts(self) -> list[tuple[str, str]]:
        days, results = self.sigma2.index, list(self._results.values())
        hours = {result._reading.timetable.hours_text for result in results}
        facts = [
            *reverted_facts(sum(int(result._reverted().sum()) for result in results)),
            *results[0]._method_facts(),
            ("days", f"{len(days):,}, {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"),
            ("session", hours.pop() if len(hours) == 1 else "differs: see result[asset].grid"),
            ("clock", name_clocks(self._labels, self._clocks)),
        ]
        if self._shape.unused:
            facts.append(("unused columns", first_few(self._shape.unused, _SHOWN)))
        if self._shape.rows is None and len(self._shape.assets) == 1:
            facts.append(("jump rows", f"frame[result.flags[{self._labels.tolist()[0]!r}]]"))
        if self._skipped:
            facts.append(("skipped", first_few(list(self._skipped), _SHOWN)))
        return facts

    def _table(self) -> tuple[str, pd.DataFrame]:
        counts = self._counts()
        if len(counts) <= _SHOWN:
            return "Assets", counts
        return "Assets with the most jumps", counts.nlargest(_SHOWN, "jumps")
