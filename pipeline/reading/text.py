"""Reads bytes, and text in whatever encoding an editor or a spreadsheet saved it."""

import codecs
from pathlib import Path

from samplers import Refusal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        if not path.is_file():
            raise Refusal(f"{path} is not a file.")
        if (size := path.stat().st_size) > most:
            raise Refusal(f"{path} has {size:,} bytes, past the limit of {most:,} for its kind.")
        return path.read_bytes()
    except OSError as error:
        raise Refusal(f"{path} cannot be read: {error.strerror}.") from error


def decode(data: bytes, path: Path) -> str:
    """The text, with `\\n` for every line's end."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise Refusal(f"{path} is damaged {encoding} text. Save it again as UTF-8.") from error
        # Code pages agree on the digits and ASCII letters that keys and numbers are made of.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise Refusal(f"{path} is not a text file. Save it as UTF-8 text.")
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
