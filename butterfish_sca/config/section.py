"""What all tables of a run file share."""

import types
import typing
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator


def _kinds(annotation: Any) -> list[Any]:
    """The members of a union."""
    origin, members = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return _kinds(members[0])
    return (
        [kind for each in members for kind in _kinds(each)]
        if origin in (typing.Union, types.UnionType)
        else [annotation]
    )


def _as_meant(value: Any, annotation: Any) -> Any:
    """R has no whole numbers unless asked, and no lists of one: 2.0 may stand for 2, and "year" for ["year"]."""
    kinds = [kind for kind in _kinds(annotation) if kind is not type(None)]
    lists = [kind for kind in kinds if typing.get_origin(kind) is list]
    needs_a_list = len(lists) == len(kinds) or (isinstance(value, str) and set(kinds) - set(lists) == {bool})
    if lists and needs_a_list and not isinstance(value, list) and value is not None:
        value = [value]
    if lists and isinstance(value, list):
        return [_as_meant(each, typing.get_args(lists[0])[0]) for each in value] if len(lists) == 1 else value
    if value == [] and all(
        typing.get_origin(k) is dict or (isinstance(k, type) and issubclass(k, BaseModel)) for k in kinds
    ):
        return {}
    return int(value) if kinds == [int] and isinstance(value, float) and value.is_integer() else value


class Section(BaseModel):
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
Span = Annotated[list[int], Field(min_length=2, max_length=2), AfterValidator(_ordered)]
