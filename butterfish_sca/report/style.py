"""What all figures share: colours, axes, bands and legends."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.report.drawing.marks import GREY, Dots, Key, Shape
from butterfish_sca.report.drawing.scales import Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch, Values
from butterfish_sca.results.criteria import Criteria, criteria_of
from butterfish_sca.results.fit import overfished_below
from butterfish_sca.results.numbers import number

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
# For more lines than those can tell apart: Paul Tol's muted set.
MORE_COLOURS = ("#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733")
PALE = "#BBBBBB"


@dataclass(frozen=True)
class Source:
    """What figures are drawn from."""

    tables: Mapping[str, pd.DataFrame]
    summary: Mapping[str, Any]

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    def label(self, quantity: str) -> str:
        units = self.summary.get("units") or {"biomass": "mt", "numbers": "thousands"}
        first, last = self.summary.get("f_ages", (None, None))
        f_ages = "" if first is None else f", age {first}" if first == last else f", ages {first}-{last}"
        recruits = f", age {self.summary['ages'][0]}" if "ages" in self.summary else ""
        return {
            "ssb": f"SSB ({units['biomass']})",
            "f": f"F{f_ages} (per year)",
            "recruitment": f"Recruits{recruits} ({units['numbers']})",
            "m2": f"M2, age {self.summary['m2_age']} (per year)" if "m2_age" in self.summary else "M2 (per year)",
            "catch": f"Catch ({units['biomass']})",
            "consumption": f"Consumption ({units['biomass']})",
            "landings": f"Landings ({units['biomass']})",
            "discards": f"Discards ({units['biomass']})",
            "removals": f"Removals ({units['biomass']})",
            "survey": "Index (the survey's units)",
            "f_spr": f"F{self.percent} (per year)",
            "b_spr": f"B{self.percent} ({units['biomass']})",
            "b_target": f"Target SSB ({units['biomass']})",
        }[quantity]

    def mark_ages(self, scale: Scale) -> None:
        ages = self.summary["ages"]
        scale.ticks = {age: f"{age}{'+' * (age == ages[-1])}" for age in ages[::-1][:: math.ceil(len(ages) / 8)][::-1]}

    @property
    def criteria(self) -> Criteria:
        return criteria_of(self.summary)

    @property
    def percent(self) -> str:
        return f"{self.summary['spr_percent']:g}%" if "spr_percent" in self.summary else "%SPR"


Drawing = Callable[[Source], Sketch]


def panels(count: int, columns: int = 1, height: float = 2.5, share_x: bool = False) -> tuple[Sketch, list[Panel]]:
    if not count:
        raise ValueError("there is nothing to show")
    columns, axes = min(columns, count), [Panel() for _ in range(count)]
    if share_x:
        for at, each in enumerate(axes):
            each.x.seen, each.x.has_numbers = axes[0].x.seen, at >= count - columns
    return Sketch(axes, columns, height * math.ceil(count / columns) + 0.3), axes


def finish(axes: Panel, x: str, y: str, title: str = "", from_zero: bool = True) -> None:
    """A panel that shares the x axis of the one below leaves its label to that one."""
    axes.x.label, axes.y.label, axes.title = x * axes.x.has_numbers, y, brief(title)
    axes.x.is_whole = x in ("Year", "Jitter", "Age")
    if from_zero:
        axes.y.start = 0


def brief(name: object) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= 70 else text[:67] + "..."


def looks() -> Iterator[dict[str, Any]]:
    """Colour and dashes, so that many lines stay apart."""
    while True:
        for dashes, colour in product(("-", "--", ":", "-."), COLOURS + MORE_COLOURS):
            yield {"colour": colour, "dashes": dashes}


def groups(table: pd.DataFrame, column: str) -> Iterator[tuple[Any, pd.DataFrame, dict[str, Any]]]:
    for (name, own), look in zip(table.groupby(column, sort=False), looks(), strict=False):
        yield name, own, look


def band(
    axes: Panel,
    table: pd.DataFrame,
    name: str,
    x: str = "year",
    colour: str = BLUE,
    bounds: Sequence[str] = (),
    **line: Any,
) -> None:
    """A line with its interval. A wild interval is cut off, so the line stays readable."""
    lower, upper = (table[column] for column in bounds or (f"{name}_lower", f"{name}_upper"))
    top = 4 * table[name].abs().max()
    axes.area(table[x], lower, np.minimum(upper.to_numpy(float), top), colour, alpha=0.15)
    axes.line(table[x], table[name], colour, **line)
    if upper.max() > top:
        axes.notes.append(f"The interval is cut off; it reaches {number(upper.max())}")


def observed(axes: Panel, x: Values, y: Values, lower: Values, upper: Values, colour: str = "black") -> None:
    """Points with their 95% intervals."""
    axes.spans((x, x), (lower, upper), colour, width=0.6)
    axes.dots(x, y, colour, "Observed, 95%", size=3)


def stems(axes: Panel, x: Values, heights: Values) -> None:
    """Blue above zero, and red below."""
    axes.bars(x, heights, np.where(heights > 0, BLUE, VERMILION).tolist())
    axes.level(0, "black", width=0.6)


def swatch(axes: Panel, label: str, colour: str, alpha: float = 1.0) -> None:
    """A legend's entry for an area."""
    axes.keys.append(Key(label, [Shape(np.zeros(0), np.zeros(0), colour, alpha)]))


def raise_top(axes: Panel, least: float) -> None:
    axes.y.end = max(axes.y.limits[1], least)


def ssb_lines(axes: Panel, source: Source) -> None:
    """The target, and the threshold below which the stock is overfished."""
    target = source.criteria.b_target
    if target is not None:
        axes.level(target, GREY, source.criteria.target_name, dashes="--", width=1)
        axes.level(target * overfished_below(source.summary), VERMILION, "Overfished below this", dashes=":", width=1)
        raise_top(axes, 1.25 * target)


def bubbles(axes: Panel, table: pd.DataFrame, column: str, unit: float, along: str = "age") -> None:
    """Filled above zero and hollow below; `unit` is the value of the key's larger bubble."""
    x, y, values = (table[name].to_numpy(float) for name in ("year", along, column))
    across = math.sqrt(min(150, 6000 / max(len(set(x)), 2.5 * len(set(y)), 1)))
    sizes, is_signed = across * np.sqrt(np.minimum(np.abs(values) / unit, 4)), bool((values < 0).any())
    kinds = [(values > 0, f"{'+' * is_signed}{unit:g}", Dots(x, y, BLUE, across, alpha=0.6))]
    kinds += [(values < 0, f"−{unit:g}", Dots(x, y, VERMILION, across, hollow=True))] * is_signed
    for own, label, dots in kinds:
        axes.add(dots._replace(x=x[own], y=y[own], size=sizes[own]))
        axes.keys.append(Key(label, [dots]))
    if (largest := table[column].abs().max()) > 4 * unit:
        axes.notes.append(f"Bubbles stop growing at {4 * unit:g}; the largest is {number(largest)}")
    axes.shows_keys, axes.y.is_whole, axes.y.margin = True, True, 0.14
