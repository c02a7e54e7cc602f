"""From the bytes of a text file to UTF-8."""

import codecs
import re

from cab.tables.sheet import spec_line
from cab_shared.errors import InputError

# UTF-32 first: its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
WESTERN = "Windows-1252"
# What Western text in that code page does not hold, but other code pages and damaged UTF-8 do: rare signs,
# words with no plain letter, a sign inside a word, a UTF-8 pair.
_NOT_WESTERN = re.compile(
    rb"[\x81-\x84\x86-\x88\x8a\x8b\x8d-\x90\x98\x9a\x9b\x9d-\x9f\xa1\xa4-\xa6\xa8\xac\xaf\xb8]"
    rb"|[\xc0-\xff]{4}|[a-z][\xa3\xb3\xb9\xbc-\xbf][a-z]|[\xc2\xc3][\x80-\xbf]"
)


def marked_encoding(content: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)


def to_utf8(content: bytes, given: str | None, name: str) -> tuple[bytes, str | None]:
    """The text with no byte order mark, and its encoding where that was not UTF-8."""
    encoding = marked_encoding(content) or _unmarked_utf16(content)
    if encoding is None and not content.isascii() and not _is_utf8(content):
        encoding = given or _western(content, name)
    if encoding:
        try:
            content = content.decode(encoding).lstrip("\ufeff").encode()
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{name}, line {line}: this is not {encoding} text; save the table as CSV (UTF-8)"
            ) from None
    if (fault := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, fault) + 1
        raise InputError(f"{name}, line {line}: this is not text; save the table as CSV or xlsx")
    return content, None if encoding == "UTF-8" else encoding


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:200]
    for encoding, high_bytes in (("UTF-16LE", head[1::2]), ("UTF-16BE", head[::2])):
        if high_bytes.count(0) > len(head) / 3:
            return encoding
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _western(content: bytes, name: str) -> str:
    """Digits are the same in every code page, so only words hang on this; the user is told."""
    if b"\0" not in content and (odd := _NOT_WESTERN.search(content)):
        line = content.count(b"\n", 0, odd.start()) + 1
        raise InputError(
            f"{name}, line {line}: {odd[0]!r} is neither UTF-8 nor likely {WESTERN}; save the table as CSV "
            f"(UTF-8), or name its encoding (cp1250, cp1251, cp850, mac-roman...) in the spec:"
            + spec_line("table", encoding="cp1250")
        )
    return "latin-1" if b"\0" in content else WESTERN
