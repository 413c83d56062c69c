"""Pivots and ratios follow the dates, however they are spelt."""

from datetime import datetime

import pytest

from fidelity_gym import load_rewards

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# In order, though not as text in any spelling that doesn't start with the year.
DAYS = datetime(1999, 12, 30, 15), datetime(2000, 2, 14, 9), datetime(2000, 10, 13, 8)
FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m", "%Y-%m-%dT%H:%M:%S+02:00", "%Y-W%W", "%YM%m"),
    *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y %H:%M", "%m/%d/%Y %I:%M %p EST", "%m/%Y"),
    *("%d %b %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%a, %d %B %Y", "%b %Y", "%b-%y", "%m/%d/%y"),
]
DATES = [[day.strftime(format) for day in DAYS] for format in FORMATS] + [
    ["Q4 1999", "Q1 2000", "Q4 2000"],
    ["1999Q4", "2000Q1", "2000Q4"],
    ["2021-1-9", "2021-1-10", "2021-10-1"],
    ["1/13/2021", "1/14/2021", "1/15/2021"],
    ["9:30", "10:00", "13:15"],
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


def test_dates_count_for_more_than_an_index_and_a_clock_may_pass_midnight(load):
    indexed = [(i or "", *row) for i, row in enumerate(prices(DATES[0], [2, 1, 0]))]
    assert load(indexed, transform="ratio").values.tolist() == RATIOS
    night = prices(["23:30", "0:00", "0:30"], [0, 1, 2])
    assert load(night, transform="ratio").values.tolist() == RATIOS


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


def test_one_date_in_two_spellings_is_one_round(load):
    rows = [("date", "shop", "price"), ("1/14/2021", "N", 1), ("2021-01-14", "S", 2)]
    rows += [("1/13/2021", "N", 3), ("13 Jan 2021", "S", 4)]
    assert load(rows, pivot="date,shop,price").values.tolist() == [[3, 4], [1, 2]]


def test_a_year_beside_a_months_name_is_a_date(load):
    months = [(2020, "Dec"), (2021, "Jan"), (2021, "Dec")]
    rows = [(*month, shop, i) for i, month in enumerate(months) for shop in "NS"]
    table = load([("year", "month", "shop", "price"), *rows], pivot="year,month,shop,price")
    assert table.values[:, 0].tolist() == [0, 1, 2]
