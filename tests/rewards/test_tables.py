"""The options of `load_rewards`, binary formats, and tables in memory."""

import datetime
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fidelity_gym._core import checks as _checks
from fidelity_gym.rewards.tables import as_table, load_rewards

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rewards"


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_the_table_and_its_description(path):
    path.write_text("Sales\ndate,a,b,c\n2024-01-01,1,2,\n2024-01-02,,3,\n2024-01-03,4,0.5,\n")
    with pytest.warns(UserWarning, match="column 'c': left out as empty"):
        table = load_rewards(path, drop_incomplete=True)
    assert np.asarray(table).tolist() == [[1, 2], [4, 0.5]]
    assert table.values.flags.c_contiguous
    assert not table.values.flags.writeable
    assert as_table(table) is table
    assert table.describe().splitlines()[:-1] == [
        "2 rounds of 2 arms, with rewards from 0.5 to 4",
        "Arms: a, b",
        "Left out: row 1, 'Sales' (above the table)",
        "Left out: column 'date' (dates or times, such as '2024-01-01')",
        "Left out: column 'c' (empty)",
        "Left out: incomplete rounds (1), at row 4",
    ]


@pytest.mark.parametrize("missing", [-99.99, "-99.99", ["NA", -99.99], np.array([-99.99])])
def test_missing_codes(path, missing):
    path.write_text("a;b\n1,5;2\n3;-99,990\n5;4\n")
    assert load_rewards(path, None, missing, True).values.tolist() == [[1.5, 2], [5, 4]]
    with pytest.raises(ValueError, match=r"row 3, column 'b' holds '-99\.99'"):
        load_rewards(path, missing=missing)
    with pytest.warns(UserWarning, match=r"-99\.99 looks like a code"):
        assert "put it in missing" in load_rewards(path).describe()


def test_a_missing_word_is_not_a_header(path):
    path.write_text("closed,closed\n5,2\n3,4\n")
    table = load_rewards(path, missing="closed", drop_incomplete=True)
    assert table.names == ("arm 0", "arm 1")


def test_ratio_then_minmax(path):
    path.write_text("a,b\n2,8\n4,4\n4,10\n")
    assert load_rewards(path, transform="ratio").values.tolist() == [[2, 0.5], [1, 2.5]]
    scaled = load_rewards(path, transform="ratio", scale="minmax")
    assert scaled.values.tolist() == [[0.75, 0], [0.25, 1]]


@pytest.mark.parametrize("gap", ["", "inf"])
def test_a_ratio_never_spans_a_gap(path, gap):
    path.write_text(f"a,b\n1,8\n2,4\n{gap},3\n8,2\n24,2\n")
    table = load_rewards(path, transform="ratio", drop_incomplete=True)
    assert table.values.tolist() == [[2, 0.5], [3, 1]]
    assert table.left_out == ("incomplete rounds (2), at row 4, 5",)


def test_a_ratio_over_zero(path):
    path.write_text("a,b\n4,2\n2,0\n6,3\n3,6\n")
    with pytest.raises(ValueError, match="row 3, column 'b' is 0"):
        load_rewards(path, transform="ratio")
    table = load_rewards(path, transform="ratio", drop_incomplete=True)
    assert table.values.tolist() == [[0.5, 0], [0.5, 2]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "minmax"}, "every reward is 3; in place of scale, give the reward_range"),
        ({"scale": "min-max"}, "Did you mean 'minmax'"),
        ({"transform": "log"}, "unknown transform"),
        ({"transform": "ratio"}, "at least two rows"),
        ({"columns": ["aple"]}, "Did you mean 'apple'"),
        ({"columns": [2]}, "unknown column 2"),
        ({"columns": ["pear", 1]}, "each arm once"),
        ({"columns": []}, "each arm once"),
        ({"missing": 3}, "no column holds rewards"),
        ({"drop_incomplete": "no"}, "true or false"),
        ({"header": 0}, "true or false"),
        ({"decimal": ";"}, "unknown decimal"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"sheet": "x"}, "not a workbook"),
    ],
)
def test_bad_options(path, options, message):
    path.write_text("apple,pear\n3,3\n")
    with pytest.raises(ValueError, match=message):
        load_rewards(path, **options)


def test_a_file_that_is_not_there(path):
    with pytest.raises(FileNotFoundError):
        load_rewards(path)


