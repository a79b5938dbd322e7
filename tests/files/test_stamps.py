"""Dates, times of day, epochs and zones."""

import datetime as dt
import io
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

import pdjumps
from pdjumps.clock.stamps import as_datetimes
from pdjumps.errors import DataWarning, InputError
from pdjumps.files.offsets import _HOURS_EAST
from tests.files.samples import closes, read, shown


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-01-31T14:05", "2024/1/31 14:05:00", "31.01.2024 14:05", "1/31/2024 2:05 PM"),
        *("31 Jan 2024 14:05", "31-JAN-24 02:05:00 pm", '"Wed, January 31, 2024 2:05pm"'),
        *("20240131 140500", "20240131-14:05:00", "20240131T1405", "202401311405"),
        *("20240131140500", "20240131140500000", "2024年1月31日 14時05分", "2024/1/31 下午 2:05"),
        *("45322.58681", "45322.5868055556", "31.01.2024 14.05.00", "\uff12024-01-31\xa014:05"),
    ],
)
def test_spellings_of_one_stamp(stamp):
    assert shown(read(closes(stamp))) == ["2024-01-31 14:05:00"]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (("12:05 AM", "12:05 PM"), ("31 00:05:00", "31 12:05:00")),
        (("5", "930"), ("31 00:05:00", "31 09:30:00")),
        (("930", "160000"), ("31 00:09:30", "31 16:00:00")),
        (("000000", "000100"), ("31 00:00:00", "31 00:01:00")),
        (("93000500", "100000000"), ("31 09:30:00.500000", "31 10:00:00")),
        (("0.39583", "0.5"), ("31 09:30:00", "31 12:00:00")),
        (("23:55", "24:00"), ("31 23:55:00", "01 00:00:00")),
        (("2355", "2400"), ("31 23:55:00", "01 00:00:00")),
    ],
)
@pytest.mark.parametrize("date", ["2024-01-31", "20240131", "45322", "2024-01-31 00:00:00"])
def test_dates_and_times_apart(date, times, expected):
    frame = read(closes(*(f"{date},{time}" for time in times), header="Date,Time,Close"))
    assert tuple(stamp[8:] for stamp in shown(frame)) == expected


def test_the_unit_of_epochs_may_change():
    frame = read(closes(1706709900, 1706709901000, 1706709902000000, 1706709903000000001))
    assert (frame.index - pd.Timestamp("2024-01-31 14:05Z")).as_unit("ns").asi8.tolist() == [
        *(0, 10**9, 2 * 10**9, 3 * 10**9 + 1)
    ]
    assert shown(read(closes("1706709900.123"))) == ["2024-01-31 14:05:00.123000+00:00"]


def test_epochs_that_a_spreadsheet_rounded():
    with pytest.raises(InputError, match="rounded the epochs"):
        read(closes("1.70671E+12", "1.70671E+12", "1.70672E+12"))


@pytest.mark.parametrize("times", [(34200, 34260, 34320), (34200.004241176, 34200.025552)])
def test_seconds_since_midnight_are_not_spreadsheet_days(times):
    with pytest.raises(InputError, match="time="):
        read(closes(*times))


def test_the_order_and_repeats_of_rows_are_kept():
    stamps = ["2024-01-31 10:00:00", "2024-01-31 09:00:00", "2024-01-31 09:00:00"]
    frame = read(closes(*stamps))
    assert (shown(frame), frame["close"].tolist()) == (stamps, [100.5, 101.5, 102.5])


def test_a_late_row_settles_the_day():
    frame = read(closes(*["01/02/2024 10:00"] * 700, "13/02/2024 10:00"))
    assert shown(frame)[0] == "2024-02-01 10:00:00"


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    "dates", [("11/01/2024", "12/01/2024", "01/02/2024"), ("01/11/24", "01/12/24", "02/01/24")]
)
def test_the_order_settles_the_day(dates, step):
    frame = read(closes(*dates[::step]))
    assert [day[:10] for day in shown(frame)[::step]] == ["2024-01-11", "2024-01-12", "2024-02-01"]


