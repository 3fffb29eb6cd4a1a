"""The columns that all tables of estimates share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.samples import AgedCounts, Counts
from butterfish_sca.forms.parameters import LOG_OF_ZERO

Z95 = 1.959963984540054
COMPOSITION_TABLES = ("compositions", "length_compositions", "age_at_length")
Columns = dict[str, Any]


def is_zero(log_value: ArrayLike) -> np.ndarray:
    """Whether it comes from a rate or a selectivity of exactly zero."""
    return np.asarray(log_value) < LOG_OF_ZERO + 25


def interval(name: str, log_value: ArrayLike, error: ArrayLike) -> Columns:
    """A positive quantity with its CV (the standard error of its log) and 95% interval."""
    zero = is_zero(np.ravel(log_value))
    value, cv = np.where(zero, 0.0, np.exp(np.ravel(log_value))), np.where(zero, 0.0, np.ravel(error))
    width = np.exp(np.minimum(Z95 * cv, 300))
    return {name: value, f"{name}_cv": cv, f"{name}_lower": value / width, f"{name}_upper": value * width}


def intervals(log_values: Columns, errors: Columns) -> Columns:
    """Of each quantity, by name."""
    return {k: v for name in log_values for k, v in interval(name, log_values[name], errors[name]).items()}


def grid(**axes: Sequence[Any] | np.ndarray) -> Columns:
    """Label columns for an array with these axes, flattened."""
    labels = [
        np.array(axis, dtype=object if len(axis) and isinstance(axis[0], str) else None) for axis in axes.values()
    ]
    return {name: column.ravel() for name, column in zip(axes, np.meshgrid(*labels, indexing="ij"), strict=True)}


def counts_table(inputs: Inputs, counts: Counts, where: np.ndarray) -> pd.DataFrame:
    """The observed proportions in these of [series, years, bins]."""
    row, year, at = np.nonzero(where)
    names = np.array([stream.name for stream in inputs.observed_series], object)
    labels = {"source": names[counts.series[row]], "year": inputs.stock.years[year]}
    if isinstance(counts, AgedCounts):
        labels["length"] = counts.lengths[row]
    labels[counts.kind] = counts.labels[row, at]
    return pd.DataFrame(labels | {"observed": counts.proportions[where]})
