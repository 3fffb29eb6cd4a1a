"""Reading the predators that [predation] names. What is done with them is up to its mode.

A predator's data have the form of a fleet's: its consumption is the catch, and its prey's ages the composition.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import SelectivityBlocks, by_age, weighted
from butterfish_sca.config.span_edits import with_edits
from butterfish_sca.data import rules, yearly
from butterfish_sca.data.stock import Fleet, Series, Stock, empty_series
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError, bad_input, suggest


@dataclass(frozen=True)
class PredatorEntry:
    """One predator's table in the run file."""

    run: Run
    key: str  # the table's dotted name
    name: str
    settings: schema.PredatorSettings
    stock: Stock  # its prey
    default_weight: np.ndarray  # [years, ages], of one prey: the first fishing fleet's

    def fault(self, key: str, cause: str) -> InputError:
        """The error that names one key of this table."""
        return self.run.fault(f"{self.key}.{key}", cause)

    def refuse_keys_beyond(self, keys: Collection[str], mode: str) -> None:
        """Refuse any key of the table but these, which are all that the `mode` uses."""
        unused = self.settings.model_fields_set.difference(keys)
        if unused:
            raise self.fault(min(unused), f'mode = "{mode}" has no use for this key')

    def consumption(self, needs_cv: bool) -> Series:
        """The totals and CVs of its consumption file in the model's years, without compositions."""
        settings = self.settings
        if settings.consumption is None:
            raise self.fault("consumption", "a consumption file is needed: without it, nothing tells M2 from M1")
        years, total, cv = yearly.read_consumption(
            self.run.files, settings.consumption, self.name, settings.column, settings.cv, needs_cv
        )
        unused_years = set(years.tolist()) - set(self.stock.years.tolist())
        if unused_years:
            self.run.files.note(f"Consumption in {spans(unused_years)} lies outside the model's years and is not used.")
        return replace(
            empty_series(self.default_weight),
            total=yearly.on_years(self.stock.years, years, total) * settings.consumption_multiplier,
            cv=yearly.on_years(self.stock.years, years, cv),
        )

    @property
    def zeros(self) -> str:
        """What a consumption of zero means.

        A fleet's zero is by default a count of none. From stomachs, it only says that none turned up in the sample.
        """
        if self.settings.zeros:
            return self.settings.zeros
        return "none-eaten" if self.settings.fleet else "censored"

    def smallest_consumption(self, predator: Fleet) -> float:
        """Its smallest consumption above zero, in the model's years or any other."""
        settings = self.settings
        total = predator.catch.total
        if settings.consumption:
            _, in_all_years, _ = yearly.read_consumption(
                self.run.files, settings.consumption, self.name, settings.column, cv=None, needs_cv=False
            )
            total = in_all_years * settings.consumption_multiplier
        return float(total[total > 0].min())

    def scale_cv(self) -> float:
        """The CV of the error that all years' consumption shares: the run file's, or else the file's, or 0."""
        if self.settings.scale_cv is None and self.settings.consumption:
            return yearly.read_scale_cv(self.run.files, self.settings.consumption, self.name)
        return self.settings.scale_cv or 0.0

    def predator(self, blocks: SelectivityBlocks, needs_consumption: bool, needs_cv: bool) -> Fleet:
        """The predator's data in the form of a fleet's. Its selectivity is entered in `blocks`."""
        if self.settings.fleet:
            predator = self._from_fleet(self.settings.fleet)
        else:
            predator = self._from_tables(needs_consumption, needs_cv)
        self._set_selectivity(predator, blocks)
        return predator

    def _from_fleet(self, fleet_name: str) -> Fleet:
        """The predator that one of the data's fleets stands for."""
        fleets = {fleet.name: fleet for fleet in self.stock.fleets}
        if fleet_name not in fleets:
            raise self.fault("fleet", f"the data have no fleet of this name. {suggest(fleet_name, fleets)}")
        fleet = fleets[fleet_name]
        if fleet.has_discards:
            raise self.fault("fleet", f"{fleet.name} has discards, which a predator can't have")
        eaten = weighted(fleet.catch, self.settings)
        total = eaten.total * self.settings.consumption_multiplier
        eaten = replace(eaten, total=total, weight=self._prey_weight(eaten.weight))
        return replace(fleet, name=self.name, catch=eaten)

    def _from_tables(self, needs_consumption: bool, needs_cv: bool) -> Fleet:
        """The predator that its files of consumption, prey ages and prey lengths describe."""
        settings = self.settings
        stock = self.stock
        eaten = empty_series(self.default_weight)
        if settings.consumption or needs_consumption:
            eaten = self.consumption(needs_cv)
        eaten = replace(eaten, weight=self._prey_weight(eaten.weight))
        if settings.composition:
            at_age, sample_size, is_pooled = yearly.read_prey_table(
                self.run.files, settings.composition, self.name, stock.years, stock.ages, rules.NOT_NEGATIVE.optional
            )
            if is_pooled and settings.sample_size is None:
                sample_size = sample_size / len(stock.years)  # one sample, not one a year
            eaten = replace(eaten, at_age=at_age, sample_size=sample_size)
        if settings.lengths:
            lengths = yearly.read_prey_lengths(self.run.files, settings.lengths, self.name, stock.years)
            eaten = replace(eaten, lengths=lengths)
        return Fleet(
            self.name,
            catch=weighted(eaten, settings),
            age_range=(0, len(stock.ages) - 1),
            blocks=(self.name,) * len(stock.years),
            discards=empty_series(eaten.weight),
            release=np.zeros(eaten.weight.shape),
        )

    def _prey_weight(self, default: np.ndarray) -> np.ndarray:
        """The weight of one prey, [years, ages]: from the run file's list, from its file, or else the `default`."""
        given = self.settings.prey_weight
        if given is None:
            return default
        if not isinstance(given, str):
            return by_age(self.run, f"{self.key}.prey_weight", given, self.stock)
        years = self.stock.years
        weight, _, _ = yearly.read_prey_table(self.run.files, given, self.name, years, self.stock.ages, rules.POSITIVE)
        gap_years = years[np.isnan(weight).any(1)]
        if len(gap_years):
            raise bad_input(self.run.files.label(given), "column 'year'", f"no row for {spans(gap_years)}")
        return weight

    def _selectivity_settings(self) -> schema.SelectivitySettings:
        """Its `selectivity` as a table. A list of values stands for selectivity by age, fixed at them."""
        given = self.settings.selectivity
        if not given:
            return schema.SelectivitySettings()
        if not isinstance(given, list):
            return given
        values = by_age(self.run, f"{self.key}.selectivity", given, self.stock)[0]
        if not values.any():
            raise self.fault("selectivity", "it is zero at every age")
        fixed = {str(age): value for age, value in zip(self.stock.ages, values.tolist(), strict=True)}
        return schema.SelectivitySettings(form="by-age", fixed=fixed)

    def _set_selectivity(self, predator: Fleet, blocks: SelectivityBlocks) -> None:
        """Enter the predator's selectivity in `blocks`. It can be estimated only from prey ages or lengths."""
        settings = self._selectivity_settings()
        if not self.settings.fleet and self.name in blocks.by_name:
            raise self.run.fault(self.key, f"a selectivity block is named '{self.name}' too")
        eaten = predator.catch
        has_ages = ((eaten.at_age > 0).any(1) & (eaten.sample_size != 0)).any()
        has_compositions = has_ages or eaten.lengths is not None
        for name in dict.fromkeys(predator.blocks):
            blocks.edit(self.key, name, settings, eaten)
            is_estimated = (blocks.by_name[name].phase >= 0).any()
            if is_estimated and not has_compositions:
                advice = "Give a value for each age, or a file of composition or lengths"
                raise self.fault("selectivity", f"without prey-age compositions it can't be estimated. {advice}")


