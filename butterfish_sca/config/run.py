"""A run: its settings, checked against the schema, and the files that they name."""

import hashlib
import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from butterfish_sca.config.merging import as_plain_values, merged, rebased
from butterfish_sca.config.schema import PATH_KEYS, Config
from butterfish_sca.config.validation import place_of_key, validated
from butterfish_sca.data import memory
from butterfish_sca.data.files import Files, normal_path, open_file
from butterfish_sca.data.read import data_format
from butterfish_sca.data.text import file_stem
from butterfish_sca.errors import InputError, bad_input

# A saved fit keeps the likelihood that it was fitted with. Version 1 let a selectivity parameter move with a random
# effect though [parameters] fixed it, and gave prey the weights of a closed fishery. For ASAP3 it counted some
# constants for every term, left q unbounded, and let a predator have any composition likelihood. docs/upgrading.md
# lists what version 3 corrects.
MODEL_VERSION = 3
DEEPEST_NESTING = 10  # of run files that name others; a judgement, beyond which they must do so in a circle

StockFiles = dict[str, tuple[str, str]]  # by stock: the label and the text of its own run file


@dataclass(frozen=True)
class Run:
    """All that defines a fit: the settings, and the files from which its data are read."""

    settings: dict[str, Any]  # as typed
    config: Config  # the same, checked and with all defaults
    files: Files
    label: str  # how messages name the run file
    text: str = ""  # the run file, for line numbers
    model_version: int = MODEL_VERSION
    stock_files: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # each one's label and text

    def __post_init__(self) -> None:
        self.files.earlier_rules = self.model_version < 3

    def fault(self, key: str, cause: str) -> InputError:
        """The error that names this dotted key, and its line in the run file."""
        return bad_input(self.label, place_of_key(self.text, key.split(".")), cause)

    @property
    def digest(self) -> str:
        """A checksum of the settings, the files read so far and the model version."""
        identity = [self.settings, self.files.checksums(), self.model_version]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    def detached(self) -> "Run":
        """This run with only the files read so far, so that it no longer depends on the disk."""
        return replace(self, files=Files(None, dict(self.files.contents), list(self.files.notices)))

    def changed(self, changes: Mapping[str, Any], label: str | None = None) -> "Run":
        """A new run with these changes merged into the settings. `label` names it in messages."""
        label = label or self.label
        files = self.files.fork()
        changes, _ = _from_python(changes, files, self.config)
        settings = merged(self.settings, changes, label)
        return Run(settings, validated(Config, settings, label), files, label, model_version=self.model_version)


def open_run(source: str | Path | Mapping[str, Any]) -> Run:
    """The run of a run file, of bare data, or of settings whose paths are relative to the working folder."""
    if isinstance(source, Mapping):
        label = "the settings"
        files = Files(Path.cwd())
        settings, stock_files = _from_python(source, files)
        return Run(settings, validated(Config, settings, label), files, label, stock_files=stock_files)

    label = str(source)
    files, name = open_file(source)
    if not name.lower().endswith(".toml"):
        return _run_of_bare_data(files, name, label)
    settings, text, stock_files = _read_run_file(files, name)
    return Run(settings, validated(Config, settings, label, text), files, label, text, stock_files=stock_files)


def _run_of_bare_data(files: Files, name: str, label: str) -> Run:
    """The default run of data without a run file. An ASAP3 file is fitted as ASAP3 would fit it."""
    file_names = files.listing(name) or []
    has_natural_mortality = any(file.lower().startswith(("natural", "nm.")) for file in file_names)
    if "saved_fit.zip" in file_names and not has_natural_mortality:
        raise bad_input(label, "", "this folder holds a saved fit. To fit anew, give the run file or the data")
    model = "asap3" if data_format(files, name) == "asap3" else "state-space"
    settings: dict[str, Any] = {"data": name, "model": model}
    return Run(settings, Config(**settings), files, label)


# Settings given in Python


def _from_python(
    settings: Mapping[str, Any], files: Files, base: Config | None = None
) -> tuple[dict[str, Any], StockFiles]:
    """The settings as a run file would have them, and the stocks' run files. They may be changes to a `base`."""
    with_paths = _with_tables_stored(settings, (), files, base)
    return _with_stocks_read(as_plain_values(with_paths), files)


