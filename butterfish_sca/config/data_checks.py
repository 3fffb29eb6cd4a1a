"""Warnings of ordinary slips, such as a year in the wrong unit. Such data are valid, and would give a wrong fit."""

from collections.abc import Iterator

import numpy as np

from butterfish_sca.config.inputs import Inputs, ObservedSeries
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import UNINFORMATIVE_CV
from butterfish_sca.data.text import spans

JUMP = {"catch": 100, "discards": 500, "consumption": 500, "survey": 500}  # between one year and those around it
WEIGHT_JUMP, FAR_OVER_CATCH = 100, 200
HEAVIEST_RECRUIT, HEAVIEST_FISH = 8, 700  # kg
_TABLE = {"survey": "index"}


def slips(run: Run, inputs: Inputs) -> list[str]:
    found = [
        text for stream in inputs.observed_series for check in (_jumps, _cvs) for text in check(run, inputs, stream)
    ]
    return [*found, *_weights(run, inputs), *_consumption(run, inputs), *_percentages(run)]


def _place(run: Run, table: str, owner: str, year: int) -> str:
    if place := run.files.places.get((table, owner, int(year))):
        return f"{place[0]}, line {place[1]}"
    return run.files.label(run.config.data)


def _odd_years(values: np.ndarray, factor: float) -> Iterator[tuple[np.ndarray, float]]:
    """Runs of positive values that a leap parts from the most of them; each with its level over theirs."""
    years = np.flatnonzero(values > 0)
    if len(years) < 4:
        return
    logs = np.log(values[years])
    parts = np.split(np.arange(len(years)), 1 + np.flatnonzero(np.abs(np.diff(logs)) > np.log(factor)))
    usual = np.median(logs[max(parts, key=len)])
    for part in parts:
        if abs(gap := np.median(logs[part]) - usual) > np.log(factor):
            yield years[part], float(np.exp(gap))


def _times(ratio: float) -> str:
    return f"about {float(f'{ratio:.2g}'):,.0f} times" if ratio > 1 else f"about 1/{float(f'{1 / ratio:.2g}'):,.0f} of"


def _jumps(run: Run, inputs: Inputs, stream: ObservedSeries) -> Iterator[str]:
    table, years = _TABLE.get(stream.kind, stream.kind), inputs.stock.years
    for odd, ratio in _odd_years(stream.data.total, JUMP[stream.kind]):
        # One tiny total is ordinary for a survey or for stomachs, and the same one over and over stands for zero.
        is_filler = len(odd) > 1 and not np.ptp(stream.data.total[odd])
        if ratio > 1 or (not is_filler and (len(odd) > 2 or stream.kind == "catch")):
            yield (
                f"{_place(run, table, stream.source, years[odd[0]])}: the {table} of {stream.source} in "
                f"{spans(years[odd])} is {_times(ratio)} that of its other years. Is it in another unit, such as kg "
                "for tonnes, or are they?"
            )


def _cvs(run: Run, inputs: Inputs, stream: ObservedSeries) -> Iterator[str]:
    """Analysts switch single years off with a CV of 10, or of 99 and more."""
    table, years, cv = _TABLE.get(stream.kind, stream.kind), inputs.stock.years, stream.data.cv
    counted = (stream.data.total > 0) & (cv != UNINFORMATIVE_CV)
    large = counted & (cv >= 2)
    if large.sum() <= counted.sum() / 2:
        large &= (cv > 10) & (cv < 99)
    if large.any():
        own = getattr(run.config, stream.table, {}).get(stream.source)
        place = f"{run.label}, key '{stream.table}.{stream.source}.cv'" if own and own.cv else None
        yield (
            f"{place or _place(run, table, stream.source, years[large][0])}: the CV of {stream.name} is "
            f"{cv[large][0]:.3g}, and as large in {spans(years[large])}. Is it in percent? A CV of 30% is 0.3."
        )


