import gzip
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from file_helpers import saved
from shared_data import shared

from sgcjax import SGCWarning, read
from sgcjax._errors import InputError
from sgcjax.data.encode import encode

CLEAN = pd.DataFrame(
    {
        "âge": [34, 61, 47, 29, 55, 72],
        "income": [987, 12345, 1000, 54000, 2500, 1234567],
        "crp": [0.25, 1.125, np.nan, 1200.5, -3.5, 0.1 + 0.2],
        "smoker": ["yes", "no", "no", np.nan, "yes", "no"],
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = CSV.splitlines()
BODY = "\n".join(LINES) + "\n"


def grouped(separator, marks):
    def spell(number):
        return f"{number:,}".translate(str.maketrans(",.", marks))

    numbers = CLEAN.drop(columns="smoker").map(spell, na_action="ignore")
    return numbers.assign(smoker=CLEAN["smoker"]).to_csv(index=False, sep=separator)


def assert_clean(frame, exact=True):
    pd.testing.assert_frame_equal(frame, CLEAN, check_dtype=False, check_exact=exact)


VARIANTS = {
    "plain": CSV,
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "aligned": CLEAN.astype(object).fillna("NA").astype(str).to_string(index=False),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "thousands commas": grouped(",", ",."),
    "thousands points": grouped(";", ".,"),
    "thousands spaces": grouped("\t", "\xa0,"),
    "thousands apostrophes": grouped(";", "'."),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "windows": CSV.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CSV.replace("\n", "\r"),
    "gzip": gzip.compress(CSV.encode()),
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "empty rows": "\n" + CSV.replace("\n", "\n\n", 2) + ",,,\n  \n",
    "trailing separator": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "pandas index": CLEAN.to_csv(),
    "index saved twice": pd.read_csv(io.StringIO(CLEAN.to_csv()), dtype=str).to_csv(),
    "write.table": HEADER + "".join(f'\n"{i}",{line}' for i, line in enumerate(LINES, 1)),
    "spaces": CSV.replace(",", " , "),
    "missing words": CSV.replace(",,", ",n/a,").replace(",\n", ",.\n"),
    "currency": CLEAN.assign(income=CLEAN["income"].map("${:,}".format)).to_csv(index=False),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_text_as_people_save_it(tmp_path, variant):
    assert_clean(read(saved(tmp_path, VARIANTS[variant])))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{HEADER}\nyears,EUR,mg/L,\n{BODY}", "line 2 .*units"),
        (f"{CSV}Total,1305399,1198.675,\n", "line 8 .*total"),
        (CSV.replace(",\n", "\n"), "line 5 has fewer fields"),
        ("Synthetic study, wave 2\nRows,6\n\n" + CSV, "lines 1, 2 .*title"),
        ("# Age, income, CRP, smoking, wave 2, synthetic\n" + CSV, "line 1 .*title"),
        ("Synthetic study,,,\n,,,\n" + CSV, "line 1 .*title"),
        ("Person,,Health,\n" + CSV, "line 1 .*'Person'"),
        (CSV + "\nSource: made up\n", "line 9 .*note"),
    ],
)
def test_doubtful_rows_are_warned_of(tmp_path, content, message):
    with pytest.warns(SGCWarning, match=message):
        assert_clean(read(saved(tmp_path, content)))


@pytest.mark.parametrize("encoding", ["cp1251", "cp932"])
def test_other_windows_encodings(tmp_path, encoding):
    names = {"cp1251": ["возраст", "давление"], "cp932": ["ねんれい", "けつあつの値"]}[encoding]
    content = (",".join(names) + "\n1,2\n3,5\n").encode(encoding)
    assert list(read(saved(tmp_path, content))) == names


@pytest.mark.parametrize("header", ["0,1,2", "2019,2020,2021", "dose,0.5,10"])
def test_numbers_as_column_names(tmp_path, header):
    frame = read(saved(tmp_path, f"{header}\n5,1,3\n2,8,4\n9,7,7\n"))
    assert (list(frame), len(frame)) == (header.split(","), 3)


def test_a_table_of_text_alone(tmp_path):
    with pytest.warns(SGCWarning, match="line 1 .*title"):
        frame = read(saved(tmp_path, "Title\na,b,c\nyes,no,TRUE\nno,,false\nno,yes,True\n"))
    assert frame["c"].tolist() == [True, False, True]


def test_a_last_row_with_only_a_name_is_not_a_footnote(tmp_path):
    frame = read(saved(tmp_path, "id,a,b\nA 1,1,2\nA 2,3,4\nA 3,,\n"))
    assert frame["id"].tolist() == ["A 1", "A 2", "A 3"]


def test_thousands_points_far_below_decimal_commas(tmp_path):
    frame = read(saved(tmp_path, "a;b\n" + "0,5;1\n" * 200 + "1.234;1.234\n"))
    assert frame.iloc[-1].tolist() == [1234, 1234]


def test_row_names_become_the_index(tmp_path):
    frame = read(saved(tmp_path, CLEAN.set_axis(list("uvwxyz")).to_csv()))
    assert list(frame.index) == list("uvwxyz")
    assert_clean(frame.reset_index(drop=True))


@pytest.mark.filterwarnings("ignore:Skipped line 1 ")
def test_stray_value_is_reported_at_its_line_only_if_modelled(tmp_path):
    text = 'Title\n\na;b;c;note\n1;5;0,5;"two\nlines"\n\n2;3;1,5;x\n3;9; ~0,1;y\n4;1;2,5;z\n'
    path = saved(tmp_path, text)
    with pytest.raises(InputError, match=r"'c' has '~0,1' in line 8 of a\.csv"):
        encode(path, columns=["a", "c"])
    assert encode(path, columns=["a", "b"]).n_rows == 4
    c = encode(path, columns=["a", "c"], missing="~0,1").columns[1]
    assert c.values.tolist() == [0.5, 1.5, 2.5]


def test_stray_value_far_down_a_long_file(tmp_path):
    path = saved(tmp_path, "a,b\n" + "0.5,1\n1.5,2\n" * 150_000 + "~0.1,3\n")
    with pytest.raises(InputError, match=r"'a' has '~0\.1' in line 300002 "):
        encode(path)


def test_ambiguous_mark_is_refused_until_settled(tmp_path):
    path = saved(tmp_path, "a;b\n1;987\n2;1.234\n3;12\n")
    with pytest.raises(InputError, match=r"'b' has '1\.234' in line 3.*1\.234 or 1234.*decimal"):
        read(path)
    assert read(path, decimal=",")["b"].tolist() == [987, 1234, 12]
    assert read(path, decimal=".")["b"].tolist() == [987, 1.234, 12]


def test_options_settle_the_layout(tmp_path):
    assert_clean(read(saved(tmp_path, CSV.replace(",", ":")), separator=":"))
    assert_clean(read(saved(tmp_path, "a,b,c,d\n" + CSV), header=2))
    assert_clean(read(saved(tmp_path, CSV.encode("cp850")), encoding="cp850"))
    assert_clean(read(saved(tmp_path, BODY), header=False).set_axis(CLEAN.columns, axis=1))


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.csv", "", {}, "is empty"),
        ("a.csv", HEADER, {}, "no rows of data"),
        ("a.csv", BODY, {}, "numbers in line 1 .*header=False"),
        ("a.csv", "1,,\n2,5,3\n1,4,4\n7,3,2\n", {}, "where the column names should be"),
        (
            "a.csv",
            CSV.replace("1200.5", "1,200.5").replace(",\n", ",no\n"),
            {},
            "5 fields in line 5",
        ),
        ("a.csv", "a,b\n7,1,5\n3,2,5\n5,0,5\n", {}, "3 fields in line 2"),
        ("a.csv", CSV.replace("smoker", "crp"), {}, "Repeated column names: 'crp'"),
        ("a.csv", bytes(range(1, 255)), {}, "not text"),
        ("a.csv", CSV, {"header": 0}, "counted from 1"),
        ("a.csv", CSV, {"header": 99}, "no column names in line 99"),
        ("a.csv", CSV, {"sheet": 1}, "'sheet' does not apply"),
        ("a.csv", CSV, {"encoding": "ascii"}, "Cannot decode"),
        ("a.csv.gz", gzip.compress(CSV.encode())[:-9], {}, "incomplete"),
        ("a.xpt", "<!DOCTYPE html>", {}, "web page"),
        ("a.xpt", "HEADER RECORD*******", {}, "incomplete"),
        ("a.xlsx", b"PK\x03\x04 broken", {}, "damaged"),
        ("a.sav", CSV, {}, "is not an SPSS file"),
        ("a.sav", "$FL2@(#) SPSS", {}, "damaged"),
        ("a.xpt", "**COMPRESSED** **COMPRESSED**", {}, "CPORT"),
        ("a.csv", CSV, {"encoding": "klingon"}, "no encoding 'klingon'"),
        ("a.csv", CSV, {"columns": ["cpr"]}, "Unknown name in columns"),
        ("a.parquet", CSV, {}, "is not a Parquet file"),
        ("a.parquet", CLEAN.to_parquet()[:-9], {}, "damaged"),
        ("a.rds", CSV, {}, r"Save it as one of \.csv"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_files_get_a_message(tmp_path, name, content, options, message):
    with pytest.raises(InputError, match=message):
        encode(read(saved(tmp_path, content, name), **options))


def test_absent_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no file"):
        read(tmp_path / "a.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)


@pytest.mark.filterwarnings("ignore:Skipped row 1 ")
def test_workbook_with_notes_titles_and_a_stray_value(tmp_path):
    path = tmp_path / "a.XLSX"
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        pd.DataFrame({"Notes": ["Synthetic"]}).to_excel(writer, sheet_name="Notes")
        CLEAN.to_excel(writer, sheet_name="Data", index=False, startrow=2, startcol=1)
        writer.sheets["Data"]["A1"] = "A title"
    assert_clean(read(path), exact=False)

    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Data"])["D5"] = "#DIV/0!"
    book.save(path)
    with pytest.warns(SGCWarning, match="only 'Data' was read"):
        read(path)
    with pytest.raises(InputError, match="'crp' has '#DIV/0!' in row 5 of sheet 'Data Copy'"):
        encode(read(path, sheet=3))
    with pytest.raises(InputError, match="no sheet 'data'"):
        read(path, sheet="data")


def test_old_excel_format():
    frame = read(Path(__file__).with_name("synthetic.xls"))
    assert frame.pop("seen").tolist() == list(pd.date_range("2020-01-01", periods=6))
    assert_clean(frame)


def test_parquet_keeps_level_order(tmp_path):
    frame = CLEAN.assign(pain=pd.Categorical(list("bcabca"), list("cba"), ordered=True))
    frame.to_parquet(tmp_path / "a.parquet")
    assert encode(tmp_path / "a.parquet").columns[-1].values.tolist() == list("cba")


@pytest.mark.parametrize("dictionary", [True, False])
def test_an_order_that_parquet_lost_is_asked_for(tmp_path, dictionary):
    parts = [
        pa.Table.from_pandas(CLEAN.assign(pain=pd.Categorical(list(cells), list(order), True)))
        for cells, order in [("acacac", "ca"), ("bcabca", "cba")]
    ]
    path = tmp_path / "a.parquet"
    table = pa.concat_tables(parts) if dictionary else parts[1]
    pq.write_table(table, path, row_group_size=6, use_dictionary=dictionary)
    with pytest.raises(InputError, match=r"without their order\. List 'a', 'b', 'c' from"):
        encode(path)
    ordered = read(path)
    ordered["pain"] = ordered["pain"].cat.set_categories(list("cba"), ordered=True)
    for encoded in encode(path, levels={"pain": list("cba")}), encode(ordered):
        assert encoded.columns[-1].values.tolist() == list("cba")


CODED = pd.DataFrame({"pain": [1.0, 2, 3, 9, 2, 1], "scale": [0.0, 4, 10, 7, 4, 0]})
VALUE_LABELS = {"pain": {3: "severe", 1: "none", 2: "mild", 9: "Refused"}, "scale": {0: "worst"}}


def labelled(folder, ending, **options):
    path = folder / f"a.{ending}"
    write = getattr(pyreadstat, f"write_{ending}")
    write(
        CODED, path, column_labels={"pain": "Pain"}, variable_value_labels=VALUE_LABELS, **options
    )
    return path


def test_spss_keeps_labels_order_and_missing_values(tmp_path):
    pain, scale = encode(labelled(tmp_path, "sav", missing_ranges={"pain": [9]})).columns
    assert (pain.label, pain.values.tolist()) == ("Pain", ["none", "mild", "severe"])
    assert pain.codes.tolist() == [0, 1, 2, -1, 1, 0]
    assert scale.values.tolist() == [0, 4, 7, 10]


@pytest.mark.parametrize("ending", ["sav", "dta"])
def test_labelled_values_can_be_named_by_code(tmp_path, ending):
    path = labelled(tmp_path, ending)
    with pytest.warns(SGCWarning, match="'pain' has 'Refused'"):
        encode(path)
    for missing in 9, "refused":
        pain = encode(path, missing={"pain": missing}, levels={"pain": [3, 2, 1]}).columns[0]
        assert pain.values.tolist() == ["severe", "mild", "none"]


def test_stata_extended_missing_values(tmp_path):
    pyreadstat.write_dta(
        CODED.assign(pain=[1, 2, 3, "a", 2, 1]),
        tmp_path / "a.dta",
        variable_value_labels={"pain": {1: "none", 2: "mild", 3: "severe", "a": "Refused"}},
        missing_user_values={"pain": ["a"]},
    )
    pain = encode(tmp_path / "a.dta").columns[0]
    assert pain.values.tolist() == ["none", "mild", "severe"]
    assert pain.codes.tolist() == [0, 1, 2, -1, 1, 0]


def test_sas_takes_value_labels_from_the_catalog_beside_it():
    # ReadStat wrote both files from CODED, with the special missing value .A in place of 9.
    pain, scale = encode(Path(__file__).with_name("synthetic.sas7bdat")).columns
    assert (pain.label, pain.values.tolist()) == ("Pain", ["none", "mild", "severe"])
    assert pain.codes.tolist() == [0, 1, 2, -1, 1, 0]
    assert scale.values.tolist() == [0, 4, 7, 10]


def test_a_catalog_is_read_in_a_named_encoding():
    frame = read(Path(__file__).with_name("synthetic.sas7bdat"), encoding="latin_1")
    assert frame["pain"].dropna().tolist() == ["none", "mild", "severe", "mild", "none"]


def test_nominal_variable_is_warned_of_unless_declared(tmp_path):
    path = labelled(tmp_path, "sav", variable_measure={"pain": "nominal"})
    with pytest.warns(SGCWarning, match="'pain' as nominal"):
        encode(path, missing=9)
    encode(path, {"pain": "ordinal"}, missing=9)


def test_real_sas_and_spss_files_agree_and_keep_their_zeros():
    sas = read(shared("data/nhanes/raw/HUQ_F.xpt.gz"))
    pd.testing.assert_frame_equal(sas, read(shared("data/nhanes/raw/HUQ_F.sav")))
    assert sas["HUQ050"].min() == 0
    assert sas.attrs["labels"]["HUQ010"] == "General health condition"


def test_real_labels_in_a_windows_encoding():
    labels = read(shared("data/nhanes/raw/BIOPRO_E.xpt.gz")).attrs["labels"]
    assert any("µ" in label for label in labels.values())
