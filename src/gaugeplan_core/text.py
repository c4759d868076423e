"""Decoding of the text files that users bring."""

import codecs

from gaugeplan_core.errors import InvalidInputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Latin-1 takes any bytes, so a file in another code page still opens, with its ids kept distinct.
_UNMARKED = ("utf-8", "cp1252", "latin-1")


def _encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    start = content[:200]
    if start[1::2].count(0) > len(start) // 4:
        return ("utf-16-le",)
    if start[0::2].count(0) > len(start) // 4:
        return ("utf-16-be",)
    return _UNMARKED


def decode(content: bytes, name: str) -> str:
    """Return a file's text, with every line ending in "\\n"."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.rstrip("\0\x1a")  # padding, and DOS's end-of-file mark
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InvalidInputError(
        f"{name} is not a text file. If it is an EPANET .net project, "
        "use File > Export > Network in EPANET to make an .inp file."
    )
