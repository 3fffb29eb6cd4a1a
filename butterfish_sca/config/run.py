"""A run: its settings, checked against the schema, and the files that they name."""

import hashlib
import json
import os
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from butterfish_sca.config.schema import PATH_KEYS, SUITABILITIES, Config
from butterfish_sca.data import memory
from butterfish_sca.data.files import Files, normal_path, open_file
from butterfish_sca.data.read import data_format
from butterfish_sca.data.text import file_stem
from butterfish_sca.errors import InputError, bad_input, suggest

Model = TypeVar("Model", bound=BaseModel)
# A saved fit keeps the likelihood that it was fitted with. Version 1 let a selectivity parameter move with a random
# effect though [parameters] fixed it, and gave prey the weights of a closed fishery. For ASAP3 it counted some
# constants for every term, left q unbounded, and let a predator have any composition likelihood. docs/upgrading.md
# lists what version 3 corrects.
MODEL_VERSION = 3
REMOVE = "remove"  # in a set of changes, lists the keys to take out


@dataclass(frozen=True)
class Run:
    settings: dict[str, Any]  # as typed
    config: Config
    files: Files
    label: str  # how messages name the run file
    text: str = ""  # the run file, for line numbers
    model_version: int = MODEL_VERSION
    stock_files: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # each one's label and text

    def __post_init__(self) -> None:
        self.files.earlier_rules = self.model_version < 3

    def fault(self, key: str, cause: str) -> InputError:
        return bad_input(self.label, _place(self.text, key.split(".")), cause)

    @property
    def digest(self) -> str:
        """Of the settings and of the files read so far."""
        identity = [self.settings, self.files.checksums(), self.model_version]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    def detached(self) -> "Run":
        """This run with only the files read so far, so that it no longer depends on the disk."""
        return replace(self, files=Files(None, dict(self.files.contents), list(self.files.notices)))

    def changed(self, changes: Mapping[str, Any], label: str | None = None) -> "Run":
        label, files = label or self.label, self.files.fork()
        changes = _with_stocks(_plain(_tables_stored(changes, files, self.config)), files)[0]
        settings = merged(self.settings, changes, label)
        return Run(settings, validated(Config, settings, label), files, label, model_version=self.model_version)


def _tables_stored(settings: Mapping[str, Any], files: Files, old: Config | None = None) -> dict[str, Any]:
    """The settings with a path in place of each pandas table. Tables under `data` replace those of that folder."""

    def stored(value: Any, keys: tuple[str, ...]) -> Any:
        if keys == ("data",) and isinstance(value, Mapping):
            return memory.store_folder(files, value, old.data if old else None)
        if keys[::2] == ("stocks", "data") and len(keys) == 3 and isinstance(value, Mapping):
            over = old.stocks[keys[1]].data if old and keys[1] in old.stocks else None
            return memory.store_folder(files, value, over, f"stocks/{file_stem(keys[1])}")
        if isinstance(value, Mapping):
            return {key: stored(each, (*keys, str(key))) for key, each in value.items()}
        if not memory.is_table(value):
            return value
        if keys == ("data",):
            raise bad_input("the settings", "key 'data'", 'give its tables by name: {"catch": ..., "index": ...}')
        if keys[-1] not in PATH_KEYS:
            raise bad_input("the settings", f"key '{'.'.join(keys)}'", "a table can stand only where a file can")
        return memory.store_table(files, ".".join(map(file_stem, keys)), value)

    return stored(settings, ())


def open_run(source: str | Path | Mapping[str, Any]) -> Run:
    """From a run file, from bare data, or from settings with paths relative to the working folder."""
    if isinstance(source, Mapping):
        files = Files(Path.cwd())
        settings, stocks = _with_stocks(_plain(_tables_stored(source, files)), files)
        return Run(settings, validated(Config, settings, "the settings"), files, "the settings", stock_files=stocks)
    files, name = open_file(source)
    if not name.lower().endswith(".toml"):
        listed = files.listing(name) or []
        if "saved_fit.zip" in listed and not any(each.lower().startswith(("natural", "nm.")) for each in listed):
            raise bad_input(source, "", "this folder holds a saved fit. To fit anew, give the run file or the data")
        model = "asap3" if data_format(files, name) == "asap3" else "state-space"
        settings = {"data": name, "model": model}
        return Run(settings, Config(**settings), files, str(source))
    stocks = {}
    settings, text = _extended(files, name, stock_files=stocks)
    return Run(settings, validated(Config, settings, str(source), text), files, str(source), text, stock_files=stocks)


