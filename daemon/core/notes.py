"""A user's note in the bench's record."""

from typing import Annotated

import msgspec

from temcal.daemon.core.readings import Record, event

LONGEST_NOTE = 2000


class Note(msgspec.Struct, frozen=True):
    text: Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_NOTE)]
    by: Annotated[str, msgspec.Meta(max_length=100)] = ""

    def event(self) -> Record:
        return event("note", self.text, by=self.by)
