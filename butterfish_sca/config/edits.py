"""Reading a run's data and making the run file's changes to it."""

from collections.abc import Iterable
from dataclasses import replace

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import Blocks, by_age, weighted
from butterfish_sca.config.spans import check_edits, with_edits
from butterfish_sca.data import yearly
from butterfish_sca.data.plus_group import with_plus_group
from butterfish_sca.data.read import data_format, read_stock
from butterfish_sca.data.stock import Fleet, Stock, Survey, was_surveyed
from butterfish_sca.errors import suggest


def edited_inputs(run: Run) -> tuple[Inputs, Stock, Blocks]:
    """All but predation; and the stock with every survey, used or not."""
    config, given = run.config, as_given(run)
    whole, blocks = edited_stock(run, given)
    stock = replace(whole, surveys=tuple(survey for survey in whole.surveys if survey.use))
    own: dict[str, schema.Observed] = {**config.fleets, **config.surveys}
    sources: list[Fleet | Survey] = [*stock.fleets, *stock.surveys]
    inputs = Inputs(
        stock,
        first_year_of_data=given.first_year,
        has_growth=config.growth is not None,
        likelihoods={
            s.name: own.get(s.name, schema.Observed()).likelihood or config.composition.likelihood for s in sources
        },
        covariates={
            name: replace(yearly.read_covariate(run.files, c.file, c.column, c.sd, c.log), process=c.process)
            for name, c in config.covariates.items()
        },
        availability={
            survey.name: yearly.read_availability(run.files, path, stock.years, was_surveyed(survey.index.total))
            for survey in stock.surveys
            if (path := config.surveys.get(survey.name, schema.SurveySettings()).q.availability)
        },
    )
    return inputs, whole, blocks


def as_given(run: Run) -> Stock:
    if run.config.stocks:
        raise run.fault("stocks", "this takes one stock, so give one stock's own run file")
    if run.config.lowestoft and run.files.listing(run.config.data) is None:
        raise run.fault("lowestoft", "this names the files of a folder, and data is no folder")
    return read_stock(run.files, run.config.data, run.config.lowestoft, as_at_first=run.model_version < 2)


def edited_stock(run: Run, given: Stock | None = None) -> tuple[Stock, Blocks]:
    """The stock with the run file's ages, years, M, CVs, sample sizes and selectivity."""
    config, given = run.config, given or as_given(run)
    check_edits(run, given)
    stock = _relabelled(run, labelled(run, given))
    _refuse_unknown(run, "fleets", config.fleets, [fleet.name for fleet in stock.fleets])
    _refuse_unknown(run, "surveys", config.surveys, [survey.name for survey in stock.surveys])
    if config.natural_mortality.value is not None:
        stock = replace(
            stock, natural_mortality=by_age(run, "natural_mortality.value", config.natural_mortality.value, stock)
        )
    stock = with_edits(run, stock)
    blocks = Blocks(run, stock)
    fleets = tuple(_fleet(run, stock, blocks, fleet) for fleet in stock.fleets)
    surveys = tuple(_survey(run, stock, blocks, survey) for survey in stock.surveys)
    return replace(stock, fleets=fleets, surveys=surveys, blocks=blocks.by_name), blocks


def _refuse_unknown(run: Run, table: str, given: Iterable[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            raise run.fault(f"{table}.{name}", f"the data have no {table[:-1]} of this name. {suggest(name, known)}")


def labelled(run: Run, stock: Stock) -> Stock:
    """With what its format can't say: the first age, and the ages of reported F."""
    config = run.config
    if config.first_age not in (None, stock.first_age):
        if data_format(run.files, config.data) != "asap3":
            raise run.fault("first_age", f"the data's own ages start at {stock.first_age}")
        stock = replace(stock, first_age=config.first_age or 0)
    if stock.f_ages[0] >= 0:
        return stock
    if not config.f_ages:
        run.files.note(
            "The data don't say which ages reported F covers, so it is the mean of all. Set f_ages = [first, last]."
        )
    return replace(stock, f_ages=(0, len(stock.ages) - 1))


def _relabelled(run: Run, stock: Stock) -> Stock:
    config = run.config
    if config.years:
        first, last = config.years
        if not stock.years[0] <= first < last <= stock.years[-1]:
            raise run.fault("years", f"give two or more years within the data's, {stock.years[0]} to {stock.years[-1]}")
        stock = stock.between(first, last)
    if config.plus_group not in (None, stock.ages[-1]):
        if config.plus_group not in stock.ages[1:]:
            raise run.fault("plus_group", f"it must be from {stock.ages[1]} to {stock.ages[-1]}")
        stock = replace(stock, f_ages=(0, 0)) if config.f_ages else stock
        stock = with_plus_group(stock, config.plus_group or 0, run.files.note)
    if config.f_ages:
        if not set(config.f_ages) <= set(stock.ages):
            raise run.fault("f_ages", f"the stock's ages are {stock.ages[0]} to {stock.ages[-1]}")
        stock = replace(stock, f_ages=(config.f_ages[0] - stock.first_age, config.f_ages[1] - stock.first_age))
    if config.spawning_time is not None:
        if stock.before_spawning:
            run.files.note("spawning_time takes the place of the data's own shares of F and of M before spawning.")
        stock = replace(stock, spawning_time=config.spawning_time, before_spawning=None)
    return replace(stock, name=config.name or stock.name)


def _fleet(run: Run, stock: Stock, blocks: Blocks, fleet: Fleet) -> Fleet:
    own, key = run.config.fleets.get(fleet.name), f"fleets.{fleet.name}"
    if own is None:
        return fleet
    discards = fleet.discards.with_sizes(None, own.discard_sample_size_multiplier)
    fleet = replace(fleet, catch=weighted(fleet.catch, own), discards=discards)
    if own.selectivity.blocks is not None:
        if not set(own.selectivity.blocks) <= set(stock.years.tolist()):
            raise run.fault(
                f"{key}.selectivity.blocks", "each must be the first year of a block, within the model's years"
            )
        starts = sorted({stock.first_year, *own.selectivity.blocks})
        names = {year: f"{fleet.name}_{year}" if len(starts) > 1 else fleet.name for year in starts}
        blocks.by_name |= {names[year]: stock.blocks[fleet.blocks[year - stock.first_year]] for year in starts}
        fleet = replace(fleet, blocks=tuple(names[max(s for s in starts if s <= year)] for year in stock.years))
    for name in dict.fromkeys(fleet.blocks):
        blocks.edit(key, name, own.selectivity, fleet.catch)
    return fleet


def _survey(run: Run, stock: Stock, blocks: Blocks, survey: Survey) -> Survey:
    own, key = run.config.surveys.get(survey.name, schema.SurveySettings()), f"surveys.{survey.name}"
    index = weighted(survey.index, own)
    if own.use is None and not survey.use and own.model_fields_set:
        run.files.note(f"The data switch off the survey {survey.name}, so [{key}] has no effect without use = true.")
    survey = replace(survey, index=index, use=survey.use if own.use is None else own.use)
    fleets = [fleet.name for fleet in stock.fleets]
    lender = own.selectivity.fleet
    if lender is not None and lender not in fleets:
        raise run.fault(f"{key}.selectivity.fleet", f"no such fleet. {suggest(lender, fleets)}")
    survey = replace(survey, borrows=lender or (None if own.selectivity.form else survey.borrows))
    if survey.borrows and own.selectivity.model_fields_set - {"fleet"}:
        raise run.fault(
            f"{key}.selectivity", f"this survey borrows the selectivity of {survey.borrows}; change it there"
        )
    blocks.edit(key, survey.block, own.selectivity, index)
    return survey
