"""A file's bytes as text, XML or JSON, however an editor or a spreadsheet saved them."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import re
import zlib
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException, ElementTree

from foodsweep.errors import InputError
from foodsweep.readers.base import (
    MAX_FILE_BYTES,
    Reading,
)

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, b"\xfd7zXZ\x00": lzma}
# What Western text does not look like: a run of accented letters, or a symbol inside a word.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[A-Za-z][‚ƒ„†‡ˆ‰¡¢£¤¥¦§¨©ª¬¯¶¸¹³¼½¾¿][a-z]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_PAGES = (*range(1250, 1259), 850, 874, 932, 949, 950)
_CODE_PAGES = [*(f"cp{number}" for number in _WINDOWS_PAGES), "gb18030", "mac_roman"]


class File:
    """A file being read. Each view of its content is made when a format first asks for it."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self.path, self.suffix, self.reading = path, path.suffix.lower(), reading
        try:
            too_large = path.stat().st_size > MAX_FILE_BYTES
            with path.open("rb") as stream:
                self.data = b"" if too_large else stream.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}.") from None
        for start, module in _COMPRESSIONS.items():
            if re.match(start, self.data):
                try:
                    with module.open(io.BytesIO(self.data)) as packed:
                        self.data = packed.read(MAX_FILE_BYTES + 1)
                except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                    raise InputError(f"{path}: this compressed file is damaged ({error}).") from None
        if too_large or len(self.data) > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than {MAX_FILE_BYTES // 10**6} MB, which is the limit.")

    @cached_property
    def text(self) -> str:
        data = self.data
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([-\w]+)", data[:200], re.IGNORECASE)
        known = marked_encoding(data) or self.reading.options.encoding or (declared and declared[1].decode())
        encoding = known or guessed_encoding(data)
        text = decode_as(data, str(self.path), encoding)
        if not known:
            example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[: 10**7])
            self.reading.note(
                f"read a file that is not Unicode as {encoding} (--encoding sets another)",
                [self.path.name, *(example.group().split() if example else ())],
            )
        return text

    @cached_property
    def xml(self) -> Any:
        """The root, with tags stripped of their namespaces; None if the file is not XML."""
        body = self.text.lstrip()
        if not re.match(
            "<" if self.suffix.endswith("ml") else r"(?i)<(\?xml|!|graphml|ewemodel|ecobase)", body
        ):
            return None
        try:
            root = ElementTree.fromstring(body)
        except DefusedXmlException:
            raise self.reading.error(
                "defines XML entities, which are refused. Save it without its DOCTYPE."
            ) from None
        except ParseError as error:
            line = error.position[0] + self.text.count("\n", 0, len(self.text) - len(body))
            raise self.reading.error(f"broken XML: {str(error).partition(':')[0]}.", line) from None
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        return root

    @cached_property
    def json(self) -> Any:
        """The document, with its numbers as text; None if the file is not JSON."""
        if self.suffix != ".json" and not re.match(r"\s*(\[\s*)?\{\s*\"", self.text[:1000]):
            return None
        try:
            return json.loads(self.text, parse_int=str, parse_float=str) or {}
        except json.JSONDecodeError as error:
            raise self.reading.error(f"broken JSON: {error.msg}.", error.lineno) from None
        except RecursionError:
            raise self.reading.error("this JSON is nested too deeply.") from None


def decode(data: bytes, name: str) -> str:
    """The text of a file, with "\\n" for every line end. `name` is used in errors."""
    return decode_as(data, name, marked_encoding(data) or guessed_encoding(data))


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the bytes themselves give away, if they do."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    if data.isascii():
        return "utf-8"
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    accents = len(text) - len(text.encode("ascii", errors="ignore")) - strays
    return "utf-8" if accents > 2 * strays else None


def guessed_encoding(data: bytes) -> str:
    """The likeliest legacy code page. Detectors err on nearly plain text, so the commonest is tried first."""
    western = data.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    telling = b" ".join(cell for cell in re.split(rb"[\r\n,;\t]", data) if not cell.isascii())[:100_000]
    best = from_bytes(telling, cp_isolation=_CODE_PAGES).best()
    if best is not None and "\ufffd" not in data.decode(best.encoding, errors="replace"):
        return best.encoding
    return "latin-1"


def decode_as(data: bytes, name: str, encoding: str) -> str:
    try:
        text = data.decode(encoding, errors="surrogateescape" if encoding.startswith("utf-8") else "strict")
    except LookupError:
        raise InputError(f"Unknown encoding '{encoding}'. Examples: utf-8, cp1250, mac_roman.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name}, line {line}: not valid {encoding}. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{name}: holds binary data, not text. Save it as UTF-8 text.")
    # Lines pasted into UTF-8 from an older file keep their Western code page.
    text = _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    # Files joined end to end keep their byte-order marks, and DOS tools end a file with Ctrl-Z.
    return re.sub(r"\r\r?\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")