def predator_entries(run: Run, predation: schema.PredationSettings, inputs: Inputs) -> list[PredatorEntry]:
    """An entry for each predator that [predation] names."""
    by_name = predation.by_predator()
    predator_fleets = [settings.fleet for settings in by_name.values() if settings.fleet]
    fishing_fleets = [fleet for fleet in inputs.stock.fleets if fleet.name not in predator_fleets]
    if not fishing_fleets:
        raise run.fault("predation", "every fleet is declared a predator; at least one must fish")
    first_fleet = fishing_fleets[0]
    default_weight = first_fleet.filled_weight if run.model_version > 1 else first_fleet.catch.weight

    all_entries = []
    for name, settings in by_name.items():
        key = f"predation.predators.{name}" if predation.predators else "predation"
        if name in inputs.likelihoods and name != settings.fleet:
            raise run.fault(key, f"a fleet or survey is named '{name}' too")
        all_entries.append(PredatorEntry(run, key, name, settings, inputs.stock, default_weight))
    return all_entries


def with_predators(
    run: Run, predation: schema.PredationSettings, inputs: Inputs, predators: Sequence[tuple[PredatorEntry, Fleet]]
) -> Inputs:
    """The inputs with these predators, without the fleets that stood for them, and with M1 in place of M."""
    likelihoods = dict(inputs.likelihoods)
    pooled = set()
    predator_of_fleet: dict[str | None, str] = {}
    for entry, predator in predators:
        settings = entry.settings
        if settings.fleet:
            if settings.consumption or settings.composition or settings.lengths or settings.fleet in predator_of_fleet:
                raise entry.fault("fleet", "a fleet brings its own consumption and compositions, and is one predator")
            predator_of_fleet[settings.fleet] = entry.name
        _check_m2(run, inputs, entry, predator)
        likelihoods[entry.name] = settings.likelihood or likelihoods.get(settings.fleet or "", "multinomial")
        is_same_in_all_years = not np.ptp(predator.catch.at_age, axis=0).any()
        if settings.composition and is_same_in_all_years:
            pooled.add(entry.name)

    stock = inputs.stock
    fleets = [fleet for fleet in stock.fleets if fleet.name not in predator_of_fleet]
    surveys = [
        replace(
            survey, selectivity_of_fleet=predator_of_fleet.get(survey.selectivity_of_fleet, survey.selectivity_of_fleet)
        )
        for survey in stock.surveys
    ]
    m1 = _residual_mortality(run, predation, stock)
    return replace(
        inputs,
        stock=replace(stock, fleets=tuple(fleets), surveys=tuple(surveys), natural_mortality=m1),
        predators=tuple(predator for _, predator in predators),
        predator_settings={entry.name: entry.settings for entry, _ in predators},
        likelihoods=likelihoods,
        pooled=frozenset(pooled),
    )


def _check_m2(run: Run, inputs: Inputs, entry: PredatorEntry, predator: Fleet) -> None:
    """Check that any covariate of the predator's M2 exists, and that the data can tell that M2 from M1."""
    settings = entry.settings
    if settings.covariate is not None and settings.covariate not in inputs.covariates:
        advice = suggest(settings.covariate, inputs.covariates)
        raise entry.fault("covariate", f"no [covariates] table has this name. {advice}")
    if run.config.natural_mortality.estimate and settings.mean_m2 is None and not (predator.catch.total > 0).any():
        cause = "M1 and mean M2 are both free, and no consumption is fitted, so only their sum is known"
        raise run.fault(entry.key, f"this can't be identified: {cause}. Give mean_m2, or fix M1")


def _residual_mortality(run: Run, predation: schema.PredationSettings, stock: Stock) -> np.ndarray:
    """M1 [years, ages]: the run file's `residual_mortality` with any edits of M, or else the stock's M."""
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
    edited = with_edits(run, replace(stock, natural_mortality=given), only="natural_mortality")
    return edited.natural_mortality
