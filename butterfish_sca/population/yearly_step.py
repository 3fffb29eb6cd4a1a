"""One year's step for a list of stocks, which fits, simulations and projections all take.

N[y, a + 1] = N[y − 1, a] · exp(−Z[y − 1, a]) · exp(deviation)
N[y, first] = R(SSB[y − lag]) · exp(deviation)
Z[y]        = the given mortality, plus what an `Interaction` makes of that year's numbers
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from butterfish_sca.forms.recruitment import Recruitment
from butterfish_sca.numerics import Array, xp
from butterfish_sca.population import survival


class Interaction(ABC):
    """Mortality that depends on the year's numbers, such as stocks that eat each other."""

    @abstractmethod
    def mortality(self, year: Array, log_numbers: Sequence[Array], z: Sequence[Array]) -> list[Array]:
        """Each stock's further deaths, [..., ages], beside the given `z`. `year` is [...], counted from 0."""

    def in_first_year(self, stock: int, year: int) -> Array | float:
        """[ages]: the further deaths that a stock's first numbers are in equilibrium with, if they are."""
        return 0.0

    def nll(self, log_numbers: Sequence[Array], z: Sequence[Array]) -> Array | float:
        """Of any observations of its own, from all years' numbers and whole Z."""
        return 0.0


class LifeCycle(NamedTuple):
    recruitment: Recruitment | None  # None when the recruits are always known
    lag: int  # years from spawning to the first age
    spawning_time: Array | float


class Year(NamedTuple):
    """What is given about one stock in one year."""

    z: Array  # [ages], without any interaction
    fecundity: Array  # [ages]
    known: Array  # log numbers of the youngest ages, where these are parameters or random effects: none, one or all
    deviations: Array  # [ages], added to the log numbers of the others
    waiting: tuple[Array, Array] | None = None  # whether the stock's own years are yet to pass, and its first numbers


class State(NamedTuple):
    log_numbers: Array  # [ages], on 1 January
    z: Array  # [ages]
    spawners: Array  # [lag]: the SSB of the years whose young are still to recruit, ending with this one


class Path(NamedTuple):
    """All that one stock's history follows from."""

    cycle: LifeCycle
    first: Array  # [ages]: log numbers in the first year
    z: Array  # [years, ages]
    fecundity: Array  # [years, ages]
    known: Array  # [years - 1, 0, 1 or ages]
    deviations: Array  # [years - 1, ages]
    start: int = 0  # its first year among those of all stocks


def nearest_years(start: int, count: int, n_years: int) -> np.ndarray | slice:
    """For each of all stocks' years, the nearest of one stock's `count`, which begin at `start`."""
    return slice(None) if count == n_years else np.clip(np.arange(n_years) - start, 0, count - 1)


def _log_numbers(cycle: LifeCycle, last: State, year: Year) -> Array:
    """Projections give every array a first axis of draws."""
    n_known = len(year.known)
    if n_known == last.log_numbers.shape[-1]:
        return year.known
    older = survival.log_survivors(last.log_numbers, last.z) + year.deviations[..., 1:]
    if n_known or cycle.recruitment is None:
        return xp.concatenate([year.known, older])
    if cycle.lag:
        parents = last.spawners[..., 0]
    else:  # the recruits are immature, so the older fish are all the spawners
        parents = survival.spawning_biomass(older, year.z[..., 1:], year.fecundity[..., 1:], cycle.spawning_time)
    recruits = cycle.recruitment.log_expected(parents, last.log_numbers[..., 0]) + year.deviations[..., 0]
    return xp.concatenate([recruits[..., None], older], axis=-1)


def _with_interaction(
    interaction: Interaction | None, year: Array, log_numbers: Sequence[Array], z: Sequence[Array]
) -> Sequence[Array]:
    if interaction is None:
        return z
    return [xp.once(given + more) for given, more in zip(z, interaction.mortality(year, log_numbers, z), strict=True)]


