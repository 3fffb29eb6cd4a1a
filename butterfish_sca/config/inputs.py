"""The data of one run: the stock's files with the run file's changes made. Nothing here needs JAX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.data import conventions
from butterfish_sca.data.lengths import LengthKey
from butterfish_sca.data.stock import Fleet, Series, Stock
from butterfish_sca.data.yearly import Covariate


@dataclass(frozen=True)
class ObservedSeries:
    """One series of observations, as the model stacks them."""

    name: str
    kind: str  # catch, consumption, discards or survey
    data: Series
    age_range: tuple[int, int]
    likelihood: str
    total_in_weight: bool = True
    composition_in_weight: bool = False
    use_composition: bool = True
    month: float = -1

    @property
    def source(self) -> str:
        """The fleet, predator or survey."""
        return self.name.removesuffix(" discards") if self.kind == "discards" else self.name

    @property
    def table(self) -> str:
        """Of the run file, that has its source's settings."""
        return {"survey": "surveys", "consumption": "predation.predators"}.get(self.kind, "fleets")

    @property
    def time(self) -> float:
        """The share of the year that has passed when it meets a fish, on average."""
        return float(conventions.part_of_year(self.month))


@dataclass(frozen=True)
class Inputs:
    stock: Stock  # its fleets are those that fish, and its surveys those in use
    first_year_of_data: int  # before the run file's `years`
    likelihoods: Mapping[str, str] = field(default_factory=dict)  # by fleet, predator and survey
    predators: tuple[Fleet, ...] = ()  # as removers in the model
    predator_settings: Mapping[str, schema.PredatorSettings] = field(default_factory=dict)
    consumption: Mapping[str, np.ndarray] = field(default_factory=dict)  # observed, where it is not fitted
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    availability: Mapping[str, np.ndarray] = field(default_factory=dict)
    random_selectivity: Mapping[str, schema.Random] = field(default_factory=dict)  # by block
    fixed_by_user: frozenset[tuple[str, int]] = frozenset()  # selectivity parameters: block, position
    pooled: frozenset[str] = frozenset()  # predators with one age sample, which is spread over all years
    detection_limits: Mapping[str, float] = field(default_factory=dict)  # by predator: a zero means less than this
    real_zeros: frozenset[str] = frozenset()  # predators whose zero means that they ate none
    scale_cvs: Mapping[str, float] = field(default_factory=dict)  # by predator: of the error that all years share
    ageing_errors: Mapping[str, np.ndarray] = field(default_factory=dict)  # by stream: [true ages, read ages]
    plus_groups: Mapping[str, int] = field(default_factory=dict)  # by stream: the position of its oldest read age
    has_growth: bool = False
    discards: bool = False
    is_joint: bool = False  # one of several stocks,
    is_prey: bool = False  # and eaten there,
    rough_m2: np.ndarray | float = 0.0  # at about this rate by age, for the starting values

    @property
    def has_m2(self) -> bool:
        return bool(self.predators) or self.is_prey

    def length_key(self, stream: ObservedSeries) -> LengthKey | None:
        keys = self.stock.length_keys
        return None if self.has_growth else keys.get(stream.source, keys.get(""))

    def closed(self, fleet: Fleet) -> np.ndarray:
        """[years]: its catch is zero, and nothing else shows that it took fish."""
        closed = (fleet.catch.total == 0) & ~fleet.catch.is_sampled
        return closed & ~(fleet.discards.total > 0) if self.discards else closed

    def none_eaten(self, predator: Fleet) -> np.ndarray:
        """[years]"""
        has_one_sample = predator.name in self.pooled or (predator.catch.lengths and predator.catch.lengths.is_single)
        zeros = predator.catch.total == 0 if has_one_sample else self.closed(predator)
        return zeros & (predator.name in self.real_zeros)

    def censored(self, predator: Fleet) -> np.ndarray:
        """[years]"""
        return (predator.catch.total == 0) & (predator.name in self.detection_limits)

    @property
    def fleets_and_predators(self) -> tuple[Fleet, ...]:
        return self.stock.fleets + self.predators

    @property
    def observed_series(self) -> list[ObservedSeries]:
        def of(fleets: Sequence[Fleet], kind: str) -> list[ObservedSeries]:
            return [
                ObservedSeries(f"{f.name} discards", kind, f.discards, f.age_range, self.likelihoods[f.name])
                if kind == "discards"
                else ObservedSeries(f.name, kind, f.catch, f.age_range, self.likelihoods[f.name])
                for f in fleets
            ]

        surveys = [
            ObservedSeries(
                s.name,
                "survey",
                s.index,
                s.age_range,
                self.likelihoods[s.name],
                s.total_in_weight,
                s.composition_in_weight,
                s.use_composition,
                s.month,
            )
            for s in self.stock.surveys
        ]
        discards = of(self.stock.fleets, "discards") if self.discards else []
        return [*of(self.stock.fleets, "catch"), *of(self.predators, "consumption"), *discards, *surveys]

    @property
    def blocks_by_year(self) -> list[tuple[str, ...]]:
        """For each remover, then each survey."""
        own = {fleet.name: fleet.blocks for fleet in self.fleets_and_predators}
        n_years = len(self.stock.years)
        return [*own.values(), *(own[s.borrows] if s.borrows else (s.block,) * n_years for s in self.stock.surveys)]

    @property
    def blocks_of_series(self) -> list[tuple[str, ...]]:
        """For each stream; discards share their fleet's."""
        blocks, n_removers = self.blocks_by_year, len(self.fleets_and_predators)
        discarding = blocks[: len(self.stock.fleets)] if self.discards else []
        return [*blocks[:n_removers], *discarding, *blocks[n_removers:]]

    @property
    def discard_rows(self) -> slice:
        """Among the streams."""
        return slice(
            len(self.fleets_and_predators),
            len(self.fleets_and_predators) + (len(self.stock.fleets) if self.discards else 0),
        )

    @property
    def survey_rows(self) -> slice:
        return slice(self.discard_rows.stop, None)

    @property
    def block_names(self) -> list[str]:
        return list(dict.fromkeys(name for blocks in self.blocks_by_year for name in blocks))
