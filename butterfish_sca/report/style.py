"""What all figures share: colours, axes, bands and legends."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from butterfish_sca.results.fit import overfished_below
from butterfish_sca.results.words import number

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
# For more lines than those can tell apart: Paul Tol's muted set.
MORE_COLOURS = ("#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733")
GREY = "#666666"
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with dollar signs is still just a name
    "font.size": 9.5,
    "figure.constrained_layout.wspace": 0.05,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # finding a title's place is slow, and nothing lies above the axes but legends
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.markersize": 4,
}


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
            "discards": f"Discards ({units['biomass']})",
            "removals": f"Removals ({units['biomass']})",
            "survey": "Index (the survey's units)",
            "f_spr": f"F{self.percent} (per year)",
            "b_spr": f"B{self.percent} ({units['biomass']})",
        }[quantity]

    def mark_ages(self, axis: Axis) -> None:
        ages = self.summary["ages"]
        oldest = ages[-1]
        axis.set_major_locator(FixedLocator(ages[::-1][:: math.ceil(len(ages) / 8)][::-1]))
        axis.set_major_formatter(FuncFormatter(lambda age, _: f"{age:g}{'+' if age == oldest else ''}"))

    @property
    def percent(self) -> str:
        return f"{self.summary['spr_percent']:g}%" if "spr_percent" in self.summary else "%SPR"


Drawing = Callable[[Source], Figure]


def tick(value: float, _: int | None) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:g}"


def panels(count: int, columns: int = 1, height: float = 2.5, share_x: bool = False) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(9, height * rows + 0.3), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharex=share_x).ravel())
    for spare in axes[count:]:
        spare.remove()
    for each in axes[:count]:
        each.yaxis.set_major_formatter(FuncFormatter(tick))
        each.grid(axis="y", color="#e6e6e6")
        each.set_axisbelow(True)
    return figure, axes[:count]


def finish(axes: Axes, x: str, y: str, title: str = "", from_zero: bool = True) -> None:
    """An empty `x` is a year axis shared with the panel below."""
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(brief(title), loc="left")
    if x in ("Year", "Jitter", ""):
        axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True, steps=[1, 2, 5, 10]))
    elif x != "Age" and axes.get_xscale() == "linear" and not axes.xaxis.have_units():
        axes.xaxis.set_major_formatter(FuncFormatter(tick))
    if from_zero:
        axes.set_ylim(bottom=0)


def brief(name: object) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= 70 else text[:67] + "..."


def named(name: object) -> str:
    """As a legend label; matplotlib would hide one that starts with an underscore."""
    return f" {brief(name)}" if str(name).startswith("_") else brief(name)


def looks() -> Iterator[dict[str, Any]]:
    """Colour and dashes, so that many lines stay apart."""
    while True:
        for dashes, colour in product(("-", "--", ":", "-."), COLOURS + MORE_COLOURS):
            yield {"color": colour, "linestyle": dashes}


def groups(table: pd.DataFrame, column: str) -> Iterator[tuple[Any, pd.DataFrame, dict[str, Any]]]:
    for (name, own), look in zip(table.groupby(column, sort=False), looks(), strict=False):
        yield name, own, look


def band(
    axes: Axes,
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
    axes.fill_between(table[x], lower, upper.clip(upper=top), color=colour, alpha=0.15, linewidth=0)
    axes.plot(table[x], table[name], color=colour, **line)
    if upper.max() > top:
        note(axes, f"The interval is cut off; it reaches {number(upper.max())}")


def note(axes: Axes, text: str) -> None:
    """Says what a panel doesn't show. Each goes under the one before."""
    offset = (4, -3 - 10 * len(axes.texts))
    axes.annotate(text, (0, 1), offset, "axes fraction", "offset points", va="top", size=7.5, color=GREY)


def ssb_lines(axes: Axes, source: Source) -> None:
    """The target, and the threshold below which the stock is overfished."""
    if (target := source.summary["reference_points"]["b_spr"]) is not None:
        axes.axhline(target, color=GREY, linestyle="--", linewidth=1, label=f"B{source.percent}")
        threshold = target * overfished_below(source.summary)
        axes.axhline(threshold, color=VERMILION, linestyle=":", linewidth=1, label="Overfished below this")
        axes.set_ylim(top=max(axes.get_ylim()[1], 1.25 * target))


def legend_below(figure: Figure, axes: Axes, columns: int = 4) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(
            handles, labels, loc="outside lower center", ncols=min(columns, max(1, 110 // (8 + max(map(len, labels)))))
        )


def bubbles(axes: Axes, table: pd.DataFrame, column: str, unit: float, along: str = "age") -> None:
    """Filled above zero and hollow below; `unit` is the value of the key's larger bubble."""
    area = min(150, 6000 / max(table["year"].nunique(), 2.5 * table[along].nunique(), 1)) / unit
    for own, look in (
        (table[table[column] > 0], {"color": BLUE, "alpha": 0.6}),
        (table[table[column] < 0], {"facecolors": "none", "edgecolors": VERMILION}),
    ):
        if len(own):
            axes.scatter(
                own["year"],
                own[along].astype(float),
                s=area * own[column].abs().clip(upper=4 * unit),
                linewidths=0.8,
                **look,
            )
    if (largest := table[column].abs().max()) > 4 * unit:
        note(axes, f"Bubbles stop growing at {4 * unit:g}; the largest is {number(largest)}")
    signed = bool((table[column] < 0).any())
    axes.scatter([], [], s=area * unit, color=BLUE, alpha=0.6, label=f"{'+' if signed else ''}{unit:g}")
    if signed:
        axes.scatter([], [], s=area * unit, facecolors="none", edgecolors=VERMILION, label=f"-{unit:g}")
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, handletextpad=0.2, columnspacing=0.6, borderaxespad=0
    )
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(y=0.14)
