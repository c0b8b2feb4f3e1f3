"""A file as its author saved it, turned into text or rows of cells."""

import codecs
import csv
import io
import re
import tomllib
import zipfile
from pathlib import Path
from typing import Any

from farm.errors import InputError, listing, suggest

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_COLUMNS = 1000
MAX_ROWS = 1_000_000

Rows = list[tuple[int, list[str]]]
"""The rows that hold anything, each with its number in the file."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


def read_bytes(path: Path) -> bytes:
    """The content of a user's file, or the reason why it cannot be had."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file inside it.")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (FileNotFoundError, NotADirectoryError):
        beside = [p.name for p in path.parent.glob("*") if p.suffix.lower() == path.suffix.lower()]
        hint = suggest(path.name, beside) if beside else "Check the name and the folder."
        raise InputError(f"{path}: there is no such file. {hint}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB. "
            "Keep only the rows and columns that the assessment needs."
        )
    return content


def decode(content: bytes, path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """The text of a file, and whether its code page had to be guessed."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{path}: unknown encoding '{encoding}'. Try 'cp1252'.") from None
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} is not valid {encoding} text. Save it as UTF-8.") from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as CSV or as .xlsx.")
    return re.sub("\r+\n|\r", "\n", text.translate(_INVISIBLE)), guessed


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, however its editor encoded it."""
    text, _ = decode(read_bytes(path), path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = "Put text in double quotes, and write numbers with a decimal point."
        if "\\" in line:
            hint = "Write paths with / in place of \\."
        elif re.search("[\u201c\u201d\u2018\u2019]", line):
            hint = 'Use straight quotes ("), not curly ones.'
        elif "\u00a0" in line:
            hint = "The line holds a non-breaking space: type its spaces again."
        elif "twice" in str(error) or "overwrite" in str(error):
            hint = "Each key and each [section] may appear once."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}\n    {line}") from None


def split_text(text: str, separator: str, path: Path) -> Rows:
    """Rows of trimmed cells. A separator of " " stands for any run of spaces or tabs."""
    if separator == " ":
        lines = enumerate(text.split("\n"), 1)
        return _kept(((n, [a or b for a, b in _WORD.findall(line)]) for n, line in lines), path)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        return _kept(((reader.line_num, cells) for cells in reader), path)
    except csv.Error as error:
        raise InputError(
            f"{path}, row {reader.line_num}: {error}. Look for a quote that is never closed."
        ) from None


def split_workbook(content: bytes, path: Path, sheet: str | None) -> Rows:
    """The rows of one sheet of an .xlsx file: the named one, or the only one that is used."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. Trim it.")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=cached)
            for cached in (True, False)
        )
        names = [page.title for page in values.worksheets]
        if sheet is not None and sheet not in names:
            raise InputError(f"{path} has no sheet '{sheet}'. {suggest(sheet, names)}")
        pages = {
            name: rows
            for name in ([sheet] if sheet else names)
            if (rows := _kept(_sheet_cells(values[name], formulas[name]), path))
        }
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one error for a file that it cannot parse
        raise InputError(f"{path} is not a readable .xlsx file ({error}). Save it again.") from None
    if len(pages) > 1:
        raise InputError(
            f"{path} has several sheets ({listing(pages)}). Name one in the grid: "
            f'{{ file = "{path.name}", sheet = "{next(iter(pages))}" }}.'
        )
    return next(iter(pages.values()), [])


def _sheet_cells(values: Any, formulas: Any) -> Any:
    values.reset_dimensions()  # some writers record a wrong size, which would cut the table short
    formulas.reset_dimensions()
    for number, (row, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        yield number, [_cell_text(*pair) for pair in zip(row, typed, strict=True)]


def _cell_text(cell: Any, typed: Any) -> str:
    if cell.value is None:  # a formula that was never calculated must not pass as a blank
        return str(typed.value) if typed.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(cell.value, float) and not cell.value.is_integer():
        text = repr(
            cell.value
        )  # an exponent marks it as a true number, whatever the text cells use
        return text if "e" in text else f"{text}e0"
    return str(int(cell.value) if isinstance(cell.value, float) else cell.value)


def _kept(rows: Any, path: Path) -> Rows:
    kept: Rows = []
    for number, raw in rows:
        cells = [cell.strip() for cell in raw]
        if any(cells[MAX_COLUMNS:]) or len(kept) >= MAX_ROWS:
            raise InputError(
                f"{path}, row {number}: a table may have {MAX_COLUMNS:,} columns and "
                f"{MAX_ROWS:,} rows at most. Keep only what the assessment needs."
            )
        if any(cells) and not cells[0].startswith("# "):
            kept.append((number, cells[:MAX_COLUMNS]))
    return kept
