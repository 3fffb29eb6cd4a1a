"""Taking nested dataclasses and tuples apart into their arrays, and putting them together again.

JAX has this too, but `check` must run without it. Whole numbers, text, switches and classes stay in the outline.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import is_dataclass
from functools import cache
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

Tree = TypeVar("Tree")
Part = TypeVar("Part")
_LEAF, _IN_OUTLINE, _SEQUENCES = ..., (int, str, type), (tuple, list)
_is_dataclass = cache(is_dataclass)


class _Node(NamedTuple):
    kind: type
    parts: tuple[Any, ...]


def _parts(value: Any) -> Iterable[Any] | None:
    if isinstance(value, _SEQUENCES):
        return value
    return vars(value).values() if _is_dataclass(value.__class__) else None


def named_parts(value: Any) -> Iterable[tuple[str, Any]]:
    """Those of a plain tuple have no names."""
    if _is_dataclass(value.__class__):
        return vars(value).items()
    return zip(getattr(value, "_fields", repeat("")), _parts(value) or (), strict=False)


def is_leaf(value: Any) -> bool:
    return not (value is None or isinstance(value, _IN_OUTLINE)) and _parts(value) is None


def _joined(kind: type, parts: list[Any]) -> Any:
    return kind(parts) if kind in (tuple, list) else kind(*parts)


def flatten(tree: Any) -> tuple[list[Any], Any]:
    """The leaves, and a hashable outline of the rest."""
    leaves = []

    def outline(value: Any) -> Any:
        if value is None or isinstance(value, _IN_OUTLINE):
            return value
        if (parts := _parts(value)) is not None:
            return _Node(type(value), tuple(map(outline, parts)))
        leaves.append(value)
        return _LEAF

    return leaves, outline(tree)


def unflatten(outline: Any, leaves: Iterable[Any]) -> Any:
    remaining = iter(leaves)

    def filled(part: Any) -> Any:
        if isinstance(part, _Node):
            return _joined(part.kind, [filled(each) for each in part.parts])
        return next(remaining) if part is _LEAF else part

    return filled(outline)


def mapped(function: Callable[..., Any], first: Tree, *others: Tree) -> Tree:
    """`function` of each leaf, with its counterparts in the other trees."""
    leaves, outline = flatten(first)
    return unflatten(outline, map(function, leaves, *(flatten(other)[0] for other in others)))


def found(tree: Any, kind: type[Part]) -> Iterator[Part]:
    """Every part of this kind, in order."""
    if isinstance(tree, kind):
        yield tree
    else:
        for part in _parts(tree) or ():
            yield from found(part, kind)


def replaced(tree: Tree, kind: type[Part], change: Callable[[Part], Part]) -> Tree:
    """The tree with every part of this kind changed, in the order of `found`."""
    if isinstance(tree, kind):
        return change(tree)  # type: ignore[return-value]
    parts = _parts(tree)
    return tree if parts is None else _joined(type(tree), [replaced(part, kind, change) for part in parts])
