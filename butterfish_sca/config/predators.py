"""Reading the predators that [predation] names. What is done with them is up to its mode."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import Blocks, by_age, weighted
from butterfish_sca.config.spans import with_edits
from butterfish_sca.data import rules, yearly
from butterfish_sca.data.stock import Fleet, Series, Stock, empty_series
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError, bad_input, suggest


@dataclass(frozen=True)
class Entry:
    """One predator's table in the run file."""

    run: Run
    key: str
    name: str
    settings: schema.PredatorSettings
    stock: Stock
    default_weight: np.ndarray  # of its prey: the first fishing fleet's

    def fault(self, key: str, cause: str) -> InputError:
        return self.run.fault(f"{self.key}.{key}", cause)

    def refuse_keys_beyond(self, keys: Collection[str], mode: str) -> None:
        if idle := sorted(self.settings.model_fields_set.difference(keys)):
            raise self.fault(idle[0], f'mode = "{mode}" has no use for this key')

    def consumption(self, needs_cv: bool) -> Series:
        own, model_years = self.settings, self.stock.years
        if own.consumption is None:
            raise self.fault("consumption", "a consumption file is needed: without it, nothing tells M2 from M1")
        years, total, cv = yearly.read_consumption(
            self.run.files, own.consumption, self.name, own.column, own.cv, needs_cv
        )
        if outside := set(years.tolist()) - set(model_years.tolist()):
            self.run.files.note(f"Consumption in {spans(outside)} lies outside the model's years and is not used.")
        return replace(
            empty_series(self.default_weight),
            total=yearly.on_years(model_years, years, total) * own.consumption_multiplier,
            cv=yearly.on_years(model_years, years, cv),
        )

    @property
    def zeros(self) -> str:
        """A fleet's zero is a count of none. From stomachs, it only says that none turned up in the sample."""
        return self.settings.zeros or ("none-eaten" if self.settings.fleet else "censored")

    def smallest(self, predator: Fleet) -> float:
        """Its smallest consumption above zero, in the model's years or any other."""
        own, total = self.settings, predator.catch.total
        if own.consumption:
            total = yearly.read_consumption(self.run.files, own.consumption, self.name, own.column, None, False)[1]
            total = total * own.consumption_multiplier
        return float(total[total > 0].min())

    def scale_cv(self) -> float:
        own = self.settings
        if own.scale_cv is None and own.consumption:
            return yearly.read_scale_cv(self.run.files, own.consumption, self.name)
        return own.scale_cv or 0.0

    def predator(self, blocks: Blocks, needs_consumption: bool, needs_cv: bool) -> Fleet:
        """As a remover, with its selectivity entered in `blocks`."""
        predator = self._of_fleet() if self.settings.fleet else self._of_tables(needs_consumption, needs_cv)
        self._set_selectivity(predator, blocks)
        return predator

    def _of_fleet(self) -> Fleet:
        own, fleets = self.settings, {fleet.name: fleet for fleet in self.stock.fleets}
        if own.fleet not in fleets:
            raise self.fault("fleet", f"the data have no fleet of this name. {suggest(own.fleet or '', fleets)}")
        fleet = fleets[own.fleet]
        if fleet.has_discards:
            raise self.fault("fleet", f"{fleet.name} has discards, which a predator can't have")
        catch = weighted(fleet.catch, own)
        catch = replace(catch, total=catch.total * own.consumption_multiplier, weight=self._prey_weight(catch.weight))
        return replace(fleet, name=self.name, catch=catch)

    def _of_tables(self, needs_consumption: bool, needs_cv: bool) -> Fleet:
        own, stock, series = self.settings, self.stock, empty_series(self.default_weight)
        if own.consumption or needs_consumption:
            series = self.consumption(needs_cv)
        series = replace(series, weight=self._prey_weight(series.weight))
        if own.composition:
            at_age, size, pooled = yearly.read_prey_table(
                self.run.files, own.composition, self.name, stock.years, stock.ages, rules.NOT_NEGATIVE.optional
            )
            if pooled and own.sample_size is None:
                size = size / len(size)  # one sample, not one a year
            series = replace(series, at_age=at_age, sample_size=size)
        if own.lengths:
            series = replace(
                series, lengths=yearly.read_prey_lengths(self.run.files, own.lengths, self.name, stock.years)
            )
        return Fleet(
            self.name,
            weighted(series, own),
            (0, len(stock.ages) - 1),
            (self.name,) * len(stock.years),
            empty_series(series.weight),
            np.zeros(series.weight.shape),
        )

    def _prey_weight(self, default: np.ndarray) -> np.ndarray:
        given, stock, files = self.settings.prey_weight, self.stock, self.run.files
        if not isinstance(given, str):
            return default if given is None else by_age(self.run, f"{self.key}.prey_weight", given, stock)
        weight = yearly.read_prey_table(files, given, self.name, stock.years, stock.ages, rules.POSITIVE)[0]
        if (gaps := np.isnan(weight).any(1)).any():
            raise bad_input(files.label(given), "column 'year'", f"no row for {spans(stock.years[gaps])}")
        return weight

    def _set_selectivity(self, predator: Fleet, blocks: Blocks) -> None:
        settings = self.settings.selectivity or schema.SelectivitySettings()
        if isinstance(settings, list):
            values = by_age(self.run, f"{self.key}.selectivity", settings, self.stock)[0]
            if not values.any():
                raise self.fault("selectivity", "it is zero at every age")
            fixed = dict(zip(map(str, self.stock.ages), values.tolist(), strict=True))
            settings = schema.SelectivitySettings(form="by-age", fixed=fixed)
        if not self.settings.fleet and self.name in blocks.by_name:
            raise self.run.fault(self.key, f"a selectivity block is named '{self.name}' too")
        sampled = ((predator.catch.at_age > 0).any(1) & (predator.catch.sample_size != 0)).any()
        sampled |= predator.catch.lengths is not None
        for name in dict.fromkeys(predator.blocks):
            blocks.edit(self.key, name, settings, predator.catch)
            if (blocks.by_name[name].phase >= 0).any() and not sampled:
                advice = "Give a value for each age, or a file of composition or lengths"
                raise self.fault("selectivity", f"without prey-age compositions it can't be estimated. {advice}")


