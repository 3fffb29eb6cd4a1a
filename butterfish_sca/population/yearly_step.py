"""One year's step for a list of stocks, which fits, simulations and projections all take.

N[y, a + 1] = N[y − 1, a] · exp(−Z[y − 1, a]) · exp(deviation)
N[y, first] = R(SSB[y − lag]) · exp(deviation)
Z[y]        = the given mortality, plus what an `Interaction` makes of that year's numbers

In a projection, every array also has a first axis of draws.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from butterfish_sca.forms.recruitment import Recruitment
from butterfish_sca.numerics import Array, xp
from butterfish_sca.population import survival


class Interaction(ABC):
    """Mortality that depends on the year's numbers, as when stocks eat each other."""

    @abstractmethod
    def mortality(self, year: Array, log_numbers: Sequence[Array], z: Sequence[Array]) -> list[Array]:
        """Each stock's further mortality, [..., ages], beside its given `z`. `year` is [...]."""

    def in_first_year(self, stock: int, year: int) -> Array | float:
        """[ages]: the further mortality that a stock's first numbers are in equilibrium with, if they are."""
        return 0.0


class LifeCycle(NamedTuple):
    recruitment: Recruitment | None  # None when the recruits are always known
    lag: int  # years from spawning to the first age
    spawning_time: Array | float  # a share of the year


class Waiting(NamedTuple):
    """For a stock whose first year is later than another's. Until then it stays at its first numbers."""

    is_waiting: Array
    log_first_numbers: Array  # [ages]


class YearInputs(NamedTuple):
    """What is given about one stock in one year."""

    z: Array  # [ages], without any interaction
    fecundity: Array  # [ages]
    # The log numbers that are parameters or random effects: of no age, of the first, or of all.
    known_log_numbers: Array
    deviations: Array  # [ages], added to the log numbers of the other ages
    waiting: Waiting | None = None


class StockState(NamedTuple):
    """One stock in one year."""

    log_numbers: Array  # [ages], on 1 January
    z: Array  # [ages]
    spawners: Array  # [lag]: the SSB of the years whose young are still to recruit, ending with this one


def step(
    cycles: Sequence[LifeCycle],
    last_states: Sequence[StockState],
    given: Sequence[YearInputs],
    interaction: Interaction | None = None,
    year: Array | int = 0,
) -> list[StockState]:
    """Each stock one year on from its last state. `year` tells the interaction which year that is."""
    log_numbers = list(map(_next_log_numbers, cycles, last_states, given))
    z = total_mortality(interaction, xp.asarray(year), log_numbers, [inputs.z for inputs in given])

    states = []
    for stock, cycle in enumerate(cycles):
        spawners = last_states[stock].spawners
        if spawners.shape[-1]:
            ssb = survival.spawning_biomass(log_numbers[stock], z[stock], given[stock].fecundity, cycle.spawning_time)
            spawners = xp.concatenate([spawners[..., 1:], ssb[..., None]], axis=-1)
        states.append(StockState(log_numbers[stock], z[stock], spawners))
    return states


def _next_log_numbers(cycle: LifeCycle, last: StockState, given: YearInputs) -> Array:
    """[ages], on 1 January: those that are known, and else last year's survivors and the new recruits."""
    n_known = len(given.known_log_numbers)
    if n_known == last.log_numbers.shape[-1]:
        log_numbers = given.known_log_numbers
    else:
        log_older = survival.log_survivors(last.log_numbers, last.z) + given.deviations[..., 1:]
        log_recruits = given.known_log_numbers if n_known else _log_recruits(cycle, last, given, log_older)
        log_numbers = xp.concatenate([log_recruits, log_older], axis=-1)

    if given.waiting:
        return xp.where(given.waiting.is_waiting, given.waiting.log_first_numbers, log_numbers)
    return log_numbers


def _log_recruits(cycle: LifeCycle, last: StockState, given: YearInputs, log_older: Array) -> Array:
    """[1]: from the recruitment function, with this year's deviation."""
    assert cycle.recruitment is not None
    if cycle.lag:
        parents = last.spawners[..., 0]
    else:  # they are spawned this year and are immature, so the older fish are all the spawners
        parents = survival.spawning_biomass(log_older, given.z[..., 1:], given.fecundity[..., 1:], cycle.spawning_time)
    log_expected = cycle.recruitment.log_expected(parents, last.log_numbers[..., 0])
    return (log_expected + given.deviations[..., 0])[..., None]


def total_mortality(
    interaction: Interaction | None, year: Array, log_numbers: Sequence[Array], given_z: Sequence[Array]
) -> Sequence[Array]:
    """Each stock's Z, [..., ages], with what any interaction adds."""
    if interaction is None:
        return given_z
    further = interaction.mortality(year, log_numbers, given_z)
    return [xp.once(given + more) for given, more in zip(given_z, further, strict=True)]


def parents_by_year(ssb: Array, lag: int) -> Array:
    """[years]: the SSB behind each year's recruits. The first year's stands in for those before it."""
    lag = min(lag, len(ssb))
    if not lag:
        return ssb
    return xp.concatenate([xp.broadcast_to(ssb[:1], (lag,)), ssb[: len(ssb) - lag]])


def state_after(lag: int, log_numbers: Array, z: Array, ssb: Array) -> StockState:
    """The state at the end of a history, from its last year's numbers and Z, [ages], and all its SSB, [years]."""
    n_years = ssb.shape[-1]
    parent_years = np.maximum(np.arange(n_years - lag, n_years), 0)
    return StockState(log_numbers, z, ssb[..., parent_years])
