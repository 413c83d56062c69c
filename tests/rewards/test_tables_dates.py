"""Pivots and ratios follow the dates, or warn that their order is uncertain."""

import time
import warnings
from datetime import datetime

import numpy as np
import pytest
from dateutil import parser

from fidelity_gym import load_rewards

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# In order, though not as text in any spelling that doesn't start with the year.
DAYS = datetime(1999, 12, 30, 15), datetime(2000, 2, 14, 9), datetime(2000, 10, 13, 8)
FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m", "%Y-%m-%dT%H:%M:%S+02:00", "%Y-W%W", "%YM%m"),
    *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y %H:%M", "%m/%d/%Y %I:%M %p EST", "%m/%Y"),
    *(
        "%d %b %Y",
        "%Y-%b-%d",
        "%d-%b-%y",
        "%d%b%Y",
        "%B %d, %Y",
        "%a, %d %B %Y",
        "%b %Y",
        "%b-%y",
        "%m/%d/%y",
    ),
]
DATES = [[day.strftime(format) for day in DAYS] for format in FORMATS] + [
    ["Q4 1999", "Q1 2000", "Q4 2000"],
    ["1999Q4", "2000Q1", "2000Q4"],
    ["2021-1-9", "2021-1-10", "2021-10-1"],
    ["1/13/2021", "1/14/2021", "1/15/2021"],
]


@pytest.fixture
def load(tmp_path):
    def load(rows, **options):
        (tmp_path / "prices.csv").write_text("\n".join(";".join(map(str, row)) for row in rows))
        return load_rewards(tmp_path / "prices.csv", **options)

    return load


def prices(dates, order):
    rows = [(dates[0], 2, 4), (dates[1], 4, 2), (dates[2], 16, 1)]
    return [("Date", "A", "B"), *(rows[i] for i in order)]


RATIOS = [[2, 0.5], [4, 0.5]]


@pytest.mark.parametrize("dates", DATES, ids=str)
def test_ratios_run_forwards_in_time(load, dates):
    oldest_first = load(prices(dates, [0, 1, 2]), transform="ratio")
    newest_first = load(prices(dates, [2, 1, 0]), transform="ratio")
    assert oldest_first.values.tolist() == newest_first.values.tolist() == RATIOS
    assert not oldest_first.assumed
    assert "reversed" in newest_first.describe()


@pytest.mark.parametrize("dates", DATES, ids=str)
def test_an_arm_that_starts_late_does_not_set_the_order(load, dates):
    north = [(dates[1], "North", 2), (dates[2], "North", 4)]
    south = [(date, "South", price) for date, price in zip(dates, (10, 20, 40), strict=True)]
    table = load([("date", "shop", "price"), *north, *south], pivot="date,shop,price", fill=0)
    assert table.values.T.tolist() == [[0, 2, 4], [10, 20, 40]]


def test_shuffled_dates_are_sorted_with_a_warning(load):
    with pytest.warns(UserWarning, match="'Date' is out of order"):
        assert load(prices(DATES[0], [1, 0, 2]), transform="ratio").values.tolist() == RATIOS


def test_dates_count_for_more_than_an_index(load):
    indexed = [(i or "", *row) for i, row in enumerate(prices(DATES[0], [2, 1, 0]))]
    assert load(indexed, transform="ratio").values.tolist() == RATIOS


def test_without_ratios_the_rounds_keep_the_files_order(load):
    assert load(prices(DATES[0], [2, 1, 0])).values[:, 0].tolist() == [16, 4, 2]


def test_where_day_and_month_decide_the_order_the_user_is_asked(load):
    rows = prices(["01/03/2021", "02/02/2021", "03/01/2021"], [0, 1, 2])
    with pytest.raises(ValueError, match=r"day and month are ambiguous.*'dmy' or 'mdy'"):
        load(rows, transform="ratio")
    assert load(rows, transform="ratio", date_order="mdy").values.tolist() == RATIOS
    assert load(rows, transform="ratio", date_order="dmy").values.tolist() == [[0.25, 2], [0.5, 2]]


