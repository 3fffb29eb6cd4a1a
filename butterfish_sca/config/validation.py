"""Checking settings against the schema, and putting pydantic's complaints in a run file's terms."""

import re
import typing
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from butterfish_sca.config.schema import Config
from butterfish_sca.config.section import is_section
from butterfish_sca.errors import InputError, bad_input, suggest

Model = TypeVar("Model", bound=BaseModel)
KeyPath = tuple[str, ...]  # the parts of a dotted key
MOST_TABLES_SUGGESTED = 3  # for a key that is in the wrong one


def validated(model: type[Model], settings: Mapping[str, Any], label: str, text: str = "") -> Model:
    """The settings as the schema's `model`, or else an error that names each faulty key.

    `label` names the file in messages, and its `text` gives the line numbers.
    """
    try:
        return model.model_validate(settings)
    except ValidationError as failure:
        complaints = _complaints_by_key(settings, failure.errors())
    messages = []
    for keys in complaints:
        # Each member of a union complains, and the deepest complaint is the telling one.
        has_deeper = any(len(other) > len(keys) and other[: len(keys)] == keys for other in complaints)
        if not has_deeper:
            messages.append(str(bad_input(label, place_of_key(text, keys), _cause(model, keys, complaints[keys]))))
    raise InputError("\n".join(messages))


def place_of_key(text: str, keys: Sequence[str]) -> str:
    """A key as messages name it, with the first line of the `text` by which all its parts have been written."""
    if not keys:
        return ""
    place = f"key '{'.'.join(keys)}'"
    unseen = list(keys)
    for number, line in enumerate(text.split("\n"), start=1):
        code = line.partition("#")[0]
        starts_a_table = code.lstrip().startswith("[")
        if starts_a_table:
            unseen = list(keys)
        while unseen and re.search(rf"(?<![\w-]){re.escape(unseen[0])}[\"']?\s*[.=\]]", code):
            unseen.pop(0)
        if not unseen:
            return f"line {number}, {place}"
    return place


def _complaints_by_key(settings: Mapping[str, Any], complaints: list[Any]) -> dict[KeyPath, list[Any]]:
    """Pydantic's complaints, by the user's key that each is about."""
    has_unknown_key = any(complaint["type"] == "extra_forbidden" for complaint in complaints)
    by_key: dict[KeyPath, list[Any]] = {}
    for complaint in complaints:
        keys = _users_keys(settings, complaint["loc"])
        if complaint["type"] == "missing":
            if has_unknown_key:  # a misspelt key explains a missing one
                continue
            keys.append(str(complaint["loc"][-1]))
        by_key.setdefault(tuple(keys), []).append(complaint)
    return by_key


def _users_keys(settings: Any, location: Sequence[int | str]) -> list[str]:
    """The parts of pydantic's location that are the user's keys, not the names of a union's members."""
    keys = []
    for part in location:
        if isinstance(settings, Mapping) and part in settings:
            keys.append(str(part))
            settings = settings[part]
        elif isinstance(settings, list) and isinstance(part, int):
            settings = settings[part]
    return keys


def _cause(model: type[BaseModel], keys: KeyPath, complaints: list[Any]) -> str:
    """What is wrong with one key, from all the complaints about it."""
    first = complaints[0]
    if first["type"] == "missing":
        return "this key is needed"
    if any(complaint["type"] == "extra_forbidden" for complaint in complaints):
        return _cause_of_unknown_key(model, keys)
    wanted = [
        complaint["msg"].removeprefix("Value error, ").removeprefix("Input should be ") for complaint in complaints
    ]
    cause = ", or ".join(dict.fromkeys(wanted))
    cause = re.sub(r"a valid dictionary( or instance of \w+)?", "a table", cause)
    if first["msg"].startswith("Input should be"):
        return f"{first['input']!r} should be {cause}"
    return cause


def _cause_of_unknown_key(model: type[BaseModel], keys: KeyPath) -> str:
    """A message that names the tables in which this key belongs, or else the nearest key of the table it is in."""
    if model is Config and keys == ("extends",):
        return "only a run file can extend another. Give that file, and these keys as changes."
    *table, key = keys
    homes = [home for home in _tables_with_key(model, key) if home != table]
    if homes:
        places = [f"in [{'.'.join(home)}]" if home else "at the top, before any [table]" for home in homes]
        return f"unknown key here. It belongs {' or '.join(places[:MOST_TABLES_SUGGESTED])}."
    known = _keys_of_table(model, table)
    if model is Config and not table:
        known.append("extends")
    return f"unknown key. {suggest(key, known)}"


def _tables_with_key(annotation: Any, key: str, enclosing: tuple[Any, ...] = ()) -> list[list[str]]:
    """The path of each table under `annotation` that has this key, the outermost first."""
    if is_section(annotation):
        if annotation in enclosing:  # as a joint run holds runs
            return []
        paths: list[list[str]] = []
        if key in annotation.model_fields or (key == "extends" and annotation is Config):
            paths.append([])
        for name, field in annotation.model_fields.items():
            inner_paths = _tables_with_key(field.annotation, key, (*enclosing, annotation))
            paths += [[name, *path] for path in inner_paths]
        return sorted(paths, key=len)
    if typing.get_origin(annotation) is dict:
        _, value_type = typing.get_args(annotation)
        return [["NAME", *path] for path in _tables_with_key(value_type, key, enclosing)]
    paths = []
    for member in typing.get_args(annotation):
        paths += _tables_with_key(member, key, enclosing)
    return paths


def _keys_of_table(annotation: Any, path: Sequence[str]) -> list[str]:
    """The keys that the table at this `path` under `annotation` may have."""
    if is_section(annotation):
        if not path:
            return list(annotation.model_fields)
        field = annotation.model_fields.get(path[0])
        return _keys_of_table(field.annotation, path[1:]) if field else []
    if typing.get_origin(annotation) is dict:
        _, value_type = typing.get_args(annotation)
        return _keys_of_table(value_type, path[1:])
    keys = []
    for member in typing.get_args(annotation):
        keys += _keys_of_table(member, path)
    return keys
