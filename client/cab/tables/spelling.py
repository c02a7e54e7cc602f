"""What two headings, or two words, may differ by and still be the same."""

import re
import unicodedata

from cab.tables.vocabulary import UNITS

_BRACKETED = re.compile(r"(.+?)\s*[(\[{](.*)[)\]}]\W*", re.DOTALL)
_TRAILING = re.compile(r"(.+?)(?:\s+(?:in|en)\s+|[\s_,/]+|(?=[°º℃℉]))((?:[°º]|deg\s)?\s?[^\s_,/°º]+)")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060"))
_LONGEST = 200  # Anything longer is a remark.


def trimmed(text: str) -> str:
    return text.strip() if text.isascii() else text.translate(_INVISIBLE).strip()


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


def folded(text: str) -> str:
    """In lower case, with no accent, and one space for any punctuation: "No-Go" is "no go"."""
    return " ".join(re.findall(r"[^\W_]+", unaccented(text).casefold()))


def split_unit(heading: str) -> tuple[str, str]:
    """ "Time (h)" and "time_h" are both "time" in "h". Anything in brackets counts as a unit."""
    if len(heading) <= _LONGEST:
        if found := _BRACKETED.fullmatch(heading):
            return found[1], found[2].strip()
        if (found := _TRAILING.fullmatch(heading)) and known_unit(found[2]):
            return found[1], found[2]
    return heading, ""


def known_unit(text: str) -> str | None:
    """The symbol of a unit, however it is written."""
    key = folded(unicodedata.normalize("NFKC", text.replace("º", "°")).replace("%", "percent"))
    return UNITS.get(re.sub("^(in|en) ", "", key))
