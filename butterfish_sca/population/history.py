"""The stocks' numbers and Z in all their years, from their first numbers and the yearly step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from butterfish_sca.numerics import Array, xp
from butterfish_sca.population import survival
from butterfish_sca.population.yearly_step import (
    Interaction,
    LifeCycle,
    StockState,
    Waiting,
    YearInputs,
    state_after,
    step,
    total_mortality,
)


class HistoryInputs(NamedTuple):
    """All that one stock's history follows from. The later years are those after its first."""

    cycle: LifeCycle
    log_first_numbers: Array  # [ages]
    z: Array  # [years, ages], without any interaction
    fecundity: Array  # [years, ages]
    known_log_numbers: Array  # [later years, none, one or all of the ages]: those that are parameters or random effects
    deviations: Array  # [later years, ages], of the other log numbers
    first_year: int = 0  # counted from the first year of any stock

    @property
    def all_are_known(self) -> bool:
        return self.known_log_numbers.shape == self.deviations.shape


class History(NamedTuple):
    log_numbers: Array  # [years, ages], on 1 January
    z: Array  # [years, ages]


def histories(stocks: Sequence[HistoryInputs], interaction: Interaction | None = None) -> list[History]:
    """Each stock's history, in its own years. An interaction must pass over a stock outside those."""
    if interaction is None:
        return [_in_the_same_years([stock._replace(first_year=0)], None)[0] for stock in stocks]

    n_years = max(stock.first_year + len(stock.z) for stock in stocks)
    in_all_years = _in_the_same_years([_stretched(stock, n_years) for stock in stocks], interaction)
    in_own_years = []
    for stock, history in zip(stocks, in_all_years, strict=True):
        years = slice(stock.first_year, stock.first_year + len(stock.z))
        in_own_years.append(History(history.log_numbers[years], history.z[years]))
    return in_own_years


def nearest_years(first_year: int, count: int, n_years: int) -> np.ndarray | slice:
    """For each of `n_years`, the nearest of one stock's `count` years, which begin at `first_year`."""
    if count == n_years:
        return slice(None)
    return np.clip(np.arange(n_years) - first_year, 0, count - 1)


def _stretched(stock: HistoryInputs, n_years: int) -> HistoryInputs:
    """Over all stocks' years. Its nearest year stands for those outside its own."""
    years = nearest_years(stock.first_year, len(stock.z), n_years)
    later_years = nearest_years(stock.first_year, len(stock.z) - 1, n_years - 1)
    return stock._replace(
        z=stock.z[years],
        fecundity=stock.fecundity[years],
        known_log_numbers=stock.known_log_numbers[later_years],
        deviations=stock.deviations[later_years],
    )


def _in_the_same_years(stocks: Sequence[HistoryInputs], interaction: Interaction | None) -> list[History]:
    if all(stock.all_are_known for stock in stocks):
        return _all_years_at_once(stocks, interaction)
    return _year_by_year(stocks, interaction)


def _waiting(stock: HistoryInputs) -> Waiting | None:
    """For each later year, [later years, ages]. None for a stock that is there from the start."""
    if not stock.first_year:
        return None
    later_years = np.arange(1, len(stock.z))
    is_waiting = later_years[:, None] <= stock.first_year
    return Waiting(is_waiting, xp.broadcast_to(stock.log_first_numbers, stock.deviations.shape))


def _all_years_at_once(stocks: Sequence[HistoryInputs], interaction: Interaction | None) -> list[History]:
    """When all numbers are random effects, no year has to wait for the one before."""
    log_numbers = []
    for stock in stocks:
        log_later = stock.known_log_numbers
        waiting = _waiting(stock)
        if waiting:
            log_later = xp.where(waiting.is_waiting, waiting.log_first_numbers, log_later)
        log_numbers.append(xp.concatenate([stock.log_first_numbers[None], log_later]))

    years = np.arange(len(stocks[0].z))
    z = total_mortality(interaction, years, log_numbers, [stock.z for stock in stocks])
    return list(map(History, log_numbers, z))


def _year_by_year(stocks: Sequence[HistoryInputs], interaction: Interaction | None) -> list[History]:
    years = np.arange(len(stocks[0].z))
    cycles = [stock.cycle for stock in stocks]
    first_states = _first_states(stocks, interaction)
    later_inputs = [
        YearInputs(stock.z[1:], stock.fecundity[1:], stock.known_log_numbers, stock.deviations, _waiting(stock))
        for stock in stocks
    ]

    def one_year(
        last_states: list[StockState], this_year: tuple[Array, list[YearInputs]]
    ) -> tuple[list[StockState], list[tuple[Array, Array | None]]]:
        year, given = this_year
        states = step(cycles, last_states, given, interaction, year)
        # Without an interaction Z is as given, so the loop need not keep it.
        return states, [(state.log_numbers, state.z if interaction else None) for state in states]

    later = xp.scan(one_year, first_states, (years[1:], later_inputs))
    all_histories = []
    for stock, first, (log_later_numbers, later_z) in zip(stocks, first_states, later, strict=True):
        log_numbers = xp.concatenate([first.log_numbers[None], log_later_numbers])
        z = stock.z if later_z is None else xp.concatenate([first.z[None], later_z])
        all_histories.append(History(log_numbers, z))
    return all_histories


def _first_states(stocks: Sequence[HistoryInputs], interaction: Interaction | None) -> list[StockState]:
    log_numbers = [stock.log_first_numbers for stock in stocks]
    first_z = total_mortality(interaction, np.array(0), log_numbers, [stock.z[0] for stock in stocks])
    states = []
    for stock, z in zip(stocks, first_z, strict=True):
        cycle = stock.cycle
        ssb = survival.spawning_biomass(stock.log_first_numbers, z, stock.fecundity[0], cycle.spawning_time)
        years_of_spawners = cycle.lag if cycle.recruitment else 0
        states.append(state_after(years_of_spawners, stock.log_first_numbers, z, ssb[None]))
    return states