def test_workbook(path):
    day = datetime.date(2024, 1, 1)
    rows = [[], [None, "Sales"], [None, "day", "a", "b"], [None, day, 1.234, "0,5"]]
    save_workbook(path, notes=[["Read me"]], data=[*rows, [None, day, 1 / 3, 1]])
    table = load_rewards(path)
    assert table.names == ("a", "b")
    assert table.values.tolist() == [[1.234, 0.5], [1 / 3, 1]]
    save_workbook(path, data=[*rows, [None, day, None, 1]])
    with pytest.raises(ValueError, match="row 5, column 'a' is empty"):
        load_rewards(path)


def test_several_sheets(path):
    save_workbook(path, old=[[5, 2], [3, 4]], new=[[9, 6], [7, 8]])
    with pytest.raises(ValueError, match="set sheet to one of: old, new"):
        load_rewards(path)
    assert load_rewards(path, sheet="new").values.tolist() == [[9, 6], [7, 8]]


def test_a_broken_workbook(path):
    save_workbook(path, data=[[1, 2]])
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="can't read this as a workbook"):
        load_rewards(path)


def test_npy(tmp_path):
    path = tmp_path / "r.npy"
    np.save(path, np.array([[0.5, 1], [-99.99, 0], [0.25, 0]], np.float32, order="F"))
    table = load_rewards(path, missing=-99.99, drop_incomplete=True)
    assert table.values.tolist() == [[0.5, 1], [0.25, 0]]
    for array in (np.zeros(3), np.array([[{}, {}]])):
        np.save(path, array)
        with pytest.raises(ValueError, match="rounds × arms array of numbers"):
            load_rewards(path)


def test_size_is_refused_before_the_cells_are_read(path, monkeypatch):
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="past the limit"):
        load_rewards(path)
    for huge in (np.broadcast_to(0.5, (10**11, 10)), [[0.5] * 10**5] * 10**5):
        with pytest.raises(ValueError, match=r"base_rewards.*past the limit"):
            as_table(huge)

    monkeypatch.setattr(_checks, "MAX_CELLS", 6)
    path.write_text("a,b\n" + "1,0\n" * 3)
    assert load_rewards(path).values.shape == (3, 2)
    path.write_text("a,b\n" + "1,0\n" * 3 + "1,0,never parsed\n")
    with pytest.raises(ValueError, match="past the limit"):
        load_rewards(path)
    save_workbook(path, data=[[1, 0]] * 4)
    with pytest.raises(ValueError, match="past the limit"):
        load_rewards(path)


def test_dataframe():
    frame = pd.DataFrame(
        {
            "when": pd.date_range("2024-01-01", periods=3),
            "round": [1, 2, 3],
            "a": [True, False, True],
            "b": pd.array([0.5, 0.25, 0], "Float64"),
            "c": ["50%", "0,25", 1],
        }
    )
    table = as_table(frame)
    assert table.names == ("a", "b", "c")
    assert table.values.tolist() == [[1, 0.5, 0.5], [0, 0.25, 0.25], [1, 0, 1]]


def test_an_array_is_copied_with_every_column():
    array = np.array([[0.0, 0.5, 1], [1, 0.5, 0], [2, 0.5, 1]])
    table = as_table(array)
    assert table.names == ("arm 0", "arm 1", "arm 2")
    assert np.array_equal(table, array)
    assert not np.shares_memory(table.values, array)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (pd.DataFrame({"a": [1, 0], "b": [1, "x"]}, ["p", "q"]), "row q, column 'b' holds 'x'"),
        (pd.DataFrame({"a": [1, 0], "b": [1, None]}), "row 1, column 'b' holds 'nan'"),
        (pd.DataFrame(), "no column holds rewards"),
        ([[0, 1], [1, np.nan]], "row 1, column 1 holds 'nan'"),
        (np.ma.masked_equal([[0, 1], [9, 1]], 9), "row 1, column 0"),
        ([[0, 1], [1]], "rows of one length"),
        ([0.5, 0.5], "table of numbers"),
        ("rewards.csv", "table of numbers"),
    ],
)
def test_bad_base_rewards(value, message):
    with pytest.raises(ValueError, match=f"base_rewards.*{message}"):
        as_table(value)


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, fidelity_gym.rewards.tables;"
        "assert not {'pandas', 'scipy', 'charset_normalizer', 'python_calamine'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "text",
    [
        "year,month,day,a,b\n2024,1,1,2,7\n2024,1,2,6,3\n2024,1,3,4,4\n",
        "a,b,Total\n2,7,9\n6,3,9\n4,4,8\n",
        "a,b,sum,mean\n2,7,9,4.5\n6,3,9,4.5\n4,4,8,4\n",
    ],
)
def test_a_constant_month_or_a_column_of_totals_is_no_arm(path, text):
    path.write_text(text)
    assert load_rewards(path).names == ("a", "b")


