"""What a later version has taken from a release's public surface. Additions are free."""


def _json_losses(old, new):
    for path, types in old.items():
        before, now = set(types) - {"null"}, set(new.get(path, ())) - {"null"}
        if "number" in before:  # whoever reads a number can read an integer
            before, now = ({kind.replace("integer", "number") for kind in s} for s in (before, now))
        if path not in new:
            yield f"{path} is gone"
        elif before and before != now:
            yield f"{path} was {' or '.join(types)}, and is {' or '.join(new[path])}"


def _entry_losses(old, new):
    for key in ("kind", "position", "default"):
        if key in old and (key not in new or new[key] != old[key]):
            yield f"its {key} was {old[key]!r}, and is {new.get(key, 'gone')!r}"
    if new.get("required") and not old.get("required"):
        yield "it is now required"
    for item in old.get("includes", ()):
        if item not in new.get("includes", ()):
            yield f"{item} is gone"
    if (columns := old.get("columns")) and new.get("columns", [])[: len(columns)] != columns:
        yield f"its columns were {columns}, and are {new.get('columns')}"
    yield from _json_losses(old.get("json", {}), new.get("json", {}))
    yield from losses(old.get("parameters", {}), new.get("parameters", {}))
    for name, parameter in new.get("parameters", {}).items():
        if parameter.get("required") and name not in old.get("parameters", {}):
            yield f"{name} is new and required"


def losses(old, new):
    """One line for each removal or change. Both map names to descriptions."""
    found = []
    for name, entry in old.items():
        if name in new:
            found += [f"{name}: {loss}" for loss in _entry_losses(entry, new[name])]
        else:
            found.append(f"{name} is gone")
    return found
