"""A file as its author saved it, turned into text or rows of cells."""

import codecs
import csv
import io
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from farm.errors import InputError, suggest
from farm.inputs import cells

MAX_BYTES = 50_000_000
MAX_COLUMNS = 1000
MAX_ROWS = 1_000_000
MAX_CELLS = 20_000_000
MAX_LINE = 1_000_000

Rows = list[tuple[int, list[str]]]
"""The rows that hold anything, each with its number in the file."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
# What other code pages look like in the Western one: runs of accents, and rare signs.
_GARBLED = re.compile("[À-ÿ]{3}|Ã[^\0-\x7fÀ-ÿ]|[^\0-\x7fÀ-ÿŒœŠšŽž€–—‘’“”«»…°µ±²³ºª§·¿¡\u00a0]")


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
        if re.search("[\b\t\n\f\r]", str(path)):  # TOML took the \n of data\new.csv for a line end
            hint = "Write paths with / in place of \\."
        raise InputError(f"{path}: there is no such file. {hint}") from None
    except InputError:
        raise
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
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{path}: unknown encoding '{encoding}'. Try 'cp1252'.") from None
    except ValueError:
        if encoding:
            raise InputError(f"{path} is not valid {encoding} text. Save it as UTF-8.") from None
        text, guessed = _western(content), True
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as CSV or as .xlsx.")
    return re.sub("\r\r?\n|\r", "\n", _INVISIBLE.sub("", text)), guessed


def _western(content: bytes) -> str:
    """Text in Windows' Western code page, or UTF-8 into which a little of that was pasted."""

    def plain(raw: bytes) -> str:  # bytes that the code page lacks stay distinct
        return raw.decode("cp1252", errors="backslashreplace")

    mixed = content.decode("utf-8", errors="surrogateescape")
    stray = len(mixed) - len(content.decode("utf-8", errors="ignore"))
    if len(mixed) - len(mixed.encode("ascii", errors="ignore")) <= 2 * stray:
        return plain(content)
    return mixed.translate({0xDC00 + byte: plain(bytes([byte])) for byte in range(128, 256)})


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, however its editor encoded it."""
    text, guessed = decode(read_bytes(path), path)
    lines = text.split("\n")
    for number, line in enumerate(lines if guessed else [], 1):
        if _GARBLED.search(line.partition("#")[0]):
            raise InputError(
                f"{path}, line {number}: its encoding is neither UTF-8 nor Western European, so "
                "its text cannot be read. Save the file as UTF-8."
            )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = lines[int(found[1]) - 1].strip(" \t")[:200] if found else ""
        hint = _toml_hint(line, str(error))
        raise InputError(f"{path} is not valid TOML: {error}. {hint}\n    {line}") from None


def _toml_hint(line: str, error: str) -> str:
    if "\\" in line:
        return "Write paths with / in place of \\."
    if re.search(r"\bc\(|<-|\b(TRUE|FALSE)\b", line):
        return "That is R. Write lists as [1, 2], and see docs/from-jabba.md for JABBA's arguments."
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return 'Use straight quotes ("), not curly ones.'
    if "\u00a0" in line:
        return "The line holds a non-breaking space: type its spaces again."
    if line.startswith("```"):
        return "Delete the lines of backticks around the text."
    if "twice" in error or "overwrite" in error:
        return "Each key and each [section] may appear once."
    return "Put text in double quotes, and write numbers with a decimal point."


def check_size(text: str, path: Path) -> None:
    """Refuse a text that is past the limits, before the time is spent on splitting it."""
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE:
        raise too_large(path, next(n for n, line in enumerate(lines, 1) if len(line) > MAX_LINE))
    if len(lines) > MAX_ROWS and sum(bool(line.strip(",;|\t ")) for line in lines) > MAX_ROWS:
        raise too_large(path, MAX_ROWS + 1)


def too_large(path: Path, row: int) -> InputError:
    """The refusal of a table that passes a limit at this row."""
    return InputError(
        f"{path}, row {row}: the limit for a table is {MAX_COLUMNS:,} columns, {MAX_ROWS:,} rows "
        f"and {MAX_CELLS:,} cells. Keep only what the assessment needs."
    )


def split_text(text: str, separator: str, path: Path) -> Rows:
    """Rows of trimmed cells. A separator of " " stands for any run of spaces or tabs."""
    if separator == " ":
        lines = enumerate(text.split("\n"), 1)
        return kept(((n, [a or b for a, b in _WORD.findall(line)]) for n, line in lines), path)
    return kept(_delimited(text, separator, path), path)


def _delimited(text: str, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    number = 1
    try:
        for row in reader:
            if reader.line_num > number and _holds_rows(row, separator):
                raise csv.Error
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{path}, row {number}: a quote (") opens here and takes in the rows below. Close it, '
            "or delete it."
        ) from None


def _holds_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds rows of the table, and not just a long remark."""
    inner = (line.split(separator) for cell in row for line in cell.split("\n")[1:])
    return any(
        len(parts) >= max(len(row), 2) and any(cells.is_number(part.strip()) for part in parts)
        for parts in inner
    )


def kept(rows: Iterable[tuple[int, list[str]]], path: Path) -> Rows:
    """The rows that hold anything, with their cells tidied, within the limits."""
    found: Rows = []
    count = 0
    for number, raw in rows:
        if not "".join(raw).strip():
            continue
        row = [cell.strip() if cell.isascii() else _tidy(cell) for cell in raw]
        count += min(len(row), MAX_COLUMNS)
        if any(row[MAX_COLUMNS:]) or len(found) >= MAX_ROWS or count > MAX_CELLS:
            raise too_large(path, number)
        found.append((number, row[:MAX_COLUMNS]))
    return found


def _tidy(cell: str) -> str:
    """One form for text that looks the same: macOS splits accents, and web pages fix spaces."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())
