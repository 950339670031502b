"""SCPI's grammar: headers, compound lines and parameters."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

ERROR_TEXTS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -200: "Execution error",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -214: "Trigger deadlock",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -231: "Data questionable",
    -241: "Hardware missing",
    -256: "File name not found",
    -350: "Queue overflow",
}

UNITS = {
    "": {},
    "Hz": {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9},
    "s": {"S": 1.0, "MS": 1e-3, "US": 1e-6},
    "dB": {"DB": 1.0},
    "dBm": {"DBM": 1.0},
    "ohm": {"OHM": 1.0},
    "%": {"PCT": 1.0},
}

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)", re.ASCII)
_NODE = re.compile(r"(\[?):?([*A-Za-z0-9|]+)(#?)\]?")


class Refusal(Exception):
    """A command that the instrument does not carry out. It goes to the error queue."""

    def __init__(self, code: int, text: str = "") -> None:
        self.code = code
        self.text = text or ERROR_TEXTS[code]
        super().__init__(f"{code}, {self.text}")


def short_form(mnemonic: str) -> str:
    return "".join(letter for letter in mnemonic if not letter.islower())


@cache
def header_regex(pattern: str) -> re.Pattern[str]:
    """Compile a header as manuals print it, with `#` for a suffix: `[SENSe#]:FREQuency?`."""
    regex = ""
    for optional, names, suffix in _NODE.findall(pattern):
        forms = [form for name in names.split("|") for form in (name.upper(), short_form(name))]
        node = f":(?:{'|'.join(map(re.escape, forms))})" + (r"(\d{0,4})" if suffix else "")
        regex += f"(?:{node})?" if optional else node
    return re.compile(regex + (r"\?" if pattern.endswith("?") else ""), re.ASCII)


def split(text: str, separator: str) -> list[str]:
    """Split, but not inside quotes or a channel list."""
    parts, closer = [""], ""
    for letter in text:
        if letter == separator and not closer:
            parts.append("")
            continue
        if letter == closer:
            closer = ""
        elif not closer:
            closer = {'"': '"', "'": "'", "(": ")"}.get(letter, "")
        parts[-1] += letter
    return [part.strip() for part in parts]


def commands(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each command's full header and its parameters.

    After a semicolon, a header without a leading colon stays in the branch of the one before.
    """
    branch = ":"
    for command in filter(None, split(line, ";")):
        header, *rest = command.split(maxsplit=1)
        header = header.upper()
        if header.startswith("*"):
            header = ":" + header
        else:
            header = header if header.startswith(":") else branch + header
            branch = header[: header.rindex(":") + 1]
        yield header, split(rest[0], ",") if rest else []


@dataclass(frozen=True)
class Number:
    lowest: float
    highest: float
    unit: str = ""

    def __call__(self, text: str) -> float:
        text = text.upper()
        if text in ("MIN", "MINIMUM"):
            return self.lowest
        if text in ("MAX", "MAXIMUM"):
            return self.highest
        match = _NUMBER.fullmatch(text)
        if not match:
            raise Refusal(-104)
        if match[2] and match[2] not in UNITS[self.unit]:
            raise Refusal(-131)
        value = float(match[1]) * UNITS[self.unit].get(match[2], 1.0)
        if not self.lowest <= value <= self.highest:
            raise Refusal(-222)
        return value


@dataclass(frozen=True)
class Count:
    lowest: int
    highest: int

    def __call__(self, text: str) -> int:
        return round(Number(self.lowest, self.highest)(text))


class Choice:
    """One of some mnemonics, given long or short and kept short."""

    def __init__(self, *mnemonics: str) -> None:
        self._short = {
            form: short_form(name)
            for name in mnemonics
            for form in (name.upper(), short_form(name))
        }

    def __call__(self, text: str) -> str:
        if text.upper() not in self._short:
            raise Refusal(-224)
        return self._short[text.upper()]


def flag(text: str) -> bool:
    return Choice("ON", "OFF", "1", "0")(text) in ("ON", "1")


def quoted(text: str) -> str:
    if len(text) < 2 or text[0] not in "\"'" or text[-1] != text[0]:
        raise Refusal(-104)
    return text[1:-1]


def is_default(text: str) -> bool:
    return text.upper() in ("DEF", "DEFAULT")


def channel_list(text: str) -> list[int]:
    """The channels of `(@101,103:105)`, in the order written."""
    if not (text.startswith("(@") and text.endswith(")")):
        raise Refusal(-104)
    channels: list[int] = []
    for item in text[2:-1].split(",") if text[2:-1].strip() else []:
        match = re.fullmatch(r"(\d{1,3})(?::(\d{1,3}))?", item.strip(), re.ASCII)
        if not match:
            raise Refusal(-102)
        channels += range(int(match[1]), int(match[2] or match[1]) + 1)
    return channels


def scientific(value: float, digits: int, exponent_digits: int = 2, sign: str = "+") -> str:
    mantissa, exponent = f"{value:{sign}.{digits}E}".split("E")
    return f"{mantissa}E{int(exponent):+0{exponent_digits + 1}d}"