def test_what_nothing_settles_needs_dayfirst():
    text = closes("01/02/2024 10:00", "02/02/2024 10:00")
    with pytest.raises(InputError, match=r"\(line 2\).*dayfirst=True for 2024-02-01"):
        read(text)
    assert shown(read(text, dayfirst=True))[0] == "2024-02-01 10:00:00"
    assert shown(read(text, dayfirst=False))[0] == "2024-01-02 10:00:00"


def test_a_short_year_may_come_first():
    text = closes("24/01/31 10:00")
    with pytest.raises(InputError, match="yearfirst=True for 2024-01-31"):
        read(text)
    assert shown(read(text, yearfirst=True)) == ["2024-01-31 10:00:00"]


def test_dates_in_both_orders():
    text = closes("13/02/2024", "14/02/2024", "02/15/2024")
    with pytest.raises(InputError, match=r"mix two orders.*line 2.*line 4.*dayfirst=True"):
        read(text)
    with pytest.warns(DataWarning, match="line 4"):
        assert len(read(text, dayfirst=True)) == 2


@pytest.mark.parametrize(
    ("winter", "summer", "zone"),
    [
        ("-05:00", "-04:00", "America/New_York"),
        (" GMT+0100", " GMT+0200", "Europe/Berlin"),
        ("Z", "+01", "Europe/London"),
        (" CST", " CDT", "America/Chicago"),
        (" America/Toronto", " America/Toronto", "America/Toronto"),
        ("+05:30", "+05:30", "UTC+05:30"),
    ],
)
def test_offsets_keep_the_wall_times(winter, summer, zone):
    frame = read(closes(f"2024-01-31 09:30:00{winter}", f"2024-07-31 09:30:00{summer}"))
    assert str(frame.index.tz) == zone
    assert list(frame.index.strftime("%H:%M")) == ["09:30", "09:30"]


@pytest.mark.parametrize(
    "zone",
    ["America/Denver", "Australia/Adelaide", "America/Halifax", "Europe/Athens", "Europe/Berlin"],
)
def test_a_file_and_a_text_index_find_the_same_zone(zone):
    text = pdjumps.simulate(80, seed=0, tz=zone)["price"].to_csv()  # Spans a clock change.
    for prices in (read(text)["close"], pd.read_csv(io.StringIO(text), index_col=0)["price"]):
        assert str(as_datetimes(prices.index).tz) == zone
        assert prices.jumps.grid().slots[0] == dt.time(9, 35)


@pytest.mark.parametrize(
    ("offsets", "zone"),
    [
        (["+05:30", "+0530"], "UTC+05:30"),
        (["Z", "+00"], "UTC"),
        (["-05:00"] * 700 + ["+01:00"] + ["-05:00"] * 700, "UTC"),
    ],
)
def test_a_file_and_a_text_index_heed_every_offset(offsets, zone):
    stamps = [f"2024-01-31 09:30:00{offset}" for offset in offsets]
    from_text = as_datetimes(pd.Index([None, *stamps]))
    assert list(from_text[1:]) == [dt.datetime.fromisoformat(stamp) for stamp in stamps]
    assert str(from_text.tz) == str(read(closes(*stamps)).index.tz) == zone


# A place that uses each abbreviation in January, and each in July.
PLACES = {
    "UTC": ("UTC", "Z"),
    "Europe/London": ("GMT", "BST"),
    "Europe/Paris": ("CET", "CEST"),
    "Europe/Berlin": ("MEZ", "MESZ"),
    "Europe/Athens": ("EET", "EEST"),
    "Europe/Moscow": ("MSK", "MSK"),
    "Asia/Hong_Kong": ("HKT", "HKT"),
    "Asia/Singapore": ("SGT", "SGT"),
    "Asia/Tokyo": ("JST", "JST"),
    "Asia/Seoul": ("KST", "KST"),
    "Australia/Sydney": ("AEDT", "AEST"),
    "America/New_York": ("EST", "EDT"),
    "America/Chicago": ("CST", "CDT"),
    "America/Denver": ("MST", "MDT"),
    "America/Los_Angeles": ("PST", "PDT"),
    "America/Toronto": ("ET", "ET"),
    "America/Winnipeg": ("CT", "CT"),
    "America/Vancouver": ("PT", "PT"),
}


