"""An .xlsx file, turned into rows of cells."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from farm.errors import InputError, suggest
from farm.inputs import cells, files

MAX_UNPACKED_BYTES = 200_000_000


def read_sheets(content: bytes, path: Path, sheet: str | None) -> dict[str, files.Rows]:
    """The rows of the named sheet, or of every sheet."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
                "Save the table alone, as CSV."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=cached)
                for cached in (True, False)
            )
            names = [page.title for page in values.worksheets]
            if sheet is not None and sheet not in names:
                raise InputError(f"{path} has no sheet '{sheet}'. {suggest(sheet, names)}")
            return {
                name: files.kept(_rows(values[name], formulas[name]), path)
                for name in ([sheet] if sheet else names)
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one error for a file that it cannot parse
        raise InputError(
            f"{path} is not a readable .xlsx file ({error}). Save it as .xlsx or CSV."
        ) from None


def _rows(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    values.reset_dimensions()  # some writers record a wrong size, which would cut the table short
    formulas.reset_dimensions()
    for number, (row, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        yield number, [_text(*pair) for pair in zip(row, typed, strict=True)]


def _text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None:  # a formula that was never calculated must not pass as a blank
        return str(typed.value) if typed.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        return f"{text}0" if cells.reads_two_ways(text) else text  # 1.2340 has one reading
    return str(value)
