"""Text files, as people save them."""

import io

import numpy as np
import pandas as pd
import pytest

from fidelity_gym.rewards.tables import load_rewards

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = [[0.5, 0.25], [0.125, 0.75], [0.1, 0.007]]
BODY = "0.5,0.25\n0.125,0.75\n0.1,0.007\n"
CLEAN = "a,b\n" + BODY
NAMED, UNNAMED = ("a", "b"), ("arm 0", "arm 1")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "rewards.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_rewards(path, **options)

    return load


def beside(labels, name=None, last=False):
    """The table, with a column of labels first or last."""
    rows = zip([name, *labels], CLEAN.split(), strict=True)
    return "".join(
        f"{row},{label}\n" if last else f"{label},{row}\n"
        for label, row in rows
        if label is not None
    )


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (CLEAN, NAMED),
        (CLEAN.strip(), NAMED),
        (CLEAN.replace("\n", "\r\n"), NAMED),
        (CLEAN.replace("\n", "\r"), NAMED),
        (CLEAN.replace("\n", "\r\r\n"), NAMED),
        (CLEAN.replace(",", "\t"), NAMED),
        (CLEAN.replace(",", "|"), NAMED),
        (CLEAN.replace(",", "   "), NAMED),
        (CLEAN.replace(",", " , "), NAMED),
        (CLEAN.replace(",", "\xa0,\xa0"), NAMED),
        (CLEAN.replace(",", ";").replace(".", ","), NAMED),
        (CLEAN.replace(",", " ").replace(".", ","), NAMED),
        ("sep=;\n" + CLEAN.replace(",", ";"), NAMED),
        ('a,b\n"0,5","0,25"\n"0,125","0,75"\n"0,1","0,007"\n', NAMED),
        ("a,b\n50%,25 %\n12.5%,75%\n10%,0.7%\n", NAMED),
        ("a,b\n.5,+0.25\n1.25E-1,$0.75\n'0.1,7e-3\n", NAMED),
        ("Rewards\n\n" + CLEAN, NAMED),
        ("Rewards, daily\n" + CLEAN, NAMED),
        ("Year,2020\n" + CLEAN, NAMED),
        ("Rewards of the two arms\n" + CLEAN.replace(",", " "), NAMED),
        (CLEAN + "\nSource: the shop\n", NAMED),
        (beside("xyz", "name") + "Total,0.725,1.007\n", NAMED),
        (",,\n,a,b\n,0.5,0.25\n,,\n,0.125,0.75,,\n,0.1,0.007\n", NAMED),
        ("a,b,\n0.5,0.25,\n0.125,0.75\n0.1,0.007,,\n", NAMED),
        ("# a,b\n" + BODY, NAMED),
        (("# a,b\n" + BODY).replace(",", " "), NAMED),
        ('"a" "b"\n"1" 0.5 0.25\n"2" 0.125 0.75\n"3" 0.1 0.007\n', NAMED),
        (pd.DataFrame(VALUES, columns=NAMED).to_string(), NAMED),
        (pd.DataFrame(VALUES, columns=NAMED, index=[7, 2, 5]).to_csv(), NAMED),
        (pd.DataFrame(VALUES).to_csv(), ("0", "1")),
        (pd.DataFrame(VALUES).to_csv(index=False), ("0", "1")),
        ("Market 1,May 2\n" + BODY, ("Market 1", "May 2")),
        ("  a b\n192607 0.5 0.25\n192608 0.125 0.75\n192609 0.1 0.007\n", NAMED),
        ("year,month,day,a,b\n2024,1,30,.5,.25\n2024,1,31,.125,.75\n2024,2,1,.1,.007\n", NAMED),
        (beside([1, 2, 3], "round").replace("a,b", "1,2"), ("1", "2")),
        ('"a\nx",b\n' + BODY, ("a x", "b")),
        ("a,a\n" + BODY, ("a", "a (2)")),
        (BODY, UNNAMED),
        ("Rewards\n" + BODY, UNNAMED),
        ("# run 3 of 5\n" + BODY.replace(",", " ") + "# end\n", UNNAMED),
    ],
)
def test_every_dress_gives_the_same_table(load, content, names):
    table = load(content)
    assert table.values.tolist() == VALUES
    assert table.names == names


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_encodings(load, encoding):
    table = load(("Brébeuf,Côte\n" + BODY).encode(encoding))
    assert table.names == ("Brébeuf", "Côte")
    assert table.values.tolist() == VALUES
    assert bool(table.assumed) == (encoding == "latin-1")


def test_encoding_can_be_given(load):
    table = load(("Łódź,Plzeň\n" + BODY).encode("cp1250"), encoding="cp1250")
    assert table.names == ("Łódź", "Plzeň")


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize("name", [None, "when"])
@pytest.mark.parametrize(
    "labels",
    [
        [0, 1, 2],
        [501, 502, 503],
        [192611, 192612, 192701],
        [20240202, 20240201, 20240131],
        [1700000000, 1700000007, 1700000100],
        ["2024-01-31", "2024-02-01", "2024-02-02"],
        ["31.01.2024", "01.02.2024", "02.02.2024"],
        ["1 May 2024 09:00", "2 May 2024 09:00", "3 May 2024 09:00"],
        ["09:00", "09:30", "10:00"],
        ["Mon", "Tue", "Wed"],
    ],
)
def test_labels_are_known_by_their_values(load, labels, name, last):
    table = load(beside(labels, name, last))
    assert table.values.tolist() == VALUES
    assert len(table.left_out) == 1


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Trade Date", [45000, 45003, 45001]),
        ("Time (s)", [0.1, 0.25, 0.3]),
        ("t", [0.0, 0.1, 0.2]),
        ("user_id", [17, 4, 9]),
        ("Round no.", [1, 2, 4]),
        ("Unnamed: 0", [5, 2, 9]),
    ],
)
def test_labels_are_known_by_their_names(load, name, labels):
    assert load(beside(labels, name)).names == NAMED


