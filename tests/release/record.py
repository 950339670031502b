"""Record a release: `python -m tests.release.record tests/frozen/COMMIT`.

It records the temcal that Python imports, so run it with the release checked out, or with the
release's `build/links` in PYTHONPATH. A part that the folder already has is left as it is.
"""

import json
import re
import sys
import tempfile
from pathlib import Path

import temcal.daemon
from tests.release import data, declared, observed


def write_json(file, content):
    """Indented, but with each array or object of plain values on one line."""
    text = json.dumps(content, indent=1, sort_keys=True, ensure_ascii=False)
    innermost = r"[\[{]\n(?:.*[^\[{\n]\n)+? *[\]}]"
    text = re.sub(innermost, lambda found: re.sub(r"(,?)\n *", _joint, found[0]), text)
    file.write_text(text + "\n", encoding="utf-8")


def _joint(found):
    return ", " if found[1] else ""


def record_surface(folder):
    with tempfile.TemporaryDirectory() as scratch:
        surface = {
            "python": declared.python_names(),
            "commands": declared.commands(),
            "settings": declared.settings(Path(scratch)),
            **observed.observe(Path(scratch)),
        }
    write_json(folder / "public.json", surface)


def main(folder):
    print(f"Recording {Path(temcal.daemon.__file__).resolve().parents[1]}")
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "public.json").exists():
        record_surface(folder)
    if not (folder / "bench").exists():
        data.freeze(folder)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