def _weights(run: Run, inputs: Inputs) -> Iterator[str]:
    stock = inputs.stock
    tables = {("stock_weight", ""): stock.stock_weight}
    if not stock.maturity_is_fecundity and not np.array_equal(stock.spawning_weight, stock.stock_weight):
        tables["spawning_weight", ""] = stock.spawning_weight
    tables |= {("catch_weight", fleet.name): fleet.catch.weight for fleet in stock.fleets}
    levels = {key: np.median(own[own > 0]) for key, own in tables.items() if (own > 0).any()}

    def place(key: tuple[str, str], year: int) -> str:
        known = key if (*key, int(year)) in run.files.places or key[1] else ("spawning_weight", "")
        return f"{_place(run, *known, year)}: the {key[0].replace('_', ' ')}s{f' of {key[1]}' if key[1] else ''}"

    for key, own in tables.items():
        typical = np.array([np.median(column[column > 0]) if (column > 0).any() else 1.0 for column in own.T])
        by_year = np.array([np.median((row / typical)[row > 0]) if (row > 0).any() else 0.0 for row in own])
        # The heaviest of the other ages allows for a plus group, and for recruits that weigh next to nothing.
        others = np.array([np.delete(typical, at).max() for at in range(len(typical))])
        heavy = (own > WEIGHT_JUMP * others) | ((own > 3 * WEIGHT_JUMP * typical) & (own > others))
        for year, at in np.argwhere(heavy & (by_year < WEIGHT_JUMP)[:, None])[:1]:
            yield (
                f"{place(key, stock.years[year])} have {own[year, at]:g} at age {stock.ages[at]}, far above the rest. "
                "Is it in g?"
            )
        for odd, ratio in _odd_years(by_year, WEIGHT_JUMP):
            years = stock.years[odd]
            yield (
                f"{place(key, years[0])} in {spans(years)} are {_times(ratio)} those of the other years. Are they in "
                "another unit, such as g for kg?"
            )
    for fleet in stock.fleets:
        if (
            lacking := (
                (fleet.catch.at_age > 0.05 * np.nansum(fleet.catch.at_age, 1, keepdims=True))
                & (fleet.catch.weight == 0)
            ).any(1)
        ).any():
            years = stock.years[lacking]
            yield f"{place(('catch_weight', fleet.name), years[0])} are 0 at an age that was caught, in {spans(years)}."
    if not levels:
        return
    lightest = min(levels, key=lambda key: levels[key])
    heavy = [key for key in levels if levels[key] > WEIGHT_JUMP * levels[lightest]]
    for key in heavy:
        times = _times(levels[key] / levels[lightest])
        yield (
            f"{place(key, stock.years[0])} are {times} the {lightest[0].replace('_', ' ')}s. Are they in g, and those "
            "in kg?"
        )
    usual = np.median(tables[lightest], axis=0)
    is_heavy = (usual[0] > HEAVIEST_RECRUIT and stock.first_age < 4) or usual.max() > HEAVIEST_FISH
    if is_heavy and not run.config.units.model_fields_set:
        yield (
            f"{place(lightest, stock.years[0])} run from {usual[0]:.3g} to {usual.max():.3g}. Are they in g? With a "
            "catch in "
            'tonnes the numbers are then millions, and not thousands; if that is meant, set units.numbers = "millions".'
        )


def _consumption(run: Run, inputs: Inputs) -> Iterator[str]:
    catch = np.nansum([fleet.catch.total for fleet in inputs.stock.fleets], axis=0)
    settings = run.config.predation.each() if run.config.predation else {}
    for name, eaten in ({p.name: p.catch.total for p in inputs.predators} | dict(inputs.consumption)).items():
        if (known := (eaten > 0) & (catch > 0)).any() and (
            ratio := np.median(eaten[known] / catch[known])
        ) > FAR_OVER_CATCH:
            label = run.files.label(settings[name].consumption or run.config.data)
            yield (
                f"{label}: the consumption by {name} is {_times(ratio)} the catch. Is it in kg? It must be in the "
                "catch's units."
            )


def _percentages(run: Run) -> Iterator[str]:
    for name, prior in run.config.parameters.priors.items():
        if prior.cv and 5 <= prior.cv < 100:
            yield str(
                run.fault(f"parameters.priors.{name}", f"is its cv of {prior.cv:g} in percent? A CV of 30% is 0.3.")
            )
    points = run.config.reference_points
    for key, values in (("spr_percent", [points.spr_percent]), ("other_spr_percents", points.other_spr_percents)):
        if small := [value for value in values if value < 1]:
            cause = f"{small[0]:g} means {small[0]:g}% of the unfished spawners. Did you mean {100 * small[0]:g}?"
            yield str(run.fault(f"reference_points.{key}", cause))
