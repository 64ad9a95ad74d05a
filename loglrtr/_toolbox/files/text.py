"""Text files, however an editor or a spreadsheet saved them."""

import codecs
import re
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO

from loglrtr._errors import InputError

#: A thousand times the longest table of responses that we have met.
_MAX_BYTES = 50_000_000
#: What word processors and web pages put for a space, a minus sign or a quote, or leave unseen.
_PLAIN = str.maketrans(
    dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a\0", "")
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | {"\u2212": "-", "\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'"}
)


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # With no mark, UTF-16 shows by its zero bytes: half of all, in a text of Latin letters.
    if raw.rstrip(b"\0").count(0) > len(raw) / 4:
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    return "utf-8"


def read_text(path: Path, opened: AbstractContextManager[IO[bytes]] | None = None) -> str:
    """Decode UTF-8, -16 or -32, else Windows-1252, and give every line a plain ending."""
    try:
        with opened or path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > _MAX_BYTES:
        raise InputError(
            f"{path} is over {_MAX_BYTES / 1e6:g} MB, too large for a table or header. "
            "Check the path."
        )
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Only labels can be affected: digits are the same in every code page.
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours
    return re.sub("\r+\n|[\r\x85\u2028]", "\n", text).translate(_PLAIN)
