"""Reading a run's data and making the run file's changes to it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import SelectivityBlocks, by_age, weighted
from butterfish_sca.config.span_edits import check_edits, with_edits
from butterfish_sca.data import yearly
from butterfish_sca.data.plus_group import with_plus_group
from butterfish_sca.data.read import data_format, read_stock
from butterfish_sca.data.stock import Fleet, Stock, Survey, was_surveyed
from butterfish_sca.errors import suggest


def edited_inputs(run: Run) -> tuple[Inputs, Stock, SelectivityBlocks]:
    """The run's inputs but for predation; the stock with every survey, used or not; and the selectivity blocks."""
    given = as_given(run)
    with_all_surveys, blocks = edited_stock(run, given)
    surveys_in_use = tuple(survey for survey in with_all_surveys.surveys if survey.use)
    stock = replace(with_all_surveys, surveys=surveys_in_use)
    inputs = Inputs(
        stock,
        first_year_of_data=given.first_year,
        has_growth=run.config.growth is not None,
        likelihoods=_likelihoods(run.config, stock),
        covariates=_covariates(run),
        availability=_availability(run, stock),
    )
    return inputs, with_all_surveys, blocks


def _likelihoods(config: schema.Config, stock: Stock) -> dict[str, str]:
    """The likelihood of each fleet's and survey's compositions: its own, or else that of [composition]."""
    by_source: dict[str, schema.Observed] = {**config.fleets, **config.surveys}
    likelihoods = {}
    for name in stock.source_names:
        settings = by_source.get(name, schema.Observed())
        likelihoods[name] = settings.likelihood or config.composition.likelihood
    return likelihoods


def _covariates(run: Run) -> dict[str, yearly.Covariate]:
    covariates = {}
    for name, settings in run.config.covariates.items():
        covariate = yearly.read_covariate(run.files, settings.file, settings.column, settings.sd, settings.log)
        covariates[name] = replace(covariate, process=settings.process)
    return covariates


def _availability(run: Run, stock: Stock) -> dict[str, np.ndarray]:
    """The stock's availability [years] to each survey that names a file of it."""
    availability = {}
    for survey in stock.surveys:
        path = run.config.surveys.get(survey.name, schema.SurveySettings()).q.availability
        if path:
            is_needed = was_surveyed(survey.index.total)
            availability[survey.name] = yearly.read_availability(run.files, path, stock.years, is_needed)
    return availability


def as_given(run: Run) -> Stock:
    """The stock as its files have it, before the run file's changes."""
    if run.config.stocks:
        raise run.fault("stocks", "this takes one stock, so give one stock's own run file")
    if run.config.lowestoft and run.files.listing(run.config.data) is None:
        raise run.fault("lowestoft", "this names the files of a folder, and data is no folder")
    return read_stock(run.files, run.config.data, run.config.lowestoft, as_version_1=run.model_version < 2)


def edited_stock(run: Run, given: Stock | None = None) -> tuple[Stock, SelectivityBlocks]:
    """The stock with the run file's ages, years, M, CVs, sample sizes and selectivity; and its selectivity blocks.

    `given` saves reading the data again.
    """
    config = run.config
    if given is None:
        given = as_given(run)
    check_edits(run, given)
    stock = labelled(run, given)
    stock = _with_years(run, stock)
    stock = _with_ages(run, stock)
    stock = _with_spawning_time(run, stock)
    if config.name:
        stock = replace(stock, name=config.name)
    _refuse_unknown(run, "fleet", config.fleets, [fleet.name for fleet in stock.fleets])
    _refuse_unknown(run, "survey", config.surveys, [survey.name for survey in stock.surveys])
    if config.natural_mortality.value is not None:
        natural_mortality = by_age(run, "natural_mortality.value", config.natural_mortality.value, stock)
        stock = replace(stock, natural_mortality=natural_mortality)
    stock = with_edits(run, stock)

    blocks = SelectivityBlocks(run, stock)
    fleets = tuple(_edited_fleet(run, stock, blocks, fleet) for fleet in stock.fleets)
    surveys = tuple(_edited_survey(run, stock, blocks, survey) for survey in stock.surveys)
    return replace(stock, fleets=fleets, surveys=surveys, blocks=blocks.by_name), blocks


def _refuse_unknown(run: Run, kind: str, names: Iterable[str], known: list[str]) -> None:
    """Refuse a table of the run file for a "fleet" or "survey" that the data don't have."""
    for name in names:
        if name not in known:
            raise run.fault(f"{kind}s.{name}", f"the data have no {kind} of this name. {suggest(name, known)}")


def labelled(run: Run, stock: Stock) -> Stock:
    """The stock with what its format can't say: an ASAP3 file's first age, and Lowestoft files' ages of reported F."""
    config = run.config
    if config.first_age is not None and config.first_age != stock.first_age:
        if data_format(run.files, config.data) != "asap3":
            raise run.fault("first_age", f"the data's own ages start at {stock.first_age}")
        stock = replace(stock, first_age=config.first_age)
    has_f_ages = stock.f_ages[0] >= 0
    if has_f_ages:
        return stock
    if not config.f_ages:
        run.files.note(
            "The data don't say which ages reported F covers, so it is the mean of all. Set f_ages = [first, last]."
        )
    return replace(stock, f_ages=(0, len(stock.ages) - 1))


