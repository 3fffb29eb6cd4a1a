"""A run's settings as single values, each under its path of keys."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from butterfish_sca.config.run import Run, open_run
from butterfish_sca.results import archive
from butterfish_sca.results.fit import Fit, origin

Assessment = str | Path | Mapping[str, Any] | Fit
Keys = tuple[str, ...]  # the parts of a dotted key, such as ("surveys", "spring", "cv")


def opened(source: Assessment) -> Assessment:
    """A saved fit as a Fit, and anything else as it is."""
    if isinstance(source, str | Path) and archive.is_saved(Path(source)):
        return archive.load(source)
    return source


def run_of(source: Assessment) -> Run:
    """The run of a run file, of bare data, of settings, or of a fit that is in memory or saved."""
    source = opened(source)
    if isinstance(source, Fit):
        run = origin(source).run
        return replace(run, files=run.detached().files.fork())  # the fit's stored files, without its notices
    return open_run(source)


def leaves(settings: Mapping[str, Any]) -> dict[Keys, Any]:
    """Every single value of the settings, by its keys. An empty table is a value too: `random = {}` means something."""
    values: dict[Keys, Any] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping) and value:
            for inner_keys, inner_value in leaves(value).items():
                values[(key, *inner_keys)] = inner_value
        else:
            values[(key,)] = value
    return values


def set_leaf(settings: dict[str, Any], keys: Keys, value: Any) -> None:
    """Put a value in the settings, with any tables that it needs. An empty table leaves one that is there as it is."""
    table = settings
    for key in keys[:-1]:
        table = table.setdefault(key, {})
    if value == {}:
        table.setdefault(keys[-1], {})
    else:
        table[keys[-1]] = value


def from_leaves(values: Mapping[Keys, Any]) -> dict[str, Any]:
    """The nested settings that have these single values."""
    settings: dict[str, Any] = {}
    for keys, value in values.items():
        set_leaf(settings, keys, value)
    return settings
