"""Settings for Lowestoft files, which have no CVs or sample sizes. They go into the run, and so are saved."""

from dataclasses import replace
from typing import Any, NamedTuple

from butterfish_sca.config import schema
from butterfish_sca.config.edits import as_given
from butterfish_sca.config.merging import merged
from butterfish_sca.config.run import Run
from butterfish_sca.config.stocks import stock_runs
from butterfish_sca.config.validation import validated
from butterfish_sca.data.read import data_format
from butterfish_sca.data.stock import Stock, parameter_names

# All are judgements.
CATCH_CV = 0.1
SURVEY_CV = 0.3
CATCH_SAMPLE_SIZE = 100  # fish
SURVEY_SAMPLE_SIZE = 50  # fish
LIKELIHOOD = "logistic-normal-miss0"  # it estimates its own variance, so the sample sizes matter little


class _FleetOrSurvey(NamedTuple):
    table: str  # of the run file: "fleets" or "surveys"
    name: str
    settings: schema.FleetSettings | schema.SurveySettings
    has_ages: bool


def with_lowestoft_defaults(run: Run) -> Run:
    """The run with the defaults for any Lowestoft data written into its settings, and a notice of each."""
    if run.config.stocks:
        changes: dict[str, Any] = {"stocks": {}}
        notices = []
        for name, stock_run in stock_runs(run).items():
            stock_changes, stock_notices = _for_lowestoft(stock_run)
            changes["stocks"][name] = stock_changes
            notices += [f"{name}: {notice}" for notice in stock_notices]
    else:
        changes, notices = _for_lowestoft(run)
    for notice in notices:
        run.files.note(notice)
    settings = merged(run.settings, changes, run.label)
    if settings == run.settings:
        return run
    return replace(run, settings=settings, config=validated(schema.Config, settings, run.label))


def _for_lowestoft(run: Run) -> tuple[dict[str, Any], list[str]]:
    """The changes to one stock's settings, and a notice of each default. Data of other formats get none."""
    config = run.config
    if run.model_version < 2 or not config.data or data_format(run.files, config.data, config.lowestoft) != "lowestoft":
        return {}, []

    changes: dict[str, Any] = {}
    sources_of_default: dict[str, list[str]] = {}  # by the default, as its notice words it
    lacks_cvs = False
    for source in _sources(config, as_given(run)):
        defaults = _weighting_defaults(config, source)
        if "cv" in defaults:
            lacks_cvs = True
        for key, value in defaults.items():
            sources_of_default.setdefault(f"{key} = {str(value).lower()}", []).append(source.name)
        if _implies_a_logistic(config, source):
            defaults["selectivity"] = {"form": "logistic"}
        elif not source.settings.selectivity.form and source.has_ages:
            sources_of_default.setdefault("selectivity by age", []).append(source.name)
        if defaults:
            changes.setdefault(source.table, {})[source.name] = defaults

    notices = []
    for default, names in sources_of_default.items():
        notices.append(f"By default for Lowestoft files, {default}: {', '.join(names)}.")
    if lacks_cvs and config.model == "state-space" and "random" not in config.numbers.model_fields_set:
        changes["numbers"] = {"random": "all"}
        if "decouple_recruitment" not in config.numbers.model_fields_set:
            notices.append('By default for Lowestoft files without CVs, numbers.random = "all".')
    return changes, notices


def _sources(config: schema.Config, stock: Stock) -> list[_FleetOrSurvey]:
    """The fleets, and the surveys that the run file doesn't switch off."""
    sources = []
    for fleet in stock.fleets:
        fleet_settings = config.fleets.get(fleet.name, schema.FleetSettings())
        sources.append(_FleetOrSurvey("fleets", fleet.name, fleet_settings, has_ages=True))
    for survey in stock.surveys:
        survey_settings = config.surveys.get(survey.name, schema.SurveySettings())
        first_age, last_age = survey.age_range
        has_ages = first_age < last_age and not survey.total_in_weight
        if survey_settings.use is not False:
            sources.append(_FleetOrSurvey("surveys", survey.name, survey_settings, has_ages))
    return sources


def _weighting_defaults(config: schema.Config, source: _FleetOrSurvey) -> dict[str, Any]:
    """The keys that give a source its CV and its sample size, where the run file gives none."""
    settings = source.settings
    is_survey = source.table == "surveys"
    is_state_space = config.model == "state-space"
    defaults: dict[str, Any] = {}
    if settings.cv is None:
        defaults["cv"] = SURVEY_CV if is_survey else CATCH_CV
        if is_survey and is_state_space and "estimate_cv_scale" not in settings.model_fields_set:
            defaults["estimate_cv_scale"] = True
    if settings.sample_size is None and source.has_ages:
        defaults["sample_size"] = SURVEY_SAMPLE_SIZE if is_survey else CATCH_SAMPLE_SIZE
        has_likelihood = settings.likelihood is not None or "likelihood" in config.composition.model_fields_set
        if is_state_space and not has_likelihood:
            defaults["likelihood"] = LIKELIHOOD
    return defaults


def _implies_a_logistic(config: schema.Config, source: _FleetOrSurvey) -> bool:
    """Whether the run names a logistic's parameters but no form, as run files of model version 1 could."""
    selectivity = source.settings.selectivity
    if selectivity.form:
        return False
    named = {*selectivity.fixed, *selectivity.start}
    for parameter in (*config.parameters.fixed, *config.parameters.start, *config.parameters.priors):
        if parameter.startswith(f"selectivity.{source.name}"):
            named.add(parameter.rpartition(".")[2])
    return not named.isdisjoint(parameter_names("logistic", [1, 2]))
