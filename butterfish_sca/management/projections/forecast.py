"""One stock's part in a projection or in advice: its settings, and where its draws come from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from butterfish_sca.config.run import Run
from butterfish_sca.management.projections.source import DrawSource, ProjectedStock, default_count


@dataclass(frozen=True)
class Forecast:
    source: DrawSource  # which all stocks share
    position: int  # of this stock there
    runs: Sequence[Run]  # every stock's settings
    # Mohn's rho, [ages], for each kind of `retro_adjusted` that is asked for.
    rho: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def run(self) -> Run:
        return self.runs[self.position]

    @property
    def stock(self) -> ProjectedStock:
        return self.source.stocks[self.position]

    @property
    def years(self) -> np.ndarray:
        """The projected calendar years."""
        return self.stock.last_year + 1 + np.arange(self.source.horizon)


def longer(forecasts: Sequence[Forecast], further_years: int) -> list[Forecast]:
    """All stocks' forecasts, with fewer draws if memory asks for that."""
    source = forecasts[0].source
    horizon = source.horizon + further_years
    count = min(source.count, default_count(source.count, horizon, source.n_ages))
    longer_source = source.resized(horizon=horizon, count=count)
    return [replace(forecast, source=longer_source) for forecast in forecasts]
