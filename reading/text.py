"""Reading a text file that a user saved."""

import codecs
from pathlib import Path

from ..core.errors import InputError, SettingError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The file's content, or an `InputError` that says why not."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise SettingError(str(path), "no such file") from None
    except OSError as error:
        raise SettingError(str(path), f"cannot be read: {error.strerror}") from None


def marked_encoding(content: bytes) -> str:
    """The encoding that a byte-order mark declares; UTF-8 without one."""
    return next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")


def read_text(path: Path) -> str:
    """Unicode text with any byte-order mark and any line ends."""
    content = read_bytes(path)
    try:
        text = content.decode(marked_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: holds NUL bytes, so it is not UTF-8 text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
