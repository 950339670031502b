"""Passwords and tokens, which are read when needed and never shown."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from temcal.daemon.config.schema import MENTIONS, Mentions, path, text
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.redaction import register_secret


@dataclass(frozen=True)
class Secret:
    value: str | None = field(default=None, repr=False)
    file: Path | None = None
    variable: str | None = None

    def reveal(self) -> str:
        """Read it afresh, so that a corrected file takes effect without a restart."""
        if self.file is not None:
            try:
                value = self.file.read_text(encoding="utf-8-sig").strip("\r\n")
            except (OSError, UnicodeError) as error:
                why = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
                raise UsageError(
                    f"Cannot read the secret in {self.file}: {why}. "
                    "Check the file, and that this user may read it."
                ) from None
        elif self.variable is not None:
            if self.variable not in os.environ:
                raise UsageError(
                    f"Set the environment variable {self.variable}: it holds a secret."
                )
            value = os.environ[self.variable]
        else:
            value = self.value or ""
        register_secret(value)
        return value


def secret(given: object) -> Secret:
    match given:
        case str():
            return Secret(value=given)
        case {"file": file, **rest} if not rest:
            return Secret(file=path(file))
        case {"env": variable, **rest} if not rest:
            MENTIONS.get(Mentions()).variables.append(text(variable))
            return Secret(variable=text(variable))
    raise ValueError('write it as "text", { file = "path" } or { env = "VARIABLE" }.')
