"""Read settings back cheaply from an instrument that may lack some, and compare the replies."""

import re
from collections.abc import Callable, Iterator, Sequence

from temcal.drivers.link import Link
from temcal.drivers.replies import NUMBER, garbled

_LONGEST_LINE = 240
_QUERY_INTERRUPTED = -410
_COMPLAINT = re.compile(r'(?i)\W*(error|unknown|undefined|invalid)|-[1-4]\d\d\s*,\s*["A-Z]')
_SET_COMMAND = re.compile(r"([^\s;?*]+)\s+([^;]+?)(?:,\s*(\(@[^;]*\)))?")
_SYNONYMS = {"ON": "1", "OFF": "0", "FIX": "CW", "FIXED": "CW"}


def query_of(command: str) -> str:
    """Return the query that reads back what a command sets, or "" if there is no telling.

    >>> query_of("UNIT:TEMP C,(@101)"), query_of("INIT:CONT OFF"), query_of("ABOR")
    ('UNIT:TEMP? (@101)', 'INIT:CONT?', '')
    """
    match = _SET_COMMAND.fullmatch(command)
    return f"{match[1]}? {match[3] or ''}".strip() if match else ""


def plain(reply: str) -> str:
    """Return a reply without quotes or block header, and its numbers without padding."""
    text = re.sub(r"""^#\d+(?=\()|["']""", "", reply)
    fields = (field.strip() for field in text.split(","))
    return ",".join(f"{float(f):.12g}" if NUMBER.fullmatch(f) else f for f in fields)


def shows(reply: str, command: str) -> bool:
    """Return whether a reply shows what the command set, in any of SCPI's spellings.

    >>> shows("+0", "X OFF"), shows('"POWer:AVG"', 'X "POW:AVG"'), shows("DBMV", "X DBM")
    (True, True, False)
    """
    if not (match := _SET_COMMAND.fullmatch(command)):
        return True
    found, wanted = (
        plain(reply.partition(",(@")[0]).upper().split(","),
        plain(match[2]).upper().split(",")[0],
    )
    # A channel list gives a field for each channel. Otherwise later fields only add detail.
    return all(_same(field, wanted) for field in (found if match[3] else found[:1]))


def _same(found: str, wanted: str) -> bool:
    found, wanted = _SYNONYMS.get(found, found), _SYNONYMS.get(wanted, wanted)
    if number := NUMBER.match(wanted):
        return bool(NUMBER.fullmatch(found)) and float(found) == float(number[0])
    found_parts, wanted_parts = (re.findall(r"[A-Z]+|.", text) for text in (found, wanted))
    return len(found_parts) == len(wanted_parts) and all(
        a == b or ("DBM" not in (a, b) and (a.startswith(b) or b.startswith(a)))
        for a, b in zip(found_parts, wanted_parts, strict=True)
    )


class Reader:
    """Learns which queries an instrument answers, and whether it takes several in one line.

    `errors` empties the instrument's error queue, if it has one.
    """

    def __init__(self, link: Link, errors: Callable[[], list[tuple[int, str]]] = list) -> None:
        self.link = link
        self.errors = errors
        self.forget()

    def forget(self) -> None:
        self._lacking: set[str] = set()
        self._takes_compounds: bool | None = None

    def ask(self, query: str) -> str | None:
        """Return the reply, or None if the instrument has no such setting. It costs no timeout."""
        if query in self._lacking:
            return None
        for _ in range(2):  # Silence without an error may be a lost reply.
            lines = self.link.probe(query)
            if len(lines) == 1 and not _COMPLAINT.match(lines[0]):
                if not (lines[0].isascii() and lines[0].isprintable()):
                    raise garbled(lines[0], "a setting")
                return lines[0]
            codes = {code for code, _ in self.errors()}
            if _QUERY_INTERRUPTED in codes:
                return self.link.query(query)  # It was only slow.
            if codes := {code for code in codes if code > -400}:
                break
        # Any error but a command error depends on the state, such as on the head that is fitted.
        if all(-200 < code <= -100 for code in codes):
            self._lacking.add(query)
        return None

    def try_compounds(self, replies: dict[str, str]) -> None:
        """Find out, once, whether joined queries give these `replies` too."""
        if self._takes_compounds is None and len(replies) > 1:
            self._takes_compounds = False
            self._takes_compounds = all(
                [_fields(line) for line in self.link.probe(_joined(queries), thorough=True)]
                == [[replies[query] for query in queries]]
                for queries in _lines(list(replies))
            )
            self.errors()

    def ask_all(self, queries: Sequence[str]) -> list[str | None]:
        """Return the replies to queries that were answered before."""
        if not self._takes_compounds:
            return [self.link.query(query) for query in queries]
        replies: list[str | None] = []
        for line in _lines(queries):
            if len(fields := _fields(self.link.query(_joined(line)))) == len(line):
                replies += fields
            else:
                self.link.confirm()
                self.errors()
                replies += map(self.ask, line)
        return replies


def _lines(queries: Sequence[str]) -> Iterator[list[str]]:
    line: list[str] = []
    for query in queries:
        if line and len(_joined([*line, query])) > _LONGEST_LINE:
            yield line
            line = []
        line.append(query)
    if line:
        yield line


def _joined(queries: Sequence[str]) -> str:
    return ";".join([queries[0], *(q if q[0] in ":*" else f":{q}" for q in queries[1:])])


def _fields(reply: str) -> list[str]:
    return [field.strip() for field in reply.split(";")]
