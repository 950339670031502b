"""How a command is declared, and the commands that every role offers."""

from dataclasses import dataclass
from typing import Annotated, Any, Generic, Protocol, TypeVar, get_args

from msgspec import Meta, Struct

A = TypeVar("A", bound=Struct)
R = TypeVar("R")

LONGEST_TEXT = 2000

Name = Annotated[str, Meta(min_length=1, max_length=200)]
FreeText = Annotated[str, Meta(max_length=LONGEST_TEXT)]


@dataclass(eq=False)
class Command(Generic[A, R]):
    """Declared as `Command[Request, Reply](role, name)`, and used by the role and its callers."""

    role: str
    name: str
    timeout_s: float = 10.0
    recorded: bool = True
    """Whether each use is stored as an event. Only a command that changes nothing may omit it."""

    @property
    def request_type(self) -> Any:
        return get_args(vars(self)["__orig_class__"])[0]

    @property
    def reply_type(self) -> Any:
        return get_args(vars(self)["__orig_class__"])[1]


class Call(Protocol):
    """Sends a command, and returns its reply."""

    async def __call__(self, command: Command[A, R], request: A, /) -> R: ...


class NoArguments(Struct, frozen=True):
    pass


class Note(Struct, frozen=True):
    text: Annotated[str, Meta(min_length=1, max_length=LONGEST_TEXT)]
    by: Annotated[str, Meta(max_length=200)] = ""


def note_command(role: str) -> Command[Note, None]:
    """Journals a user's note."""
    return Command[Note, None](role, "note")


def refill_command(role: str) -> Command[NoArguments, int]:
    """Sends the role's whole journal again. The reply counts its readings and records."""
    return Command[NoArguments, int](role, "refill")
