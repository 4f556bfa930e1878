"""Workbooks and Parquet files, whose cells have types of their own."""

import re
import zipfile
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from pandas.testing import assert_frame_equal

import recurreg as rr
from helpers import assert_same_fit, egfrr
from recurreg.data.export import write_tables
from recurreg.data.files.reading import Reader
from recurreg.data.table import Table

ROWS = [["id", "sold", "price"], ["007", date(2024, 1, 31), 1.234], ["A", date(2024, 2, 1), 2]]
EXPECTED = {
    "id": ["007", "A"],
    "sold": [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-02-01")],
    "price": [1.234, 2],
}
LONG = 10**17


@pytest.fixture
def xlsx(tmp_path):
    """Save rows as a workbook, with formats for some cells and an edit to its XML."""

    def xlsx(rows, formats=(), edit=str):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cell, code in dict(formats).items():
            book.active[cell].number_format = code
        book.save(tmp_path / "draft.xlsx")
        path = tmp_path / "book.xlsx"
        with zipfile.ZipFile(tmp_path / "draft.xlsx") as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                new.writestr(name, edit(old.read(name).decode()))
        return path

    return xlsx


def as_strict(xml):
    for part in ("spreadsheetml", "officeDocument"):
        xml = xml.replace(f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}")
    return xml


@pytest.mark.parametrize(
    "edit",
    [
        str,
        as_strict,
        lambda xml: re.sub("<fill>.*?</fill>", "<fill/>", xml, count=1),
        lambda xml: xml.replace("<sheetPr>", '<sheetPr synchVertical="1">'),
        lambda xml: xml.replace('<c r="C2"', '<c r="C2" s="9"'),
        lambda xml: re.sub('<dimension ref=".*?"', '<dimension ref="A1"', xml),
    ],
)
def test_xlsx_from_other_writers(xlsx, edit):
    assert rr.read_table(xlsx(ROWS, edit=edit)).to_dict("list") == EXPECTED


def test_xls(tmp_path):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Sales"), xlwt.easyxf(num_format_str="D-MMM-YY")
    for row, cells in enumerate(ROWS):
        for place, cell in enumerate(cells):
            sheet.write(row, place, cell, *[dated] * isinstance(cell, date))
    book.save(tmp_path / "book.xls")
    assert rr.read_table(tmp_path / "book.xls").to_dict("list") == EXPECTED


def test_ods(tmp_path):
    def cell(value):
        kind, key = {str: ("string", "string-value"), date: ("date", "date-value")}.get(
            type(value), ("float", "value")
        )
        return f'<table:table-cell office:value-type="{kind}" office:{key}="{value}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)

    def read(rows):
        with zipfile.ZipFile(tmp_path / "book.ods", "w") as book:
            book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            book.writestr("content.xml", f'<table:table table:name="Sales">{rows}</table:table>')
        return rr.read_table(tmp_path / "book.ods")

    assert read(rows).to_dict("list") == EXPECTED
    with pytest.warns(rr.DataWarning, match="formulas whose results are not in the file"):
        read(rows.replace(cell(2), '<table:table-cell table:formula="of:=1+1"/>'))


def test_the_largest_sheet_is_read(xlsx):
    path = xlsx([["Sales"], [], *([None, *row] for row in ROWS)])
    book = openpyxl.load_workbook(path)
    book.create_sheet("Notes", 0).append(["Exported today"])
    book.save(path)
    with pytest.warns(rr.DataWarning, match="several sheets.*not 'Notes'"):
        assert rr.read_table(path).to_dict("list") == EXPECTED
    with pytest.raises(rr.DataError, match="Did you mean 'Notes'"):
        rr.read_table(path, sheet="notes")


def test_a_message_names_the_row_of_the_sheet(xlsx):
    path = xlsx([[], ["Sales"], [], *ROWS, [], ["B", "2024-02-31", 3]])
    with pytest.raises(rr.DataError, match=r"'sold' is '2024-02-31' in line 8 of .*book\.xlsx"):
        rr.read_table(path)


def test_stored_numbers_neither_settle_nor_follow_the_decimal_mark(xlsx):
    path = xlsx([["x", "hours"], [0.5, "1,250"], [0.1 + 0.2, 2.375]])
    with pytest.raises(rr.DataError, match="decimal=','"):
        rr.read_table(path)
    for mark, first in [(",", 1.25), (".", 1250)]:
        table = rr.read_table(path, decimal=mark)
        assert table["hours"].tolist() == [first, 2.375]
        assert table["x"].tolist() == pytest.approx([0.5, 0.3], rel=1e-15)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([1.6, "V6", 2], ["1.6", "V6", "2"]),
        ([1.5, "#DIV/0!"], ["1.5", "#DIV/0!"]),
        ([0.15, "20%"], [0.15, 0.2]),
        ([True, False], [1, 0]),
        ([timedelta(hours=36.5), time(3)], [pd.Timedelta("36.5h"), pd.Timedelta("3h")]),
        ([date(1889, 5, 1), date(9999, 12, 31)], [datetime(1889, 5, 1), datetime(9999, 12, 31)]),
        (
            [datetime(2024, 1, 2, 3, 4), "25/01/2024", 45717.5],
            [datetime(2024, 1, 2, 3, 4), datetime(2024, 1, 25), datetime(2025, 3, 1, 12)],
        ),
    ],
)
def test_cells_keep_their_values(xlsx, cells, expected):
    assert rr.read_table(xlsx([["id", "x"], *enumerate(cells)]))["x"].tolist() == expected


