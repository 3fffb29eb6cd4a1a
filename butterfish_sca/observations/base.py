"""What every kind of observation provides. A model's likelihood is a sum over a list of them.

An observation is a part like any other: a dataclass that holds its data, and declares its own parameters. Names are
kept out of it, so that stocks whose sources have other names share a compiled program. A `Context` supplies them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.stock import Fleet, Series
from butterfish_sca.numerics import Array
from butterfish_sca.observations.keys import Key
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import LatentCovariate

Truth = TypeVar("Truth")  # what is observed


class Observation(ABC, Generic[Truth]):
    """`predicted` is always what `predict` gave."""

    @abstractmethod
    def predict(self, truth: Truth) -> Any:
        """What would be observed without error."""

    @abstractmethod
    def nll(self, predicted: Any) -> Array:
        """[rows]: the negative log-likelihood of each of its rows, which are mostly the observed series."""

    @abstractmethod
    def draw(self, predicted: Any, random: np.random.Generator) -> np.ndarray:
        """Simulated observations, with the real ones' errors and gaps."""

    @abstractmethod
    def residuals(self, predicted: Any) -> Array:
        """Observed less predicted, over its standard deviation."""

    @property
    def years_linked(self) -> int:
        """How many years apart two years' numbers can be and still meet in one term of its likelihood."""
        return 0


class Observable(NamedTuple):
    """What can be observed of one stock. The series are those of `Inputs.observed_series`."""

    log_numbers: Array  # [years, ages], on 1 January
    per_fish: Array  # [series, years, ages]: the share of those that is caught, eaten, discarded, or selected at q = 1
    log_q: Array  # [series, years]; 0 for a series that is no survey
    covariates: tuple[LatentCovariate, ...]
    length_key: Key | None


class Component(NamedTuple):
    """A row of likelihood.csv. Rows of an observation's nll that have the same component are added up."""

    series: int  # the position by which the table is sorted
    name: str


class Label(NamedTuple):
    """Says which observation a one-step-ahead residual is of."""

    year: int  # a calendar year
    source: str
    kind: str
    age: int | None = None
    length: float | None = None


class OneStep(NamedTuple):
    """One number that was observed, for its one-step-ahead residual."""

    signal: int  # its position in its observation's flattened `signals`
    label: Label
    # From values of the share that the signal is the log-odds of, to the probability below what was observed, and the
    # probability or density at it. None if the signal is itself a standardised normal residual.
    probabilities: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    is_count: bool = False


class StockObservation(Observation[Observable]):
    """An observation of one stock."""

    comes_first: ClassVar[bool] = False  # in the order of one-step-ahead residuals

    @abstractmethod
    def components(self, context: Context) -> list[Component | None]:
        """The component of each row of `nll`; None for a row without data."""

    @abstractmethod
    def put_into(self, inputs: Inputs, drawn: np.ndarray, context: Context) -> Inputs:
        """`inputs`, with what `draw` gave in place of the real observations.

        `context` is this observation's own. In a cross-test `inputs` are another model's, so they are matched by name.
        """

    @abstractmethod
    def signals(self, predicted: Array) -> Array:
        """For each number that is observed, the one number through which the random effects reach it."""

    @abstractmethod
    def one_step_groups(self, context: Context, predicted: Array) -> Iterator[tuple[int, list[OneStep]]]:
        """Its numbers in the order of their residuals, in groups. Each comes with its first year, for `before`."""

    @abstractmethod
    def before(self, year: int) -> Self:
        """With its data from this year on masked. `year` counts from the first that it has."""


def masked_from(year: int, weights: Array) -> np.ndarray:
    """`weights`, [..., years], with zeros from this year on."""
    return np.asarray(weights) * (np.arange(weights.shape[-1]) < year)


def surveys_first(context: Context) -> list[int]:
    """The series' positions, in the order that one-step-ahead residuals take them within a year, as in WHAM."""
    all_series = context.inputs.observed_series
    return sorted(range(len(all_series)), key=lambda row: all_series[row].kind != "survey")


def with_series_changed(inputs: Inputs, context: Context, change: Callable[[int, Series], Series]) -> Inputs:
    """`inputs`, with `change` made to each of its series that has data and that `context` has too.

    `change` is given the series' position in `context`, and its data in `inputs`.
    """
    positions = {series.name: row for row, series in enumerate(context.inputs.observed_series)}

    def changed(name: str, data: Series) -> Series:
        has_data = (data.total > 0).any() or data.is_sampled.any()
        return change(positions[name], data) if name in positions and has_data else data

    def changed_fleet(fleet: Fleet) -> Fleet:
        discards = changed(f"{fleet.name} discards", fleet.discards)
        return replace(fleet, catch=changed(fleet.name, fleet.catch), discards=discards)

    stock = inputs.stock
    surveys = tuple(replace(survey, index=changed(survey.name, survey.index)) for survey in stock.surveys)
    stock = replace(stock, fleets=tuple(map(changed_fleet, stock.fleets)), surveys=surveys)
    return replace(inputs, stock=stock, predators=tuple(map(changed_fleet, inputs.predators)))
