"""A sensitivity set: named changes to a base run, or a grid of them."""

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import Field

from butterfish_sca.config.merging import rebased
from butterfish_sca.config.run import Run, open_run, read_toml
from butterfish_sca.config.section import Section
from butterfish_sca.config.validation import KeyPath, validated
from butterfish_sca.data.files import open_file
from butterfish_sca.errors import bad_input

BASE = "base"  # the base run's name in a set
MAX_RUNS = 2000  # in a grid; a judgement


class RunSet(Section):
    """The keys of a set's file."""

    base: str
    peels: int | None = Field(None, ge=0, le=100)
    runs: dict[str, dict[str, Any]] = {}
    grid: dict[str, Any] = {}


def open_run_set(path: str | Path) -> dict[str, Run]:
    """The set's runs by name, the base run first."""
    files, file_name = open_file(path)
    settings, text = read_toml(files, file_name)
    run_set = validated(RunSet, settings, str(path), text)
    folder = Path(path).parent
    base_path = folder / run_set.base
    base = open_run(base_path)
    if run_set.peels is not None:
        base = base.changed({"retrospective": {"peels": run_set.peels}})

    runs = {BASE: base}
    for name, changes in itertools.chain(run_set.runs.items(), _runs_of_grid(str(path), run_set.grid)):
        if name in runs:
            raise bad_input(path, f"run '{name}'", "this name is taken")
        changes = rebased(changes, written_in=folder, read_from=base_path.parent)
        runs[name] = base.changed(changes, f"{path} (run '{name}')")
    return runs


def _axes(label: str, table: dict[str, Any], parent: KeyPath = ()) -> dict[KeyPath, list[Any]]:
    """The values to try for each key of the grid, or of its table at `parent`."""
    axes = {}
    for key, value in table.items():
        # Parameter names keep their dots; any other quoted key is a path through the tables.
        keys = (*parent, *key.split("."))
        if keys[0] == "parameters" and len(keys) > 3:
            keys = (*keys[:2], ".".join(keys[2:]))
        if isinstance(value, dict):
            axes.update(_axes(label, value, keys))
        elif isinstance(value, list) and value:
            axes[keys] = value
        else:
            raise bad_input(label, f"key 'grid.{'.'.join(keys)}'", "give a list of the values to try")
    return axes


def _runs_of_grid(label: str, grid: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The name and the changes of a run for each combination of the grid's values."""
    axes = _axes(label, grid)
    if not axes:
        return
    if math.prod(len(values) for values in axes.values()) > MAX_RUNS:
        raise bad_input(label, "key 'grid'", f"over the limit of {MAX_RUNS} runs")
    for combination in itertools.product(*axes.values()):
        changes: dict[str, Any] = {}
        name_parts = []
        for keys, value in zip(axes, combination, strict=True):
            table = changes
            for key in keys[:-1]:
                table = table.setdefault(key, {})
            table[keys[-1]] = value
            shown = value if isinstance(value, str) else json.dumps(value, default=str)
            name_parts.append(f"{'.'.join(keys)}={shown}")
        yield ", ".join(name_parts), changes
