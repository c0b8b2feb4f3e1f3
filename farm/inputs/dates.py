"""The years and months in a column of dates."""

import re

from farm.errors import InputError
from farm.inputs import cells
from farm.inputs.table import Table

_TIME = r"(?:[ T]\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)", re.ASCII)
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}", re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_WORDED = [
    re.compile(rf"{start},?[-/ ]?(?P<year>\d{{4}}){_TIME}", re.ASCII | re.IGNORECASE)
    for start in (rf"(?P<day>\d\d?)[-/ ]?{MONTH_NAME}", rf"{MONTH_NAME} (?P<day>\d\d?)")
]


def parse_date(cell: str) -> tuple[int, int, int] | None:
    """A date's year, and its month if that is written first and if it is written second."""
    year, first, second, day = 0, 0, 0, 0
    if found := _YEAR_FIRST.fullmatch(cell) or _COMPACT.fullmatch(cell):
        year, first, second, day = (int(found[i]) for i in (1, 2, 2, 3))
    elif found := _YEAR_LAST.fullmatch(cell):
        first, second, year = map(int, found.groups())
        day = max(first, second)
    elif found := _WORDED[0].fullmatch(cell) or _WORDED[1].fullmatch(cell):
        year, day = int(found["year"]), int(found["day"])
        first = second = _MONTHS.index(found["month"].lower()) + 1
    valid = cells.parse_year(str(year)) and 1 <= min(first, second) <= 12 and 1 <= day <= 31
    return (year, first, second) if valid else None


def read_dates(table: Table, column: int) -> tuple[list[int | None], list[str] | None]:
    """Each row's year and month. There are no months if 01/02/2020 could be in either."""
    years: list[int | None] = []
    months: list[tuple[int, int]] = []  # if the day comes first, and if the month does
    for row, cell in enumerate(table.text(column)):
        year, first, second = parse_date(cell) or (0, 0, 0)
        if not year and not cells.is_missing(cell):
            raise InputError(
                f"{table.place(row, column)}: '{cell[:60]}' is not a date that can be read. Write "
                "it as 2019-03-28, or add a 'year' column."
            )
        years.append(year or None)
        months.append((second, first))
    orders = {order for order in zip(*months, strict=True) if max(order) <= 12}
    return years, [str(month or "") for month in orders.pop()] if len(orders) == 1 else None
