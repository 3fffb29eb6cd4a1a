"""The data of one run: the stock's files with the run file's changes made. Nothing here needs JAX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.data import conventions
from butterfish_sca.data.lengths import LengthKey
from butterfish_sca.data.stock import Fleet, Series, Stock
from butterfish_sca.data.yearly import Covariate


@dataclass(frozen=True)
class ObservedSeries:
    """One source's yearly observations of one kind: its totals, and the compositions that go with them."""

    name: str
    kind: str  # catch, consumption, discards or survey
    data: Series
    age_range: tuple[int, int]  # the positions of the first and the last age that it counts
    likelihood: str  # of its compositions
    total_in_weight: bool = True
    composition_in_weight: bool = False
    use_composition: bool = True
    month: float = -1  # of a survey, from 1; -1 stands for the whole year

    @property
    def source(self) -> str:
        """The name of its fleet, predator or survey."""
        return self.name.removesuffix(" discards") if self.kind == "discards" else self.name

    @property
    def table(self) -> str:
        """The run file's table that has its source's settings."""
        return {"survey": "surveys", "consumption": "predation.predators"}.get(self.kind, "fleets")

    @property
    def time(self) -> float:
        """The share of the year that has passed when it meets a fish, on average."""
        return float(conventions.part_of_year(self.month))


@dataclass(frozen=True)
class Inputs:
    """One stock's data, as a model is given them."""

    stock: Stock  # its fleets are those that fish, and its surveys those in use
    first_year_of_data: int  # before the run file's `years` cut any
    likelihoods: Mapping[str, str] = field(default_factory=dict)  # of the compositions, by source
    predators: tuple[Fleet, ...] = ()  # each one's `catch` is its consumption
    predator_settings: Mapping[str, schema.PredatorSettings] = field(default_factory=dict)
    consumption: Mapping[str, np.ndarray] = field(default_factory=dict)  # by predator, [years]: shown but not fitted
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    availability: Mapping[str, np.ndarray] = field(default_factory=dict)  # by survey, [years]: multiplies its q
    random_selectivity: Mapping[str, schema.Random] = field(default_factory=dict)  # by block
    fixed_by_user: frozenset[tuple[str, int]] = frozenset()  # selectivity parameters, as block and position
    pooled: frozenset[str] = frozenset()  # predators with one age sample, which is spread over all years
    detection_limits: Mapping[str, float] = field(default_factory=dict)  # by predator: a zero means less than this
    real_zeros: frozenset[str] = frozenset()  # predators whose zero means that they ate none
    scale_cvs: Mapping[str, float] = field(default_factory=dict)  # by predator: of the error that all years share
    ageing_errors: Mapping[str, np.ndarray] = field(default_factory=dict)  # by series, [true ages, read ages]
    plus_groups: Mapping[str, int] = field(default_factory=dict)  # by series: the position of its oldest read age
    has_growth: bool = False  # a growth curve gives the lengths at age
    discards: bool = False  # they are fitted
    is_joint: bool = False  # it is one of several stocks
    is_prey: bool = False  # it is one of several stocks, and is eaten there
    rough_m2: np.ndarray | float = 0.0  # [ages]: a guess at that predation, for the starting values

    @property
    def has_m2(self) -> bool:
        return bool(self.predators) or self.is_prey

    def length_key(self, series: ObservedSeries) -> LengthKey | None:
        """The data's key for this series: its source's own, or else the one for all. None under a growth curve."""
        if self.has_growth:
            return None
        keys = self.stock.length_keys
        return keys.get(series.source, keys.get(""))

    def closed(self, fleet: Fleet) -> np.ndarray:
        """[years]: true where its catch is zero, and nothing else shows that it took fish."""
        closed = (fleet.catch.total == 0) & ~fleet.catch.is_sampled
        if self.discards:
            return closed & ~(fleet.discards.total > 0)
        return closed

    def none_eaten(self, predator: Fleet) -> np.ndarray:
        """[years]: true where this predator is known to have eaten none."""
        lengths = predator.catch.lengths
        has_one_sample = predator.name in self.pooled or (lengths and lengths.is_single)
        # One sample for all years doesn't show that any were eaten in a given year.
        is_zero = predator.catch.total == 0 if has_one_sample else self.closed(predator)
        return is_zero & (predator.name in self.real_zeros)

    def censored(self, predator: Fleet) -> np.ndarray:
        """[years]: true where this predator's zero only means less than its detection limit."""
        return (predator.catch.total == 0) & (predator.name in self.detection_limits)

    @property
    def fleets_and_predators(self) -> tuple[Fleet, ...]:
        return self.stock.fleets + self.predators

    @property
    def observed_series(self) -> list[ObservedSeries]:
        """In the order of every `series` axis: the fleets' catches, consumption, any discards, and the surveys."""
        series = self._removals(self.stock.fleets, "catch") + self._removals(self.predators, "consumption")
        if self.discards:
            for fleet in self.stock.fleets:
                name = f"{fleet.name} discards"
                likelihood = self.likelihoods[fleet.name]
                series.append(ObservedSeries(name, "discards", fleet.discards, fleet.age_range, likelihood))
        for survey in self.stock.surveys:
            series.append(
                ObservedSeries(
                    name=survey.name,
                    kind="survey",
                    data=survey.index,
                    age_range=survey.age_range,
                    likelihood=self.likelihoods[survey.name],
                    total_in_weight=survey.total_in_weight,
                    composition_in_weight=survey.composition_in_weight,
                    use_composition=survey.use_composition,
                    month=survey.month,
                )
            )
        return series

    def _removals(self, fleets: Sequence[Fleet], kind: str) -> list[ObservedSeries]:
        return [
            ObservedSeries(fleet.name, kind, fleet.catch, fleet.age_range, self.likelihoods[fleet.name])
            for fleet in fleets
        ]

    @property
    def blocks_by_year(self) -> list[tuple[str, ...]]:
        """[sources, years]: the name of the selectivity block of each fleet, then each predator, then each survey."""
        by_name = {fleet.name: fleet.blocks for fleet in self.fleets_and_predators}
        blocks = list(by_name.values())
        for survey in self.stock.surveys:
            blocks.append(
                by_name[survey.selectivity_of_fleet]
                if survey.selectivity_of_fleet
                else (survey.block,) * len(self.stock.years)
            )
        return blocks

    @property
    def blocks_of_series(self) -> list[tuple[str, ...]]:
        """[series, years]: the same for each observed series. Discards share their fleet's block."""
        blocks = self.blocks_by_year
        first_survey = len(self.fleets_and_predators)
        of_discards = blocks[: len(self.stock.fleets)] if self.discards else []
        return [*blocks[:first_survey], *of_discards, *blocks[first_survey:]]

    @property
    def discard_rows(self) -> slice:
        """Where the discards lie among the observed series."""
        first = len(self.fleets_and_predators)
        count = len(self.stock.fleets) if self.discards else 0
        return slice(first, first + count)

    @property
    def survey_rows(self) -> slice:
        """Where the surveys lie among the observed series."""
        return slice(self.discard_rows.stop, None)

    @property
    def block_names(self) -> list[str]:
        """The selectivity blocks in use, each once."""
        return list(dict.fromkeys(chain.from_iterable(self.blocks_by_year)))
