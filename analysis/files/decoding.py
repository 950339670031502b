"""Detect a text file's encoding."""

import codecs
import re

from temcal.analysis.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Most Western text also decodes as Shift-JIS. But it has neither the bytes that Windows-1252
# leaves unused, nor two of the common Japanese characters in a row.
_JAPANESE = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|(?:[\x82-\x9f][\x40-\xfc]){2}")
# The signs and common characters of GBK and CP949, as pairs of bytes.
_PAIR = re.compile(rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]")
_DEGREE_SIGNS = {"gbk": {b"\xa1\xe6", b"\xa1\xe3"}, "cp949": {b"\xa1\xc9", b"\xa1\xc6"}}


def detect_encoding(head: bytes, given: str | None) -> str:
    if given is not None:
        try:
            "".encode(given)
        except (LookupError, ValueError):
            raise InputError(
                f'--encoding: "{given}" is not known. Try utf-8, utf-16, cp1252 or shift-jis.'
            ) from None
        name = codecs.lookup(given).name
        return {"utf-8": "utf-8-sig", "shift_jis": "cp932"}.get(name, name)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2000:2].count(0), head[1:2000:2].count(0)
    if abs(even - odd) > min(len(head), 2000) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(head, "utf-8"):
        return "utf-8"
    if _JAPANESE.search(head) and _decodes(head, "cp932"):
        return "cp932"
    # One damaged byte must not turn every degree sign of a UTF-8 file into two letters.
    as_utf8 = head.decode("utf-8", "replace")
    damaged = as_utf8.count("\ufffd")
    sound = len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - damaged
    if sound <= 2 * damaged and (asian := _chinese_or_korean(head)):
        return asian
    return "utf-8" if sound >= damaged else "cp1252"


def _chinese_or_korean(head: bytes) -> str | None:
    runs = re.findall(rb"[\x80-\xff]+", head)
    pairs = [run[at : at + 2] for run in runs for at in range(0, len(run), 2)]
    common = set(filter(_PAIR.fullmatch, pairs))
    if len(common) < 0.8 * len(set(pairs)):  # Western accents mostly stand alone
        return None
    by_sign = [name for name, signs in _DEGREE_SIGNS.items() if signs & common]
    by_range = "gbk" if max(common) >= b"\xc9" else "cp949"  # Hangul ends at C8
    return by_sign[0] if by_sign else by_range if max(map(len, runs)) >= 4 else None


def _decodes(head: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return False
    return True
