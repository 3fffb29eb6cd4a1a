"""The model that was fitted, in plain sentences."""

from collections.abc import Iterator

from butterfish_sca.config import schema
from butterfish_sca.data.text import spans
from butterfish_sca.results.fit import Fit, origin
from butterfish_sca.results.stored import is_catch_at_age

# Each is by the value of one setting.
_RANDOM_NUMBERS = {
    "none": "Each year's recruitment is a parameter, and survival follows exactly from mortality.",
    "recruitment": "Recruitment is a random effect, and survival follows exactly from mortality.",
    "all": "Recruitment and survival at every age are random effects.",
}
_RECRUITMENT = {"mean": "vary around a mean", "random-walk": "follow a random walk"}
_ESTIMATED_M = {True: "as one constant", "by-age": "for each age", "weight": "as a power of weight"}
_PREDATION_MODE = {
    "fleet": "Predation (M2) is fitted to the consumption of {}, as a fleet is to its catch.",
    "covariate": "Predation (M2) by {} follows a covariate.",
    "context": "Consumption by {} is shown beside the fit, and doesn't affect it.",
}


def statement(fit: Fit) -> list[str]:
    """Paragraphs on the kind of model, and then on its numbers, its mortality and its observations."""
    config = origin(fit).run.config
    if fit.stocks:
        links = "Predation among them sets each prey's M2." if config.predation else "They don't interact."
        if config.predation and config.predation.response == "type-3":
            links += " The predators' functional response is of type III."
        by_reml = ", by restricted likelihood" if config.estimation == "reml" else ""
        return [f"{len(fit.stocks)} stocks are fitted together{by_reml}: {', '.join(fit.stocks)}. {links}"]
    if not is_catch_at_age(fit.summary):
        return [f'The model is "{fit.summary["model"]}", and covers {spans(fit.timeseries["year"])}.']
    return [
        _kind_of_model(config, fit),
        " ".join(_numbers_sentences(config)),
        " ".join(_mortality_sentences(config)),
        " ".join(_observation_sentences(config, fit)),
    ]


def _listed(names: list[str]) -> str:
    """Such as "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def _kind_of_model(config: schema.Config, fit: Fit) -> str:
    if config.model == "asap3":
        kind = "ASAP3's model, fitted by penalised likelihood"
    elif fit.summary.get("estimation") == "reml":
        kind = "A model, fitted by restricted likelihood"
    else:
        kind = "A model, fitted by maximum likelihood"
    summary = fit.summary
    ages = summary["ages"]
    n_effects = summary["n_random_effects"] or "no"
    return (
        f"{kind}, of ages {ages[0]} to {ages[-1]}+ in {spans(fit.timeseries['year'])}, with {summary['n_parameters']} "
        f"parameters and {n_effects} random effects."
    )


def _numbers_sentences(config: schema.Config) -> Iterator[str]:
    numbers = config.numbers
    if config.model == "asap3":
        yield "Recruits deviate from a Beverton-Holt curve, and survival follows exactly from mortality."
        return
    yield _RANDOM_NUMBERS[numbers.random]
    if numbers.random != "none":
        around_a_curve = f"vary around a {numbers.recruitment.title()} curve"
        yield f"Recruits {_RECRUITMENT.get(numbers.recruitment, around_a_curve)}."
        if numbers.ar1:
            axes = [f"{axis}s" for axis in numbers.ar1]
            yield f"The deviations are correlated over {_listed(axes)}."
        else:
            yield "The deviations are independent."
    if numbers.initial == "equilibrium":
        yield "The first year is in equilibrium."
    if config.bias_correction:
        yield "Lognormal errors are corrected for bias."


def _mortality_sentences(config: schema.Config) -> Iterator[str]:
    mortality = config.natural_mortality
    if mortality.estimate:
        yield f"Natural mortality is estimated {_ESTIMATED_M[mortality.estimate]}."
    else:
        yield "Natural mortality is given."
    if mortality.random:
        yield f"It has random effects by {_listed(list(mortality.random.by))}."
    if config.predation:
        predators = _listed(list(config.predation.by_predator()))
        yield _PREDATION_MODE.get(config.predation.mode, "Predation is by {}.").format(predators)
    for name, covariate in config.covariates.items():
        for effect in covariate.effects:
            of_survey = f" of {effect.survey}" if effect.survey else ""
            yield f"The covariate {name} acts on {effect.on.replace('_', ' ')}{of_survey}."
    for name, edit in config.edits.items():
        yield f"The run file's edit {name} changes the data's {edit.of.replace('_', ' ')}."


def _observation_sentences(config: schema.Config, fit: Fit) -> Iterator[str]:
    yield "Catches and indices are lognormal."
    sources_by_likelihood = _sources_by_likelihood(config, fit)
    for likelihood, sources in sources_by_likelihood.items():
        for_which = f" for {_listed(sources)}" if len(sources_by_likelihood) > 1 else ""
        yield f"Compositions are {likelihood}{for_which}."
    if "age_at_length" in fit.tables:
        yield f"Ages at length are multinomial, for {_listed(list(fit.tables['age_at_length']['source'].unique()))}."
    with_fixed_q = [name for name, survey in config.surveys.items() if survey.q.fixed and survey.use is not False]
    if with_fixed_q:
        yield f"Catchability is fixed for {_listed(with_fixed_q)}, which sets the stock's scale."
    if config.parameters.priors and config.parameters.priors_in_fit:
        yield f"There are priors on {_listed(list(config.parameters.priors))}."


def _sources_by_likelihood(config: schema.Config, fit: Fit) -> dict[str, list[str]]:
    """The names of the sources that have compositions, by the name of their likelihood."""
    settings_by_source: dict[str, schema.Observed] = {**config.fleets, **config.surveys}
    if config.predation:
        settings_by_source |= config.predation.by_predator()
    sources = []
    for table_name in ("compositions", "length_compositions"):
        if table_name in fit.tables:
            sources += list(fit.tables[table_name]["source"].unique())

    by_likelihood: dict[str, list[str]] = {}
    for name in dict.fromkeys(sources):
        fleet_name = name.removesuffix(" discards")  # discards take their fleet's settings
        settings = settings_by_source.get(name) or settings_by_source.get(fleet_name) or schema.Observed()
        default = "multinomial" if isinstance(settings, schema.PredatorSettings) else config.composition.likelihood
        by_likelihood.setdefault(settings.likelihood or default, []).append(name)
    return by_likelihood
