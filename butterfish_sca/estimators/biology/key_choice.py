"""Which aged fish make a sample's age-length key.

A key holds the strength of each year class, so one from another year smears a strong class over its neighbours. It
holds the season's growth too. So a sample with too few aged fish first borrows from other sources of its own year and
season.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.estimators.biology.logit import fit_logit

SAMPLE = ["source", "year", "season"]  # the columns that identify a sample
OWN = "its own"  # the basis of a key that is not borrowed


class AgeLengthKey(NamedTuple):
    """The share of each age among the fish of each length class."""

    shares: np.ndarray  # [classes, ages]: each row sums to 1
    aged: np.ndarray  # [classes]: the fish behind each row


class KeyMaker:
    """It holds all the aged fish, and makes each sample's key from those that suit it best."""

    def __init__(
        self,
        aged: pd.DataFrame,
        told_apart: Sequence[str],
        ages: np.ndarray,
        classes: np.ndarray,
        smooth: bool,
        pool: Sequence[Sequence[int]],
        fewest: int,
    ) -> None:
        """`aged` has the columns of `SAMPLE`, class, age and number. Only those that are `told_apart` pick fish.

        `pool` lists spans of years that count as one, and a key needs `fewest` fish.
        """
        self.counts = aged.groupby([*SAMPLE, "class", "age"], as_index=False)["number"].sum()
        self.is_used = np.zeros(len(self.counts), bool)  # the rows that are in any key so far
        self.told_apart = list(told_apart)
        self.ages = ages
        self.classes = classes
        self.smooth = smooth
        self.pool = pool
        self.fewest = min(fewest, self.counts["number"].sum())
        self._made: dict[bytes, AgeLengthKey] = {}  # by the rows of `counts` that each is made of

    def key_for(self, sample: Mapping[str, Any]) -> tuple[AgeLengthKey, str]:
        """A sample's key, from the first choice that has enough fish; and its basis, which says whose they are."""
        choices = self._choices(sample)
        basis = next(basis for basis, rows in choices.items() if self.counts["number"][rows].sum() >= self.fewest)
        rows = choices[basis]
        self.is_used |= rows
        if rows.tobytes() not in self._made:
            self._made[rows.tobytes()] = self._key(self.counts[rows])
        return self._made[rows.tobytes()], basis

    def _alike(self, sample: Mapping[str, Any], column: str) -> np.ndarray:
        """Which rows of `counts` have the sample's source, year or season. All have, unless it is told apart."""
        if column not in self.told_apart:
            return np.ones(len(self.counts), bool)
        return (self.counts[column] == sample[column]).to_numpy()

    def _choices(self, sample: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Each set of rows of `counts` that could make a sample's key, by its basis, the best first."""
        source = self._alike(sample, "source")
        year = self._alike(sample, "year")
        season = self._alike(sample, "season")
        first_basis = OWN
        for first, last in self.pool:
            if first <= sample["year"] <= last:
                year = self.counts["year"].between(first, last).to_numpy()
                first_basis = f"{first}-{last} pooled"
        return {
            first_basis: source & year & season,
            "that year's other sources, as too few were aged": year & season,
            "all years, as too few were aged": source & season,
            "that year's other seasons, as too few were aged": source & year,
            "that year's other sources and seasons, as too few were aged": year,
            "all years and seasons, as too few were aged": source,
            "all sources, as too few were aged": np.ones(len(self.counts), bool),
        }

    def _key(self, fish: pd.DataFrame) -> AgeLengthKey:
        """The key of these fish. A class with none aged, or with `smooth` any, takes a multinomial fit's shares."""
        table = fish.pivot_table("number", "class", "age", "sum", fill_value=0)
        counts = table.reindex(index=self.classes, columns=self.ages, fill_value=0).to_numpy(float)  # [classes, ages]
        aged = counts.sum(1)
        seen_ages = counts.any(0)
        shares = np.zeros(counts.shape)
        shares[:, seen_ages] = fit_logit(self.classes, counts[:, seen_ages]).chances(self.classes)
        if not self.smooth:
            shares[aged > 0] = counts[aged > 0] / aged[aged > 0, None]
        return AgeLengthKey(shares, aged)
