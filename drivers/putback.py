"""Remember an instrument's settings before they are changed, and put them back."""

import re
from collections.abc import Iterable

from temcal.drivers.readback import Reader, plain, shows

_PASSES = 4


class Originals:
    """Settings as they were found, by query. Only `keep_lasting` acts unless `wanted` is set."""

    def __init__(self, reader: Reader) -> None:
        self.wanted = False
        self._reader = reader
        self._groups: list[dict[str, str | None]] = []

    def __bool__(self) -> bool:
        return bool(self._groups)

    def forget(self) -> None:
        self._groups = []

    def keep(self, queries: Iterable[str]) -> None:
        """Read those not yet kept. They are put back before those of an earlier call."""
        if self.wanted:
            known = {query for group in self._groups for query in group}
            new = dict.fromkeys(query for query in queries if query and query not in known)
            if new:
                self._groups.append({q: self._reader.ask(q) for q in sorted(new, key=_rank)})

    def keep_lasting(self, query: str, command: str) -> None:
        """Keep a non-volatile setting that `command` is about to change."""
        if query and (reply := self._reader.ask(query)) and not shows(reply, command):
            if group := next((group for group in self._groups if query in group), None):
                group[query] = reply
            else:
                self._groups.append({query: reply})

    def put_back(self) -> list[str]:
        """Put every setting back, and return the commands that the instrument did not take."""
        failed: list[str] = []
        while self._groups:
            # One setting may move another, so go round until all are at rest.
            for _ in range(_PASSES):
                if not (moved := self._one_pass(self._groups[-1])):
                    break
            failed += moved
            self._groups.pop()
        return failed

    def _one_pass(self, group: dict[str, str | None]) -> list[str]:
        moved = []
        for query, old in group.items():
            if old is not None and self._reader.ask(query) != old:
                self._reader.link.write(command := _command(query, old))
                self._reader.errors()
                # A value that the instrument chooses by itself need not come out the same.
                if plain(group.get(query.replace("?", ":AUTO?")) or "") not in ("1", "ON"):
                    moved.append(command)
        return moved


def _rank(query: str) -> int:
    """CONF resets other settings, and setting a value flips its AUTO or its STAT."""
    return -1 if "CONF?" in query else 2 if "STAT?" in query else int("AUTO?" in query)


def _command(query: str, reply: str) -> str:
    header, _, channels = (part.strip() for part in query.partition("?"))
    value = re.sub(r"^#\d+(?=\()", "", reply)
    if plain(value) == "9.9e+37":
        value = "INF"
    if header.endswith("CONF"):
        function = value.strip('"')
        command = f"{header}:{function}" + (":NDEF" if function.isalpha() and not channels else "")
    else:
        command = f"{header} {value}"
    return f"{command}{',' if ' ' in command else ' '}{channels}" if channels else command
