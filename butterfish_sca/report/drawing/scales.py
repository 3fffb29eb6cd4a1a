"""An axis: its range and its ticks. And colour scales."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

# A few colours of each map, between which the others lie. The last two are ColorBrewer's.
VIRIDIS = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")
CIVIDIS = ("#fee838", "#dec958", "#bcae6c", "#9b9476", "#7d7c78", "#61656f", "#434e6c", "#1a386f", "#00224e")
BLUES = ("#f7fbff", "#c6dbef", "#6baed6", "#2171b5", "#08306b")
RED_TO_BLUE = ("#67001f", "#c13639", "#f4a582", "#f7f7f7", "#92c5de", "#327cb7", "#053061")


def tick_text(value: float) -> str:
    size = abs(value)
    return ("−" if value < 0 else "") + (f"{size:,.0f}" if 1000 <= size < 1e10 else f"{size:g}")


@dataclass
class Scale:
    """An end that is not set follows the data."""

    label: str = ""
    start: float | None = None
    end: float | None = None
    is_log: bool = False
    is_whole: bool = False  # years, ages and the like
    ticks: dict[float, str] | None = None
    tick_size: float | None = None
    slanted: bool = False
    has_numbers: bool = True
    margin: float = 0.05
    seen: list[np.ndarray] = field(default_factory=list)

    def cover(self, values: np.ndarray) -> None:
        self.seen.append(np.ravel(values))

    def linear(self, values: ArrayLike) -> np.ndarray:
        return np.log10(np.maximum(values, 1e-300)) if self.is_log else np.asarray(values, float)

    @property
    def limits(self) -> tuple[float, float]:
        seen = np.concatenate([*self.seen, [end for end in (self.start, self.end) if end is not None]])
        seen = self.linear(seen[(np.abs(seen) < 1e300) & ((seen > 0) | (not self.is_log))])
        low, high = (seen.min(), seen.max()) if len(seen) else (0.0, 1.0)
        is_flat = high - low <= 1e-9 * abs(high)
        room = (1.0 if self.is_whole or not high else 0.05 * abs(high)) if is_flat else self.margin * (high - low)
        free = [float(10**end if self.is_log else end) for end in (low - room, high + room)]
        start, end = (
            given if given is not None and math.isfinite(given) else own
            for given, own in zip((self.start, self.end), free, strict=True)
        )
        return start, end if end != start else free[1]

    def marked(self, most: int) -> dict[float, str]:
        """The ticks within its limits, and their texts."""
        low, high = sorted(self.limits)
        ticks = self.ticks
        if ticks is None:
            values = _powers(low, high, most) if self.is_log else []
            values = values if len(values) > 1 else _round_steps(low, high, most, self.is_whole)
            ticks = {value: f"{value:.0f}" if self.is_whole else tick_text(value) for value in values}
        slack = 1e-9 * (high - low) * (not self.is_log)
        return {at: text * self.has_numbers for at, text in ticks.items() if low - slack <= at <= high + slack}


def _round_steps(low: float, high: float, most: int, is_whole: bool) -> list[float]:
    least = max((high - low) / most, 1.0 * is_whole)
    unit = 10.0 ** math.floor(math.log10(least))
    step = next(unit * each for each in (1, 2, 5, 10) if unit * each >= least * (1 - 1e-9))
    return [count * step for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def _powers(low: float, high: float, most: int) -> list[float]:
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    within = (1, 2, 5) if 3 * math.log10(high / low) <= most else (1,)
    powers = range(first, last + 1, max(1, math.ceil((last - first - 1) / most)))
    return [value for power in powers for each in within if low <= (value := each * 10.0**power) <= high]


def shades(colours: tuple[str, ...], shares: ArrayLike) -> list[str]:
    """At these shares of the way along a colour map."""
    channels, places = np.array([list(bytes.fromhex(each[1:])) for each in colours]).T, np.linspace(0, 1, len(colours))
    mixed = np.column_stack([np.interp(np.nan_to_num(np.ravel(shares)), places, channel) for channel in channels])
    return [f"#{bytes(row).hex()}" for row in mixed.round().astype(int).tolist()]


@dataclass
class ColourBar:
    scale: Scale
    colours: tuple[str, ...]

    def of(self, values: ArrayLike) -> list[str]:
        """Their colours. The scale is widened to hold them."""
        self.scale.margin = 0
        self.scale.cover(np.asarray(values, float))
        start, end = self.scale.linear(self.scale.limits)
        return shades(self.colours, (self.scale.linear(values) - start) / (end - start))