def test_the_reading_that_has_the_file_in_order_is_taken_with_a_warning(load):
    rows = prices(["11/01/2021", "12/01/2021", "01/02/2021"], [0, 1, 2])
    with pytest.warns(UserWarning, match="ambiguous.*read as 'dmy'"):
        assert load(rows, transform="ratio").values.tolist() == RATIOS


@pytest.mark.parametrize(
    "dates", [["13/01/2021", "01/14/2021", "15/01/2021"], ["Dec 30", "Dec 31", "Jan 2"]]
)
def test_dates_that_cannot_be_read_get_a_warning(load, dates):
    with pytest.warns(UserWarning, match="can't all be read as dates"):
        assert load(prices(dates, [0, 1, 2]), transform="ratio").values.tolist() == RATIOS


def places(load, labels, order, how, name="when"):
    """Write the labels in `order`, and return their places in `labels` as the rounds have them."""
    if how == "pivot":
        rows = [(labels[i], shop, i + 0.5) for i in order for shop in "NS"]
        return (load([(name, "shop", "x"), *rows], pivot=(0, 1, 2)).values[:, 0] - 0.5).tolist()
    rows = [(name, "A", "B"), *((labels[i], 2**i + 0.0, 0.5) for i in order)]
    steps = np.log2(load(rows, transform="ratio", columns=["A", "B"]).values[:, 0])
    played = np.cumsum([0, *steps])
    return (played - played.min()).tolist()


UNREAD = [
    ["2024년 01월 02일", "2024년 01월 03일", "2024년 01월 04일"],
    ["2024年1月2日", "2024年1月3日", "2024年1月4日"],
    ["Week 9", "Week 10", "Week 11"],
    ["mars", "avril", "mai"],
    ["Dec 30", "Dec 31", "Jan 2"],
    ["2024-01-02", "2024-01-03", "today"],
]
UNCERTAIN = [
    ["2021-11-07 01:15 EDT", "2021-11-07 01:45 EDT", "2021-11-07 01:10 EST"],
    ["Sun Nov 7 01:45:00 EDT 2021", "Sun Nov 7 01:10:00 EST 2021", "Sun Nov 7 02:00:00 EST 2021"],
    ["Jan-01", "Jan-02", "Feb-01", "Feb-02"],
    ["Jan-30", "Jan-31", "Feb-01", "Feb-02"],
    ["1/15/10", "1/15/50", "1/15/90", "1/15/20"],
    ["23:30", "0:00", "0:30"],
    ["18012021", "25012021", "04022021", "11022021"],
]


@pytest.mark.parametrize("how", ["pivot", "ratio"])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("labels", UNREAD, ids=str)
def test_labels_that_are_not_read_keep_the_files_order_with_a_warning(load, labels, step, how):
    order = list(range(len(labels)))[::step]
    with pytest.warns(UserWarning, match=f"rounds run '{labels[order[0]]}'.*oldest first"):
        assert places(load, labels, order, how) == order


