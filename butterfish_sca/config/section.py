"""What all tables of a run file share."""

import types
import typing
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator


def _allowed_types(annotation: Any) -> list[Any]:
    """The types that an annotation allows: the members of a union, or else the one type."""
    origin = typing.get_origin(annotation)
    members = typing.get_args(annotation)
    if origin is Annotated:
        return _allowed_types(members[0])
    if origin not in (typing.Union, types.UnionType):
        return [annotation]
    allowed = []
    for member in members:
        allowed += _allowed_types(member)
    return allowed


def is_section(annotation: Any) -> bool:
    """Whether an annotation is the class of a table with fixed keys."""
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _as_meant(value: Any, annotation: Any) -> Any:
    """A value from R, in the type that its key needs.

    R has no whole numbers unless asked, no lists of one, and one empty list for lists and tables alike. So 2.0 may
    stand for 2, "year" for ["year"], and [] for {}.
    """
    allowed = [kind for kind in _allowed_types(annotation) if kind is not type(None)]
    list_types = [kind for kind in allowed if typing.get_origin(kind) is list]
    other_types = [kind for kind in allowed if typing.get_origin(kind) is not list]

    if list_types and value is not None and not isinstance(value, list):
        only_a_list_fits = not other_types or (isinstance(value, str) and other_types == [bool])
        if only_a_list_fits:
            value = [value]
    if list_types and isinstance(value, list):
        if len(list_types) > 1:
            return value
        item_type = typing.get_args(list_types[0])[0]
        return [_as_meant(item, item_type) for item in value]
    if value == [] and all(typing.get_origin(kind) is dict or is_section(kind) for kind in allowed):
        return {}
    if allowed == [int] and isinstance(value, float) and value.is_integer():
        return int(value)
    return value


class Section(BaseModel):
    """A table of a run file. Its fields are its keys, and any other key is a fault."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _values_as_meant(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields = cls.model_fields
        return {
            key: _as_meant(value, fields[key].annotation) if key in fields else value for key, value in given.items()
        }


def _ordered(pair: list[int]) -> list[int]:
    if pair[0] > pair[1]:
        raise ValueError("give the first, then the last")
    return pair


Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Span = Annotated[list[int], Field(min_length=2, max_length=2), AfterValidator(_ordered)]  # [first, last]
