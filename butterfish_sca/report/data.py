"""The tables and summary that a figure is drawn from, and the words for its axes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from butterfish_sca.report.drawing.scales import Scale
from butterfish_sca.results.criteria import Criteria, criteria_of, percent_of

MOST_AGE_TICKS = 8  # on an axis; a judgement


@dataclass(frozen=True)
class FigureData:
    """`data["timeseries"]` is the table of that name."""

    tables: Mapping[str, pd.DataFrame]
    summary: Mapping[str, Any]

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    def rows(self, table_name: str, column: str, value: str) -> pd.DataFrame:
        """The rows of a table that have this value in this column. There are none if the table is absent."""
        if table_name not in self.tables:
            return pd.DataFrame()
        table = self.tables[table_name]
        return table[table[column] == value]

    @property
    def criteria(self) -> Criteria:
        return criteria_of(self.summary)

    def label(self, quantity: str) -> str:
        """The words for an axis of this quantity, with its ages and units."""
        units = self.summary.get("units") or {"biomass": "mt", "numbers": "thousands"}
        biomass = units["biomass"]
        percent = percent_of(self.summary)
        recruit_age = f", age {self.summary['ages'][0]}" if "ages" in self.summary else ""
        m2_age = f", age {self.summary['m2_age']}" if "m2_age" in self.summary else ""
        labels = {
            "ssb": f"SSB ({biomass})",
            "f": f"F{self._f_ages()} (per year)",
            "recruitment": f"Recruits{recruit_age} ({units['numbers']})",
            "m2": f"M2{m2_age} (per year)",
            "catch": f"Catch ({biomass})",
            "consumption": f"Consumption ({biomass})",
            "landings": f"Landings ({biomass})",
            "discards": f"Discards ({biomass})",
            "removals": f"Removals ({biomass})",
            "survey": "Index (the survey's units)",
            "f_spr": f"F{percent} (per year)",
            "b_spr": f"B{percent} ({biomass})",
            "b_target": f"Target SSB ({biomass})",
        }
        return labels[quantity]

    def _f_ages(self) -> str:
        if "f_ages" not in self.summary:
            return ""
        first, last = self.summary["f_ages"]
        return f", age {first}" if first == last else f", ages {first}-{last}"

    def mark_ages(self, scale: Scale) -> None:
        """Put an axis's ticks at the stock's ages, evenly and ending with the plus group."""
        if "ages" not in self.summary:
            scale.is_whole = True
            return
        ages = self.summary["ages"]
        every = math.ceil(len(ages) / MOST_AGE_TICKS)
        from_the_oldest = ages[::-every]
        scale.ticks = {age: age_text(age, ages[-1]) for age in reversed(from_the_oldest)}


def age_text(age: float, plus_group: float | None) -> str:
    """Such as "3", or "4+" for the plus group."""
    return f"{age:g}+" if age == plus_group else f"{age:g}"
