"""The text of a case file, whatever its encoding and line ends."""

import re
from pathlib import Path

from skopf.readers.encoding import marked_encoding

_UNDECODED = re.compile("[\udc80-\udcff]")


def read_text(path: Path) -> str:
    text = _decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\xa0", " ").replace("\udca0", " ").rstrip("\x1a\x00")
    if not text.strip():
        raise ValueError("The file is empty.")
    if "\x00" in text:
        raise ValueError("This is not a text file.")
    return text


def respelled(text: str) -> str:
    """Read the bytes that were not UTF-8 as Windows-1252, the likeliest code page."""
    return _UNDECODED.sub(
        lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    )


def _decode(data: bytes) -> str:
    if marked := marked_encoding(data):
        return data.decode(marked, errors="replace")
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return data.decode(encoding, errors="replace")
    # Numbers are ASCII in every code page, so other bytes matter only if they end up in a name.
    return data.decode("utf-8", errors="surrogateescape")
