import pytest
from file_helpers import saved, with_notes

from sgcjax import read
from sgcjax._errors import InputError
from sgcjax.data.detection_limits import Limit
from sgcjax.data.encode import encode
from sgcjax.data.frames import as_frame
from sgcjax.data.new_rows import read_steps

PAY = [950, 1200, 45000, 800]


def beside(folder, separator, group, other):
    pay = [f"{amount:,}".replace(",", group) for amount in PAY]
    rows = [("pay", "other", "a", "b"), *zip(pay, other.split(), "1324", "2213", strict=True)]
    return saved(folder, "\n".join(map(separator.join, rows)))


@pytest.mark.parametrize(
    ("separator", "group", "other"),
    [
        ("\t", ",", "1 1,2 2 2"),
        (";", ",", "3 2,1 2 1,3"),
        ("\t", ",", "1,2 1,2,3 2,4 1,3"),
        (";", ".", "1.2 1.3 1.2 2.0"),
        ("\t", ".", "0.9 1.10 1.2.1 2.0"),
    ],
)
def test_lists_and_versions_settle_nothing(tmp_path, separator, group, other):
    with pytest.raises(InputError, match=r"'pay' .*line 3.*decimal mark"):
        read(beside(tmp_path, separator, group, other), columns=["pay"])


@pytest.mark.parametrize(
    ("separator", "group", "other", "codes"),
    [
        (";", ".", "72,5 80 64,25 91", []),
        (";", ".", "0,5 1,5 0,5 2,5", []),
        ("\t", ",", "-1.5 2 0.5 1", ["decimal_mark"]),
        (";", ",", "72.5 80 64.25 91", ["decimal_mark"]),
    ],
)
def test_measurements_settle_the_mark_even_if_not_read(tmp_path, separator, group, other, codes):
    path = beside(tmp_path, separator, group, other)
    for columns in None, ["pay"]:
        frame, notes = with_notes(read, path, columns=columns)
        assert (frame["pay"].tolist(), list(notes)) == (PAY, codes)


def test_ticked_choices_are_not_silently_numbers(tmp_path):
    frame = read(saved(tmp_path, 'x,race\n72.5,1\n80.1,"1,2"\n64.0,2\n91.3,3\n'))
    assert frame["race"].tolist() == [1, "1,2", 2, 3]
    notes = with_notes(read, saved(tmp_path, "x;race\n72;1\n80;1,2\n64;2\n91;2,3\n"))[1]
    assert notes["decimal_mark"].columns == ("race",)


def test_an_ambiguous_column_is_refused_only_where_it_is_used(tmp_path):
    path = beside(tmp_path, ";", ".", "1 2 3 5")
    assert encode(path, columns=["a", "b"]).names == ["a", "b"]
    frame = as_frame(path)
    fitted = encode(frame.assign(pay=PAY)).columns
    for use in (
        lambda: encode(frame),
        lambda: encode(path, columns=["a", "b"], weights="pay"),
        lambda: read_steps(frame, fitted),
    ):
        with pytest.raises(InputError, match="decimal mark"):
            use()


@pytest.mark.parametrize(
    ("cells", "other", "options", "limit"),
    [
        ("12,5 870 >1.000 250,25", "1 2 3 4", {}, 1000),
        ("2,5 8,125 <1,500 3,25", "1 2 3 4", {}, 1.5),
        ("12 870 >1.000 250", "72,5 80 64,25 91", {}, 1000),
        ("12 870 >1.000 250", "1 2 3 4", {"decimal": ","}, 1000),
        ("12 870 >1,000 250", "1 2 3 4", {}, 1000),
        ("12.5 870 >1,000 250.25", "1 2 3 4", {}, 1000),
        ("2.5 8.125 <1.500 3.25", "1 2 3 4", {}, 1.5),
    ],
)
def test_a_limit_has_the_decimal_mark_of_its_column(tmp_path, cells, other, options, limit):
    rows = [("assay", "other"), *zip(cells.split(), other.split(), strict=True)]
    frame = read(saved(tmp_path, "\n".join(map(";".join, rows))), **options)
    assert Limit.of(frame["assay"][2]).number == limit
