"""Random tables, written in random dialects, are read back as they were."""

import csv
import gzip
import io
import lzma
import random
from datetime import datetime, timedelta

import openpyxl
import pandas as pd
import pytest
from babel.dates import format_datetime
from babel.numbers import format_currency, format_decimal

import recurreg as rr
from recurreg.data.table import Table

LOCALES = ["en_US", "en_GB", "en_IN", "de_DE", "de_CH", "fr_FR", "es_ES", "it_IT", "nl_NL"]
LOCALES += ["pt_PT", "sv_SE", "pl_PL", "cs_CZ", "da_DK"]
DAYS = ["y-MM-dd", "y/M/d", "dd/MM/y", "M/d/y", "d.M.y", "d MMM y", "d-MMM-yy", "EEEE, d MMMM y"]
CLOCKS = {"": 86_400, " HH:mm": 60, " H:mm:ss": 1, " h:mm:ss '{half}'": 1}
WORDS = ["pump", "Škoda", "a, b", "x;y", 'a 12" pipe', "two\nlines", "tab\there", "a|b", "東京"]


class Dialect:
    def __init__(self, rng):
        self.rng, self.locale = rng, rng.choice(LOCALES)
        self.day, self.clock = rng.choice(DAYS), rng.choice(list(CLOCKS))
        self.currency = rng.choice([None, "EUR", "GBP", "CHF"])
        self.truths = rng.choice([("0", "1"), ("no", "Yes"), ("FALSE", "TRUE")])
        self.blank = rng.choice(["", "NA", "null"])

    def spell(self, name, value):
        if value is None:
            return self.blank
        if name == "date":
            clock = self.clock.format(half="AM" if value.hour < 12 else "PM")
            return format_datetime(value, self.day + clock, locale=self.locale)
        if name == "cost" and self.currency:
            return format_currency(
                value, self.currency, locale=self.locale, format_type="accounting"
            )
        if name in ("cost", "hours"):
            return format_decimal(value, locale=self.locale)
        return self.truths[value] if name == "failed" else value

    def random_rows(self):
        """The first row shows the order of dates and the decimal mark, as real files do."""
        rng, step = self.rng, CLOCKS[self.clock]
        first = {"id": "007", "date": datetime(2019, 3, 25), "cost": 0.25, "hours": 1.5}
        rows = [first | {"failed": 1, "note": "pump"}]
        for _ in range(rng.randrange(1, 12)):
            row = {
                "date": datetime(1970, 1, 1) + timedelta(0, rng.randrange(0, 17 * 10**8, step)),
                "cost": round(rng.uniform(-1, 2) * 10 ** rng.randrange(7), 2),
                "hours": rng.randrange(10**6),
                "failed": rng.randrange(2),
                "note": rng.choice(WORDS),
            }
            row = {name: value if rng.random() > 0.1 else None for name, value in row.items()}
            rows.append({"id": f"{rng.randrange(999):03}", **row})
        return rows

    def write(self, rows, path):
        """Write the rows, and give the line on which each begins."""
        rng, names = self.rng, list(rows[0])
        rng.shuffle(names)
        is_workbook, is_typed = rng.random() < 0.15, rng.random() < 0.5
        records = rng.choice([[], [["Repairs, all sites"], []], [["Exported", "2024-02-29"]]])
        records, places = [*records, [rng.choice([str, str.upper])(each) for each in names]], []
        for row in rows:
            records += [[]] * (rng.random() < 0.1)
            places.append(len(records))
            spell = (lambda _, value: value) if is_workbook and is_typed else self.spell
            records.append([spell(name, row[name]) for name in names])
        if is_workbook:
            book = openpyxl.Workbook()
            for record in records:
                book.active.append(record)
            book.save(path)
            return [place + 1 for place in places]
        text, starts = io.StringIO(), []
        writer = csv.writer(
            text,
            delimiter=rng.choice(",;\t|"),
            quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
            lineterminator="\n",
        )
        for record in records:
            starts.append(text.getvalue().count("\n") + 1)
            writer.writerow(record)
        content = text.getvalue().replace("\n", rng.choice(["\n", "\r\n", "\r"]))
        encoded = content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        path.write_bytes(rng.choice([bytes, bytes, gzip.compress, lzma.compress])(encoded))
        return [starts[place] for place in places]


@pytest.mark.parametrize("seed", range(60))
def test_a_random_table_comes_back_with_its_lines(tmp_path, seed):
    rng, rows, lines = random.Random(seed), [], []
    paths = [tmp_path / f"part{n}" for n in range(rng.choice([1, 1, 2, 3]))]
    for path in paths:
        dialect = Dialect(rng)
        if rows:  # amounts in two currencies would stay text
            dialect.currency = None
        rows += (own := dialect.random_rows())
        lines += [f"line {line} of {path}" for line in dialect.write(own, path)]

    table = Table(rr.read_table(paths))
    for name in rows[0]:
        found = [None if pd.isna(each) else each for each in table[name].tolist()]
        assert found == [row[name] for row in rows]
    assert [table.source().find(place).row for place in range(len(rows))] == lines