@pytest.mark.parametrize(
    "content",
    [
        "a,b,c\n0,1,0\n1,1,0\n1,0,0\n",
        "a,b\n0,0.5\n1,0.2\n",
        "a,b,c\n1,5,2\n2,3,4\n3,8,9\n",
        "a,b,c\n100,50,7\n101,52,8\n102,57,9\n",
        "a,b\n200101,200305\n200102,200306\n200104,200310\n",
        "T,N,Index\n30.5,7.25,100.5\n30.75,7.5,101.25\n31.5,7.6,103\n",
        "day,night\n5,3\n9,4\n2,8\n7,1\n",
        "a,b,c\n0.1,0.5,0.2\n0.2,0.5,0.1\n0.3,0.5,0.0\n",
    ],
)
def test_arms_that_resemble_labels_are_kept(load, content):
    expected = np.loadtxt(io.StringIO(content), delimiter=",", skiprows=1)
    assert load(content).values.tolist() == expected.tolist()


def test_columns_overrides_the_guess(load):
    content = beside([1, 2, 3], "round")
    table = load(content, columns=["b", "0"])
    assert table.names == ("b", "round")
    assert table.values.tolist() == [[0.25, 1], [0.75, 2], [0.007, 3]]
    assert load(content, columns=[2, 1]).names == ("b", "a")


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("a;b\n2,6;1.234,5\n1.234;1 000\n", {}, [[2.6, 1234.5], [1234, 1000]]),
        ('a,b\n"2,6",0.5\n0.25,(3)\n', {}, [[2.6, 0.5], [0.25, -3]]),
        ('a,b\n"1,234",0.5\n7,−2\n', {}, [[1234, 0.5], [7, -2]]),
        ("a,b\n1.234,5.678\n", {}, [[1.234, 5.678]]),
        ("a;b\n1,234;5\n", {"decimal": ","}, [[1.234, 5]]),
        ("a;b\n1,234;5\n", {"decimal": "."}, [[1234, 5]]),
        ("a,b\nTRUE,false\n", {}, [[1, 0]]),
        ("0,1\n1,0\n", {"header": True}, [[1, 0]]),
        ("0,1\n1,0\n", {"header": False}, [[0, 1], [1, 0]]),
        ("0,1,2\n1,0,1\n", {}, [[1, 0, 1]]),
        ("1,0\n0,1\n", {}, [[1, 0], [0, 1]]),
    ],
)
def test_numbers(load, content, options, values):
    assert load(content, **options).values.tolist() == values


def test_floats_are_exact(tmp_path):
    values = np.random.default_rng(0).standard_normal((2500, 3))
    np.savetxt(tmp_path / "r.txt", values)
    assert np.array_equal(load_rewards(tmp_path / "r.txt").values, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        ("region,2019,2020\n", "no rounds below"),
        (b"\x1f\x8b\x08\x00\x00\x01\x02\x03\x04\x05\x06\x07", "not text, xlsx or npy"),
        ("Title\n\n" + CLEAN + "0.5,\n", "row 7, column 'b' is empty.*drop_incomplete"),
        (CLEAN + "0.5\n", "row 5, column 'b' is empty"),
        (CLEAN + "oops\n" + BODY, "row 5, column 'a' holds 'oops'"),
        (CLEAN + "inf,1\n", "row 5, column 'a' holds 'inf'"),
        (CLEAN + "1_0,1\n", "row 5, column 'a' holds '1_0'"),
        (CLEAN + "#N/A,1\n", "row 5, column 'a' holds '#N/A'"),
        ("a,b,c\n1,#DIV/0!,2\n5,#DIV/0!,1\n", "row 2, column 'b' holds '#DIV/0!'.*formula"),
        ("a,b\nNA,NA\n" + BODY, "row 2, column 'a' holds 'NA'"),
        ("NA,NA\n" + BODY, "row 1, column 0 holds 'NA'"),
        ("a,b,c\n1,2,3 kg\n5,1,4 kg\n", "row 2, column 'c' holds '3 kg'"),
        ("a,b\n0,5,0,6\n0,1,0,2\n", "row 2.*4 cells.*2 columns"),
        ("arm a arm b\n0.5 0.25\n", "4 names for 2 columns"),
        ('a,b,c\n1,2,"x\n3,4,y\n', "row 2.*quote"),
        ("a;b\n1,234;5\n", "'1,234' in row 2.*set decimal"),
        ("a;b\n1.234;5\n", "'1.234' in row 2.*set decimal"),
        ("a;b\n" + "1;0\n" * 1500 + "1,234;5\n", "row 1502.*set decimal"),
        ("0,1\n1,0\n", "row 1.*set header"),
        ("101,205\n" + BODY, "row 1.*set header"),
        ("5%,10%\n0,1\n1,1\n0,0\n", "row 1.*set header"),
        ("0.5,O.25\n" + BODY, "row 1.*set header"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_errors_name_the_file_and_the_cause(load, content, message):
    with pytest.raises(ValueError, match=f"rewards.csv: .*{message}"):
        load(content)


def test_a_short_spaced_row_is_not_shifted(load):
    table = load("a b c\n4 2 3\n5 6\n1 8 9\n", columns=["a", "b"], drop_incomplete=True)
    assert table.values.tolist() == [[4, 2], [1, 8]]
