"""From a file to a sheet. The content decides the format, whatever the file is called."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ..core.errors import SettingError
from .cells import sort_of
from .containers import hdf5_variables, matlab_variables, numpy_variables
from .json_tables import JSON_START, json_variables
from .layout import HEAD, Row, table_in
from .notes import Notes
from .options import ReadOptions
from .sheet import Sheet, from_frame
from .text import marked_encoding, read_bytes
from .variables import sheet_of
from .workbooks import workbook_sheet

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gbk", "cp949", "big5")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# So many characters of a line show its separator.
_SHOWN = 2000

#: How the files begin that users bring, and that are not read.
_FOREIGN = {
    rb"PK\x03\x04": "a ZIP archive",
    rb"7z\xbc\xaf|Rar!|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar": "a packed archive",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"SQLite format 3": "an SQLite database",
    rb"TDSm": "a LabVIEW TDMS file",
    rb"(MDF {5}|UnFinMF )[0-9]": "an ASAM MDF file",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"CDF[\x01\x02\x05]": "a classic netCDF file",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": "an R data file",
    rb"RIFF....WAVE": "a WAV file",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|(?i:!doctype|html|table))": "XML or HTML",
}
_JSON_REMARK = re.compile(r"^(//|```).*", re.M)
_READ = "text, JSON, workbooks, Parquet, MATLAB, HDF5 and NumPy files are read"
_HDF5 = b"\x89HDF\r\n\x1a\n"
# Version 4 has no mark but the header of its first matrix: type, size, complex or not, and name.
_MATLAB = (
    rb"MATLAB \d\.\d MAT-file|[\0\x01\x0a\x14\x1e\x28\x32\x33]\0{3}.{8}[\0\x01]\0{3}.\0{3}\w+\0"
)


def open_sheet(path: Path, options: ReadOptions, notes: Notes) -> Sheet:
    try:
        content = read_bytes(path)
    except SettingError as error:
        raise SettingError("file", error.cause) from None
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise SettingError("file", f"the gzip file is damaged: {error}") from None
    if content.startswith(b"PAR1") and b"\0" in content[:1000]:
        return _parquet(content)
    if any(content.startswith(_HDF5, at) for at in (0, 512, 1024, 2048)):
        return sheet_of(hdf5_variables(content), options, notes)
    if re.match(_MATLAB, content, re.S):
        return sheet_of(matlab_variables(content), options, notes)
    if content.startswith(b"\x93NUMPY") or re.match(rb"PK\x03\x04.{26}[^\0]+?\.npy", content, re.S):
        return sheet_of(numpy_variables(content), options, notes)
    if content.startswith(b"\xd0\xcf\x11\xe0") or _is_zipped_workbook(content):
        return workbook_sheet(content, options, notes)
    for start, name in _FOREIGN.items():
        if re.match(start, content, re.S):
            raise SettingError("file", f"is {name}; only {_READ}")
    return _text(content, options, notes)


def _is_zipped_workbook(content: bytes) -> bool:
    """A ZIP archive that cannot be opened counts, since it is most likely a damaged workbook."""
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist() if content[:2] == b"PK" else []
    except zipfile.BadZipFile:
        return content.startswith(b"PK\x03\x04")
    return any(name.startswith("xl/") or name == "content.xml" for name in names)


def _parquet(content: bytes) -> Sheet:
    import pandas as pd

    try:
        frame = pd.read_parquet(io.BytesIO(content))
    except Exception as error:  # noqa: BLE001 - pandas trusts the description that the file holds
        raise SettingError("file", f"the Parquet file is damaged: {error}") from None
    return from_frame(frame)


def _text(content: bytes, options: ReadOptions, notes: Notes) -> Sheet:
    encoding = options.encoding or _encoding(content, options, notes)

    def lines() -> Iterator[str]:
        try:
            for line in io.TextIOWrapper(io.BytesIO(content), encoding):
                yield line.strip("\ufeff\0\x1a\n")  # joined files, and loggers that lost power
        except UnicodeError as error:
            raise SettingError("encoding", f"not {encoding} ({error}); check --encoding") from None

    start = content[:5000].rstrip(b"\0").decode(encoding, "replace")
    controls = len(re.findall(r"[\0-\x08]", start.replace("\0" * 16, "")))
    # UTF-16 without a mark is a guess from zero bytes, of which binary numbers have many too.
    guessed = not options.encoding and encoding.startswith("utf-16-")
    if controls > len(start) / 100 or (guessed and "\ufffd" in start[:-1]):
        if options.encoding:
            raise SettingError("encoding", f"is no text in {encoding}; check --encoding")
        raise SettingError("file", f"is neither text nor a known binary format; {_READ}")
    if JSON_START.match(_JSON_REMARK.sub("", start.lstrip("\ufeff"))):
        text = _JSON_REMARK.sub("", "\n".join(lines()))
        return sheet_of(json_variables(text, notes), options, notes)
    head = list(islice(filter(str.strip, lines()), HEAD))
    separator = {"tab": "\t", "space": " "}.get(options.separator or "", options.separator)
    if separator is None:
        separator = _separator(head)
        if separator != ",":
            notes.add(f"The cells are separated by {_SEPARATORS[separator]}.")
    return table_in(lambda: _split(lines(), separator), options.header, notes, separator == " ")


def _encoding(content: bytes, options: ReadOptions, notes: Notes) -> str:
    encoding, start = marked_encoding(content), content[:2000].rstrip(b"\0")
    if encoding == "utf-8-sig" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding != "utf-8-sig":
        notes.add(f"The text is {encoding.upper()}.")
        return encoding
    with suppress(UnicodeDecodeError):
        for _ in codecs.iterdecode(io.BytesIO(content), encoding) if not content.isascii() else ():
            pass
        return encoding
    encoding = _code_page(content, [*options.inputs, *options.outputs, *(options.time or ())])
    notes.add(f"The text is not UTF-8, and was read as {encoding}; --encoding names another.")
    return encoding


def _code_page(content: bytes, columns: list[str | int]) -> str:
    """Numbers are the same in every code page, so the right one is that which shows the names."""
    import charset_normalizer

    words = [word for c in columns for word in str(c).lower().split() if not word.isascii()]
    foreign = b"\n".join(islice((x for x in io.BytesIO(content) if not x.isascii()), HEAD))
    guess = charset_normalizer.from_bytes(foreign).best()
    western = not re.search(rb"[\x80-\xff]{3}", foreign)  # its accents stand among plain letters
    guesses = [guess.encoding] if guess and not guess.encoding.startswith("utf") else []
    for encoding in [*_CODE_PAGES[:western], *guesses, *_CODE_PAGES]:
        with suppress(UnicodeDecodeError):
            if all(word in foreign.decode(encoding).lower() for word in words):
                content.decode(encoding)
                return encoding
    return "latin-1"


def _split(lines: Iterator[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    ended = 0
    try:
        for cells in reader:
            if reader.line_num > ended + 1 and _swallows_rows(cells, separator):
                raise csv.Error("a quotation mark is not closed")
            yield ended + 1, cells
            ended = reader.line_num
    except csv.Error as error:
        raise SettingError("file", f"line {ended + 1}: {error}") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds rows of data, and not a name or a remark."""
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(sum(sort_of(part) == "value" for part in parts) > 1 for parts in inner)


def _separator(head: list[str]) -> str:
    """The one that leaves the most cells that are values. Commas may also be decimal marks."""
    late, shares = [line[:_SHOWN] for line in head[len(head) // 2 :][-60:]], {}
    if all(re.fullmatch(r"[-+.0-9eE \t]+", x) for x in late) and all(
        re.search(r"\.[0-9eE+-]* +[-+0-9]*\.", x) for x in late
    ):
        return " "  # spaces part two numbers, so any tab among them is just more white space
    for separator in _SEPARATORS:
        rows = [next(csv.reader([x], delimiter=separator, skipinitialspace=True)) for x in late]
        sorts = [[sort_of(cell) for cell in cells if cell.strip()] for cells in rows]
        tabular = [row for row in sorts if len(row) - row.count("text") > 1]
        if separator in "\t;|" and 2 * len(tabular) > len(sorts):
            return separator
        shares[separator] = sum(1 - row.count("text") / len(row) for row in tabular)
    # In "1, 2, 3" spaces do as well as commas, and then the commas are meant.
    return max((",", *_SEPARATORS), key=lambda separator: shares[separator])