def _with_years(run: Run, stock: Stock) -> Stock:
    """The stock in only the run file's `years`."""
    if not run.config.years:
        return stock
    first, last = run.config.years
    if not stock.years[0] <= first < last <= stock.years[-1]:
        raise run.fault("years", f"give two or more years within the data's, {stock.years[0]} to {stock.years[-1]}")
    return stock.between(first, last)


def _with_ages(run: Run, stock: Stock) -> Stock:
    """The stock with the run file's `plus_group` and `f_ages`."""
    plus_group = run.config.plus_group
    f_ages = run.config.f_ages
    if plus_group is not None and plus_group != stock.ages[-1]:
        if plus_group not in stock.ages[1:]:
            raise run.fault("plus_group", f"it must be from {stock.ages[1]} to {stock.ages[-1]}")
        if f_ages:  # the data's are about to be replaced, so pooling them deserves no notice
            stock = replace(stock, f_ages=(0, 0))
        stock = with_plus_group(stock, plus_group, run.files.note)
    if f_ages:
        if not set(f_ages) <= set(stock.ages):
            raise run.fault("f_ages", f"the stock's ages are {stock.ages[0]} to {stock.ages[-1]}")
        youngest, oldest = f_ages
        stock = replace(stock, f_ages=(youngest - stock.first_age, oldest - stock.first_age))
    return stock


def _with_spawning_time(run: Run, stock: Stock) -> Stock:
    if run.config.spawning_time is None:
        return stock
    if stock.before_spawning:
        run.files.note("spawning_time takes the place of the data's own shares of F and of M before spawning.")
    return replace(stock, spawning_time=run.config.spawning_time, before_spawning=None)


def _edited_fleet(run: Run, stock: Stock, blocks: SelectivityBlocks, fleet: Fleet) -> Fleet:
    """The fleet as its table in the run file has it. Its changes to selectivity are made in `blocks`."""
    settings = run.config.fleets.get(fleet.name)
    if settings is None:
        return fleet
    key = f"fleets.{fleet.name}"
    discards = fleet.discards.with_sample_sizes(None, settings.discard_sample_size_multiplier)
    fleet = replace(fleet, catch=weighted(fleet.catch, settings), discards=discards)
    first_years = settings.selectivity.blocks
    if first_years is not None:
        if not set(first_years) <= set(stock.years.tolist()):
            cause = "each must be the first year of a block, within the model's years"
            raise run.fault(f"{key}.selectivity.blocks", cause)
        fleet = _with_new_blocks(stock, blocks, fleet, {stock.first_year, *first_years})
    for name in dict.fromkeys(fleet.blocks):
        blocks.edit(key, name, settings.selectivity, fleet.catch)
    return fleet


def _with_new_blocks(stock: Stock, blocks: SelectivityBlocks, fleet: Fleet, first_years: set[int]) -> Fleet:
    """The fleet with a block from each of `first_years`. Each joins `blocks` as a copy of the data's in that year."""
    block_of_year = []
    name = fleet.name
    for year, block_in_data in zip(stock.years.tolist(), fleet.blocks, strict=True):
        if year in first_years:
            name = f"{fleet.name}_{year}" if len(first_years) > 1 else fleet.name
            blocks.by_name[name] = stock.blocks[block_in_data]
        block_of_year.append(name)
    return replace(fleet, blocks=tuple(block_of_year))


def _edited_survey(run: Run, stock: Stock, blocks: SelectivityBlocks, survey: Survey) -> Survey:
    """The survey as its table in the run file has it. Its changes to selectivity are made in `blocks`."""
    settings = run.config.surveys.get(survey.name, schema.SurveySettings())
    key = f"surveys.{survey.name}"
    survey = replace(survey, index=weighted(survey.index, settings))
    if settings.use is not None:
        survey = replace(survey, use=settings.use)
    elif not survey.use and settings.model_fields_set:
        run.files.note(f"The data switch off the survey {survey.name}, so [{key}] has no effect without use = true.")

    selectivity = settings.selectivity
    if selectivity.fleet is not None:
        fleet_names = [fleet.name for fleet in stock.fleets]
        if selectivity.fleet not in fleet_names:
            raise run.fault(f"{key}.selectivity.fleet", f"no such fleet. {suggest(selectivity.fleet, fleet_names)}")
        survey = replace(survey, selectivity_of_fleet=selectivity.fleet)
    elif selectivity.form:  # a form of its own ends any borrowing that the data have
        survey = replace(survey, selectivity_of_fleet=None)
    if survey.selectivity_of_fleet and selectivity.model_fields_set - {"fleet"}:
        cause = f"this survey borrows the selectivity of {survey.selectivity_of_fleet}; change it there"
        raise run.fault(f"{key}.selectivity", cause)
    blocks.edit(key, survey.block, selectivity, survey.index)
    return survey
