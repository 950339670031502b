"""The ways in which a twin can be told to misbehave."""

from dataclasses import dataclass

REPLY_FAULTS = (
    "late",
    "split",
    "empty",
    "garbled",
    "endless",
    "doubled",
    "silent",
    "close",
    "reset",
)
VALUE_FAULTS = ("nan", "infinite", "overload")
LINK_FAULTS = ("refuse", "mute", "power-cycle")
FAULTS = REPLY_FAULTS + VALUE_FAULTS + LINK_FAULTS

NOT_A_NUMBER = 9.91e37
INFINITY = 9.9e37
SENTINELS = {"nan": NOT_A_NUMBER, "infinite": INFINITY}


@dataclass(frozen=True)
class Fault:
    kind: str
    once: bool = True
    delay_s: float = 3.0
    any_reply: bool = False

    def __post_init__(self) -> None:
        if self.kind not in FAULTS:
            raise ValueError(f"unknown fault {self.kind!r}: choose from {', '.join(FAULTS)}")
