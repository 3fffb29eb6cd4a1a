"""Turning [predation] into predators, and refusing what can't be identified."""

from dataclasses import replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import Blocks, by_age, weighted
from butterfish_sca.data import rules, yearly
from butterfish_sca.data.asap3_layout import SETTINGS
from butterfish_sca.data.stock import Fleet, Series, Stock, empty_series, log_sd
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, suggest

_SERIES_KEYS = {"consumption", "column", "consumption_multiplier"}
_KEYS_OF_MODE = {
    "context": _SERIES_KEYS,
    "covariate": _SERIES_KEYS | {"cv", "cv_multiplier", "selectivity", "prey_weight", "covariate", "lag", "mean_m2"},
    "fleet": set(schema.Predator.model_fields),
}


def add_predators(run: Run, predation: schema.Predation, inputs: Inputs, blocks: Blocks) -> Inputs:
    stock, mode = inputs.stock, predation.mode
    settings = predation.each()
    declared = [own.fleet for own in settings.values() if own.fleet]
    fishing = tuple(fleet for fleet in stock.fleets if fleet.name not in declared)
    if not fishing:
        raise run.fault("predation", "every fleet is declared a predator; at least one must fish")
    predators, covariates, unfitted, likelihoods = [], dict(inputs.covariates), {}, dict(inputs.likelihoods)
    for name, own in settings.items():
        key = f"predation.predators.{name}" if predation.predators else "predation"
        if idle := sorted(own.model_fields_set - _KEYS_OF_MODE[mode]):
            if mode != "context":
                raise run.fault(f"{key}.{idle[0]}", f'mode = "{mode}" has no use for this key')
            run.files.note(
                f'mode = "context" leaves the fit alone, so these keys of [{key}] have no effect: {", ".join(idle)}.'
            )
        if name in likelihoods and name != own.fleet:
            raise run.fault(key, f"a fleet or survey is named '{name}' too")
        if mode == "context":
            unfitted[name] = _series(run, key, name, own, stock, fishing[0], needs_cv=False).total
            continue
        predator = (
            _declared(run, key, name, own, stock, declared)
            if own.fleet
            else _new(run, key, name, own, stock, fishing[0])
        )
        likelihoods[name] = own.likelihood or likelihoods.get(own.fleet or "", "multinomial")
        _set_selectivity(run, key, own, predator, blocks)
        if mode == "covariate":
            if own.consumption:
                unfitted[name] = predator.catch.total
            if own.covariate is None:
                settings[name] = own = own.model_copy(update={"covariate": f"{name}_consumption"})
                covariates[f"{name}_consumption"] = _consumption_driver(run, key, predator.catch, stock.years)
            predator = replace(predator, catch=empty_series(predator.catch.weight))
        if own.covariate is not None and own.covariate not in covariates:
            raise run.fault(
                f"{key}.covariate", f"no [covariates] table has this name. {suggest(own.covariate, covariates)}"
            )
        _check_identified(run, key, mode, own, predator, stock.years)
        predators.append(predator)
        if own.composition and not np.ptp(predator.catch.at_age, axis=0).any():
            inputs = replace(inputs, pooled=inputs.pooled | {name})
    if mode == "context":
        if predation.residual_mortality is not None:
            run.files.note('mode = "context" keeps the data\'s M, so residual_mortality has no effect.')
        return replace(inputs, consumption=unfitted)
    if sum(mode == "covariate" and own.mean_m2 is None for own in settings.values()) > 1:
        raise run.fault(
            "predation.predators",
            "only the sum of these predators' mean M2 can be estimated: give mean_m2 for all but one",
        )
    lenders = {own.fleet: name for name, own in settings.items() if own.fleet}
    stock = replace(
        stock,
        fleets=fishing,
        surveys=tuple(replace(s, borrows=lenders.get(s.borrows or "", s.borrows)) for s in stock.surveys),
        natural_mortality=_residual_mortality(run, predation, stock),
        asap3=_reordered(stock, [*(fleet.name for fleet in fishing), *(own.fleet for own in settings.values())]),
    )
    return replace(
        inputs,
        stock=stock,
        predators=tuple(predators),
        predator_settings=settings,
        consumption=unfitted,
        covariates=covariates,
        likelihoods=likelihoods,
    )


def _residual_mortality(run: Run, predation: schema.Predation, stock: Stock) -> np.ndarray:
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
    return by_age(run, "predation.residual_mortality", predation.residual_mortality, stock)


def _reordered(stock: Stock, removers: list[str | None]) -> dict[str, np.ndarray]:
    """ASAP3's settings by fleet, in the order of the removers. A predator from a table gets the defaults."""
    names = [fleet.name for fleet in stock.fleets]
    return {
        key: np.array([values[names.index(name)] if name else SETTINGS[key].default for name in removers], float)
        if SETTINGS[key].shape == "fleet"
        else values
        for key, values in stock.asap3.items()
    }


def _declared(run: Run, key: str, name: str, own: schema.Predator, stock: Stock, declared: list[str]) -> Fleet:
    fleets = {fleet.name: fleet for fleet in stock.fleets}
    if own.fleet not in fleets:
        raise run.fault(f"{key}.fleet", f"the data have no fleet of this name. {suggest(own.fleet or '', fleets)}")
    fleet = fleets[own.fleet]
    if own.consumption or own.composition or declared.count(own.fleet) > 1:
        raise run.fault(f"{key}.fleet", "a fleet brings its own consumption and compositions, and is one predator")
    if fleet.has_discards:
        raise run.fault(f"{key}.fleet", f"{fleet.name} has discards, which a predator can't have")
    catch = weighted(fleet.catch, own)
    weight = _prey_weight(run, key, name, own, stock, catch.weight)
    return replace(
        fleet, name=name, catch=replace(catch, total=catch.total * own.consumption_multiplier, weight=weight)
    )


