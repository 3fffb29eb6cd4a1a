"""A sensitivity set: named changes to a base run, or a grid of them."""

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import Field

from butterfish_sca.config.run import Run, open_run, read_toml, rebased, validated
from butterfish_sca.config.schema import Section
from butterfish_sca.data.files import open_file
from butterfish_sca.errors import bad_input

BASE = "base"
MAX_RUNS = 2000


class RunSet(Section):
    base: str
    peels: int | None = Field(None, ge=0, le=100)
    runs: dict[str, dict[str, Any]] = {}
    grid: dict[str, Any] = {}


def open_run_set(path: str | Path) -> dict[str, Run]:
    """The runs by name, the base run first."""
    files, name = open_file(path)
    settings, text = read_toml(files, name)
    own = validated(RunSet, settings, str(path), text)
    base_path = Path(path).parent / own.base
    base = open_run(base_path)
    if own.peels is not None:
        base = base.changed({"retrospective": {"peels": own.peels}})
    runs = {BASE: base}
    for run_name, changes in itertools.chain(own.runs.items(), _grid(str(path), own.grid)):
        if run_name in runs:
            raise bad_input(path, f"run '{run_name}'", "this name is taken")
        runs[run_name] = base.changed(
            rebased(changes, Path(path).parent, base_path.parent), f"{path} (run '{run_name}')"
        )
    return runs


def _axes(label: str, table: dict[str, Any], keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    for key, value in table.items():
        # Parameter names keep their dots; any other quoted key is a path through the tables.
        parts = (*keys, *key.split("."))
        parts = (*parts[:2], ".".join(parts[2:])) if parts[0] == "parameters" and len(parts) > 3 else parts
        if isinstance(value, dict):
            yield from _axes(label, value, parts)
        elif isinstance(value, list) and value:
            yield parts, value
        else:
            raise bad_input(label, f"key 'grid.{'.'.join(parts)}'", "give a list of the values to try")


def _grid(label: str, grid: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    axes = dict(_axes(label, grid))
    if math.prod(map(len, axes.values())) > MAX_RUNS:
        raise bad_input(label, "key 'grid'", f"over the limit of {MAX_RUNS} runs")
    for values in itertools.product(*axes.values()) if axes else ():
        changes: dict[str, Any] = {}
        for keys, value in zip(axes, values, strict=True):
            table = changes
            for key in keys[:-1]:
                table = table.setdefault(key, {})
            table[keys[-1]] = value
        shown = (value if isinstance(value, str) else json.dumps(value, default=str) for value in values)
        yield ", ".join(f"{'.'.join(keys)}={value}" for keys, value in zip(axes, shown, strict=True)), changes
