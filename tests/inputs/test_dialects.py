"""Random tables, written in random dialects, are read back as the same numbers."""

import csv
import io
import random
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from openpyxl import Workbook

from farm.errors import InputError

NAMES = ["trawl", "Côte sud", "JPN_LL1", "pots, inshore", "Age-5+", "línea", "U.S. LL"]
YEARS = ["year", "YEAR", "Yr", "Année", "Fishing year", "Season", "Año"]
TITLES = ["Lobster, all areas", "Catch by year; tonnes", "Exported 2024-05-01", "Table 3"]


class Dialect:
    def __init__(self, rng):
        self.rng = rng
        self.separator = rng.choice([",", ";", "\t", " ", "|", "xlsx"])
        self.decimal = rng.choice({",": ".....,", ";": ",,,."}.get(self.separator, "..,"))
        other = "," if self.decimal == "." else "."
        self.thousands = rng.choice(["", "", "", other, other, "\u00a0", "'", " "])
        self.missing = rng.choice(
            ["NA", "NaN", "-", "#N/A", "."] + [""] * 3 * (self.separator != " ")
        )
        self.seasons, self.exponents = rng.random() < 0.2, rng.random() < 0.1
        self.shape = rng.choice(["wide", "wide", "wide", "long", "along"])
        self.against_custom = self.separator + self.decimal in (",,", " ,", ";.")

    def number(self, value):
        if value is None:
            return self.missing
        if self.separator == "xlsx":
            return float(value)
        text = f"{value:E}" if self.exponents else f"{value:,f}"
        return text.translate({ord(","): self.thousands, ord("."): self.decimal})

    def year(self, year):
        return f"{year}/{(year + 1) % 100:02}" if self.seasons else str(year)

    def rows(self, years, columns):
        rng, name = self.rng, self.rng.choice(YEARS)
        years, text = (
            list(map(self.year, years)),
            {k: map(self.number, v) for k, v in columns.items()},
        )
        if self.shape == "along":
            return [["fleet", *years], *([key, *cells] for key, cells in text.items())]
        header, body = [name, *text], list(map(list, zip(years, *text.values(), strict=True)))
        if self.shape == "long":
            pairs = ((row[0], pair) for row in body for pair in zip(text, row[1:], strict=True))
            header, body = [name, "fleet", "value"], [[year, *pair] for year, pair in pairs]
        if rng.random() < 0.5:
            rng.shuffle(body)
        order = (
            rng.sample(range(len(header)), len(header))
            if rng.random() < 0.3
            else range(len(header))
        )
        header, *body = ([row[i] for i in order] for row in (header, *body))
        if rng.random() < 0.25:  # R's row numbers, whose header write.table leaves out
            header = header if self.separator == " " else ["", *header]
            body = [[str(n), *row] for n, row in enumerate(body, 1)]
        return [header, *body]

    def save(self, years, columns):
        rng, rows = self.rng, self.rows(years, columns)
        if self.separator != " ":
            padding = [""] * rng.choice([0, 0, 3])
            rows = [row + padding for row in rows]
        rows.insert(rng.randrange(1, len(rows) + 1), [])
        rows = [[title] for title in rng.sample(TITLES, rng.choice([0, 0, 1, 2]))] + rows
        if self.separator == "xlsx":
            book, content = Workbook(), io.BytesIO()
            for row in rows:
                book.active.append(row)
            book.save(content)
            return content.getvalue()
        text, quoting = io.StringIO(), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        end = rng.choice(["\n", "\r\n", "\r"])
        csv.writer(text, delimiter=self.separator, quoting=quoting, lineterminator=end).writerows(
            rows
        )
        return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def series(rng, count, gaps):
    size, places, trim = 10 ** rng.uniform(0, 6), rng.choice([0, 0, 1, 2, 3, 5]), rng.random() < 0.5
    values = [Decimal(f"{1 + size * rng.lognormvariate(0, 0.7):.{places}f}") for _ in range(count)]
    values = [value.normalize() if trim else value for value in values]
    return [None if gaps and i and rng.random() < 0.2 else x for i, x in enumerate(values)]


@pytest.mark.parametrize(
    "seeds", [range(400), pytest.param(range(400, 2000), marks=pytest.mark.slow)]
)
def test_random_tables_in_random_dialects(desk, seeds):
    """Only a decimal mark that no cell shows may be asked for, or be taken by custom with a note."""
    asked = against_custom = 0
    for seed in seeds:
        rng = random.Random(seed)
        first, count, dialect = rng.randrange(1900, 2000), rng.randrange(5, 30), Dialect(rng)
        years = range(first, first + count)
        columns = {name: series(rng, count, True) for name in rng.sample(NAMES, rng.randint(1, 4))}
        catch, table = desk.table(first=first, catch="1 " * count), dialect.save(years, columns)
        expected = np.array([columns[name] for name in sorted(columns)], dtype=float).T
        named = {"file": "index.csv", "decimal": dialect.decimal}
        try:
            stock = desk.read(catch, table)
        except InputError as error:
            assert "decimal mark or a thousands separator" in str(error), (seed, error)
            asked += 1
            stock = desk.read(catch, named)
        if dialect.against_custom and not np.array_equal(stock.index, expected, equal_nan=True):
            assert "If that is wrong, name the decimal mark" in desk.notes, seed
            against_custom += 1
            stock = desk.read(catch, named)
        assert stock.index_names == tuple(sorted(columns)), seed
        assert_array_equal(stock.index, expected, err_msg=f"seed {seed}")
    print(f"of {len(seeds)}: {asked} asked for the mark, {against_custom} misread with a note")
    assert asked < 0.05 * len(seeds) and against_custom < 0.01 * len(seeds)
