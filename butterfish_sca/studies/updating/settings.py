"""A run's settings as single values, each under its path of keys."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from butterfish_sca.config.run import Run, open_run
from butterfish_sca.results import archive
from butterfish_sca.results.fit import Fit, origin

Assessment = str | Path | Mapping[str, Any] | Fit
Keys = tuple[str, ...]


def opened(source: Assessment) -> Assessment:
    """A saved fit as a Fit, and anything else as it is."""
    if isinstance(source, str | Path) and archive.is_saved(Path(source)):
        return archive.load(source)
    return source


def run_of(source: Assessment) -> Run:
    """Of a run file, bare data, settings, or a fit in memory or saved."""
    source = opened(source)
    if isinstance(source, Fit):
        return replace(origin(source).run, files=origin(source).run.detached().files.fork())
    return open_run(source)


def leaves(settings: Mapping[str, Any]) -> dict[Keys, Any]:
    """An empty table is a value too: `random = {}` means something."""
    found: dict[Keys, Any] = {}
    for key, value in settings.items():
        inner = leaves(value) if isinstance(value, Mapping) else {}
        found |= {(key, *keys): each for keys, each in inner.items()} or {(key,): value}
    return found


def set_leaf(settings: dict[str, Any], keys: Keys, value: Any) -> None:
    for key in keys[:-1]:
        settings = settings.setdefault(key, {})
    settings[keys[-1]] = settings.get(keys[-1], {}) if value == {} else value


def from_leaves(values: Mapping[Keys, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for keys, value in values.items():
        set_leaf(settings, keys, value)
    return settings
