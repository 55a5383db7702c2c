"""The time of delivery, numbered hours and periods, and the days on which clocks change."""

import pandas as pd
import pytest

# Clocks change on these days of 2031.
US_SPRING, US_AUTUMN, EU_SPRING, EU_AUTUMN = "2031-03-09", "2031-11-02", "2031-03-30", "2031-10-26"


@pytest.fixture
def read_times(read_lines):
    def read_times(header, rows, **options):
        lines = [f"{row},{60 + i},30,50" for i, row in enumerate(rows)]
        X = read_lines(f"{header},12,13,14", *lines, **options)
        assert X[12].tolist() == list(range(60, 60 + len(rows)))
        return X.index

    return read_times


def hours(start, n, freq="h", tz=None):
    return pd.date_range(start, periods=n, freq=freq, tz=tz).tolist()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Issue Date,Delivery Date,Hour Ending", "2031-05-13,2031-05-14,{}"),
        ("Posted,Delivery Date,Hour Ending", "2031-05-13 09:30,2031-05-14,{}"),
        ("Stamp,Delivery Date,Hour Ending", "2031-05-13 09:30,2031-05-14,{}"),
        ("Forecast Date,OperDay,HE", "2031-05-13,2031-05-14,{}"),
        ("Issue Date,Issue Time,Date,Time", "2031-05-13,09:30,2031-05-14,{}:00"),
        ("Run Hour,Date,Hour", "9,2031-05-14,{}"),
        ("Created,Year,Month,Day,Hour", "2031-05-13,2031,5,14,{}"),
        ("issued_at,time", "2031-05-13 0{0}:00,2031-05-14 0{0}:00"),
        ("base,valid", "2031-05-13 0{0}:00,2031-05-14 0{0}:00"),
        ("a,b", "2031-05-13 09:00,2031-05-14 0{}:00"),
        ("Trade Date,Timestamp,Hour", "2031-05-14,2031-05-14 0{0}:00,{0}"),
        ("Date,Day,Hour", "2031-05-14,Wednesday,{}"),
        *[(f"Date,{heading}", "2031-05-14,{}") for heading in (
            "HourEnding", "HOUR_ENDING", "HOURENDING", "Hour-Ending", "Hr_End", "H.E.", "OPR_HR",
            "Hour Ending (EPT)", "DeliveryHour", "Ending Hour", "Hour Beginning")],
        *[("Date,HE", "2031-05-14," + cell)
          for cell in ("HE0{}", "HE {}", "0{}:00", "{}.0", "0{}00")],
    ],
)  # fmt: skip
def test_the_index_is_the_time_of_delivery(read_times, header, row):
    index = read_times(header, [row.format(hour) for hour in (1, 2, 3)])
    assert index.tolist() == hours("2031-05-14 01:00", 3)


@pytest.mark.parametrize(
    ("header", "row", "time"),
    [
        ("Date A,Date B,Hour", "2031-05-13,2031-05-14,{}", "Date B"),
        ("Stamp,Day,Hour", "2031-05-13 09:30,2031-05-14,{}", "Day"),
        ("Stamp,Day,Hour", "2031-05-13 09:30,2031-05-14,{}", ["Day", "Hour"]),
        ("Stamp,Year,Month,Day,Hour", "2031-05-13,2031,5,14,{}", "Day"),
        ("a,b", "2031-05-13 0{0}:00,2031-05-14 0{0}:00", "b"),
        ("Run date,Hour", "2031-05-14,{}", "Run date"),
    ],
)
def test_time_settles_a_doubt(read_times, header, row, time):
    rows = [row.format(hour) for hour in (1, 2, 3)]
    with pytest.raises(ValueError, match="time="):
        read_times(header, rows)
    assert read_times(header, rows, time=time).tolist() == hours("2031-05-14 01:00", 3)


@pytest.mark.parametrize(
    ("heading", "numbers", "freq"),
    [
        ("Period", range(1, 4), "h"),
        ("Period", range(24), "h"),
        ("Period", range(1, 49), "30min"),
        ("Settlement Period", range(1, 4), "30min"),
        ("Interval", range(1, 97), "15min"),
        ("PERIODID", range(1, 289), "5min"),
    ],
)
def test_periods_start_at_midnight(read_times, heading, numbers, freq):
    index = read_times(f"Year,Month,Day,{heading}", [f"2031,5,14,{n}" for n in numbers])
    assert index.tolist() == hours("2031-05-14", len(numbers), freq)


def test_periods_of_unclear_length(read_times):
    rows = [f"2031-05-14,{n}" for n in range(1, 31)]
    with pytest.raises(ValueError, match=r"runs to 30.*period="):
        read_times("Date,Period", rows)
    assert read_times("Date,Period", rows, period="15min").tolist() == hours(
        "2031-05-14", 30, "15min"
    )
    with pytest.raises(ValueError, match=r"row 31.*has no Period 30"):
        read_times("Date,Period", rows, period="1h")


def test_periods_that_count_on_across_days(read_times):
    rows = [f"2031-05-{14 + n // 24},{n + 1}" for n in range(48)]
    assert read_times("Date,Period", rows).tolist() == hours("2031-05-14", 48)
    rows = [f"2031-05-{14 + n},{n + 1}" for n in range(3)]
    assert read_times("Date,Period", rows).tolist() == hours("2031-05-14", 3, "D")


@pytest.mark.parametrize(
    ("heading", "first", "start"), [("DeliveryHour", 1, "00:15"), ("Hour", 0, "00:00")]
)
def test_intervals_within_hours(read_times, heading, first, start):
    rows = [f"2031-05-14,{first + n // 4},{n % 4 + 1}" for n in range(8)]
    index = read_times(f"Date,{heading},Interval", rows)
    assert index.tolist() == hours(f"2031-05-14 {start}", 8, "15min")


