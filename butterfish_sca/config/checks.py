"""Checks that need the run file and the data together, and notices of what will have no effect."""

from collections.abc import Iterator

import numpy as np

from butterfish_sca.config.inputs import Inputs, ObservedSeries
from butterfish_sca.config.run import Run
from butterfish_sca.data import rules
from butterfish_sca.data.asap3.settings import idle_switches
from butterfish_sca.data.limits import MAX_SOURCES, MAX_YEARS
from butterfish_sca.data.stock import UNINFORMATIVE_CV, Stock, Survey
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, raise_all, suggest

FEWEST_YEARS_IN_A_PEEL = 5  # a judgement


def check_peels(run: Run, peels: int, n_years: int) -> None:
    """Refuse a number of peels that would leave too few years."""
    if peels and not 0 < peels <= n_years - FEWEST_YEARS_IN_A_PEEL:
        cause = f"{peels} peels of {n_years} years: at least {FEWEST_YEARS_IN_A_PEEL} years must remain"
        raise run.fault("retrospective.peels", cause)


def check_data(run: Run, inputs: Inputs) -> None:
    """Refuse inputs that can't be fitted, and give notices of how gaps and switches will be treated."""
    stock = inputs.stock
    if len(inputs.fleets_and_predators) + len(stock.surveys) > MAX_SOURCES:
        raise run.fault("predation", f"over the limit of {MAX_SOURCES} fleets, predators and surveys")
    for survey in stock.surveys:
        _check_survey(run, stock, survey)
    _check_series(run, inputs)
    _check_stock(run, stock)
    for key in ("average_years", "recruitment_years"):
        span = getattr(run.config.reference_points, key)
        if span and not set(span) <= set(stock.years.tolist()):
            raise run.fault(f"reference_points.{key}", f"the model's years are {stock.years[0]} to {stock.years[-1]}")
    check_peels(run, run.config.retrospective.peels, len(stock.years))
    _check_covariates(run, inputs)
    _check_covariate_effects(run, stock)

    discarding = [fleet.name for fleet in stock.fleets if fleet.has_discards]
    if discarding and not inputs.discards:
        run.files.note(
            f"The discards of {', '.join(discarding)} are left out of the fit, as WHAM leaves them. Set fit_discards = "
            "true to fit them."
        )
    for notice in idle_switches(stock.asap3):
        run.files.note(notice)


def _check_survey(run: Run, stock: Stock, survey: Survey) -> None:
    """Refuse a survey that holds filler, as one that its ASAP3 file switches off may."""
    first_age, last_age = survey.age_range
    has_ages = 0 <= first_age <= last_age < len(stock.ages)
    has_selectivity = bool(survey.selectivity_of_fleet) or stock.blocks[survey.block].is_valid(len(stock.ages))
    has_month = rules.MONTH.first_fault(np.array(survey.month)) is None
    if not (has_ages and has_selectivity and has_month):
        cause = "it can't be used: its ages, month or selectivity are filler"
        raise bad_input(run.files.label(run.config.data), f"survey {survey.name}", cause)
    if survey.month < 1 and survey.month != -1:
        run.files.note(
            f"{survey.name}: its month of {survey.month:g} lies before the year starts, as 1 is 1 January. For a "
            "share of the year, give 1 + 12 times that share."
        )


def _check_stock(run: Run, stock: Stock) -> None:
    """Refuse a stock without a catch, without spawners, or without the weights that its M is to follow."""
    label = run.files.label(run.config.data)
    if not any((fleet.catch.total > 0).any() for fleet in stock.fleets):
        raise bad_input(label, "catch", "no year has a catch above zero")
    barren_years = stock.years[~(stock.fecundity > 0).any(1)]
    if len(barren_years):
        raise bad_input(label, "maturity", f"no age spawns in {spans(barren_years)}: maturity or weight is zero")
    if run.config.natural_mortality.estimate == "weight" and not (stock.stock_weight > 0).all():
        raise run.fault("natural_mortality.estimate", "M from weight needs a stock weight above zero at every age")


def _check_series(run: Run, inputs: Inputs) -> None:
    """Give each series' notices, and raise the faults of all together."""
    label = run.files.label(run.config.data)
    stock = inputs.stock
    faults = []
    for series in inputs.observed_series:
        faults += [bad_input(label, series.name, cause) for cause in _what_it_lacks(stock.years, series)]
        for notice in (*_notices_of_compositions(stock, series), *_notices_of_totals(stock.years, series)):
            run.files.note(f"{series.name}: {notice}")
    raise_all(faults)


def _within_its_ages(series: ObservedSeries, values: np.ndarray) -> np.ndarray:
    """The columns of `values` [years, ages] that lie in the series' range of ages."""
    first_age, last_age = series.age_range
    return values[:, first_age : last_age + 1]


def _fits_ages(series: ObservedSeries) -> bool:
    """Whether its age compositions are fitted, which takes two ages or more."""
    first_age, last_age = series.age_range
    return series.use_composition and last_age > first_age


