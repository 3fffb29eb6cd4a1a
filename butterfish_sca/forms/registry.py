"""Finding a form by the name that users type."""

from collections.abc import Mapping
from typing import Any, TypeVar

Form = TypeVar("Form")


def registered(kind: type[Form], imported: Mapping[str, Any]) -> dict[str, type[Form]]:
    """The forms of this kind among a package's imports, by name. So one line of import registers a form."""
    forms = [each for each in imported.values() if isinstance(each, type) and issubclass(each, kind)]
    return {vars(form)["name"]: form for form in forms if "name" in vars(form)}
