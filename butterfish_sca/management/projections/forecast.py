"""One stock's part in a projection or in advice: its settings, and where its draws come from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from butterfish_sca.config.run import Run
from butterfish_sca.management.projections.source import DrawSource, ProjectedStock, default_count


@dataclass(frozen=True)
class Forecast:
    source: DrawSource  # which all stocks share
    position: int  # of this stock there
    run: Run  # this stock's settings
    # Mohn's rho, [ages], for each kind of `retro_adjusted` that is asked for.
    rho: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def stock(self) -> ProjectedStock:
        return self.source.stocks[self.position]

    @property
    def years(self) -> np.ndarray:
        """The projected calendar years."""
        return self.stock.last_year + 1 + np.arange(self.source.horizon)

    def longer(self, further_years: int) -> "Forecast":
        """With fewer draws, if memory asks for that."""
        source = self.source
        horizon = source.horizon + further_years
        count = min(source.count, default_count(source.count, horizon, source.n_ages))
        return replace(self, source=source.resized(horizon=horizon, count=count))
