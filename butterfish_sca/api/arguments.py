"""Checking the arguments of a public function against its annotations, so that an error can name the wrong one.

R has no whole numbers unless asked, and no lists of one. So 2.0 may stand for 2, and "a" for ["a"].
"""

import collections.abc
import numbers
import os
import reprlib
import types
import typing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.errors import InputError
from butterfish_sca.runtime.jobs import Compute

_LISTS = (list, tuple, collections.abc.Sequence, collections.abc.Iterable)
_DICTS = (dict, collections.abc.Mapping)
_WORDS: dict[Any, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    pd.DataFrame: "a table",
    collections.abc.Callable: "a function",
}


class _WrongKind(Exception):
    """The value is not of the kind that was tried."""


def checked(name: str, value: Any, annotation: Any) -> Any:
    """The value of the argument `name`, as its function expects it. Raises InputError if it is of the wrong kind."""
    if name == "source" and isinstance(value, collections.abc.Mapping):
        return value  # whatever reads a run file reads a dict of its keys too
    try:
        value = _as_annotated(value, annotation)
    except _WrongKind:
        raise InputError(f"{name}: {_shown(value)} is not {_in_words(annotation)}") from None
    if isinstance(value, Compute):
        for field, field_annotation in Compute.__annotations__.items():
            checked(f"{name}.{field}", getattr(value, field), field_annotation)
    return value


def _choices(annotation: Any) -> tuple[Any, ...]:
    """The kinds that an annotation such as `int | None` allows."""
    is_union = typing.get_origin(annotation) in (types.UnionType, typing.Union)
    return typing.get_args(annotation) if is_union else (annotation,)


def _as_annotated(value: Any, annotation: Any) -> Any:
    """The value as the first of the annotation's kinds that it can stand for. A list is tried last."""
    for kind in sorted(_choices(annotation), key=lambda kind: typing.get_origin(kind) in _LISTS):
        try:
            return _as_kind(value, kind)
        except _WrongKind:
            continue
    raise _WrongKind


def _as_kind(value: Any, kind: Any) -> Any:
    container = typing.get_origin(kind)
    if container in _LISTS:
        return _as_list(value, typing.get_args(kind)[0])
    if container in _DICTS:
        return _as_dict(value, typing.get_args(kind)[1])
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if kind is int and isinstance(value, float | np.floating) and value.is_integer():
        return int(value)
    if not _is_of_kind(value, container or kind):
        raise _WrongKind
    return value


def _is_of_kind(value: Any, kind: Any) -> bool:
    if kind is bool:
        return value is None or isinstance(value, numbers.Real | np.bool_)  # as Python reads them in a condition
    if kind is int:
        return isinstance(value, numbers.Integral)
    if kind is float:
        return isinstance(value, numbers.Real)
    if kind is Path:
        return isinstance(value, os.PathLike)
    if kind is Any or not isinstance(kind, type):  # whatever reads it will check it
        return True
    return isinstance(value, kind)


def _as_list(value: Any, item_annotation: Any) -> list[Any]:
    if isinstance(value, collections.abc.Mapping | pd.DataFrame) or value is None:
        raise _WrongKind
    if hasattr(value, "tolist"):  # NumPy's and pandas' become Python's
        value = value.tolist()
    is_single = isinstance(value, str) or not isinstance(value, collections.abc.Iterable)
    items = [value] if is_single else value
    return [_as_annotated(item, item_annotation) for item in items]


def _as_dict(value: Any, item_annotation: Any) -> Any:
    if not isinstance(value, collections.abc.Mapping):
        raise _WrongKind
    if typing.get_origin(item_annotation) not in _DICTS:  # nested settings have their own checks, which say more
        for item in value.values():
            _as_annotated(item, item_annotation)
    return value


def _in_words(annotation: Any) -> str:
    """What an annotation allows, such as "a whole number" or "a path or a table"."""
    kinds = [kind for kind in _choices(annotation) if kind is not types.NoneType]
    if Path in kinds and str in kinds:
        kinds.remove(str)
    return " or ".join(map(_kind_in_words, kinds))


def _kind_in_words(kind: Any) -> str:
    container = typing.get_origin(kind)
    if container in _LISTS:
        return f"a list in which each is {_in_words(typing.get_args(kind)[0])}"
    if container in _DICTS:
        item_annotation = typing.get_args(kind)[1]
        return "a dict" if item_annotation is Any else f"a dict that gives {_in_words(item_annotation)} by name"
    return _WORDS.get(container or kind) or f"a {kind.__name__}"


def _shown(value: Any) -> str:
    """The value, short enough for a message."""
    return "a table" if isinstance(value, pd.DataFrame) else reprlib.repr(value)
