"""Names that are safe in an MQTT topic, a line of InfluxDB's protocol, a query and a file name."""

import re

ROLES = ("acquire", "record", "analyze", "alert", "web")

DERIVED_UNITS = {
    "field": "V/m",
    "c_r": "(V/m)/√W",
    "c_r_corrected": "(V/m)/√W",
    "c_r_uncertainty": "%",
    "probe_corrected": "dBm",
    "through_check": "dB",
    "reflection": "1",
}

MEASURED_UNITS = {
    "probe": "dBm",
    "forward": "dBm",
    "reflected": "dBm",
    "through": "dBm",
    "room": "degC",
    "cell": "degC",
    "counter": "Hz",
}

_NAME = re.compile(r"\w[\w.-]{0,63}")


def is_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def checked_name(text: str) -> str:
    if not is_name(text):
        raise ValueError(
            f"{text!r} cannot be a name in a topic or a database. "
            'Use up to 64 letters, digits, "_", "-" and ".", and start with a letter or digit.'
        )
    return text