def _with_tables_stored(value: Any, keys: tuple[str, ...], files: Files, base: Config | None) -> Any:
    """The setting at `keys`, with each pandas table put among the `files`, and its path in its place.

    Tables under `data` replace those of the `base` run's folder.
    """
    if isinstance(value, Mapping):
        match keys:
            case ("data",):
                return memory.store_folder(files, value, base.data if base else None)
            case ("stocks", stock, "data"):
                base_folder = base.stocks[stock].data if base and stock in base.stocks else None
                return memory.store_folder(files, value, base_folder, f"stocks/{file_stem(stock)}")
        return {key: _with_tables_stored(item, (*keys, str(key)), files, base) for key, item in value.items()}
    if not memory.is_table(value):
        return value
    if keys == ("data",):
        raise bad_input("the settings", "key 'data'", 'give its tables by name: {"catch": ..., "index": ...}')
    if keys[-1] not in PATH_KEYS:
        raise bad_input("the settings", f"key '{'.'.join(keys)}'", "a table can stand only where a file can")
    return memory.store_table(files, ".".join(map(file_stem, keys)), value)


# Run files


class _RunFile(NamedTuple):
    settings: dict[str, Any]
    text: str
    stock_files: StockFiles


def _read_run_file(files: Files, name: str, depth: int = 0) -> _RunFile:
    """A run file, with its settings merged over those of any file that it extends.

    `depth` counts the run files that led to this one.
    """
    folder = Path(name).parent
    settings, text = read_toml(files, name)
    settings, stock_files = _with_stocks_read(settings, files, folder, depth)
    parent = settings.pop("extends", None)
    if parent is None:
        return _RunFile(settings, text, stock_files)
    if not isinstance(parent, str) or depth > DEEPEST_NESTING:
        cause = "it must name another run file, and not in a circle"
        raise bad_input(files.label(name), place_of_key(text, ["extends"]), cause)
    inherited = _read_run_file(files, normal_path(str(folder / parent)), depth + 1).settings
    inherited = rebased(inherited, written_in=Path(normal_path(parent)).parent, read_from=Path())
    return _RunFile(merged(inherited, settings, files.label(name)), text, stock_files)


def _with_stocks_read(
    settings: dict[str, Any], files: Files, folder: Path = Path(), depth: int = 0
) -> tuple[dict[str, Any], StockFiles]:
    """The settings with each stock's own settings in place of its path from `folder`; and those stocks' run files."""
    if not isinstance(settings.get("stocks"), dict):
        return settings, {}
    stocks = dict(settings["stocks"])
    stock_files = {}
    for stock, path in settings["stocks"].items():
        if not isinstance(path, str):  # its settings are here already
            continue
        if not path.lower().endswith(".toml"):
            stocks[stock] = {"data": path}
            continue
        name = normal_path(str(folder / path))
        label = files.label(name)
        if depth > DEEPEST_NESTING:
            raise bad_input(label, "key 'stocks'", "these run files name each other in a circle")
        run_file = _read_run_file(files, name, depth + 1)
        validated(Config, run_file.settings, label, run_file.text)  # so that a fault names the stock's own file
        stocks[stock] = rebased(run_file.settings, written_in=Path(normal_path(path)).parent, read_from=Path())
        stock_files[stock] = (label, run_file.text)
    return settings | {"stocks": stocks}, stock_files


def read_toml(files: Files, name: str) -> tuple[dict[str, Any], str]:
    """A TOML file's settings, and its text."""
    text = files.text(name)
    try:
        return tomllib.loads(text), text
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " In a path, use / in place of \\." if re.search("escape|hex", str(error), re.IGNORECASE) else ""
        raise bad_input(files.label(name), "", f"not valid TOML: {error}.{hint}") from None


def toml_key(name: str) -> str:
    """A name as a key of a TOML file: in quotes, unless it needs none."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def toml_text(settings: Mapping[str, Any]) -> str:
    """The text of a TOML file with these settings."""
    import tomli_w

    return tomli_w.dumps(settings)