@pytest.mark.parametrize(("place", "names"), PLACES.items())
def test_abbreviations_give_the_instants_that_zoneinfo_does(place, names):
    moments = [dt.datetime(2024, month, 15, 9, 30, tzinfo=ZoneInfo(place)) for month in (1, 7)]
    stamps = [f"{at:%Y-%m-%d %H:%M} {name}" for at, name in zip(moments, names, strict=True)]
    assert list(read(closes(*stamps)).index) == moments


def test_every_abbreviation_is_checked():
    assert set(_HOURS_EAST) <= {name for names in PLACES.values() for name in names}


def test_offsets_of_no_known_zone_give_utc():
    frame = read(closes("2024-01-31 09:30+03:00", "2024-01-31 09:30-03:00"))
    assert shown(frame) == ["2024-01-31 06:30:00+00:00", "2024-01-31 12:30:00+00:00"]


@pytest.mark.parametrize("zones", [(" IST", " IST"), ("", "+01:00")])
def test_zones_that_fix_no_instant(zones):
    text = closes(*(f"2024-01-31 09:30{zone}" for zone in zones))
    with pytest.warns(DataWarning, match="line 2.*naive wall times"):
        read(text)
    assert shown(read(text, errors="ignore")) == ["2024-01-31 09:30:00"] * 2


@pytest.mark.parametrize("stamp", ["2024-02-30 10:00", "2024-01-31 24:30", "soon", ""])
@pytest.mark.parametrize("line", [2, 3, 4])
def test_a_row_with_no_stamp_is_reported(stamp, line):
    stamps = ["2024-01-31 09:30", "2024-01-31 09:35"]
    stamps.insert(line - 2, stamp)
    with pytest.warns(DataWarning, match=rf"\(line {line}\).*errors='ignore'"):
        read(closes(*stamps))
    with pytest.raises(InputError, match=f"line {line}"):
        read(closes(*stamps), errors="raise")
    kept = [100.5 + at for at in range(3) if at != line - 2]
    assert read(closes(*stamps), errors="ignore")["close"].tolist() == kept


def test_time_names_the_columns():
    text = closes("2024-01-31 09:30,2024-01-31 09:35", header="open_time,close_time,close")
    assert shown(read(text)) == ["2024-01-31 09:30:00"]
    assert shown(read(text, time="close_time")) == ["2024-01-31 09:35:00"]


def test_dates_that_repeat_with_no_time_of_day():
    text = closes("2024-01-31,9", "2024-01-31,10", header="date,slot,close")
    with pytest.warns(DataWarning, match="time="):
        read(text)
    assert shown(read(text, time=("date", "slot")))[1] == "2024-01-31 10:00:00"
    assert shown(read(text, time="date")) == ["2024-01-31 00:00:00"] * 2


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("expiry_date,date,time,close", "2024-03-15,2024-01-31,14:05"),
        (",update_time,close", "2024-01-31 14:05,2024-02-01 10:00"),
        ("<DTYYYYMMDD>,<TIME>,<CLOSE>", "20240131,140500"),
        ("Time,Date,Close", "140500,20240131"),
        ("Datum,Zeit,Kurs", "20240131,140500"),
        ("0,1", "2024-01-31 14:05"),
    ],
)
def test_the_right_columns_are_taken(header, row):
    assert shown(read(closes(row, header=header))) == ["2024-01-31 14:05:00"]