@pytest.mark.parametrize("heading", ["Hour Ending", "Interval End"])
@pytest.mark.parametrize("clocks", [("23:00", "00:00"), ("11:00 PM", "12:00 AM")])
def test_a_day_that_ends_at_zero(read_times, heading, clocks):
    index = read_times(f"Date,{heading}", [f"2031-05-14,{clock}" for clock in clocks])
    assert index.tolist() == hours("2031-05-14 23:00", 2)


@pytest.mark.parametrize(("day", "n"), [(US_SPRING, 23), (US_AUTUMN, 25)])
def test_hours_from_zero_as_clocks_change(read_times, day, n):
    index = read_times("Date,Hour", [f"{day},{hour}" for hour in range(n)])
    assert index.hour.tolist() == [time.hour for time in hours(day, n, tz="America/Chicago")]


@pytest.mark.parametrize(
    "labels",
    [
        range(1, 26),
        [f"{n:02}:00" for n in range(1, 26)],
        *([1, 2, second, *range(3, 25)] for second in (2, 25, "02X", "2*")),
    ],
)
def test_a_day_of_25_hours(read_times, labels):
    rows = [*(f"{US_AUTUMN},{label}" for label in labels), "2031-11-03,1"]
    clock = hours(f"{US_AUTUMN} 01:00", 25)
    assert read_times("Date,Hour Ending", rows).tolist() == [*clock[:2], *clock[1:]]
    index = read_times("Date,Hour Ending", rows, timezone="America/Chicago")
    assert index.tolist() == hours(f"{US_AUTUMN} 06:00", 26, tz="UTC")


@pytest.mark.parametrize("labels", [range(1, 24), [1, 2, *range(4, 25)]])
def test_a_day_of_23_hours(read_times, labels):
    rows = [f"{US_SPRING},{label}" for label in labels]
    assert read_times("Date,HE", rows).hour.tolist() == [1, 2, *range(4, 24), 0]
    index = read_times("Date,HE", rows, timezone="America/Chicago")
    assert index.tolist() == hours(f"{US_SPRING} 07:00", 23, tz="UTC")


@pytest.mark.parametrize(("day", "n"), [(EU_SPRING, 46), (EU_AUTUMN, 50)])
def test_half_hours_as_clocks_change(read_times, day, n):
    rows = [f"{day},{period + 1}" for period in range(n)]
    expected = pd.date_range(day, periods=n, freq="30min", tz="Europe/London")
    index = read_times("Date,Settlement Period", rows)
    assert index.tolist() == expected.tz_localize(None).tolist()
    assert read_times("Date,Period", rows, timezone="Europe/London").tolist() == expected.tolist()


def test_hour_25_on_an_ordinary_day(read_times):
    with pytest.raises(ValueError, match=r"row 3, column 2.*2031-05-14 has no Hour 25"):
        read_times("Date,Hour", ["2031-05-14,24", "2031-05-14,25"])


def test_the_hour_that_does_not_exist_may_be_empty(read_lines):
    def read(day, heading="Time (CET/CEST)"):
        cells = {1: "61,31,51", 2: ",,", 3: "62,32,52"}
        rows = [f"{day} 0{h}:00 - {day} 0{h + 1}:00,{loads}" for h, loads in cells.items()]
        return read_lines(f"{heading},12,13,14", *rows)

    X = read("30.03.2031")
    assert (X.index.hour.tolist(), X[12].tolist()) == ([1, 3], [61, 62])
    for arguments in (["29.03.2031"], ["30.03.2031", "Time (UTC)"], ["30.03.2031", "Time (EET)"]):
        with pytest.raises(ValueError, match=r"row 3, column 2.*empty"):
            read(*arguments)


@pytest.mark.parametrize(
    "zones", [("EDT", "EST"), ("-4", "-5"), ("UTC-04:00", "UTC-05:00"), ("America/New_York",) * 2]
)
def test_a_column_of_time_zones(read_times, zones):
    index = read_times("Time,Time Zone", [f"{US_AUTUMN} 01:00,{zone}" for zone in zones])
    assert index.tolist() == hours(f"{US_AUTUMN} 05:00", 2, tz="UTC")


def test_time_zones_under_any_heading(read_times):
    index = read_times("Time,Zone", [f"{EU_AUTUMN} 02:00,{zone}" for zone in ("CEST", "CET")])
    assert index.tolist() == hours(EU_AUTUMN, 2, tz="UTC")


def test_timezone_converts_what_is_not_local(read_times):
    for header, cell in (("time", "2031-05-14 05:00Z"), ("time_utc", "2031-05-14 05:00")):
        index = read_times(header, [cell], timezone="America/New_York")
        assert str(index[0]) == "2031-05-14 01:00:00-04:00"
    with pytest.raises(ValueError, match=r"row 2, column 1.*skip 2031-03-09 02:00"):
        read_times("time", [f"{US_SPRING} 02:00"], timezone="America/New_York")


@pytest.mark.parametrize(
    ("heading", "flags"), [("DSTFlag", "NNYN"), ("DST", "1100"), ("Remark", "xxxx")]
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_repeated_hour_in_the_long_layout(read_lines, heading, flags, step):
    rows = [
        f"{US_AUTUMN} 0{hour}:00,{flag},{zone},{60 + i}"
        for i, (hour, flag) in enumerate(zip((0, 1, 1, 2), flags, strict=True))
        for zone in (1, 2)
    ]
    X = read_lines(f"time,{heading},zone,MW", *rows[::step])
    assert (X.index.hour.tolist(), X[14].tolist()) == ([0, 1, 1, 2], [60, 61, 62, 63])
