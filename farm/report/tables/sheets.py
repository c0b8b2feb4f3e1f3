"""Tables as CSV and Excel files in which text stays text, however like a formula it looks."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from farm.errors import InputError

EXCEL_ROWS = 1_048_575
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def _guarded(value: Any) -> Any:
    """CSV has no types, so text that a spreadsheet would calculate gets an apostrophe."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """One table. Excel needs a byte order mark for other alphabets, and old R trips on one."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        safe[name] = table[name].map(_guarded)
    text = safe.rename(columns=_guarded).to_csv(index=False, lineterminator="\r\n")
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _three_digits(value: float) -> str:
    """Excel's format for three significant digits. It cannot round whole digits away."""
    decimals = 2 - math.floor(math.log10(abs(float(f"{value:.3g}"))))
    return "#,##0" if decimals < 1 else "0.00E+00" if decimals > 7 else "0." + "0" * decimals


def write_excel(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for name, table in tables.items():
        if len(table) > EXCEL_ROWS:
            raise InputError(
                f"The table '{name}' has {len(table):,} rows, and Excel takes {EXCEL_ROWS:,}. "
                f"Export it to a .csv file with --table {name}, and name the others with --table."
            )

    def cell(sheet: Any, value: Any, font: Any = None) -> Any:
        if isinstance(value, float) and math.isfinite(value) and not value.is_integer():
            number = WriteOnlyCell(sheet, value)
            number.number_format = _three_digits(value)
            return number
        if not isinstance(value, str):
            return None if isinstance(value, float) and not math.isfinite(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"
        if _FORMULA.match(value):
            text.quotePrefix = True  # it stays text when the cell is edited, too
        if font:
            text.font = font
        return text

    book = Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for place, column in enumerate(table, 1):
            texts = [str(column), *(x for x in table[column][:200] if isinstance(x, str))]
            width = min(max(10, *map(len, texts)), 60) + 2
            sheet.column_dimensions[get_column_letter(place)].width = width
        sheet.append([cell(sheet, str(column), Font(bold=True)) for column in table])
        for row in table.itertuples(index=False, name=None):
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)