def entries(run: Run, predation: schema.PredationSettings, inputs: Inputs) -> list[Entry]:
    each = predation.each()
    declared = [own.fleet for own in each.values() if own.fleet]
    fishing = [fleet for fleet in inputs.stock.fleets if fleet.name not in declared]
    if not fishing:
        raise run.fault("predation", "every fleet is declared a predator; at least one must fish")
    found, weight = [], fishing[0].filled_weight if run.model_version > 1 else fishing[0].catch.weight
    for name, own in each.items():
        key = f"predation.predators.{name}" if predation.predators else "predation"
        if name in inputs.likelihoods and name != own.fleet:
            raise run.fault(key, f"a fleet or survey is named '{name}' too")
        found.append(Entry(run, key, name, own, inputs.stock, weight))
    return found


def added(
    run: Run, predation: schema.PredationSettings, inputs: Inputs, found: Sequence[tuple[Entry, Fleet]]
) -> Inputs:
    """`inputs` with these predators as removers, and M1 in place of M."""
    stock, likelihoods, pooled = inputs.stock, dict(inputs.likelihoods), set()
    lenders: dict[str | None, str] = {}
    for entry, predator in found:
        own = entry.settings
        if own.fleet:
            if own.consumption or own.composition or own.lengths or own.fleet in lenders:
                raise entry.fault("fleet", "a fleet brings its own consumption and compositions, and is one predator")
            lenders[own.fleet] = entry.name
        if own.covariate is not None and own.covariate not in inputs.covariates:
            advice = suggest(own.covariate, inputs.covariates)
            raise entry.fault("covariate", f"no [covariates] table has this name. {advice}")
        if run.config.natural_mortality.estimate and own.mean_m2 is None and not (predator.catch.total > 0).any():
            cause = "M1 and mean M2 are both free, and no consumption is fitted, so only their sum is known"
            raise run.fault(entry.key, f"this can't be identified: {cause}. Give mean_m2, or fix M1")
        likelihoods[entry.name] = own.likelihood or likelihoods.get(own.fleet or "", "multinomial")
        if own.composition and not np.ptp(predator.catch.at_age, axis=0).any():
            pooled.add(entry.name)
    stock = replace(
        stock,
        fleets=tuple(fleet for fleet in stock.fleets if fleet.name not in lenders),
        surveys=tuple(replace(s, borrows=lenders.get(s.borrows, s.borrows)) for s in stock.surveys),
        natural_mortality=_residual_mortality(run, predation, stock),
    )
    return replace(
        inputs,
        stock=stock,
        predators=tuple(predator for _, predator in found),
        predator_settings={entry.name: entry.settings for entry, _ in found},
        likelihoods=likelihoods,
        pooled=frozenset(pooled),
    )


def _residual_mortality(run: Run, predation: schema.PredationSettings, stock: Stock) -> np.ndarray:
    mortality = run.config.natural_mortality
    if predation.residual_mortality is None:
        if mortality.value is None and not mortality.estimate:
            run.files.note(
                "Without residual_mortality, the data's M stands as M1. If it already covers these predators, "
                "they count twice."
            )
        return stock.natural_mortality
    if mortality.value is not None:
        raise run.fault("natural_mortality.value", "predation.residual_mortality sets M1 too; keep one of them")
    given = by_age(run, "predation.residual_mortality", predation.residual_mortality, stock)
    return with_edits(run, replace(stock, natural_mortality=given), only="natural_mortality").natural_mortality
