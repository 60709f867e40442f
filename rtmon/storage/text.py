"""Text files as people save them, and text that is safe to show."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from rtmon.errors import InputError
from rtmon.limits import MAX_TEXT_BYTES

_SNIFF_BYTES = 2**20
_LONGEST_LINE = 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Other code pages, and UTF-8 with a stray byte, read as Windows-1252 would be silently garbled.
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{4}|[\xc2\xc3][\x80-\xbf]")


def read_text(path: Path) -> str:
    """The whole of a small text file, decoded as `read_lines` does it."""
    return "".join(read_lines(path, MAX_TEXT_BYTES))


def read_lines(
    path: Path, limit: int | None = None, longest_line: int = _LONGEST_LINE
) -> Iterator[str]:
    """The lines of a text file, which may be gzipped, whatever its encoding and line ends.

    A file of over `limit` characters is refused.
    """
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as stream:
            encoding = _encoding(stream.read(_SNIFF_BYTES))
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding) as text:
                size = 0
                while line := text.readline(longest_line):
                    size += len(line)
                    if limit is not None and size > limit:
                        raise InputError(
                            f"{path} is over the limit of {limit / 2**20:g} MB for a text file. "
                            "Check that this is the right file."
                        )
                    if "\0" in line or len(line) == longest_line:
                        raise InputError(f"{path} is not plain text. Save it as text, in UTF-8.")
                    # Joined files have a byte-order mark inside; DOS ends a file with Ctrl-Z.
                    yield line.lstrip("\ufeff").rstrip("\x1a")
    except UnicodeError:
        raise InputError(f"The encoding of {path} cannot be told. Save it as UTF-8.") from None
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Check the path and file.") from None


def decode(raw: bytes) -> str:
    """Text from a field of a binary file: UTF-8 if it is that, and otherwise Windows-1252."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out, so that it is safe in a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows by the zero in every other byte.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start, final=len(start) < _SNIFF_BYTES)
    except UnicodeDecodeError:
        if _NOT_WESTERN.search(start):
            raise
        return "cp1252"
    return "utf-8"