def test_padding_with_zeros_shows_only_in_text(xlsx):
    path = xlsx([["id", "months"], [7, 1], ["010", 12]], {"A2": "000", "B2": "00", "B3": "00"})
    assert rr.read_table(path).to_dict("list") == {"id": ["007", "010"], "months": [1, 12]}
    assert rr.read_table(path, text="months")["months"].tolist() == ["01", "12"]


def test_long_whole_numbers_keep_their_digits(xlsx):
    path = xlsx([["id"], [111], [2]], edit=lambda xml: xml.replace(">111<", f">{LONG + 1}<"))
    assert rr.read_table(path)["id"].tolist() == [str(LONG + 1), "2"]


def test_dates_that_a_spreadsheet_half_converted_are_pointed_out(xlsx):
    dates = [date(2024, 2, 1), date(2024, 5, 1), date(2024, 9, 1), "25/01/2024"]
    with pytest.warns(rr.DataWarning, match="swapped day and month"):
        rr.read_table(xlsx([["id", "sold"], *enumerate(dates)]))


def with_results(*results):
    def edit(xml):
        for each in results:
            xml = re.sub("</f><v ?/>|</f><v></v>", f"</f><v>{each}</v>", xml, count=1)
        return xml

    return edit


FORMULAS = [["id", "x", "y"], [1, 0, "=B2*2"], [2, 3, "=B3*2"]]


@pytest.mark.parametrize("edit", [str, with_results(0, 0)], ids=["openpyxl", "XlsxWriter"])
def test_a_formula_with_no_result_is_neither_blank_nor_0(xlsx, edit):
    path, message = xlsx(FORMULAS, edit=edit), r"'y' is '=B2\*2' in line 2 .*recalculate"
    with pytest.warns(rr.DataWarning, match=message):
        assert rr.read_table(path)["y"].tolist() == ["=B2*2", "=B3*2"]
    with pytest.raises(rr.DataError, match=message):
        Reader(used=["y"])(path)
    assert Reader(used=["x"])(path)["x"].tolist() == [0, 3]


def test_a_formula_with_a_result_gives_it(xlsx):
    assert rr.read_table(xlsx(FORMULAS, edit=with_results(0, 6)))["y"].tolist() == [0, 6]


def test_a_damaged_sheet_is_refused(xlsx, tmp_path):
    xlsx(ROWS)
    raw = (tmp_path / "draft.xlsx").read_bytes()
    place = raw.find(b"xl/worksheets/sheet1.xml") + 40
    (tmp_path / "draft.xlsx").write_bytes(raw[:place] + b"\xff" * 10 + raw[place + 10 :])
    with pytest.raises(rr.DataError, match="not a whole workbook"):
        rr.read_table(tmp_path / "draft.xlsx")


def test_long_ids_are_exported_as_text(tmp_path):
    table = pd.DataFrame({"mean": [1.5, 2.5]}, pd.Index([LONG + 1, 2], name="id"))
    write_tables({"by_unit": table}, tmp_path / "units.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "units.xlsx")["by_unit"]["A"]
    assert [each.value for each in cells] == ["id", str(LONG + 1), "2"]


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(38, 0)])
def test_long_ids_beside_a_null_stay_apart(tmp_path, kind):
    stored = pa.table({"id": pa.array([LONG, LONG + 1, None], kind)})
    pq.write_table(stored, tmp_path / "ids")
    for data in (rr.read_table(tmp_path / "ids"), stored, pl.from_arrow(stored)):
        ids = Table(data)["id"]
        assert [*map(str, ids[:2]), pd.isna(ids[2])] == [str(LONG), str(LONG + 1), True]


def test_parquet_decimals_are_numbers(claims, tmp_path):
    exact = claims.assign(
        stop=claims["stop"].map(Decimal), usage_rate=claims["usage_rate"].astype(str).map(Decimal)
    )
    exact.set_index("id", drop=False).to_parquet(tmp_path / "rows")
    assert_frame_equal(rr.read_table(tmp_path / "rows"), claims)
    formula = "Recur(start / 365.25, stop / 365.25, event, id) ~ usage_rate"
    assert_same_fit(rr.EGFRR.from_formula(formula, exact).fit(), egfrr("usage_rate", claims).fit())


@pytest.mark.parametrize("never", [date(9999, 12, 31), datetime(9999, 12, 31)])
def test_a_unit_that_retires_in_9999(tmp_path, never):
    units = pa.table({"id": [1], "in_service": [date(2020, 1, 1)], "retired": [never]})
    pq.write_table(units, tmp_path / "units", use_deprecated_int96_timestamps=True)
    repairs = {"id": [1], "date": ["2020-02-01"]}
    rows = rr.from_logs(
        rr.read_table(tmp_path / "units"), repairs, retired="retired", freeze="2021-01-01"
    )
    assert rows["stop"].tolist() == [31, 366]
