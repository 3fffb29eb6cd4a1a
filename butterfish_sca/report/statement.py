"""The model that was fitted, in plain sentences."""

from collections.abc import Iterator

from butterfish_sca.config import schema
from butterfish_sca.data.text import spans
from butterfish_sca.results.fit import Fit, origin

_NUMBERS = {
    "none": "Each year's recruitment is a parameter, and survival follows exactly from mortality.",
    "recruitment": "Recruitment is a random effect, and survival follows exactly from mortality.",
    "all": "Recruitment and survival at every age are random effects.",
}
_RECRUITS = {"mean": "vary around a mean", "random-walk": "follow a random walk"}
_ESTIMATED = {True: "as one constant", "by-age": "for each age", "weight": "as a power of weight"}
_PREDATION = {
    "fleet": "Predation (M2) is fitted to the consumption of {}, as a fleet is to its catch.",
    "covariate": "Predation (M2) by {} follows a covariate.",
    "context": "Consumption by {} is shown beside the fit, and doesn't affect it.",
}


def statement(fit: Fit) -> list[str]:
    config, summary = origin(fit).run.config, fit.summary
    if fit.stocks:
        links = "Predation among them sets each prey's M2." if config.predation else "They don't interact."
        return [f"{len(fit.stocks)} stocks are fitted together: {', '.join(fit.stocks)}. {links}"]
    method = "restricted likelihood" if config.estimation == "reml" else "maximum likelihood"
    kind = (
        "ASAP3's model, fitted by penalised likelihood," if config.model == "asap3" else f"A model, fitted by {method},"
    )
    ages, count = summary["ages"], summary["n_parameters"]
    return [
        f"{kind} of ages {ages[0]} to {ages[-1]}+ in {spans(fit.timeseries['year'])}, with {count} parameters and "
        f"{summary['n_random_effects'] or 'no'} random effects.",
        " ".join(_of_numbers(config)),
        " ".join(_of_mortality(config)),
        " ".join(_of_observations(config, fit)),
    ]


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _of_numbers(config: schema.Config) -> Iterator[str]:
    numbers = config.numbers
    if config.model == "asap3":
        yield "Recruits deviate from a Beverton-Holt curve, and survival follows exactly from mortality."
        return
    yield _NUMBERS[numbers.random]
    if numbers.random != "none":
        yield f"Recruits {_RECRUITS.get(numbers.recruitment, f'vary around a {numbers.recruitment.title()} curve')}."
        along = _listed([f"{axis}s" for axis in numbers.ar1]) if numbers.ar1 else ""
        yield f"The deviations are correlated over {along}." if along else "The deviations are independent."
    if numbers.initial == "equilibrium":
        yield "The first year is in equilibrium."
    if config.bias_correction:
        yield "Lognormal errors are corrected for bias."


def _of_mortality(config: schema.Config) -> Iterator[str]:
    mortality, predation = config.natural_mortality, config.predation
    yield f"Natural mortality is {f'estimated {_ESTIMATED[mortality.estimate]}' if mortality.estimate else 'given'}."
    if mortality.random:
        yield f"It has random effects by {_listed(list(mortality.random.by))}."
    if predation:
        yield _PREDATION.get(predation.mode, "Predation is by {}.").format(_listed(list(predation.each())))
    for name, covariate in config.covariates.items():
        for effect in covariate.effects:
            yield (
                f"The covariate {name} acts on "
                f"{effect.on.replace('_', ' ')}{f' of {effect.survey}' * bool(effect.survey)}."
            )
    for name, edit in config.edits.items():
        yield f"The run file's edit {name} changes the data's {edit.of.replace('_', ' ')}."


def _of_observations(config: schema.Config, fit: Fit) -> Iterator[str]:
    own: dict[str, schema.Observed] = {**config.fleets, **config.surveys}
    own |= config.predation.each() if config.predation else {}
    tables = [fit.tables[name] for name in ("compositions", "length_compositions") if name in fit.tables]
    forms: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for table in tables for name in table["source"]):
        settings = own.get(name) or own.get(name.removesuffix(" discards")) or schema.Observed()
        default = "multinomial" if isinstance(settings, schema.PredatorSettings) else config.composition.likelihood
        forms.setdefault(settings.likelihood or default, []).append(name)
    yield "Catches and indices are lognormal."
    for form, names in forms.items():
        yield f"Compositions are {form}{f' for {_listed(names)}' * (len(forms) > 1)}."
    if "age_at_length" in fit.tables:
        yield f"Ages at length are multinomial, for {_listed(list(fit.tables['age_at_length']['source'].unique()))}."
    if fixed := [name for name, survey in config.surveys.items() if survey.q.fixed and survey.use is not False]:
        yield f"Catchability is fixed for {_listed(fixed)}, which sets the stock's scale."
    if config.parameters.priors and config.parameters.priors_in_fit:
        yield f"There are priors on {_listed(list(config.parameters.priors))}."