def _new(run: Run, key: str, name: str, own: schema.Predator, stock: Stock, first_fleet: Fleet) -> Fleet:
    driven = own.covariate is not None and run.config.predation is not None and run.config.predation.mode == "covariate"
    series = empty_series(first_fleet.catch.weight)
    if own.consumption or not (driven or own.random):
        series = _series(run, key, name, own, stock, first_fleet, needs_cv=not driven)
    series = replace(series, weight=_prey_weight(run, key, name, own, stock, series.weight))
    if own.composition:
        at_age, size, pooled = yearly.read_prey_table(
            run.files, own.composition, name, stock.years, stock.ages, rules.NOT_NEGATIVE.optional
        )
        if pooled and own.sample_size is None:
            size = size / len(size)  # one sample, not one a year
        series = replace(series, at_age=at_age, sample_size=size)
    return Fleet(
        name,
        weighted(series, own),
        (0, len(stock.ages) - 1),
        (name,) * len(stock.years),
        empty_series(series.weight),
        np.zeros(series.weight.shape),
    )


def _series(
    run: Run, key: str, name: str, own: schema.Predator, stock: Stock, first_fleet: Fleet, needs_cv: bool
) -> Series:
    if own.consumption is None:
        raise run.fault(f"{key}.consumption", "a consumption file is needed: without it, nothing tells M2 from M1")
    years, total, cv = yearly.read_consumption(run.files, own.consumption, name, own.column, own.cv, needs_cv)
    if outside := set(years.tolist()) - set(stock.years.tolist()):
        run.files.note(f"Consumption in {spans(outside)} lies outside the model's years and is not used.")
    return replace(
        empty_series(first_fleet.catch.weight),
        total=yearly.on_years(stock.years, years, total) * own.consumption_multiplier,
        cv=yearly.on_years(stock.years, years, cv),
    )


def _prey_weight(run: Run, key: str, name: str, own: schema.Predator, stock: Stock, default: np.ndarray) -> np.ndarray:
    if not isinstance(own.prey_weight, str):
        return default if own.prey_weight is None else by_age(run, f"{key}.prey_weight", own.prey_weight, stock)
    weight = yearly.read_prey_table(run.files, own.prey_weight, name, stock.years, stock.ages, rules.POSITIVE)[0]
    if (gaps := np.isnan(weight).any(1)).any():
        raise bad_input(run.files.label(own.prey_weight), "column 'year'", f"no row for {spans(stock.years[gaps])}")
    return weight


def _set_selectivity(run: Run, key: str, own: schema.Predator, predator: Fleet, blocks: Blocks) -> None:
    settings = own.selectivity or schema.Selectivity()
    if isinstance(settings, list):
        values = by_age(run, f"{key}.selectivity", settings, blocks.stock)[0]
        if not values.any():
            raise run.fault(f"{key}.selectivity", "it is zero at every age")
        settings = schema.Selectivity(
            form="by-age", fixed=dict(zip(map(str, blocks.stock.ages), values.tolist(), strict=True))
        )
    if not own.fleet and predator.name in blocks.by_name:
        raise run.fault(key, f"a selectivity block is named '{predator.name}' too")
    for name in dict.fromkeys(predator.blocks):
        blocks.edit(key, name, settings, predator.catch)
        sampled = ((predator.catch.at_age > 0).any(1) & (predator.catch.sample_size != 0)).any()
        if (blocks.by_name[name].phase >= 0).any() and not sampled:
            cause = (
                "without prey-age compositions it can't be estimated. Give a value for each age, or a composition file"
            )
            raise run.fault(f"{key}.selectivity", cause)


def _consumption_driver(run: Run, key: str, series: Series, years: np.ndarray) -> yearly.Covariate:
    seen = series.total > 0
    if (series.total == 0).any():
        run.files.note(f"[{key}]: consumption of zero in {spans(years[series.total == 0])} counts as missing.")
    return yearly.Covariate(years[seen], yearly.centred_log(series.total[seen]), log_sd(series.cv[seen]))


def _check_identified(run: Run, key: str, mode: str, own: schema.Predator, predator: Fleet, years: np.ndarray) -> None:
    total = predator.catch.total
    if mode == "fleet" and not own.random:
        for name in ("covariate", "mean_m2"):
            if getattr(own, name) is not None:
                raise run.fault(
                    f"{key}.{name}", 'with M2 free each year this has no effect. Add random = { ar1 = ["year"] }'
                )
    if run.config.natural_mortality.estimate and own.mean_m2 is None and not (total > 0).any():
        cause = "M1 and mean M2 are both free, and no consumption is fitted, so only their sum is known"
        raise run.fault(key, f"this can't be identified: {cause}. Give mean_m2, or fix M1")
    if mode != "fleet":
        return
    if not (total > 0).any():
        raise run.fault(
            f"{key}.consumption", f"no consumption above zero in {years[0]}-{years[-1]}, so M2 can't be identified"
        )
    if not (total > 0).all():
        source = "its random process" if own.random else "the geometric mean of the other years"
        run.files.note(
            f"{predator.name}: consumption is zero or missing in {spans(years[~(total > 0)])}. Those years are "
            f"not fitted, and their M2 comes from {source}."
        )
