"""Checks that need the run file and the data together, and notices of what will have no effect."""

from collections.abc import Iterator

import numpy as np

from butterfish_sca.config.inputs import Inputs, ObservedSeries
from butterfish_sca.config.run import Run
from butterfish_sca.data import rules
from butterfish_sca.data.asap3.settings import idle_switches
from butterfish_sca.data.limits import MAX_SOURCES, MAX_YEARS
from butterfish_sca.data.stock import UNINFORMATIVE_CV, Stock
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError, bad_input, raise_all, suggest

FEWEST_YEARS_IN_A_PEEL = 5


def check_peels(run: Run, peels: int, n_years: int) -> None:
    if peels and not 0 < peels <= n_years - FEWEST_YEARS_IN_A_PEEL:
        raise run.fault(
            "retrospective.peels",
            f"{peels} peels of {n_years} years: at least {FEWEST_YEARS_IN_A_PEEL} years must remain",
        )


def check_data(run: Run, inputs: Inputs) -> None:
    stock, config = inputs.stock, run.config
    label = run.files.label(config.data)
    if len(inputs.fleets_and_predators) + len(stock.surveys) > MAX_SOURCES:
        raise run.fault("predation", f"over the limit of {MAX_SOURCES} fleets, predators and surveys")
    for survey in stock.surveys:
        ranged = 0 <= survey.age_range[0] <= survey.age_range[1] < len(stock.ages)
        selects = survey.borrows or stock.blocks[survey.block].is_valid(len(stock.ages))
        if not (ranged and selects) or rules.MONTH.first_fault(np.array(survey.month)):
            raise bad_input(
                label, f"survey {survey.name}", "it can't be used: its ages, month or selectivity are filler"
            )
        if survey.month < 1 and survey.month != -1:
            run.files.note(
                f"{survey.name}: its month of {survey.month:g} lies before the year starts, as 1 is 1 January. For a "
                "share of the year, give 1 + 12 times that share."
            )
    raise_all([fault for stream in inputs.observed_series for fault in _faults_of(run, label, stock, stream)])
    if not any((fleet.catch.total > 0).any() for fleet in stock.fleets):
        raise bad_input(label, "catch", "no year has a catch above zero")
    if (barren := ~(stock.fecundity > 0).any(1)).any():
        raise bad_input(label, "maturity", f"no age spawns in {spans(stock.years[barren])}: maturity or weight is zero")
    if config.natural_mortality.estimate == "weight" and not (stock.stock_weight > 0).all():
        raise run.fault("natural_mortality.estimate", "M from weight needs a stock weight above zero at every age")
    for key in ("average_years", "recruitment_years"):
        span = getattr(config.reference_points, key)
        if span and not set(span) <= set(stock.years.tolist()):
            raise run.fault(f"reference_points.{key}", f"the model's years are {stock.years[0]} to {stock.years[-1]}")
    check_peels(run, config.retrospective.peels, len(stock.years))
    _check_covariates(run, inputs)
    if not inputs.discards and (names := [fleet.name for fleet in stock.fleets if fleet.has_discards]):
        run.files.note(
            f"The discards of {', '.join(names)} are left out of the fit, as WHAM leaves them. Set fit_discards = "
            "true to fit them."
        )
    for notice in idle_switches(stock.asap3):
        run.files.note(notice)


def _faults_of(run: Run, label: str, stock: Stock, stream: ObservedSeries) -> Iterator[InputError]:
    series, ages = stream.data, slice(stream.age_range[0], stream.age_range[1] + 1)
    table = f"[{stream.table}.NAME]"
    seen, sampled = series.total > 0, (series.at_age[:, ages] > 0).any(1)
    ignored = not stream.use_composition or ages.stop - ages.start < 2
    faults = {
        f"no CV above zero in {{}}. Give it in the data, or as cv under {table}": seen & ~(series.cv > 0),
        f"no sample size for the ages of {{}}. Give it in the data, or as sample_size under {table}": sampled
        & np.isnan(series.sample_size)
        & (not ignored),
        "weights at age are all zero in {}": seen & stream.total_in_weight & ~(series.weight[:, ages] > 0).any(1),
    }
    if series.lengths and stream.use_composition:
        measured, size = (series.lengths.counts > 0).any(1), series.lengths.sample_size
        cause = f"no sample size for the lengths of {{}}. Give it in the data, or as sample_size under {table}"
        faults[cause] = measured & np.isnan(size)
        if (both := measured & (size > 0) & sampled & (series.sample_size > 0)).any():
            run.files.note(
                f"{stream.name}: both ages and lengths are fitted in {spans(stock.years[both])}. If the ages were "
                "raised from those lengths, the same fish count twice."
            )
        if (partial := measured & np.isnan(series.lengths.counts).any(1)).any():
            years = spans(stock.years[partial])
            run.files.note(f"{stream.name}: some length classes are missing in {years}, and count as zero there.")
    for cause, where in faults.items():
        if where.any():
            yield bad_input(label, stream.name, cause.format(spans(stock.years[where])))
    if (partial := sampled & np.isnan(series.at_age[:, ages]).any(1) & (series.sample_size > 0) & (not ignored)).any():
        fate = "count as zero there" if stock.missing_ages_are_zero else "only the others are fitted there"
        run.files.note(f"{stream.name}: some ages are missing in {spans(stock.years[partial])}, and {fate}.")
    if (vague := seen & (series.cv == UNINFORMATIVE_CV)).any():
        run.files.note(f"{stream.name}: a CV of zero or less means 100, as in ASAP3 ({spans(stock.years[vague])}).")
    if stream.kind == "survey" and (series.total == 0).any():
        run.files.note(f"{stream.name}: an index of zero is left out ({spans(stock.years[series.total == 0])}).")
    if stream.kind == "catch" and (gaps := np.isnan(series.total) | ((series.total == 0) & series.is_sampled)).any():
        run.files.note(
            f"{stream.name}: the catch is missing in {spans(stock.years[gaps])}, so F there rests on the other "
            "data alone. If the fleet did not fish then, give a catch of 0 and no ages."
        )


def _check_covariates(run: Run, inputs: Inputs) -> None:
    config, years = run.config, inputs.stock.years
    surveys = [survey.name for survey in inputs.stock.surveys]
    for name, covariate in inputs.covariates.items():
        if len(covariate.years) < 3 or not np.ptp(covariate.value) > 0:
            raise run.fault(f"covariates.{name}", "a covariate needs three or more values, not all the same")
        if (
            covariate.years[-1] < years[0]
            or covariate.years[0] > years[-1]
            or np.ptp([*covariate.years, *years]) > 2 * MAX_YEARS
        ):
            raise run.fault(f"covariates.{name}", f"its years, {spans(covariate.years)}, miss the model's")
    for name, settings in config.covariates.items():
        key = f"covariates.{name}.effects"
        if len({(e.on, e.survey, e.lag) for e in settings.effects}) < len(settings.effects):
            raise run.fault(key, "the same effect is listed twice")
        for effect in settings.effects:
            if effect.survey is not None and effect.survey not in surveys:
                raise run.fault(key, f"no survey in use is named '{effect.survey}'. {suggest(effect.survey, surveys)}")