def _what_it_lacks(years: np.ndarray, series: ObservedSeries) -> Iterator[str]:
    """The cause of a fault for each thing that the likelihood needs and the series lacks: CVs, sizes or weights."""
    data = series.data
    table = f"[{series.table}.NAME]"
    has_total = data.total > 0  # [years], as are all flags here
    lacks_cv = has_total & ~(data.cv > 0)
    if lacks_cv.any():
        yield f"no CV above zero in {spans(years[lacks_cv])}. Give it in the data, or as cv under {table}"

    remedy = f"Give it in the data, or as sample_size under {table}"
    lacks_size = (_within_its_ages(series, data.at_age) > 0).any(1) & np.isnan(data.sample_size)
    if _fits_ages(series) and lacks_size.any():
        yield f"no sample size for the ages of {spans(years[lacks_size])}. {remedy}"

    lacks_weights = has_total & ~(_within_its_ages(series, data.weight) > 0).any(1)
    if series.total_in_weight and lacks_weights.any():
        yield f"weights at age are all zero in {spans(years[lacks_weights])}"

    if data.lengths and series.use_composition:
        lacks_size = (data.lengths.counts > 0).any(1) & np.isnan(data.lengths.sample_size)
        if lacks_size.any():
            yield f"no sample size for the lengths of {spans(years[lacks_size])}. {remedy}"


def _notices_of_compositions(stock: Stock, series: ObservedSeries) -> Iterator[str]:
    """Notices of years in which a series' fish may count twice, or in which its compositions have gaps."""
    data = series.data
    at_age = _within_its_ages(series, data.at_age)
    has_ages = (at_age > 0).any(1) & (data.sample_size > 0)  # [years], as are all flags here
    if data.lengths and series.use_composition:
        has_lengths = (data.lengths.counts > 0).any(1)
        has_both = has_ages & has_lengths & (data.lengths.sample_size > 0)
        if has_both.any():
            yield (
                f"both ages and lengths are fitted in {spans(stock.years[has_both])}. If the ages were raised from "
                "those lengths, the same fish count twice."
            )
        lacks_classes = has_lengths & np.isnan(data.lengths.counts).any(1)
        if lacks_classes.any():
            yield f"some length classes are missing in {spans(stock.years[lacks_classes])}, and count as zero there."
    lacks_ages = has_ages & np.isnan(at_age).any(1)
    if _fits_ages(series) and lacks_ages.any():
        outcome = "count as zero there" if stock.missing_ages_are_zero else "only the others are fitted there"
        yield f"some ages are missing in {spans(stock.years[lacks_ages])}, and {outcome}."


def _notices_of_totals(years: np.ndarray, series: ObservedSeries) -> Iterator[str]:
    """Notices of years in which a series' total says next to nothing, or is left out."""
    data = series.data
    is_uninformative = (data.total > 0) & (data.cv == UNINFORMATIVE_CV)
    if is_uninformative.any():
        yield f"a CV of zero or less means 100, as in ASAP3 ({spans(years[is_uninformative])})."
    is_zero = data.total == 0
    if series.kind == "survey" and is_zero.any():
        yield f"an index of zero is left out ({spans(years[is_zero])})."
    is_missing = np.isnan(data.total) | (is_zero & data.is_sampled)
    if series.kind == "catch" and is_missing.any():
        yield (
            f"the catch is missing in {spans(years[is_missing])}, so F there rests on the other data alone. If the "
            "fleet did not fish then, give a catch of 0 and no ages."
        )


def _check_covariates(run: Run, inputs: Inputs) -> None:
    """Refuse a covariate that doesn't vary, or whose years are far from the model's."""
    years = inputs.stock.years
    for name, covariate in inputs.covariates.items():
        if len(covariate.years) < 3 or not np.ptp(covariate.value) > 0:
            raise run.fault(f"covariates.{name}", "a covariate needs three or more values, not all the same")
        overlaps = covariate.years[0] <= years[-1] and covariate.years[-1] >= years[0]
        if not overlaps or np.ptp([*covariate.years, *years]) > 2 * MAX_YEARS:
            raise run.fault(f"covariates.{name}", f"its years, {spans(covariate.years)}, miss the model's")


def _check_covariate_effects(run: Run, stock: Stock) -> None:
    """Refuse a covariate's effect that is listed twice, or that acts on a survey that is not in use."""
    surveys = [survey.name for survey in stock.surveys]  # the stock holds only those in use
    for name, settings in run.config.covariates.items():
        key = f"covariates.{name}.effects"
        distinct_effects = {(effect.on, effect.survey, effect.lag) for effect in settings.effects}
        if len(distinct_effects) < len(settings.effects):
            raise run.fault(key, "the same effect is listed twice")
        for effect in settings.effects:
            if effect.survey is not None and effect.survey not in surveys:
                raise run.fault(key, f"no survey in use is named '{effect.survey}'. {suggest(effect.survey, surveys)}")