def step(
    cycles: Sequence[LifeCycle],
    last: Sequence[State],
    years: Sequence[Year],
    interaction: Interaction | None = None,
    index: Array | int = 0,
) -> list[State]:
    """Each stock one year on. `index` tells the interaction which year this is."""
    log_numbers = [_log_numbers(*each) for each in zip(cycles, last, years, strict=True)]
    log_numbers = [
        xp.where(*y.waiting, logs) if y.waiting else logs for y, logs in zip(years, log_numbers, strict=True)
    ]
    total = _with_interaction(interaction, xp.asarray(index), log_numbers, [year.z for year in years])
    states = []
    for cycle, before, year, logs, z in zip(cycles, last, years, log_numbers, total, strict=True):
        spawners = before.spawners
        if spawners.shape[-1]:
            ssb = survival.spawning_biomass(logs, z, year.fecundity, cycle.spawning_time)
            spawners = xp.concatenate([spawners[..., 1:], ssb[..., None]], axis=-1)
        states.append(State(logs, z, spawners))
    return states


def parents(ssb: Array, lag: int) -> Array:
    """[years]: the SSB behind each year's recruits. The first year's stands in for those before it."""
    lag = min(lag, len(ssb))
    return xp.concatenate([xp.broadcast_to(ssb[:1], (lag,)), ssb[: len(ssb) - lag]]) if lag else ssb


def state_after(lag: int, log_numbers: Array, z: Array, ssb: Array) -> State:
    """At the end of a history, from its last year's numbers and Z, and all its years' SSB."""
    count = ssb.shape[-1]
    return State(log_numbers, z, ssb[..., np.maximum(np.arange(count - lag, count), 0)])


def follow(paths: Sequence[Path], interaction: Interaction | None = None) -> list[tuple[Array, Array]]:
    """Each stock's log numbers and Z in each of its years. An interaction must pass over what lies outside them."""
    if interaction is None:
        return [_follow_together([path._replace(start=0)], None)[0] for path in paths]
    n_years = max(path.start + len(path.z) for path in paths)
    found = _follow_together([_on_all_years(path, n_years) for path in paths], interaction)
    own_years = [slice(path.start, path.start + len(path.z)) for path in paths]
    return [(logs[own], z[own]) for (logs, z), own in zip(found, own_years, strict=True)]


def _on_all_years(path: Path, n_years: int) -> Path:
    every, later = (nearest_years(path.start, len(path.z) - less, n_years - less) for less in (0, 1))
    return path._replace(
        z=path.z[every], fecundity=path.fecundity[every], known=path.known[later], deviations=path.deviations[later]
    )


def _follow_together(paths: Sequence[Path], interaction: Interaction | None) -> list[tuple[Array, Array]]:
    indices = np.arange(len(paths[0].z))
    waits = [
        (indices[1:, None] <= path.start, xp.broadcast_to(path.first, path.deviations.shape)) if path.start else None
        for path in paths
    ]
    if all(path.known.shape == path.deviations.shape for path in paths):  # then no year waits for the one before
        later = [xp.where(*own, path.known) if own else path.known for path, own in zip(paths, waits, strict=True)]
        logs = [xp.concatenate([path.first[None], own]) for path, own in zip(paths, later, strict=True)]
        return list(zip(logs, _with_interaction(interaction, indices, logs, [path.z for path in paths]), strict=True))

    cycles = [path.cycle for path in paths]
    first_z = _with_interaction(interaction, indices[0], [p.first for p in paths], [p.z[0] for p in paths])
    start = []
    for path, z in zip(paths, first_z, strict=True):
        ssb = survival.spawning_biomass(path.first, z, path.fecundity[0], path.cycle.spawning_time)
        start.append(state_after(path.cycle.lag if path.cycle.recruitment else 0, path.first, z, ssb[None]))

    def advance(
        last: list[State], now: tuple[Array, list[Year]]
    ) -> tuple[list[State], list[tuple[Array, Array | None]]]:
        states = step(cycles, last, now[1], interaction, now[0])
        return states, [(state.log_numbers, state.z if interaction else None) for state in states]

    years = [Year(p.z[1:], p.fecundity[1:], p.known, p.deviations, own) for p, own in zip(paths, waits, strict=True)]
    return [
        (xp.concatenate([path.first[None], logs]), path.z if z is None else xp.concatenate([first[None], z]))
        for path, first, (logs, z) in zip(paths, first_z, xp.scan(advance, start, (indices[1:], years)), strict=True)
    ]
