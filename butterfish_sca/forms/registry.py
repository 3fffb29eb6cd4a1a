"""Finding a form by the name that users type."""

from collections.abc import Mapping
from typing import Any, TypeVar

Form = TypeVar("Form")


def registered(kind: type[Form], imported: Mapping[str, Any]) -> dict[str, type[Form]]:
    """The forms of this kind among a package's imports, by name. So one line of import registers a form."""
    forms = {}
    for candidate in imported.values():
        is_of_the_kind = isinstance(candidate, type) and issubclass(candidate, kind)
        if is_of_the_kind and "name" in vars(candidate):  # a base class has no name of its own
            forms[vars(candidate)["name"]] = candidate
    return forms
