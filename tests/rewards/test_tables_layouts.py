"""Layouts that are easy to misread: each is read rightly, refused or warned of."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from fidelity_gym.rewards.tables import as_table, load_rewards

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAYS = "2024-03-01", "2024-03-02", "2024-03-03"
TAKINGS = [[0.2, 0.6], [0.4, 0.5], [0.9, 0.1]]
MONTHLY = ",Calm,Bold\n202001,0.2,0.6\n202002,0.4,0.5\n202003,0.9,0.1\n"
RATINGS = "user,item,rating\n7,10,4\n7,20,2\n3,20,5\n3,10,1\n3,30,3\n9,10,2\n9,30,4\n"


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "rewards.csv").write_text(text)
        return load_rewards(tmp_path / "rewards.csv", **options)

    return load


def long(header="day,shop,takings", row="{0},{1},{2}", rounds=DAYS, arms=("North", "South")):
    cells = [(rounds[t], arms[j], TAKINGS[t][j], 2 * t + j) for t in range(3) for j in range(2)]
    return "".join(f"{line}\n" for line in [header, *(row.format(*each) for each in cells)])


def listed(message):
    """The columns that a message lists, by position."""
    pairs = re.findall(r"(\d+) '(.*?)'", str(message).partition("positions and names are")[2])
    return {int(position): name for position, name in pairs}


@pytest.mark.parametrize(
    "second",
    [
        "\n Yearly figures\n,Calm,Bold\n",
        "\n,Calm,Bold\n",
        ",,\n,Calm,Bold\n",
        "Yearly,,\n,Calm,Bold\n",
        "year,Up,Down\n",
        "\nYearly figures\n",
        "\n2020 and after\n,Calm,Bold\n",
        "\n,2018,2019\n",
    ],
)
def test_stacked_tables_are_never_joined(load, second):
    text = f"Fund returns\n\n{MONTHLY}{second}2020,0.45,0.8\n2021,0.5,0.7\n\nCopyright\n"
    for options in ({}, {"drop_incomplete": True}, {"columns": [1, 2], "fill": 0}):
        with pytest.raises(ValueError, match=r"several tables.*set table"):
            load(text, **options)
    assert load(text, table=1).values.tolist() == TAKINGS
    assert load(text, table=2, columns=[1, 2]).values.tolist() == [[0.45, 0.8], [0.5, 0.7]]
    with pytest.raises(ValueError, match="set table"):
        load(text, table=3)


def test_a_later_table_may_be_far_down_and_of_another_shape(load):
    text = "a,b\n" + "0.5,0.25\n" * 700 + "\nx,y,z\n" + "0.1,0.2,0.3\n" * 900
    with pytest.raises(ValueError, match="2 at row 703"):
        load(text, drop_incomplete=True)
    assert [load(text, table=n).values.shape for n in (1, 2)] == [(700, 2), (900, 3)]


def test_files_joined_end_to_end_get_a_warning(load):
    with pytest.warns(UserWarning, match="row 5 repeats the header"):
        assert load(MONTHLY * 2, drop_incomplete=True).values.tolist() == TAKINGS * 2


@pytest.mark.parametrize(
    ("top", "labels", "names"),
    [
        ("region,2019,2020", ["Coast", "Valley", "Plain"], ("2019", "2020")),
        ("region,2020,2010", ["Coast", "Valley", "Plain"], ("2020", "2010")),
        ("region,202401,202402", ["Coast", "Valley", "Plain"], ("202401", "202402")),
        ("region,1,2", ["Coast", "Valley", "Plain"], ("1", "2")),
        (",2019,2020", [5, 2, 9], ("2019", "2020")),
        ("Source,Survey,\n\nregion,2019,2020", "xyz", ("2019", "2020")),
        ("Version,3\nregion,2019,2020", "xyz", ("2019", "2020")),
        (",Sales,Sales\nregion,2019,2020", "xyz", ("2019", "2020")),
        (
            '"Source","A survey",\n\n"Updated","2025-01-15",\n\n"Place","Key","2019","2020",',
            ["Coast,CO", "Valley,VA", "Plain,PL"],
            ("2019", "2020"),
        ),
        ("Field,Close,Close\nSymbol,AAA,BBB\nDate,,", DAYS, ("AAA", "BBB")),
        ("Symbol,AAA,BBB\nField,Close,Close\nDate,,", DAYS, ("AAA", "BBB")),
        (",Close,Close\n,AAA,BBB\nDate,,", DAYS, ("AAA", "BBB")),
        ("Price,Close,High\nTicker,AAA,AAA\nDate,,", DAYS, ("Close", "High")),
        ("date,a,b\n,USD,USD", DAYS, ("a", "b")),
        ("userid,a,b", [116, 337, 377], ("a", "b")),
        ("USERID,a,b", [337, 116, 377], ("a", "b")),
        ("subject,a,b", [4, 4, 9], ("a", "b")),
        ("customer,a,b", [116, 337, 377], ("a", "b")),
    ],
)
def test_headers(load, top, labels, names):
    table = load(top + "".join(f"\n{x},{a},{b}" for x, (a, b) in zip(labels, TAKINGS, strict=True)))
    assert (table.names, table.values.tolist()) == (names, TAKINGS)


def test_an_arm_named_like_a_counter_makes_no_header(load):
    table = load(long("visit,shop,takings", rounds=(1, 2, 3), arms="NT"), pivot=(0, 1, 2))
    assert (table.names, table.values.tolist()) == (("N", "T"), TAKINGS)


def test_names_that_only_two_header_rows_tell_apart(load):
    text = "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n2024-01-02,1.5,2,3,4\n"
    assert load(text).names == ("Close A", "Close B", "Open A", "Open B")


def test_years_above_large_numbers(load):
    table = load("land,2019,2020\nx,15000.5,310\ny,20,45000\n", columns=[2020, 2019])
    assert table.values.tolist() == [[310, 15000.5], [45000, 20]]


@pytest.mark.parametrize(
    "text",
    [
        "dose,10,50\nx,0.2,0.6\ny,0.4,0.5\n",
        "shop,501,733\nx,2.5,6\ny,4,5\nz,9,1\n",
        "dose,10,20,30\nx,12.5,6.1,40.2\ny,4.4,25.3,7.7\nz,9.1,1.5,3.3\n",
        "land,2019,2020,2021\nx,2010.5,1990.2,2100.1\ny,1950.5,2050.5,2000.7\n",
    ],
)
def test_other_numeric_names_ask_for_header(load, text):
    with pytest.raises(ValueError, match="set header"):
        load(text)


@pytest.mark.parametrize(
    "text",
    [
        "subject,trial,arm,reward\n1,1,0,1\n1,2,1,0\n1,3,1,1\n2,1,0,0\n2,2,0,1\n2,3,1,1\n",
        "t,action,reward\n1,2,0.5\n2,0,0.1\n3,2,0.7\n",
        "Choice,Payoff,RT\nleft,1,0.53\nright,0,0.61\nleft,1,0.47\n",
        "item_id,position,click\n14,3,0\n14,3,1\n27,1,0\n",
        "trial,arm,points\n1,0,0.5\n2,1,0.1\n3,1,0.7\n4,0,0.2\n",
        "deck,reward\n1,0.5\n2,0.1\n2,0.7\n",
    ],
)
def test_a_log_of_choices_is_no_table(load, text):
    with pytest.raises((ValueError, UserWarning), match="log of choices"):
        load(text)
    with pytest.raises(ValueError, match=r"log of choices|repeat"):
        load(text, pivot=True, fill=0)


@pytest.mark.parametrize(
    ("text", "pivot"),
    [
        (long(), (0, 1, 2)),
        (long("shop,takings,day", "{1},{2},{0}"), (2, 0, 1)),
        (long("t,arm,reward", rounds=(0, 1, 2), arms=(0, 1)), (0, 1, 2)),
        (long("year,id,gdp", rounds=(1999, 2000, 2001), arms=(7, 12)), (0, 1, 2)),
        (long("round,machine,gain", rounds=(1, 2, 3), arms=(0, 1)), (0, 1, 2)),
        (long("userId,movieId,rating,time", "{0},{1},{2},17{3}", (1, 5, 8), (31, 47)), (0, 1, 2)),
        (long(",day,shop,takings", "{3},{0},{1},{2}"), (1, 2, 3)),
        (long("year,month,shop,takings", rounds=("2023,1", "2023,2", "2024,1")), (0, 1, 2, 3)),
        (long("day,shop,closing,opening", "{0},{1},{2},0.{3}5"), (0, 1, 2)),
        (long('day,"shop, town",takings', rounds=("30/12/23", "31/12/23", "01/01/24")), (0, 1, 2)),
        (long("day,shop,shop ,takings", "{0},{1},{1}x,{2}"), (0, 1, 3)),
        (long(""), (0, 1, 2)),
    ],
)
def test_a_long_table_lists_its_columns_for_pivot(load, text, pivot):
    with pytest.raises((ValueError, UserWarning), match="looks like a long table") as error:
        load(text)
    assert re.findall(r"pivot=\(.*?\)", str(error.value)) == ["pivot=(round, arm, value)"]
    assert set(pivot) <= set(listed(error.value))
    for form in (pivot, ",".join(map(str, pivot))):
        assert load(text, pivot=form).values.tolist() == TAKINGS


def test_receipt_numbers_are_never_advised_or_silently_taken_as_rewards(load):
    items = "Tea", "Soup", "Cake"
    rows = [f"{8 + n}:05,{100 + n},{items[(n + k) % 3]}\n" for n in range(12) for k in range(2)]
    text = "Time,Receipt,Item\n" + "".join(rows)
    with pytest.raises(ValueError, match="long table") as error:
        load(text)
    assert listed(error.value) == {0: "Time", 1: "Receipt", 2: "Item"}
    assert str(error.value).count("Receipt") == 1
    with pytest.warns(UserWarning, match="'Receipt' is taken as the rewards, but looks like ids"):
        load(text, pivot=("Time", "Item"), fill=0)


def test_columns_of_one_name_are_listed_with_positions_that_work(load):
    text = "code;buy;par;par \n4012021;5,1;0,2;0,6\n1012021;5,7;0,4;0,5\n8012021;5,2;0,9;0,1\n"
    for options in ({}, {"columns": ["buy", "par"]}):
        with pytest.raises((ValueError, UserWarning)) as error:
            load(text, **options)
        assert listed(error.value) == {0: "code", 1: "buy", 2: "par", 3: "par"}
    for columns in ([2, 3], ["2", "3"]):
        assert load(text, columns=columns).values.tolist() == TAKINGS


def log(times):
    return "time,arm,reward\n" + "".join(f"{t},{'abc'[i % 3]},.5\n" for i, t in enumerate(times))


@pytest.mark.parametrize("pivot", [True, ("time", "arm", "reward")])
@pytest.mark.parametrize(
    "times", [[1, 2, 2, 3], [*range(50), 49], sorted([*range(100), *range(0, 100, 20)])]
)
def test_tied_times_do_not_hide_a_log_of_choices(load, times, pivot):
    for options in ({"fill": 0}, {"drop_incomplete": True}, {"fill": 0, "repeats": "sum"}):
        with pytest.raises(ValueError, match="log of choices"):
            load(log(times), pivot=pivot, **options)


def test_a_sparse_table_gets_a_warning_but_an_arm_may_start_late(load):
    with pytest.warns(UserWarning, match="only 3 of 9 rounds have several arms"):
        load(log(sorted([*range(9), 0, 4, 8])), pivot=(0, 1, 2), fill=0)
    late = "t,arm,reward\n" + "".join(f"{t},old,.5\n" for t in range(30)) + "29,new,1\n"
    assert load(late, pivot=(0, 1, 2), fill=0).values.sum(axis=0).tolist() == [15, 1]


@pytest.mark.parametrize(
    "pivot",
    [
        True,
        "shop",
        1,
        ["shop"],
        ("day", "shop"),
        ("shop", "takings"),
        ("day", "shop", "takings"),
        [0, 1, 2],
        "day, shop, takings",
        "0,1,2",
    ],
)
def test_forms_of_pivot(load, pivot):
    table = load(long(), pivot=pivot)
    assert (table.names, table.values.tolist()) == (("North", "South"), TAKINGS)
    assert load(long(), pivot=pivot, columns=["South", "North"]).names == ("South", "North")


@pytest.mark.parametrize("pivot", [True, "shop", ("day", "shop")])
def test_columns_picks_one_of_two_values(load, pivot):
    text = long("day,shop,opening,closing", "{0},{1},0.{3}5,{2}")
    with pytest.raises(ValueError, match=r"several ways.*'opening'.*'closing'"):
        load(text, pivot=pivot)
    assert load(text, pivot=pivot, columns="closing").values.tolist() == TAKINGS


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (long(), {"pivot": "shp"}, "Did you mean 'shop'"),
        (long(), {"pivot": ("day", "day", "takings")}, "no column twice"),
        (long(), {"pivot": {"arm": "shop"}}, "set pivot to"),
        (long(), {"repeats": "last"}, "set pivot to"),
        (long(), {"pivot": True, "columns": [0, 1]}, "unknown column 0"),
        (long(), {"pivot": True, "fill": "x"}, "fill must be"),
        (long() + ",North,0.3\n", {"pivot": (0, 1, 2)}, "row 8, column 'day' is empty"),
        (long().replace("0.5", "O.5"), {"pivot": True}, "day 2024-03-02, .*'South' holds 'O.5'"),
        (long("who,what,stars", rounds="xyz"), {"pivot": True}, "several ways"),
        (
            long("user,item,rating,date", "{0},{1},{2},{3}/1/2024", "xyz").replace("1/1/", "0/1/"),
            {"pivot": "item"},
            "several ways",
        ),
        (MONTHLY, {"pivot": True}, "found no columns"),
    ],
)
def test_bad_pivots(load, text, options, message):
    with pytest.raises(ValueError, match=message):
        load(text, **options)


def test_gaps_in_a_ratings_log(load):
    with pytest.raises(ValueError, match=r"long table.*0 'user', 1 'item', 2 'rating'"):
        load(RATINGS)
    with pytest.raises(ValueError, match=r"user 7, column '30' is empty \(2 of 3 rounds.*fill"):
        load(RATINGS, pivot="item")
    filled = load(RATINGS, pivot="item", fill=0)
    assert filled.values.tolist() == [[1, 5, 3], [4, 2, 0], [2, 0, 4]]
    assert "2 of 9 cells are filled with 0" in filled.describe()
    some = load(RATINGS, pivot=True, columns=[30, 10], drop_incomplete=True, missing=3.5)
    assert some.values.tolist() == [[3, 1], [4, 2]]
    assert "at user 7" in some.describe()
    assert load(RATINGS, pivot=True, missing=3, fill=0).values[0].tolist() == [1, 5, 0]


def test_repeats_in_a_ratings_log(load):
    assert "repeated rows (1)" in load(RATINGS + "7,10,4\n", pivot=True, fill=0).describe()
    with pytest.raises(ValueError, match=r"rows 2 and 9 repeat.*set repeats"):
        load(RATINGS + "7,10,1\n", pivot=True, drop_incomplete=True)
    for repeats, rating in {"first": 4, "last": 1, "mean": 2.5, "sum": 5}.items():
        assert (
            load(RATINGS + "7,10,1\n", pivot=True, fill=0, repeats=repeats).values[1, 0] == rating
        )


@pytest.mark.parametrize("repeats", ["first", "last", "mean", "sum"])
def test_repeats_are_combined_as_pandas_does(load, repeats):
    rng = np.random.default_rng(0)
    orders = pd.DataFrame(rng.integers(1, 6, (90, 3)), columns=["day", "item", "amount"])
    expected = orders.pivot_table("amount", "day", "item", repeats, fill_value=0)[[4, 1, 2]]
    options = {"pivot": "day,item,amount", "columns": [4, 1, 2], "repeats": repeats, "fill": 0}
    assert np.array_equal(load(orders.to_csv(index=False), **options), expected)


@pytest.mark.parametrize("repeats", ["mean", "sum"])
def test_a_repeat_without_a_reward_is_not_passed_over(load, repeats):
    text, options = long() + f"{DAYS[0]},North,\n", {"pivot": (0, 1, 2), "repeats": repeats}
    with pytest.raises(ValueError, match="row 2 is lost"):
        load(text, **options)
    with pytest.warns(UserWarning, match="row 2 is lost"):
        load(text, fill=0, **options)


@pytest.mark.parametrize("header", [True, False])
def test_a_shuffled_log_pivots_as_pandas_does(load, header):
    rng = np.random.default_rng(0)
    user, item = np.divmod(rng.permutation(2400)[:900], 30)
    log = pd.DataFrame({"user": user + 1, "item": item + 1, "rating": rng.integers(1, 6, 900)})
    text = log.to_csv(index=False, header=header, sep="\t")
    with pytest.raises((ValueError, UserWarning), match="long table"):
        load(text)
    expected = log.pivot(index="user", columns="item", values="rating").fillna(0)
    assert np.array_equal(load(text, pivot=1, fill=0), expected)


def test_a_panel_whose_arms_come_and_go(load):
    rows = [f"{2000 + t},S{j}x,0.5,0.25\n" for j in range(30) for t in range(j, j + 12)]
    with pytest.raises(ValueError, match="long table"):
        load("year,stock,open,close\n" + "".join(rows))


@pytest.mark.parametrize("levels", [2, 5, 100, 3000])
@pytest.mark.parametrize("rounds", [12, 200, 5000])
def test_whole_rewards_are_not_taken_for_keys(levels, rounds):
    values = np.random.default_rng(0).integers(levels, size=(rounds, 3))
    frame = pd.DataFrame(values, columns=["a", "b", "c"]).assign(year=2000 + np.arange(rounds) // 4)
    assert np.array_equal(as_table(frame), values)


def test_an_arm_with_two_spellings_gets_a_warning(load):
    with pytest.warns(UserWarning, match="'north' has a second spelling"):
        load(long().replace("North", "north", 1), pivot=True, fill=0)


def test_a_long_dataframe_is_refused():
    with pytest.raises(ValueError, match=r"long table.*DataFrame\.pivot"):
        as_table(pd.read_csv(io.StringIO(long())))


@pytest.mark.parametrize("code", ["99", "999", "-99", "-999.9", "9999", "99.99"])
def test_a_likely_code_is_read_with_a_warning(load, code):
    text = f"a,b,c\n3.5,{code},-2.1\n{code},4.2,0.5\n-7,1,2\n"
    with pytest.warns(UserWarning, match=f"{code} looks like a code.*missing"):
        assert load(text).values[0, 1] == float(code)
    assert load(text, missing=code, drop_incomplete=True).values.tolist() == [[-7, 1, 2]]


def test_ids_under_an_unknown_name_get_a_warning(load):
    with pytest.warns(UserWarning, match="'kunde' is played as an arm"):
        load("kunde,red,blue\n337,1,0\n116,0,1\n483,1,1\n")


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n99,80\n72,99\n",
        "Madrid,b\n116,80\n337,99\n377,60\n",
        "users,b\n116,80\n337,99\n377,60\n",
        "action,b\n1,4\n5,2\n3,3\n",
        "year,month,a,b\n"
        + "".join(f"{y},{m},.5,.25\n" for y in (2020, 2021) for m in range(1, 13)),
        "year,name,a,b\n2020,Jan,.1,.2\n2020,Feb,.3,.4\n2021,Jan,.5,.6\n2021,Feb,.7,.8\n",
        "date,sky,a,b\n"
        + "".join(f"2024-01-0{d},{'sun' if d % 2 else 'fog'},.5,.2\n" for d in range(1, 9)),
        "subject,trial,a,b\n1,1,0,1\n1,2,1,0\n1,3,1,1\n2,1,0,0\n2,2,0,1\n2,3,1,1\n",
        "x,y,a,b\np,u,.1,.2\np,v,.3,.4\nq,u,.5,.6\nq,v,.7,.8\n",
        "1900,2000\n1901.5,2003.25\n1899,2010\n",
        "100,200,300\n101.5,199.25,303.5\n102.5,198.5,301.5\n103.5,197.5,302.5\n",
        "Lat,52.5\nLon,13.4\n\ndate,a,b\n2024-01-01,.1,.2\n2024-01-02,.3,.4\n",
        "a,b\n.1,.2\n.3,.4\n\n# a pause\n.5,.6\n\n.7,.8\n",
    ],
)
def test_wide_tables_that_resemble_these_stay_silent(load, text):
    table = load(text)
    last_cells = [float(line.split(",")[-1]) for line in text.splitlines()[-2:] if line]
    assert table.values[-len(last_cells) :, -1].tolist() == last_cells
    assert len(table.names) >= 2
    assert not table.assumed


COUNTRIES = "Name,Code,2001,2002,2003\nAlba,AL,1.5,2.5,3.5\nBora,BO,1.1,2.1,3.1\n"


@pytest.mark.parametrize("empty", ["Cora,CO,,,", "Cora,CO,n.a.,n.a.,n.a.", "\nCora,CO,,,"])
def test_an_empty_round_starts_no_table(load, empty):
    text = f"{COUNTRIES}{empty}\nDune,DU,,2.2,\nElm,EL,1.3,2.3,3.3\nFir,FI,1.4,2.4,3.4\n"
    assert load(text, drop_incomplete=True).values[:, 0].tolist() == [1.5, 1.1, 1.3, 1.4]
    assert load(text, fill=0).values[:, 1].tolist() == [2.5, 2.1, 0, 2.2, 2.3, 2.4]


def test_an_empty_last_round_is_no_remark(load):
    assert load(f"{COUNTRIES}Cora,CO,,,\n", fill=0).values[:, 0].tolist() == [1.5, 1.1, 0]


def test_the_rows_that_table_leaves_out_are_named(load):
    text = f"{MONTHLY}\nLater\n202004,0.1,0.2\n202005,0.3,0.4\n"
    with pytest.raises(ValueError, match=r"2 at row 6, 'Later', to row 8.*leaves out the others"):
        load(text)
    assert "row 6, 'Later', to row 8 (another table)" in load(text, table=1).describe()


@pytest.mark.parametrize("numbers", ["Multiplier:,1,1", "Multiplier,1,1\nDecimals,2,2"])
def test_numbers_among_the_header_rows_are_no_round(load, numbers):
    top = f"Series,Short bond,Long bond\nUnit:,Percent,Percent\n{numbers}\nCurrency:,NA,NA\n"
    rounds = "".join(f"{day},{a},{b}\n" for day, (a, b) in zip(DAYS, TAKINGS, strict=True))
    table = load(f"{top}Key:,x/short,x/long\nTime Period,S1,L1\n{rounds}")
    assert (table.names, table.values.tolist()) == (("S1", "L1"), TAKINGS)
    assert "Multiplier" in table.describe()


@pytest.mark.parametrize("fields", [("_step", "acc"), ("acc",)])
def test_a_trackers_counters_and_copies_get_a_warning_that_lists_the_columns(load, fields):
    columns = {"epoch": [0, 1, 2]}
    for run, accuracy in zip("ab", np.transpose(TAKINGS), strict=True):
        for field in fields:
            for suffix in ("", "__MIN", "__MAX"):
                columns[f"{run} - {field}{suffix}"] = accuracy if field == "acc" else [1, 12, 23]
    text = pd.DataFrame(columns).to_csv(index=False)
    with pytest.warns(UserWarning, match="is played as an arm") as caught:
        load(text)
    assert list(listed(caught[0].message).values()) == list(columns)
    assert load(text, columns=["a - acc", "b - acc"]).values.tolist() == TAKINGS


def test_one_warning_hides_no_other(load):
    part = "kunde,red,blue,green\n337,1,0,\n116,0,1,\n483,1,1,\n"
    with pytest.warns(UserWarning, match="rewards.csv") as caught:
        load(part * 6)
    messages = [str(each.message) for each in caught]
    for message, sign in zip(messages, ["repeats the header", "as empty", "ids"], strict=True):
        assert sign in message


def test_a_non_breaking_space_in_an_arms_name_is_a_space(load):
    text = long(arms=("North Bay", "South")).replace("North Bay", "North\xa0Bay", 1)
    table = load(text, pivot=True, columns=["North\xa0Bay", "South"])
    assert (table.names, table.values.tolist()) == (("North Bay", "South"), TAKINGS)
    assert "non-breaking" in table.describe()


def test_gaps_that_a_second_spelling_makes_are_put_down_to_it(load):
    with pytest.raises(ValueError, match=r"is empty.*'north' has a second spelling"):
        load(long().replace("North", "north", 1), pivot=True)
