"""A run's checked data: a list of stocks, which is mostly a list of one, and who eats whom among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config.food import Food
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.stocks import stock_runs
from butterfish_sca.model.objective import Objective
from butterfish_sca.population.context import Context


@dataclass(frozen=True)
class StockData:
    name: str  # its key under [stocks]; empty in a run of one stock
    run: Run  # its own settings
    objective: Objective
    inputs: Inputs

    def context(self, last_year: int | None = None, withheld: dict[str, int] | None = None) -> Context:
        """With all data after `last_year` masked, and each series in `withheld` after the calendar year given there."""
        years = self.inputs.stock.years
        last_year = int(years[-1] if last_year is None else min(last_year, years[-1]))
        ends = [min(last_year, (withheld or {}).get(series.name, last_year)) for series in self.inputs.observed_series]
        samples = self.objective.samples(self.inputs, counted=years <= np.array(ends)[:, None])
        return Context(self.run.config, self.inputs, samples, last_year, self.run.model_version)


@dataclass(frozen=True)
class RunData:
    run: Run
    stocks: tuple[StockData, ...]
    food: Food | None = None

    @property
    def is_joint(self) -> bool:
        """Whether the run lists its [stocks], even if there is only one."""
        return bool(self.run.config.stocks)

    @property
    def years(self) -> np.ndarray:
        """The calendar years of any stock."""
        first = min(stock.inputs.stock.years[0] for stock in self.stocks)
        last = max(stock.inputs.stock.years[-1] for stock in self.stocks)
        return np.arange(first, last + 1)

    @property
    def is_modelled(self) -> np.ndarray:
        """[years, stocks]: true in each stock's own years."""
        return np.column_stack([np.isin(self.years, stock.inputs.stock.years) for stock in self.stocks])

    def with_inputs(self, inputs: Sequence[Inputs]) -> "RunData":
        """With these data, one for each stock, in place of the stocks' own."""
        stocks = [replace(stock, inputs=its_inputs) for stock, its_inputs in zip(self.stocks, inputs, strict=True)]
        return replace(self, stocks=tuple(stocks))

    def with_run(self, run: Run) -> "RunData":
        """With other settings for the model, which must leave the data as they are."""
        runs = list(stock_runs(run).values()) if self.is_joint else [run]
        stocks = [replace(stock, run=its_run) for stock, its_run in zip(self.stocks, runs, strict=True)]
        return replace(self, run=run, stocks=tuple(stocks))
