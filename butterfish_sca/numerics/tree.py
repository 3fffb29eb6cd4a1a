"""Taking nested dataclasses and tuples apart into their arrays, and putting them together again.

Such a nest is a "tree", and its arrays and real numbers are its "leaves". All else is its "outline": the nesting, and
any whole numbers, text, switches and classes. JAX has this too, but `check` must run without it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import is_dataclass
from functools import cache
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

Tree = TypeVar("Tree")
Part = TypeVar("Part")

_LEAF = ...  # marks a leaf's place in an outline
_IN_OUTLINE = (int, str, type)
_SEQUENCES = (tuple, list)
_is_dataclass = cache(is_dataclass)


class _Node(NamedTuple):
    """A dataclass, tuple or list, in an outline."""

    kind: type
    parts: tuple[Any, ...]


def _parts(value: Any) -> Iterable[Any] | None:
    """The items of a tuple or list, or the fields of a dataclass. None for anything else."""
    if isinstance(value, _SEQUENCES):
        return value
    return vars(value).values() if _is_dataclass(value.__class__) else None


def named_parts(value: Any) -> Iterable[tuple[str, Any]]:
    """Each part, after its field's name. Those of a plain tuple have an empty name."""
    if _is_dataclass(value.__class__):
        return vars(value).items()
    names = getattr(value, "_fields", repeat(""))
    return zip(names, _parts(value) or (), strict=False)


def is_leaf(value: Any) -> bool:
    return not (value is None or isinstance(value, _IN_OUTLINE)) and _parts(value) is None


def _joined(kind: type, parts: list[Any]) -> Any:
    """The tuple, list or dataclass of this kind that has these parts."""
    return kind(parts) if kind in _SEQUENCES else kind(*parts)


def flatten(tree: Any) -> tuple[list[Any], Any]:
    """The leaves, in order, and a hashable outline of the rest."""
    leaves = []

    def outline_of(value: Any) -> Any:
        if value is None or isinstance(value, _IN_OUTLINE):
            return value
        parts = _parts(value)
        if parts is not None:
            return _Node(type(value), tuple(map(outline_of, parts)))
        leaves.append(value)
        return _LEAF

    outline = outline_of(tree)
    return leaves, outline


def unflatten(outline: Any, leaves: Iterable[Any]) -> Any:
    """The tree with this outline and these leaves."""
    remaining = iter(leaves)

    def filled(outline: Any) -> Any:
        if isinstance(outline, _Node):
            return _joined(outline.kind, [filled(part) for part in outline.parts])
        return next(remaining) if outline is _LEAF else outline

    return filled(outline)


def mapped(function: Callable[..., Any], first: Tree, *others: Tree) -> Tree:
    """The tree whose leaves are `function` of each leaf of the `first`, and of its counterparts in the `others`."""
    leaves, outline = flatten(first)
    counterparts = [flatten(other)[0] for other in others]
    return unflatten(outline, map(function, leaves, *counterparts))


def found(tree: Any, kind: type[Part]) -> Iterator[Part]:
    """Gives every part of this kind, at any depth, in order."""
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
    if parts is None:
        return tree
    return _joined(type(tree), [replaced(part, kind, change) for part in parts])
