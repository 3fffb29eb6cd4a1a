"""Settings as nested tables, before they are checked: making them plain, merging them, and moving their paths."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from butterfish_sca.config.schema import PATH_KEYS, SUITABILITIES
from butterfish_sca.errors import bad_input, suggest

REMOVE = "remove"  # in a set of changes, lists the keys to take out


def as_plain_values(value: Any) -> Any:
    """A copy in the types that TOML would have given: no arrays, tuples or paths, and no keys set to None."""
    if isinstance(value, Mapping):
        return {str(key): as_plain_values(item) for key, item in value.items() if item is not None}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [as_plain_values(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def merged(settings: Mapping[str, Any], changes: Mapping[str, Any], label: str) -> dict[str, Any]:
    """The settings with the changes made. `label` names the changes in messages.

    Tables merge key by key; anything else is replaced. `remove` lists dotted keys to take out first.
    """
    plain_settings = as_plain_values(settings)
    plain_changes = as_plain_values(changes)
    removals = plain_changes.pop(REMOVE, [])
    if not isinstance(removals, list):
        removals = [removals]
    for dotted_key in removals:
        _remove(plain_settings, str(dotted_key), label)
    return _merge(plain_settings, plain_changes)


def _merge(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _merge(old.get(key), value) for key, value in new.items()}


def _remove(settings: dict[str, Any], dotted_key: str, label: str) -> None:
    """Delete one key from the settings. Its last part may hold dots of its own, as a parameter's name does."""
    table = settings
    parts = dotted_key.split(".")
    while len(parts) > 1 and ".".join(parts) not in table and isinstance(table.get(parts[0]), dict):
        table = table[parts.pop(0)]
    key = ".".join(parts)
    if key not in table:
        raise bad_input(label, f"key '{REMOVE}'", f"the base run has no '{dotted_key}'. {suggest(parts[0], table)}")
    del table[key]


def rebased(settings: Any, written_in: Path, read_from: Path, key: str = "") -> Any:
    """Settings whose paths are relative to the folder `written_in`, with them relative to `read_from`.

    `key` is the key that these settings stand under, if they are a part of the whole.
    """
    if isinstance(settings, dict):
        table = {}
        for name, value in settings.items():
            stands_for = "data" if key == "stocks" else name  # a stock may be given as a path
            table[name] = rebased(value, written_in, read_from, stands_for)
        return table
    if isinstance(settings, list) and key == "history":
        return [rebased(path, written_in, read_from, key) for path in settings]
    is_path = key in PATH_KEYS and not (key == "suitability" and settings in SUITABILITIES)
    if isinstance(settings, str) and is_path and not Path(settings).is_absolute():
        try:
            return Path(os.path.relpath(written_in / settings, read_from)).as_posix()
        except ValueError:  # on Windows, no relative path leads to another drive
            return (written_in / settings).absolute().as_posix()
    return settings
