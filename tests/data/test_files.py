import numpy as np
import openpyxl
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
def read(tmp_path):
    def read(text, saved_in="utf-8", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(saved_in))
        return rr.read_table(tmp_path / "table.csv", **options)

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


def test_workbooks_and_parquet(read, tmp_path):
    clean = read(CLEAN)
    clean.to_parquet(tmp_path / "table.parquet")
    assert_frame_equal(rr.read_table(tmp_path / "table.parquet"), clean)
    clean.to_excel(tmp_path / "table.xlsx", index=False, startrow=2, startcol=1)
    book = openpyxl.load_workbook(tmp_path / "table.xlsx")
    book.active["A1"], book.active["B4"] = "Sales", 7
    book.active["B4"].number_format = "000"
    book.create_sheet("Notes").append(["Exported today"])
    book.save(tmp_path / "table.xlsx")
    with pytest.warns(rr.DataWarning, match="several sheets"):
        assert_frame_equal(rr.read_table(tmp_path / "table.xlsx"), clean)
    with pytest.raises(rr.DataError, match="Did you mean 'Notes'"):
        rr.read_table(tmp_path / "table.xlsx", sheet="notes")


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
