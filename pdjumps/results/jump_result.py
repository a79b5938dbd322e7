"""The result for one asset."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal, get_args, overload

import numpy as np
import pandas as pd

from pdjumps.display import Report
from pdjumps.errors import check_choice
from pdjumps.figures.axes import Canvas, Size
from pdjumps.kernels.detection import Detection, reverted
from pdjumps.kernels.detectors.mancini import SIZE_METHODS, jump_sizes
from pdjumps.kernels.periodicity import Truncation
from pdjumps.kernels.sample import Bools
from pdjumps.layout.reading import Reading
from pdjumps.layout.specification import DAY_DTYPE, Grid
from pdjumps.results import copied, drawing, event_studies, export
from pdjumps.results.drawing import Figure
from pdjumps.results.explanation import explain_bar
from pdjumps.results.summaries import (
    Period,
    SummaryPeriod,
    fit_clustering,
    period_of,
    rates_by,
    summarize,
)

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

EVENT_COLUMNS = {
    "day": DAY_DTYPE,
    "size": "f8",
    "threshold": "f8",
    "round": "i8",
    "statistic": "f8",
    "pvalue": "f8",
    "reverted": "bool",
    "bars": "i8",
}
# Settings that seldom matter, which the printout shows only when they are not at these values.
_QUIET_SETTINGS = {"screen_outliers": True, **asdict(Truncation())}
# How many of the largest jumps the printout lists.
_LARGEST = 5


class JumpResult(Report):
    """The jumps of one asset, made by `pdjumps.detect`. Fields are labelled on first use.

    Per-row fields have the input's index: the same labels in the same order. A row that
    was not tested is False in `flags` and `tested`, and NaN in `threshold`. Each table is a copy,
    so editing one changes no later answer.

    Examples
    --------
    >>> import pdjumps
    >>> prices = pdjumps.simulate(100, seed=1)["price"]
    >>> result = prices.jumps.detect()
    >>> result.flags.index.equals(prices.index), int(result.tested.sum())
    (True, 7700)
    >>> len(prices[result.flags]) == len(result.events)
    True
    """

    def __init__(
        self, method: str, reading: Reading, detection: Detection, settings: Mapping[str, Any]
    ) -> None:
        self._method, self._reading, self._detection = method, reading, detection
        self._settings = settings

    @property
    def method(self) -> str:
        """The detector's name."""
        return self._method

    @property
    def grid(self) -> Grid:
        """What was inferred from the index."""
        return self._reading.grid

    @property
    def bar_alpha(self) -> float | None:
        """The paper's level ᾱ: three times an average day's volatility. None for other methods."""
        return self._detection.scalars.get("bar_alpha")

    @copied
    def tod(self) -> pd.Series[float]:
        """Variance factors by time of day, before any cap. If causal, the latest ones."""
        return pd.Series(self._detection.epochs[-1].tod, self._reading.clocked_slots, name="tod")

    @copied
    def flags(self) -> pd.Series[bool]:
        """Whether the return that ends at each row is a jump."""
        return self._at_jumps(np.ones(len(self._detection.cells), bool), "flags")

    @copied
    def found_in_round(self) -> pd.Series[int]:
        """The round that flagged each row; 0 where there is no jump."""
        return self._at_jumps(self._detection.rounds, "found_in_round")

    @copied
    def tested(self) -> pd.Series[bool]:
        """Whether each row's return was compared with a threshold."""
        return self._reading.row_series(self._detection.lowest_threshold(), "tested").notna()

    @copied
    def returns(self) -> pd.Series[float]:
        """The intraday log return that ends at each row; NaN where there is none."""
        return self._reading.row_series(self._reading.sample.returns, "returns")

    @copied
    def threshold(self) -> pd.Series[float]:
        """The size that each row's return had to pass: a jump is ``abs(returns) > threshold``.

        With several rounds it is the lowest of their `thresholds`.
        """
        return self._reading.row_series(self._detection.lowest_threshold(), "threshold")

    @copied
    def thresholds(self) -> pd.DataFrame:
        """Every round's threshold: row × round."""
        columns = [
            self._reading.on_rows(self._detection.threshold(round_ - 1)) for round_ in self._rounds
        ]
        return pd.DataFrame(
            np.array(columns).T, self._reading.answer_index, self._rounds, copy=False
        )

    @copied
    def statistic(self) -> pd.Series[float]:
        """Each return over the standard deviation that it would have without a jump."""
        return self._reading.row_series(self._detection.statistic(), "statistic")

    @copied
    def pvalue(self) -> pd.Series[float]:
        """The chance that a jump-free *day* has a statistic this large; NaN for Mancini's rule.

        It is on the scale of ``alpha``: a return is flagged when ``pvalue < alpha``.
        """
        return self._reading.row_series(
            self._detection.day_pvalues(self._detection.statistic()), "pvalue"
        )

    @copied
    def sigma2(self) -> pd.Series[float]:
        """Each day's annualised variance without its jumps, scaled up to a whole day."""
        return pd.Series(self._detection.sigma2[-1], self._reading.days, name="sigma2")

    @copied
    def sigma2_by_round(self) -> pd.DataFrame:
        """The annualised variance that each round used: day × round."""
        return pd.DataFrame(self._detection.sigma2.T, self._reading.days, self._rounds)

    @copied
    def events(self) -> pd.DataFrame:
        """A row a jump, in time order, indexed by its stamp.

        ``size`` is the return and ``threshold`` the one that it passed, in its ``round``.
        ``reverted`` marks a jump that the next bar undoes to within a third. To find bad prints,
        use `pdjumps.bad_prints`. ``bars`` is the number of bars that the move took: the adaptive
        detector also finds moves spread over 2 or 3, and ``size`` is then the flagged bar's part.
        """
        reading, cells = self._reading, self._detection.cells
        sample, statistic = reading.sample, self._detection.statistic().ravel()[cells]
        passed = np.empty(len(cells))
        for round_ in np.unique(self._detection.rounds):
            in_round = self._detection.rounds == round_
            passed[in_round] = self._detection.threshold(round_ - 1).ravel()[cells[in_round]]
        columns = [
            reading.days[cells // sample.width],
            sample.returns.ravel()[cells],
            passed,
            self._detection.rounds,
            statistic,
            self._detection.day_pvalues(statistic, cells),
            self._reverted(),
            self._detection.bars(),
        ]
        return pd.DataFrame(
            dict(zip(EVENT_COLUMNS, columns, strict=True)), reading.labels_of(cells)
        )

    def sizes(
        self, method: Literal["return", "shifted", "random"] = "return", seed: int | None = None
    ) -> pd.Series[float]:
        """Estimate each jump's size.

        Parameters
        ----------
        method : {"return", "shifted", "random"}
            The return r; r − σ√δ, which moves every size down; or r − σZ√δ, Z standard normal.
        seed : int, optional
            Seeds Z.

        Returns
        -------
        pandas.Series
            Indexed as `events`.

        References
        ----------
        - Mancini, *Jump detection in financial asset prices that exhibit U-shape volatility*,
          arXiv:2508.18876.

        Examples
        --------
        >>> import pdjumps
        >>> result = pdjumps.simulate(100, seed=1)["price"].jumps.detect()
        >>> bool((result.sizes("shifted") < result.sizes()).all())
        True
        """
        check_choice("size method", method, SIZE_METHODS)
        sizes = jump_sizes(self._reading.sample, self._detection, method, seed)
        return pd.Series(sizes, self._reading.labels_of(self._detection.cells), name="size")

    @overload
    def summary(self, by: None = None) -> pd.Series[Any]: ...

    @overload
    def summary(self, by: SummaryPeriod) -> pd.DataFrame: ...

    def summary(self, by: SummaryPeriod | None = None) -> pd.Series[Any] | pd.DataFrame:
        """Count the jumps, in all and by round, and give their sizes' mean and deviation.

        ``jump_share`` is the flagged part of the squared returns that were tested.
        ``jumps_per_day`` divides by the time tested, in which a half day counts as half.
        ``size`` and ``shifted_size`` are the ``"return"`` and ``"shifted"`` estimates of `sizes`.

        Parameters
        ----------
        by : {"year", "month"}, optional
            Give a row for each such period of the trading days.

        Returns
        -------
        pandas.Series, or with `by` pandas.DataFrame
            Years are labelled by their numbers, and months as periods such as ``"2020-03"``.

        Examples
        --------
        >>> import pdjumps
        >>> result = pdjumps.simulate(300, seed=1)["price"].jumps.detect()
        >>> result.summary()["days"]
        300
        >>> result.summary(by="year")["days"].to_dict()
        {2020: 259, 2021: 41}
        """
        days = self._reading.days
        if by is not None:
            check_choice("by", by, get_args(SummaryPeriod))
            return summarize(self._detection, period_of(days, by))
        (whole,) = summarize(self._detection, pd.Index([0] * len(days))).to_dict("records")
        by_round = {name: whole.pop(name) for name in list(whole) if "_round_" in str(name)}
        facts = {
            "method": self._method,
            "days": whole.pop("days"),
            "slots": self._reading.sample.slots,
            **{str(name): value for name, value in whole.items()},
            **self._detection.scalars,
        }
        return pd.Series(facts | by_round, name=self._reading.name, dtype=object)

    def explain(self, stamp: Any) -> pd.Series[Any]:
        """Say why a bar was flagged, or why it was not.

        Parameters
        ----------
        stamp : time stamp
            The bar's stamp, or any time inside the bar. A time with no zone is read as the prices'
            stamps are. For a table whose rows are numbered, a row's number will do too.

        Returns
        -------
        pandas.Series
            Named by the bar's stamp. ``return``, ``threshold``, ``jump``, ``statistic`` and
            ``pvalue`` are the bar's, as in `to_frame`. The threshold was made from the annualised
            ``volatility`` and the ``tod_factor``. ``reason`` puts it into words; print it to read
            it all.

        Examples
        --------
        >>> import pdjumps
        >>> result = pdjumps.simulate(250, seed=1)["price"].jumps.detect()
        >>> print(result.explain("2020-09-23 12:37")["reason"])
        A jump: the return of ... passed the threshold of ... in round 1. ...
        >>> print(result.explain("2020-09-23 09:30")["reason"])
        Not tested: this is the first price after a night, ...
        """
        return explain_bar(self._reading, self._detection, self._method, self._settings, stamp)

    def match(self, times: Any, tolerance: Any = None) -> pd.DataFrame:
        """Find the bar that holds each news time, and say whether it jumped.

        News at 08:30 is in the bar stamped 08:35. If your bars are stamped at their start, detect
        with ``stamped="start"``, and it is in the one stamped 08:30.

        Parameters
        ----------
        times : list-like of time stamps
            In any zone. Those with none are read as the prices' stamps are.
        tolerance : str or Timedelta, optional
            Also look this far before and after. The row then shows a jump if there is one, and
            otherwise the most unusual bar.

        Returns
        -------
        pandas.DataFrame
            A row for each time, in the order given: ``bar``, its stamp; its ``return``,
            ``statistic`` and ``jump``; and a ``pvalue`` for that bar alone, since a time known in
            advance needs no correction for the rest of the day (it does allow for the other bars
            within `tolerance`). ``expected`` is the chance of a match at a random time, so its sum
            is the number of matches expected by chance. A time when no bar was tested has no bar,
            and ``dropna(subset="bar")`` leaves such times out.

        Examples
        --------
        >>> import pdjumps
        >>> result = pdjumps.simulate(250, seed=1)["price"].jumps.detect()
        >>> matches = result.match(["2020-09-23 12:37", "2020-09-24 12:37", "2020-09-26 12:37"])
        >>> matches["jump"].tolist(), round(float(matches["expected"].sum()), 3)
        ([True, False, False], 0.001)
        """
        return event_studies.match_times(self._reading, self._detection, times, tolerance)

    def around(self, before: Any, after: Any, *, values: Any = None, at: Any = None) -> xr.Dataset:
        """Line up the bars around each jump, or around given times.

        A window passes over a break, but never over a night: it is NaN beyond the session, and
        where a bar is missing. It reaches no further than the longest session lasts.

        Parameters
        ----------
        before, after : str, Timedelta or int
            How far the window reaches, in trading time or in bars.
        values : pandas.Series or pandas.DataFrame, optional
            Other columns on the input's index, such as volume. Each comes as it is, and as
            ``<name>_relative``: over its mean at that time of day.
        at : list-like of time stamps, optional
            Centre on the bars that hold these times, as `match` finds them, and not on the jumps.

        Returns
        -------
        xarray.Dataset
            By ``event`` and ``offset``, a timedelta that is 0 at the event: ``returns``,
            ``statistic`` and ``cumulative_return``, which counts from just before the event's bar.
            ``event`` is the stamp without its zone, and ``size`` beside it is that bar's return.

        Examples
        --------
        >>> import pdjumps
        >>> result = pdjumps.simulate(100, seed=1)["price"].jumps.detect()
        >>> windows = result.around("30min", "1h")
        >>> windows["returns"].shape == (len(result.events), 19)
        True
        >>> after_falls = windows["cumulative_return"].where(windows["size"] < 0).mean("event")
        """
        return event_studies.windows_around(
            self._reading, self._detection, before, after, values, at
        )

    def rates(self, by: Period) -> pd.DataFrame:
        """Count the jumps by hour, weekday, month or year, for the time that was tested in each.

        Parameters
        ----------
        by : {"hour", "weekday", "month", "year"}
            The hour is that of the bar's stamp on the exchange's clock. The others are those of the
            trading day, numbered as pandas numbers them: Monday is 0 and January is 1.

        Returns
        -------
        pandas.DataFrame
            ``jumps``; ``exposure``, the time tested, in trading days; ``rate``, in jumps a trading
            day; and ``low`` and ``high``, its exact 95% Poisson interval, which is too narrow if
            jumps cluster.

        Examples
        --------
        >>> import pdjumps
        >>> result = pdjumps.simulate(250, seed=1)["price"].jumps.detect()
        >>> result.rates("weekday")["exposure"].tolist()
        [50.0, 50.0, 50.0, 50.0, 50.0]
        """
        return rates_by(self._reading, self._detection, by)

    def clustering(self) -> pd.Series[float]:
        """Measure how far jumps set off others, by fitting an exponential Hawkes process.

        It runs in trading time, on a baseline rate that follows the time of day, so a busy open is
        not taken for clustering. Jumps too small to be flagged make the ratio read low.

        Returns
        -------
        pandas.Series
            ``branching_ratio``, the mean number of jumps that each one sets off; ``mean_lag``,
            their delay in trading days; each with its standard error as ``_se``; and the ``pvalue``
            of there being no clustering. All are NaN, with a warning, for under ten jumps; the
            errors and the lag are NaN where the ratio is next to zero.

        References
        ----------
        - Hawkes (1971), *Spectra of some self-exciting and mutually exciting point processes*.

        Examples
        --------
        >>> import pdjumps
        >>> result = pdjumps.simulate(2000, seed=1, jump_std=0.02)["price"].jumps.detect("adaptive")
        >>> bool(result.clustering()["pvalue"] < 0.001)
        True
        """
        return fit_clustering(self._reading, self._detection)

    def to_frame(self) -> pd.DataFrame:
        """Gather every per-row field, with the day, its σ² and the slot's TOD beside it.

        Returns
        -------
        pandas.DataFrame
            On the original index.

        Examples
        --------
        >>> import pdjumps
        >>> frame = pdjumps.simulate(100, seed=1)["price"].jumps.detect().to_frame()
        >>> list(frame.columns[:4])
        ['returns', 'flags', 'tested', 'threshold']
        """
        names = ("returns", "flags", "tested", "threshold", "found_in_round", "statistic", "pvalue")
        columns = {name: getattr(self, name).to_numpy() for name in names}
        columns |= export.day_columns(self._reading, self._detection)
        columns |= {f"threshold_{k}": column.to_numpy() for k, column in self.thresholds.items()}
        return pd.DataFrame(columns, self._reading.answer_index)

    def to_xarray(self) -> xr.Dataset:
        """Lay the result out by day, time and round, in a form that netCDF can hold.

        Returns
        -------
        xarray.Dataset
            ``time`` is a timedelta from the day's label, so ``day + time`` is the wall time.
            The attributes record the settings, and ``grid`` is `Grid.to_dict` as JSON.

        Examples
        --------
        >>> import pdjumps
        >>> data = pdjumps.simulate(100, seed=1)["price"].jumps.detect().to_xarray()
        >>> data["flags"].shape
        (100, 77)
        """
        return export.as_dataset(self._reading, self._detection, self._method, self._settings)

    def plot(
        self,
        what: Figure = "jumps",
        *,
        day: Any = None,
        start: Any = None,
        end: Any = None,
        ax: Axes | None = None,
        figsize: Size | None = None,
    ) -> Axes:
        """Draw the jumps. Time is trading time, so nights, weekends and holes take no room.

        Parameters
        ----------
        what : {"jumps", "price", "tod", "around"}
            The returns with their threshold; the price; the time-of-day factor; or the mean path
            and volatility around up and down jumps.
        day : date-like, optional
            Show this day alone. ``"jumps"`` then has the price too.
        start, end : date-like, optional
            The first and last day to show. ``"2020-04"`` stands for all of April.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        figsize : (float, float), optional
            That figure's width and height, in inches.

        Returns
        -------
        matplotlib.axes.Axes
            The lower one, if there are two.

        Examples
        --------
        >>> import pdjumps
        >>> result = pdjumps.simulate(100, seed=1)["price"].jumps.detect()
        >>> result.plot("price", start="2020-03", end="2020-04").get_title()
        'price: price and jumps (mancini)'
        >>> result.plot(day="2020-01-07").get_ylabel()
        'log return'
        """
        return drawing.draw(
            self._reading,
            self._detection,
            what,
            Canvas(ax, figsize, self._method),
            day=day,
            start=start,
            end=end,
            estimated_tod=self._settings["tod"] not in ("flat", "given"),
        )

    @property
    def _rounds(self) -> pd.Index[int]:
        return pd.Index(np.arange(1, len(self._detection.sigma2) + 1), name="round")

    def _by_round(self) -> dict[int, int]:
        counts = np.bincount(self._detection.rounds, minlength=len(self._rounds) + 1)
        return dict(enumerate(counts[1:].tolist(), start=1))

    def _reverted(self) -> Bools:
        reading = self._reading
        return reverted(reading.sample, self._detection.cells, reading.timetable.continuous)

    def _at_jumps(self, values: Any, name: str) -> pd.Series[Any]:
        by_row = self._reading.on_rows_of(self._detection.cells, values)
        return pd.Series(by_row, self._reading.answer_index, name=name, copy=False)

    def _title(self) -> str:
        name = "" if self._reading.name is None else f" in {self._reading.name}"
        jumps = len(self._detection.cells)
        return f"JumpResult: {jumps:,} {'jump' if jumps == 1 else 'jumps'}{name}"

    def _facts(self) -> list[tuple[str, str]]:
        rounds = ", ".join(f"round {k}: {count:,}" for k, count in self._by_round().items())
        sample, start = self._reading.sample, self._detection.epochs[0].days.start
        in_warmup = sample.span_of(range(start))[1]
        unjudged = int((~self._detection.is_tested()).sum()) - in_warmup
        untested = {"in the warm-up": in_warmup, "with no volatility to judge them by": unjudged}
        doubts = reverted_facts(int(self.events["reverted"].sum()))
        return [("found", rounds), *doubts, *self._method_facts(), *self.grid._facts(untested)]

    def _method_facts(self) -> list[tuple[str, str]]:
        warmup = self._detection.epochs[0].days.start
        view = (
            f"past data only, after {warmup} days" if self._settings["causal"] else "whole sample"
        )
        shown = {
            name: value
            for name, value in self._settings.items()
            if name != "causal" and value not in (None, _QUIET_SETTINGS.get(name))
        }
        settings = ", ".join(f"{name}={value!r}" for name, value in shown.items())
        return [("method", f"{self._method} ({view})"), ("settings", settings)]

    def _table(self) -> tuple[str, pd.DataFrame] | None:
        events = self.events[["size", "threshold", "round", "reverted"]]
        largest = np.argsort(-events["size"].abs().to_numpy(), kind="stable")[:_LARGEST]
        return ("Largest jumps", events.iloc[largest].round(5)) if len(events) else None


def reverted_facts(count: int) -> list[tuple[str, str]]:
    """Word a printout's line on the jumps that the next bar undoes, if there are any."""
    text = (
        f"{count:,} undone by the next bar. A bad print looks so, and can count as two jumps: "
        "clean() blanks those"
    )
    return [("reverted", text)] if count else []