@pytest.mark.parametrize("how", ["pivot", "ratio"])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("labels", UNCERTAIN, ids=str)
def test_uncertain_labels_never_misorder_in_silence(load, labels, step, how):
    order = list(range(len(labels)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        played = places(load, labels, order[::step], how, name="date")
    assert played == order or "If that isn't oldest first" in str(caught[0].message)


@pytest.mark.parametrize("how", ["pivot", "ratio"])
@pytest.mark.parametrize(
    ("name", "labels"), [("year", [98, 99, 0, 1]), ("month", [*range(7, 13), *range(1, 7)])]
)
def test_numbers_that_start_again_get_a_warning(load, name, labels, how):
    with pytest.warns(UserWarning, match="oldest first"):
        places(load, labels, range(len(labels)), how, name)


@pytest.mark.parametrize("how", ["pivot", "ratio"])
def test_the_advice_on_order_works(load, how):
    assert places(load, ["2024-01-31", "2024-02-01", "2024-03-09"], [2, 1, 0], how) == [0, 1, 2]
    assert places(load, [1, 5, 7], [2, 1, 0], how, name="round") == [0, 1, 2]


@pytest.mark.parametrize("how", ["pivot", "ratio"])
@pytest.mark.parametrize(
    "labels",
    [
        ["9:30", "10:00", "13:15"],
        ["Jan-21", "Feb-21", "Jan-22"],
        ["2021-10-31 02:30 GMT+2", "2021-10-31 02:10 GMT+1", "2021-10-31 03:10 GMT+1"],
        ["2021-11-07 01:30 EDT", "2021-11-07 01:30 EST", "2021-11-07 02:30 EST"],
    ],
    ids=str,
)
def test_a_likely_reading_that_is_the_files_order_is_silent(load, labels, how):
    assert places(load, labels, [0, 1, 2], how) == [0, 1, 2]


@pytest.mark.parametrize("this_year", [1980, 2026, 2090])
@pytest.mark.parametrize("years", [range(1970, 2001), range(1926, 2021)])
@pytest.mark.parametrize("format", ["%b-%y", "%d-%b-%y", "%m/%d/%y", "%H:%M %b %d, %y"])
def test_two_digit_years_do_not_depend_on_today(load, monkeypatch, format, years, this_year):
    today = time.struct_time((this_year, 1, 1, 0, 0, 0, 0, 1, 0))
    monkeypatch.setattr(time, "localtime", lambda *_: today)
    monkeypatch.setattr(parser.DEFAULTPARSER, "info", parser.parserinfo())
    assert abs(parser.parse("1 Jan 60").year - this_year) <= 50
    labels = [datetime(year, 2, 29 if year % 4 == 0 else 28).strftime(format) for year in years]
    order = list(range(len(labels)))
    assert places(load, labels, order[1::2] + order[::2], "pivot") == order


def test_a_row_number_does_not_vouch_for_dates_that_are_not_read(load):
    rows = [
        ("no", "when", "A", "B"),
        (1, "Week 3", 4, 1.5),
        (2, "Week 2", 2, 3),
        (3, "Week 1", 1, 6),
    ]
    with pytest.warns(UserWarning, match="'when'.*oldest first"):
        load(rows, transform="ratio")


def test_falling_years_under_an_unknown_name_get_a_warning(load):
    with pytest.warns(UserWarning, match="oldest first"):
        places(load, [1999, 2000, 2001], [2, 1, 0], "ratio", name="Jahr")


def test_rows_of_one_date_need_times_that_run_the_same_way(load):
    header = "Date", "Time", "A", "B"
    rows = [
        ("2024-01-01", "9:00", 2, 4),
        ("2024-01-01", "15:00", 4, 2),
        ("2024-01-02", "9:00", 16, 1),
    ]
    for step in (1, -1):
        assert load([header, *rows[::step]], transform="ratio").values.tolist() == RATIOS
    for order in ([2, 0, 1], [1, 0, 2]):
        with pytest.warns(UserWarning, match="oldest first"):
            load([header, *(rows[i] for i in order)], transform="ratio")


def test_a_month_before_its_year_gets_a_warning(load):
    rows = [(*when, shop, 0.5) for when in [(11, 2020), (12, 2020), (1, 2021)] for shop in "NS"]
    rows.insert(0, ("month", "year", "shop", "price"))
    with pytest.warns(UserWarning, match="rounds run '1 2021', '11 2020' … '12 2020'"):
        load(rows, pivot="month,year,shop,price")
    assert not load(rows, pivot="year,month,shop,price").assumed[1:]


def test_one_date_in_two_spellings_is_one_round(load):
    rows = [("date", "shop", "price"), ("1/14/2021", "N", 1), ("2021-01-14", "S", 2)]
    rows += [("1/13/2021", "N", 3), ("13 Jan 2021", "S", 4)]
    assert load(rows, pivot="date,shop,price").values.tolist() == [[3, 4], [1, 2]]


def test_a_year_beside_a_months_name_is_a_date(load):
    months = [(2020, "Dec"), (2021, "Jan"), (2021, "Dec")]
    rows = [(*month, shop, i) for i, month in enumerate(months) for shop in "NS"]
    table = load([("year", "month", "shop", "price"), *rows], pivot="year,month,shop,price")
    assert table.values[:, 0].tolist() == [0, 1, 2]
