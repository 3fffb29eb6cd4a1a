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
        """Its start and its end."""
        set_ends = [end for end in (self.start, self.end) if end is not None]
        seen = np.concatenate([*self.seen, set_ends])
        can_be_shown = (np.abs(seen) < 1e300) & ((seen > 0) | (not self.is_log))
        seen = self.linear(seen[can_be_shown])
        low = seen.min() if len(seen) else 0.0
        high = seen.max() if len(seen) else 1.0
        if high - low <= 1e-9 * abs(high):  # all are the same
            room = 1.0 if self.is_whole or not high else 0.05 * abs(high)
        else:
            room = self.margin * (high - low)
        free_start, free_end = (float(10**end if self.is_log else end) for end in (low - room, high + room))
        start = self.start if self.start is not None and math.isfinite(self.start) else free_start
        end = self.end if self.end is not None and math.isfinite(self.end) else free_end
        return start, (free_end if end == start else end)

    def marked(self, most: int) -> dict[float, str]:
        """The ticks within its limits, and their texts."""
        low, high = sorted(self.limits)
        ticks = self.ticks
        if ticks is None:
            values = _powers(low, high, most) if self.is_log else []
            if len(values) < 2:
                values = _round_steps(low, high, most, self.is_whole)
            ticks = {value: f"{value:.0f}" if self.is_whole else tick_text(value) for value in values}
        slack = 0 if self.is_log else 1e-9 * (high - low)
        within = {value: text for value, text in ticks.items() if low - slack <= value <= high + slack}
        return within if self.has_numbers else dict.fromkeys(within, "")


def _round_steps(low: float, high: float, most: int, is_whole: bool) -> list[float]:
    """About `most` ticks at the most, which are 1, 2 or 5 times a power of ten apart."""
    least_step = max((high - low) / most, 1.0 if is_whole else 0.0)
    unit = 10.0 ** math.floor(math.log10(least_step))
    step = next(unit * multiple for multiple in (1, 2, 5, 10) if unit * multiple >= least_step * (1 - 1e-9))
    return [count * step for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def _powers(low: float, high: float, most: int) -> list[float]:
    """Ticks for a log scale: powers of ten, and 2 and 5 times them if there is room."""
    first = math.floor(math.log10(low))
    last = math.ceil(math.log10(high))
    multiples = (1, 2, 5) if 3 * math.log10(high / low) <= most else (1,)
    ticks = []
    for power in range(first, last + 1, max(1, math.ceil((last - first - 1) / most))):
        ticks += [multiple * 10.0**power for multiple in multiples]
    return [tick for tick in ticks if low <= tick <= high]


def shades(colours: tuple[str, ...], shares: ArrayLike) -> list[str]:
    """The colours at these shares of the way along a colour map."""
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in colours]).T  # [red, green and blue, colours]
    places = np.linspace(0, 1, len(colours))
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
