"""The one place that turns a user's file into text."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tieline.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
CHUNK_BYTES = 2**16
MAX_KEY_PARTS = 16
_MAX_NULS = 0.2

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GARBLED = re.compile("[\xa1-\xff\u0152-\u0192\u2013-\u2122\ufffd]{4}|\ufffd")
_KEY_PART = r"""(?:[A-Za-z0-9_-]++|"(?>(?:[^"\\\n]++|\\.)*)"?|'[^'\n]*+'?)"""
_TOML_WORD = re.compile(
    r"#.*+"
    r'|"""(?>(?:[^"\\]++|\\(?s:.)|"(?!""))*)"{0,5}'
    r"|'{3}(?>(?:[^']++|'(?!''))*)'{0,5}"
    rf"|{_KEY_PART}(?P<long>(?:[ \t]*+\.[ \t]*+{_KEY_PART}){{{MAX_KEY_PARTS}}})?"
)


def read_bytes(path: Path) -> bytes:
    return b"".join(read_chunks(path))


def read_chunks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            for _ in range(MAX_FILE_BYTES // CHUNK_BYTES + 1):
                if not (chunk := file.read(CHUNK_BYTES)):
                    return
                yield chunk
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MB")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with "\\n" for every line end.

    With no `encoding`, it is UTF-16 or UTF-32 if marked so, else UTF-8 if valid, else Windows-1252.
    """
    content = read_bytes(path)
    encoding = encoding or marked_encoding(content)
    try:
        text = content.decode(encoding) if encoding else _utf8_or_windows(content)
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}") from None
    except UnicodeError:
        raise InputError(f"{path}: not text in {encoding}") from None
    # DOS editors end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        text = _without_stray_nuls(text, path)
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def looks_garbled(name: str) -> bool:
    """Whether a name looks like Cyrillic or East Asian text that was taken for Windows-1252."""
    return _GARBLED.search(name) is not None


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    # tomllib's time and memory grow with the square of a key's length.
    for word in _TOML_WORD.finditer(text):
        if word["long"]:
            line = text.count("\n", 0, word.start()) + 1
            raise InputError(f"{path}: line {line}: a key has more than the limit of {MAX_KEY_PARTS} parts")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply, past Python's limit") from None


def _without_stray_nuls(text: str, path: Path) -> str:
    """Remove stray NULs.

    Programs that write strings of a fixed size leave them at the end of a file, line or word.
    """
    text = text.rstrip("\0\x1a")
    if not text or text.count("\0") > len(text) * _MAX_NULS:
        raise InputError(f"{path}: not a text file")
    text = re.sub(r"(?<![^\s,;])\0++|\0++(?![^\s,;])", "", text)
    if "\0" in text:
        line = text.count("\n", 0, text.find("\0")) + 1
        raise InputError(f"{path}: not a text file: line {line} has a NUL byte inside a word")
    return text


def marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    zeros_at_even, zeros_at_odd = head[::2].count(0), head[1::2].count(0)
    if abs(zeros_at_even - zeros_at_odd) > len(head) / 4:
        return "utf-16-be" if zeros_at_even > zeros_at_odd else "utf-16-le"
    return None


def _utf8_or_windows(content: bytes) -> str:
    """Decode UTF-8, and read each invalid byte as Windows-1252. Files that were patched can hold both."""
    with suppress(UnicodeError):
        return content.decode()
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"),
        content.decode(errors="surrogateescape"),
    )