def test_a_workbook_keeps_its_formulas_errors(path):
    save_workbook(path, data=[["a", "b"], [0.1, "#DIV/0!"], [0.2, 0.3], [0.4, 0.5]])
    with pytest.raises(ValueError, match=r"row 2, column 'b' holds '#DIV/0!'.*formula"):
        load_rewards(path)
    assert load_rewards(path, fill=0).values.tolist() == [[0.1, 0], [0.2, 0.3], [0.4, 0.5]]


def test_formulas_without_values_get_a_warning(path):
    save_workbook(path, data=[["a", "b", "c"], [0.1, 0.2, "=B2*2"], [0.3, 0.4, "=B3*2"]])
    with pytest.warns(UserWarning, match="column 'c': left out as empty.*formulas.*with columns"):
        assert load_rewards(path).names == ("a", "b")
    assert load_rewards(path, columns=["a", "b"]).values.tolist() == [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a,b,c\n.1,NA,.2\n.3,NA,.4\n", {}),
        ("a,b,c\n.1,-1,.2\n.3,-1,.4\n", {"missing": -1}),
        (".1,,.2\n.3,,.4\n", {}),
        (".1,.2,NA\n.3,.4,NA\n", {}),
        ("t,arm,price,total\n1,a,.1,\n1,b,.2,\n2,a,.3,\n2,b,.4,\n", {"pivot": True}),
    ],
)
def test_every_column_that_is_dropped_as_empty_gets_a_warning(path, text, options):
    path.write_text(text)
    with pytest.warns(UserWarning, match="left out as empty"):
        assert load_rewards(path, **options).values.tolist() == [[0.1, 0.2], [0.3, 0.4]]


def test_a_dataframes_empty_column_gets_advice_that_fits_it():
    frame = pd.DataFrame({"a": [0.1, 0.3], "b": np.nan, "c": [0.2, 0.4]})
    with pytest.warns(UserWarning, match=r"left out as empty.*frame\[arms\]\.to_numpy"):
        as_table(frame)
    assert as_table(frame[["a", "c"]].to_numpy()).values.tolist() == [[0.1, 0.2], [0.3, 0.4]]


def test_dropping_rounds_is_not_advised_if_none_would_be_left(path):
    path.write_text("a,b\n0.5,\n,0.25\n")
    with pytest.raises(ValueError, match=r"2 of 2 rounds are incomplete\); set fill, or pick"):
        load_rewards(path)
    assert load_rewards(path, fill=0).values.tolist() == [[0.5, 0], [0, 0.25]]


def test_rewards_keep_their_units(path):
    path.write_text('a,b\n$120.50,(3)\n"1,400.25",0\n')
    assert load_rewards(path).values.tolist() == [[120.5, -3], [1400.25, 0]]


def test_a_path_may_start_with_a_tilde(path, monkeypatch):
    monkeypatch.setenv("HOME", str(path.parent))
    path.write_text("a,b\n0.5,0.25\n")
    assert load_rewards(f"~/{path.name}").names == ("a", "b")


def test_formatted_empty_cells_are_no_data(path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [0.5, 0.25], [0.1, 0.75]):
        book.active.append(row)
    for cell in ("C2", "A9", "XFD1048576"):
        book.active[cell].number_format = "0.00"
    book.save(path)
    table = load_rewards(path)
    assert table.values.tolist() == [[0.5, 0.25], [0.1, 0.75]]
    assert not table.left_out
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(ValueError, match="past the limit"):
        load_rewards(path)


def test_the_description_fits_a_screen(path):
    names = [f"arm{j}" for j in range(500)] + [f"note{j}" for j in range(100)] + [""] * 100
    row = ",".join(["0.5"] * 500 + [f"word{j}" for j in range(100)] + [""] * 100)
    path.write_text("Title\n" * 50 + ",".join(names) + f"\n{row}\n# remark" * 60)
    table = load_rewards(path)
    lines = table.describe().splitlines()
    assert len(lines) <= 12
    assert max(map(len, lines)) <= 160
    assert "and 98 more" in table.describe()
    assert len(table.left_out) == 310
