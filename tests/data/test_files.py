import bz2
import gzip
import io
import lzma
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import recurreg as rr
from helpers import egfrr, quietly

CLEAN = """id,sold,brand,price,failed
007,2024-01-31,Škoda,1234.5,1
7,2024-02-01,Citroën,0.25,0
010,2023-12-05,Škoda,20000,1
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text, saved_in="utf-8", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(saved_in))
        return rr.read_table("table.csv", **options)

    return read


def swap(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def dated(*dates):
    return swap("2024-01-31", dates[0], "2024-02-01", dates[1], "2023-12-05", dates[2])


def test_the_clean_file(read):
    assert read(CLEAN).to_dict("list") == {
        "id": ["007", "7", "010"],
        "sold": [*map(pd.Timestamp, ["2024-01-31", "2024-02-01", "2023-12-05"])],
        "brand": ["Škoda", "Citroën", "Škoda"],
        "price": [1234.5, 0.25, 20000],
        "failed": [1, 0, 1],
    }


SPELLINGS = {
    "tabs": swap(",", "\t"),
    "decimal commas": swap(",", ";", ".", ","),
    "thousands": swap("1234.5", '"1,234.5"', "20000", '"20,000"'),
    "European thousands": swap(",", ";", "1234.5", "1.234,5", "0.25", "0,25", "20000", "20.000"),
    "spaced thousands": swap("1234.5", "1 234.5", "20000", "20\N{NO-BREAK SPACE}000"),
    "Excel's hint": "sep=;\r\n" + swap(",", ";", "\n", "\r\n"),
    "title": "Sales, all regions\nExported 2024-03-01\n\n" + CLEAN,
    "padded title": "Sales,,,,\n,,,,\n" + CLEAN,
    "headings over groups": "Unit,Sale,Make,Money,\n" + CLEAN,
    "empty rows": swap("\n", "\n,,,,\n\n"),
    "spaces": swap(",", " , "),
    "joined exports": swap("010,", CLEAN.splitlines()[0] + "\n010,"),
    "yes and no": swap(",1\n", ",Yes\n", ",0\n", ",no\n"),
    "true and false": swap(",1\n", ",TRUE\n", ",0\n", ",FALSE\n"),
    "day first": dated("31/01/2024", "01/02/2024", "05/12/2023"),
    "month first": dated("1/31/24", "2/1/24", "12/5/23"),
    "dots": dated("31.01.2024", "01.02.2024", "05.12.2023"),
    "month names": dated("31-Jan-2024", '"Feb 1, 2024"', "5 December 2023"),
    "old Mac line ends": swap("\n", "\r"),
    "spaces before quotes": swap(",1234.5", ', "1,234.5"', ",Citroën", ',  "Citroën"'),
    "separate accents": swap("ë", "e\N{COMBINING DIAERESIS}"),
    "padded with NUL": swap("Citroën", "Citroën\0\0"),
    "details above": "".join(f"Setting {n},{n}\n" for n in range(9)) + CLEAN,
    "dollars": swap("1234.5", '"$1,234.50"', "0.25", "$0.25", "20000", '"$20,000"'),
    "euros": swap(",", ";", "1234.5", "1 234,5 €", "0.25", "0,25 €", "20000", "20.000 €"),
    "day numbers": dated("2024-01-31", "45323", "45265"),
    "midnight": dated("2024/01/31 00:00", "2024/02/01 00:00", "2023/12/05 00:00"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_gives_the_clean_table(read, name):
    assert_frame_equal(read(SPELLINGS[name]), read(CLEAN))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(read, encoding):
    assert_frame_equal(read(CLEAN, encoding), read(CLEAN))


@pytest.mark.parametrize(("encoding", "word"), [("cp1252", "Škoda"), ("cp1251", "Москвич")])
def test_a_code_page_is_guessed_aloud(read, encoding, word):
    text = swap("Škoda", word, "ë", "e")
    with pytest.warns(rr.DataWarning, match=f"line 2.*{encoding}.*'{word}'.*encoding="):
        assert_frame_equal(read(text, encoding), read(text))
    assert_frame_equal(read(text, encoding, encoding=encoding), read(text))


def test_a_stray_byte_in_utf8_is_no_code_page(tmp_path):
    (tmp_path / "table.csv").write_bytes((CLEAN * 2).encode() + b"1,2024-01-01,\xe9,1,1\n")
    with pytest.raises(rr.DataError, match="line 9: this is not UTF-8"):
        rr.read_table(tmp_path / "table.csv")


@pytest.mark.parametrize("write", ["to_excel", "to_parquet"])
def test_half_a_file(read, tmp_path, write):
    path = tmp_path / "table.xlsx"
    getattr(read(CLEAN), write)(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(rr.DataError, match="is not a whole"):
        rr.read_table(path)


def test_day_or_month_first(read):
    text = dated("03/01/2024", "01/02/2024", "05/12/2023")
    with pytest.raises(rr.DataError, match=r"'03/01/2024' in line 2.*dayfirst=True"):
        read(text)
    assert read(text, dayfirst=True)["sold"].dt.month.tolist() == [1, 2, 12]
    assert read(text, dayfirst=False)["sold"].dt.month.tolist() == [3, 1, 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dated("31/01/2024", "02/13/2024", "05/12/2023"), "dayfirst"),
        (swap("2024-01-31", "2024-02-31"), "'2024-02-31' in line 2"),
        (swap("2024-01-31", "2024-13-01"), "'2024-13-01' in line 2"),
        (swap("0.25", "0,25"), "line 3: 6 fields"),
        ("id;km\n1;1,234\n2;5,678\n", "decimal=','"),
        ("id,km\n", "has no rows"),
    ],
)
def test_what_cannot_be_known_is_refused(read, text, message):
    with pytest.raises(rr.DataError, match=message):
        read(text)


def test_a_brand_called_na(read):
    text = swap("Citroën", "NA", "0.25", "NA")
    assert read(text)["brand"].isna().sum() == 1
    kept = read(text, keep="NA")
    assert (kept["brand"][1], np.isnan(kept["price"][1])) == ("NA", True)


def test_headers_match_in_any_case(read, claims):
    table = read(claims.rename(columns=lambda name: f" {name.upper()} ").to_csv(index=False))
    fits = [egfrr("usage_rate + brand", each).fit() for each in (table, claims)]
    assert fits[0].params.to_dict() == fits[1].params.to_dict()


@given(st.lists(st.floats(-1e9, 1e9).map(lambda x: round(x, 2)), min_size=1), st.booleans())
def test_amounts_come_back(tmp_path_factory, amounts, is_european):
    path = tmp_path_factory.mktemp("amounts") / "table.csv"
    marks = str.maketrans(",.", ".," if is_european else ",.")
    path.write_text("id\tcost\n" + "".join(f"a\t{x:,.2f}\n".translate(marks) for x in amounts))
    assert quietly(rr.read_table, path)["cost"].tolist() == amounts


def column(read, *cells, **options):
    return read("id|x\n" + "".join(f"a|{each}\n" for each in cells), **options)["x"].tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$1,200.50", "($45.00)", "-$3", "$-4", "$(5)", "7"], [1200.5, -45, -3, -4, -5, 7]),
        (["$1,200", "$3,000"], [1200, 3000]),
        (["(45.00)", "45.5-", "\N{MINUS SIGN}2"], [-45, -45.5, -2]),
        (["CHF 1'200.50", "CHF 3.00"], [1200.5, 3]),
        (["12,50 zł", "1 300,00 zł"], [12.5, 1300]),
        (["\N{INDIAN RUPEE SIGN}1,23,456.5"], [123456.5]),
        (["15%", "7.5 %"], [0.15, 0.075]),
        (["12 km", "3.5km", "4"], [12, 3.5, 4]),
        (["\uff11\uff12", "3"], [12, 3]),
    ],
)
def test_amounts_are_numbers(read, cells, expected):
    assert column(read, *cells) == expected


@pytest.mark.parametrize(
    "cells",
    [
        ["12 km", "8 mi"],
        ["$12", "€12"],
        ["15%", "15"],
        ["12A", "13A"],
        ["TOP 10", "TOP 20"],
        ["CAD100", "CAD200"],
        ["(45", "3"],
        ["10-20", "20-30"],
        ["1.2.10", "1.3.11"],
        ["SET-10-20", "SET-11-20"],
        ["12:30", "1:15"],
        ["0x10", "0x11"],
        ["-12345678901234567", "-12345678901234568"],
    ],
)
def test_labels_that_hold_digits_stay_text(read, cells):
    assert column(read, *cells) == cells


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("01. Okt 2025", "2025-10-01"),
        ("1er févr. 2025", "2025-02-01"),
        ("3-Mrz-25", "2025-03-03"),
        ("mar. 4 juin 2024", "2024-06-04"),
        ("martes, 4 de marzo de 2025", "2025-03-04"),
        ("5 października 2025 r.", "2025-10-05"),
        ("2025. március 4.", "2025-03-04"),
        ("7 мая 2025", "2025-05-07"),
        ("Saturday, March 1st, 2025 at 2:05 PM", "2025-03-01 14:05"),
        ("Sat 3/15/2025 12:05:09 a.m.", "2025-03-15 00:05:09"),
        ("3/15/2025 12:30\N{NARROW NO-BREAK SPACE}PM", "2025-03-15 12:30"),
        ("Sa., 1. 3. 2025, 9:30 Uhr", "2025-03-01 09:30"),
        ("01JAN2020", "2020-01-01"),
        ("13-Jan-70", "1970-01-13"),
        ("31.12.9999", "9999-12-31"),
        ("9999-12-31", "9999-12-31"),
        ("2017/12/01 15:15:00.25-03:30", "2017-12-01 18:45:00.25Z"),
        ("2017-12-01T15:15-00:30", "2017-12-01 15:45Z"),
    ],
)
def test_ways_to_write_a_date(read, cell, expected):
    assert column(read, cell) == [pd.Timestamp(expected)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1/13/2024 9:00", "1/13/2024 25:00"], "line 3"),
        (["1/13/2024 13:00 AM"], "line 2"),
        (["30 février 2024"], "line 2"),
        (["15.01.2025", "03/07/2025"], "line 3.*dayfirst"),
    ],
)
def test_dates_that_are_refused(read, cells, message):
    with pytest.raises(rr.DataError, match=message):
        column(read, *cells)


def test_times_with_and_without_a_zone_are_not_put_on_one_clock(read):
    table = read("id,date\n1,2024-01-01T10:00+02:00\n1,2024-01-01T10:00\n")
    with pytest.raises(rr.DataError, match=r"line 3.*a zone, or none"):
        rr.from_logs({"id": [1], "in_service": ["2023-01-01"]}, table, freeze="2025-01-01")


def test_dots_in_one_column_do_not_settle_slashes_in_another(read):
    with pytest.raises(rr.DataError, match=r"'03/07/2025'.*dayfirst"):
        read("sold,failed\n15.01.2025,03/07/2025\n")
    assert read("sold,failed\n15/01/2025,03/07/2025\n")["failed"][0].month == 7


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/98", "13/01/68"], "'13/01/68' in line 3.*2068"),
        (["24/01/13", "24/02/07", "24/03/21"], "last number is taken as the year"),
        (["1.23457E+17", "A1"], "rounded"),
    ],
)
def test_doubtful_values_are_pointed_out(read, cells, message):
    with pytest.warns(rr.DataWarning, match=message):
        read("Serial no\n" + "\n".join(cells))


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ('1,"noisy,2\n2,ok,3\n', 2),
        ('1,ok,2\n2,3,"noisy\n3,ok,4', 3),
        ('1,ok,2\n2,3,"noisy', 3),
        ('1,"two\nlines",2\n\n2,"noisy,3\n3,"a, b",4\n', 5),
        ('1,"noisy,2\n' + "2,ok,3\n" * 30_000, 2),
    ],
    ids=range(5),
)
def test_a_quote_left_open_is_refused(read, rows, line):
    with pytest.raises(rr.DataError, match=f"line {line}: the quote .*noisy.* never closed"):
        read("id,note,x\n" + rows)


def test_two_stray_quotes_that_pair_up_are_pointed_out(read):
    with pytest.warns(rr.DataWarning, match="line 2: a quote opens here and closes on line 4"):
        read('id,note\n1,"noisy\n2,ok\n3,pipe 12"\n4,ok\n')
    assert read('id,note\n1,12" pipe\n2,"Big" pump\n')["note"].tolist() == ['12" pipe', "Big pump"]


@pytest.mark.parametrize("title", ["", "Fahrten, alle\n"])
def test_decimal_commas_do_not_beat_the_semicolon(read, title):
    table = read(title + "Weg, km;Zeit, h\n1,5;2,5\n3,5;4,5\n")
    assert table.to_dict("list") == {"Weg, km": [1.5, 3.5], "Zeit, h": [2.5, 4.5]}


def test_a_true_tie_of_delimiters_is_pointed_out(read):
    with pytest.warns(rr.DataWarning, match="can be split at.*sep="):
        read("a,b;c\nx,y;z\n")


@pytest.mark.parametrize(("sep", "text"), [("§", 'a§b\n1§"x§y"\n'), (" ", '  a   b\n  1 "x y"\n')])
def test_other_delimiters(read, sep, text):
    assert read(text, sep=sep).to_dict("list") == {"a": [1], "b": [f"x{sep}y"]}


@pytest.mark.parametrize("noted", [[1], [0, 1], [0, 1, 2]])
@pytest.mark.parametrize("row", ["{},2024-01-05,10", "u{},pump,north"])
def test_notes_beside_the_table_are_not_the_header(read, noted, row):
    rows = [row.format(n) + (",checked,done" if n in noted else ",,") for n in range(3)]
    table = read("\n".join(["id,date,amount,,", *rows]))
    assert (list(table)[:3], len(table)) == (["id", "date", "amount"], 3)


def test_a_header_may_hold_years_or_lack_its_first_name(read):
    assert list(read("Returns, all\nmodel,2023,2024\na,1,2\nb,3,4\n")) == ["model", "2023", "2024"]
    for rows in ("x,a,b\ny,c,d\n", "0,a,5\n1,c,6\n"):
        assert list(read(",make,kind\n" + rows)) == ["", "make", "kind"]


@pytest.mark.parametrize(
    "footer", ["Total,,,21234.75,2\n", "\nExported by the sales system\n", "(3 rows affected)\n"]
)
def test_a_footer_is_left_out_aloud(read, footer):
    with pytest.warns(rr.DataWarning, match="line [56].*footer"):
        assert_frame_equal(read(CLEAN + footer), read(CLEAN))


@pytest.mark.parametrize("row", [",,,EUR,-", "--,----,-----,-----,---", ",[local],,(net),"])
def test_a_row_of_units_is_left_out_aloud(read, row):
    with pytest.warns(rr.DataWarning, match="line 2 holds only units"):
        assert_frame_equal(read(swap("failed\n", f"failed\n{row}\n")), read(CLEAN))
    assert len(read("size,x\nL,\nM,2\n")) == 2


def test_a_stray_comma_cannot_hide_in_a_trailing_empty_column(read):
    with pytest.raises(rr.DataError, match="line 3: 4 fields"):
        read("id,x,\n1,0.5,\n2,0,25,\n")


def zipped(content, names=("export/table.csv", "__MACOSX/._table.csv", "README")):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("compress", [gzip.compress, lzma.compress, bz2.compress, zipped])
def test_compressed_files(read, tmp_path, compress):
    path, content = tmp_path / "table", compress(CLEAN.encode())
    path.write_bytes(content)
    assert_frame_equal(rr.read_table(path), read(CLEAN))
    path.write_bytes(content[:-30])
    with pytest.raises(rr.DataError, match="is not a whole"):
        rr.read_table(path)


def test_a_zip_file_of_two_tables_is_refused(tmp_path):
    (tmp_path / "both.zip").write_bytes(zipped(CLEAN, ["a.csv", "b.csv"]))
    with pytest.raises(rr.DataError, match=r"holds 'a\.csv', 'b\.csv'"):
        rr.read_table(tmp_path / "both.zip")


def test_standard_input(read, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert_frame_equal(rr.read_table("-"), read(CLEAN))


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_a_pipe_loses_nothing(read):
    reading, writing = os.pipe()
    os.write(writing, CLEAN.encode())
    os.close(writing)
    assert_frame_equal(rr.read_table(f"/dev/fd/{reading}"), read(CLEAN))
    os.close(reading)


@pytest.fixture
def read_all(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read_all(*texts):
        names = [f"{letter}.csv" for letter in "abc"[: len(texts)]]
        for name, text in zip(names, texts, strict=True):
            (tmp_path / name).write_text(text, encoding="utf-8")
        return rr.read_table(names)

    return read_all


def test_several_files_keep_their_own_dialects(read_all):
    table = read_all(
        "id,date,cost,note\n7,01/31/2024,1.5,\n8,02/01/2024,2,\n",
        "Cost;ID;Note;Date\n2,5;007;worn;31/01/2024\n3;A1;;02/01/2024\n",
        "id,date,cost,note\n9,45323,,\n",
    )
    assert table["id"].tolist() == ["7", "8", "007", "A1", "9"]
    assert table["date"].dt.strftime("%m-%d").tolist() == [
        "01-31",
        "02-01",
        "01-31",
        "01-02",
        "02-01",
    ]
    assert table["cost"].fillna(0).tolist() == [1.5, 2, 2.5, 3, 0]
    assert table["note"].fillna("").tolist() == ["", "", "worn", "", ""]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("id,date\n2,02/01/2024\n", r"line 2 of b\.csv.*dayfirst"),
        ("id,day\n2,2024-01-01\n", r"b\.csv lacks 'date', and a\.csv lacks 'day'"),
        ("id,date\n2,2024-01-01 10:00Z\n", r"line 2 of a\.csv.*a zone, or none"),
    ],
)
def test_files_that_do_not_go_together(read_all, second, message):
    with pytest.raises(rr.DataError, match=message):
        read_all("id,date\n1,31/01/2024 9:00\n", second)


def test_a_file_with_no_rows_may_be_one_of_several(read_all):
    with pytest.warns(rr.DataWarning, match=r"a\.csv has no rows"):
        assert read_all("id,x\n", "id,x\n1,2\n").to_dict("list") == {"id": [1], "x": [2]}


def test_files_in_different_units_are_not_mixed(read_all):
    assert read_all("id,x\n1,12 km\n", "id,x\n2,8 mi\n")["x"].tolist() == ["12 km", "8 mi"]


ROWS = "id,start,stop,event,x,note\n"


@pytest.mark.parametrize(
    ("change", "where"),
    [
        (lambda table: table, r"line 7 of b\.csv"),
        (lambda table: table[table["id"] > 1].sort_values("x"), r"line 7 of b\.csv"),
        (lambda table: table[table["id"] > 1].reset_index(drop=True), "row 1"),
        (lambda table: pickle.loads(pickle.dumps(table)), "row 2"),
    ],
)
@pytest.mark.parametrize("term", ["np.log(x)", "I(1 / x)"])
def test_messages_name_the_file_and_line(read_all, change, where, term):
    table = read_all(
        ROWS + "1,0,5,1,2,\n", f'Title\n\n{ROWS}2,0,5,1,3,"two\r\nlines"\n\n3,0,4,1,0,"a\nb"\n'
    )
    with pytest.raises(rr.DataError, match=f"in {where}"):
        quietly(egfrr, term, change(table))


def test_tables_stay_ordinary_frames(read, tmp_path):
    table = read(CLEAN)
    assert_frame_equal(table, pd.DataFrame(table.to_dict("list")), check_dtype=False)
    pd.concat([table, read(CLEAN)]).to_parquet(tmp_path / "twice.parquet")
    assert len(rr.read_table(tmp_path / "twice.parquet")) == 6


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Report,\n\nid,note\nA1,\nB2,\n", ["id", "note"]),
        ("Report,\n,worn\n0,yes\n1,no\n", ["", "worn"]),
        ("Exported,2024-02-29\nsold,make\n2024-01-13,a\n2024-01-14,b\n", ["sold", "make"]),
    ],
)
def test_the_header_of_a_narrow_table(read, text, names):
    assert list(read(text)) == names
