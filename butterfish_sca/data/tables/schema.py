"""What a table holds: its columns, each with a type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from butterfish_sca.data.tables.cell_types import CellType, Number


@dataclass(frozen=True)
class Schema:
    """A table's declaration. Its header is the first row that names all the `required` columns."""

    required: Mapping[str, CellType]
    optional: Mapping[str, CellType] = field(default_factory=dict)
    at_age: Number | None = None  # the type of its columns for each age, if it has them
    at_length: Number | None = None  # the same for each length class
    settings: Mapping[str, CellType] = field(default_factory=dict)  # in a table of setting and value, each one's type
    other_names: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by which a column is known too
    has_spare_columns: bool = False  # as an estimator's results do; they then get no notice

    @property
    def types(self) -> dict[str, CellType]:
        return {**self.optional, **self.required}