def _with_stocks(
    settings: dict[str, Any], files: Files, folder: Path = Path(), depth: int = 0
) -> tuple[dict[str, Any], dict[str, tuple[str, str]]]:
    """With each stock's own settings in place of its path from `folder`; and those run files' labels and texts."""
    if not isinstance(settings.get("stocks"), dict):
        return settings, {}
    stocks, opened = dict(settings["stocks"]), {}
    for name, path in stocks.items():
        if isinstance(path, str) and not path.lower().endswith(".toml"):
            stocks[name] = {"data": path}
        elif isinstance(path, str):
            whole = normal_path(str(folder / path))
            if depth > 10:
                raise bad_input(files.label(whole), "key 'stocks'", "these run files name each other in a circle")
            own, text = _extended(files, whole, depth + 1)
            validated(Config, own, files.label(whole), text)
            stocks[name], opened[name] = (
                rebased(own, Path(normal_path(path)).parent, Path()),
                (files.label(whole), text),
            )
    return settings | {"stocks": stocks}, opened


def _extended(
    files: Files, name: str, depth: int = 0, stock_files: dict[str, tuple[str, str]] | None = None
) -> tuple[dict[str, Any], str]:
    """A run file's settings, over those of the file that it extends. It adds its stocks' to `stock_files`."""
    settings, text = read_toml(files, name)
    settings, opened = _with_stocks(settings, files, Path(name).parent, depth)
    if stock_files is not None:
        stock_files |= opened
    parent = settings.pop("extends", None)
    if parent is None:
        return settings, text
    if not isinstance(parent, str) or depth > 10:
        raise bad_input(
            files.label(name), _place(text, ["extends"]), "it must name another run file, and not in a circle"
        )
    inherited, _ = _extended(files, normal_path(str(Path(name).parent / parent)), depth + 1)
    return merged(rebased(inherited, Path(normal_path(parent)).parent, Path()), settings, files.label(name)), text


def read_toml(files: Files, name: str) -> tuple[dict[str, Any], str]:
    text = files.text(name)
    try:
        return tomllib.loads(text), text
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " In a path, use / in place of \\." if re.search("escape|hex", str(error), re.IGNORECASE) else ""
        raise bad_input(files.label(name), "", f"not valid TOML: {error}.{hint}") from None


def rebased(settings: Any, written_in: Path, read_from: Path, key: str = "") -> Any:
    """Settings whose paths are relative to one folder, with them relative to another."""
    if isinstance(settings, dict):  # a stock may be given as a path
        return {
            name: rebased(value, written_in, read_from, "data" if key == "stocks" else name)
            for name, value in settings.items()
        }
    if isinstance(settings, list) and key == "history":
        return [rebased(each, written_in, read_from, key) for each in settings]
    is_path = key in PATH_KEYS and not (key == "suitability" and settings in SUITABILITIES)
    if isinstance(settings, str) and is_path and not Path(settings).is_absolute():
        try:
            return Path(os.path.relpath(written_in / settings, read_from)).as_posix()
        except ValueError:  # on Windows, no relative path leads to another drive
            return (written_in / settings).absolute().as_posix()
    return settings


