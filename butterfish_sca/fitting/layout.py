"""The model's structure for a run: which random fields and covariate effects it has."""

from dataclasses import dataclass

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.fitting.samples import Samples
from butterfish_sca.model.structure import Effect, Field, Structure


@dataclass(frozen=True)
class Layout:
    structure: Structure
    field_names: list[str]  # the stem of each field's parameter names
    field_ar1: list[list[str]]
    effect_names: list[str]


def lay_out(config: schema.Config, inputs: Inputs, samples: Samples) -> Layout:
    stock, asap3, numbers = inputs.stock, config.model == "asap3", config.numbers
    n_years, n_ages, n_fleets = len(stock.years), len(stock.ages), len(stock.fleets)
    surveys, covariates = [survey.name for survey in stock.surveys], list(inputs.covariates)
    fields: dict[str, tuple[Field, list[str]]] = {}

    def add(
        name: str, target: str, index: int, random: schema.Random, years: range, columns: tuple[int, ...] = ()
    ) -> None:
        width = len(columns) or n_ages if "age" in random.by else 1
        yearly = "year" in random.by
        fields[name] = (
            Field(target, index, years[0], len(years) if yearly else 1, width, yearly, columns=columns),
            list(random.ar1),
        )

    if numbers.random != "none":  # the population code expects it first
        fields["numbers"] = (
            Field("numbers", 0, 1, n_years - 1, n_ages if numbers.random == "all" else 1),
            list(numbers.ar1),
        )
    if config.natural_mortality.random:
        add("natural_mortality", "natural_mortality", 0, config.natural_mortality.random, range(n_years))
    for index, name in enumerate(surveys):
        q = config.surveys.get(name, schema.Survey()).q
        if q.random:
            add(f"q.{name}", "q", index, q.random, range(n_years))
        if q.prior_cv:
            fields[f"q.{name}.prior"] = Field("q_prior", index, 0, 1, yearly=False), []
    by_year = np.array(inputs.blocks_by_year)
    for index, name in enumerate(inputs.block_names):
        if name in inputs.random_selectivity:
            own = np.flatnonzero((by_year == name).any(0))
            columns = tuple(np.flatnonzero(stock.blocks[name].phase >= 0).tolist())
            add(
                f"selectivity.{name}",
                "selectivity",
                index,
                inputs.random_selectivity[name],
                range(own[0], own[-1] + 1),
                columns,
            )
    effects: dict[str, Effect] = {}
    for index, (name, predator) in enumerate(inputs.predator_settings.items(), start=n_fleets):
        if predator.random:
            add(f"m2.{name}", "predation", index, predator.random, range(n_years))
        if predator.covariate:
            effects[f"{predator.covariate}.m2.{name}"] = Effect(
                covariates.index(predator.covariate), "predation", index, predator.lag
            )
    for name, settings in config.covariates.items():
        for each in settings.effects:
            label = ".".join(
                [name, each.on, *[each.survey or ""] * bool(each.survey), *[f"lag{each.lag}"] * bool(each.lag)]
            )
            effects[label] = Effect(
                covariates.index(name), each.on, surveys.index(each.survey) if each.survey else 0, each.lag
            )
    for index, (name, covariate) in enumerate(inputs.covariates.items()):
        own_effects = [effect for effect in effects.values() if effect.covariate == index]
        needed = [
            year - e.lag for e in own_effects for year in (int(e.target == "recruitment" and not asap3), n_years - 1)
        ]
        years = [*needed, *(covariate.years - stock.first_year).tolist()]
        first = min(years) + covariate.walk
        fields[f"covariate.{name}"] = (
            Field("covariate", index, first, max(years) + 1 - first, walk=covariate.walk),
            ["year"] * (not covariate.walk),
        )
    recruitment = "beverton-holt" if asap3 else numbers.recruitment
    structure = Structure(
        asap3=asap3,
        n_years=n_years,
        n_ages=n_ages,
        n_fleets=n_fleets,
        n_predators=len(inputs.predators),
        n_surveys=len(surveys),
        discards=inputs.discards,
        forms=tuple(block.form for block in samples.blocks.values()),
        likelihoods=samples.likelihoods,
        numbers=numbers.random,
        recruitment=recruitment,
        same_year_spawners=not asap3 and stock.first_age == 0 and recruitment in ("beverton-holt", "ricker"),
        equilibrium=numbers.initial == "equilibrium",
        decoupled=numbers.decouple_recruitment,
        q_steps=asap3 and bool(stock.asap3["phase_q_steps"] > 0),
        fields=tuple(field for field, _ in fields.values()),
        effects=tuple(effects.values()),
    )
    return Layout(structure, list(fields), [ar1 for _, ar1 in fields.values()], list(effects))
