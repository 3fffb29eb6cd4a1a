"""The columns that all tables of estimates share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from butterfish_sca.forms.parameters import LOG_OF_ZERO

Z95 = 1.959963984540054  # the normal's 97.5% point
LARGEST_LOG = 300  # keeps the bound of a barely known quantity from overflowing
TableColumns = dict[str, Any]  # by name


def is_zero(log_value: ArrayLike) -> np.ndarray:
    """Whether it comes from a rate or a selectivity of exactly zero, whose stand-in other factors may have raised."""
    return np.asarray(log_value) < LOG_OF_ZERO + 25


def interval(name: str, log_value: ArrayLike, error: ArrayLike) -> TableColumns:
    """A positive quantity with its CV (the standard error of its log) and its 95% interval, flattened."""
    log_value = np.ravel(log_value)
    value = np.where(is_zero(log_value), 0.0, np.exp(log_value))
    cv = np.where(is_zero(log_value), 0.0, np.ravel(error))
    factor = np.exp(np.minimum(Z95 * cv, LARGEST_LOG))
    return {name: value, f"{name}_cv": cv, f"{name}_lower": value / factor, f"{name}_upper": value * factor}


def intervals(log_values: TableColumns, errors: TableColumns) -> TableColumns:
    """The `interval` of each quantity, by name."""
    columns: TableColumns = {}
    for name in log_values:
        columns |= interval(name, log_values[name], errors[name])
    return columns


def grid(**axes: Sequence[Any] | np.ndarray) -> TableColumns:
    """The columns that label the cells of an array with these axes, flattened."""
    labels = []
    for axis in axes.values():
        is_text = len(axis) and isinstance(axis[0], str)
        labels.append(np.array(axis, dtype=object if is_text else None))
    columns = np.meshgrid(*labels, indexing="ij")
    return {name: column.ravel() for name, column in zip(axes, columns, strict=True)}