def _plain(value: Any) -> Any:
    """Python's own values as TOML would have given them."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items() if each is not None}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    return str(value) if isinstance(value, Path) else value


def merged(settings: Mapping[str, Any], changes: Mapping[str, Any], label: str) -> dict[str, Any]:
    """Tables merge key by key; anything else is replaced. `remove` lists dotted keys to take out first."""

    def merge(old: Any, new: Any) -> Any:
        if not (isinstance(old, dict) and isinstance(new, dict)):
            return new
        return old | {key: merge(old.get(key), value) for key, value in new.items()}

    result, changes = _plain(settings), _plain(changes)
    removals = changes.pop(REMOVE, [])
    for key in removals if isinstance(removals, list) else [removals]:
        table, parts = result, str(key).split(".")
        while len(parts) > 1 and ".".join(parts) not in table and isinstance(table.get(parts[0]), dict):
            table = table[parts.pop(0)]
        if ".".join(parts) not in table:
            raise bad_input(label, f"key '{REMOVE}'", f"the base run has no '{key}'. {suggest(parts[0], table)}")
        del table[".".join(parts)]
    return merge(result, changes)


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def toml_text(settings: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps(settings)


def validated(model: type[Model], settings: Mapping[str, Any], label: str, text: str = "") -> Model:
    try:
        return model.model_validate(settings)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key explains a missing one; among a union's complaints the deepest is the telling one.
    if any(error["type"] == "extra_forbidden" for error in errors):
        errors = [error for error in errors if error["type"] != "missing"]
    by_key: dict[tuple[str, ...], list[Any]] = {}
    for error in errors:
        missing = [str(error["loc"][-1])] if error["type"] == "missing" else []
        by_key.setdefault((*_keys(settings, error["loc"]), *missing), []).append(error)
    deepest = [keys for keys in by_key if not any(other[: len(keys)] == keys != other for other in by_key)]
    raise InputError("\n".join(str(bad_input(label, _place(text, k), _cause(model, k, by_key[k]))) for k in deepest))


def _cause(model: type[BaseModel], keys: tuple[str, ...], errors: list[Any]) -> str:
    if errors[0]["type"] == "missing":
        return "this key is needed"
    if any(error["type"] == "extra_forbidden" for error in errors):
        known = _known_keys(model, keys[:-1]) + (["extends"] if model is Config and len(keys) == 1 else [])
        if model is Config and keys == ("extends",):
            return "only a run file can extend another. Give that file, and these keys as changes."
        homes = [home for home in _homes(model, keys[-1]) if home != list(keys[:-1])]
        if not homes:
            return f"unknown key. {suggest(keys[-1], known)}"
        places = [f"in [{'.'.join(home)}]" if home else "at the top, before any [table]" for home in homes[:3]]
        return f"unknown key here. It belongs {' or '.join(places)}."
    wanted = [each["msg"].removeprefix("Value error, ").removeprefix("Input should be ") for each in errors]
    cause = re.sub(r"a valid dictionary( or instance of \w+)?", "a table", ", or ".join(dict.fromkeys(wanted)))
    return f"{errors[0]['input']!r} should be {cause}" if errors[0]["msg"].startswith("Input should be") else cause


def _homes(annotation: Any, key: str, within: tuple[Any, ...] = ()) -> list[list[str]]:
    """The tables that have this key, the outermost first."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if annotation in within:
            return []
        fields = annotation.model_fields
        inner = [
            [name, *home]
            for name, each in fields.items()
            for home in _homes(each.annotation, key, (*within, annotation))
        ]
        return sorted([[]] * (key in fields or (key == "extends" and annotation is Config)) + inner, key=len)
    if typing.get_origin(annotation) is dict:
        return [["NAME", *home] for home in _homes(typing.get_args(annotation)[1], key, within)]
    return [home for member in typing.get_args(annotation) for home in _homes(member, key, within)]


def _keys(settings: Any, location: Sequence[int | str]) -> list[str]:
    """The parts of pydantic's location that are the user's keys, not the names of a union's members."""
    keys = []
    for part in location:
        if isinstance(settings, Mapping) and part in settings:
            keys.append(str(part))
            settings = settings[part]
        elif isinstance(settings, list) and isinstance(part, int):
            settings = settings[part]
    return keys


def _known_keys(annotation: Any, keys: Sequence[str]) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if not keys:
            return list(annotation.model_fields)
        field = annotation.model_fields.get(keys[0])
        return _known_keys(field.annotation, keys[1:]) if field else []
    if typing.get_origin(annotation) is dict:
        return _known_keys(typing.get_args(annotation)[1], keys[1:])
    return [key for member in typing.get_args(annotation) for key in _known_keys(member, keys)]


def _place(text: str, keys: Sequence[str]) -> str:
    """The key, with the first line by which all its parts have been written."""
    place, waiting = f"key '{'.'.join(keys)}'", list(keys)
    for number, line in enumerate(text.split("\n"), start=1):
        code = line.partition("#")[0]
        if code.lstrip().startswith("["):
            waiting = list(keys)
        while waiting and re.search(rf"(?<![\w-]){re.escape(waiting[0])}[\"']?\s*[.=\]]", code):
            waiting.pop(0)
        if not waiting:
            return f"line {number}, {place}" if keys else ""
    return place if keys else ""
