"""Settings for Lowestoft files, which have no CVs or sample sizes. They go into the run, and so are saved."""

from dataclasses import replace
from typing import Any

from butterfish_sca.config import schema
from butterfish_sca.config.edits import as_given
from butterfish_sca.config.run import Run, merged, validated
from butterfish_sca.config.stocks import stock_runs
from butterfish_sca.data.read import data_format
from butterfish_sca.data.stock import parameter_names

CATCH_CV, SURVEY_CV = 0.1, 0.3
CATCH_SAMPLE, SURVEY_SAMPLE = 100, 50
LIKELIHOOD = "logistic-normal-miss0"


def with_defaults(run: Run) -> Run:
    if run.config.stocks:
        found = {name: _for_lowestoft(own) for name, own in stock_runs(run).items()}
        changes: dict[str, Any] = {"stocks": {name: own for name, (own, _) in found.items()}}
        notices = [f"{name}: {text}" for name, (_, texts) in found.items() for text in texts]
    else:
        changes, notices = _for_lowestoft(run)
    for text in notices:
        run.files.note(text)
    settings = merged(run.settings, changes, run.label)
    if settings == run.settings:
        return run
    return replace(run, settings=settings, config=validated(schema.Config, settings, run.label))


def _for_lowestoft(run: Run) -> tuple[dict[str, Any], list[str]]:
    """The changes, and a notice for each kind."""
    config, changes, said = run.config, dict[str, Any](), dict[str, list[str]]()
    if run.model_version < 2 or not config.data or data_format(run.files, config.data, config.lowestoft) != "lowestoft":
        return {}, []
    stock, is_state_space = as_given(run), config.model == "state-space"
    sources: list[tuple[str, str, Any]] = [
        ("fleets", f.name, config.fleets.get(f.name, schema.FleetSettings())) for f in stock.fleets
    ]
    sources += [("surveys", s.name, config.surveys.get(s.name, schema.SurveySettings())) for s in stock.surveys]
    has_ages = {s.name: s.age_range[0] < s.age_range[1] and not s.total_in_weight for s in stock.surveys}
    for table, name, own in sources:
        is_survey, found = table == "surveys", dict[str, Any]()
        if is_survey and own.use is False:
            continue
        if own.cv is None:
            found["cv"] = SURVEY_CV if is_survey else CATCH_CV
            if is_survey and is_state_space and "estimate_cv_scale" not in own.model_fields_set:
                found["estimate_cv_scale"] = True
        if own.sample_size is None and has_ages.get(name, True):
            found["sample_size"] = SURVEY_SAMPLE if is_survey else CATCH_SAMPLE
            if is_state_space and not (own.likelihood or "likelihood" in config.composition.model_fields_set):
                found["likelihood"] = LIKELIHOOD
        for key, value in found.items():
            said.setdefault(f"{key} = {str(value).lower()}", []).append(name)
        if _names_a_logistic(config, name, own.selectivity):
            found["selectivity"] = {"form": "logistic"}
        elif not own.selectivity.form and has_ages.get(name, True):
            said.setdefault("selectivity by age", []).append(name)
        if found:
            changes.setdefault(table, {})[name] = found
    notices = [f"By default for Lowestoft files, {text}: {', '.join(names)}." for text, names in said.items()]
    if (
        any(text.startswith("cv") for text in said)
        and is_state_space
        and "random" not in config.numbers.model_fields_set
    ):
        changes["numbers"] = {"random": "all"}
        if "decouple_recruitment" not in config.numbers.model_fields_set:
            notices.append('By default for Lowestoft files without CVs, numbers.random = "all".')
    return changes, notices


def _names_a_logistic(config: schema.Config, source: str, own: schema.SelectivitySettings) -> bool:
    """Without a form, as run files could when that was the default."""
    given = [*config.parameters.fixed, *config.parameters.start, *config.parameters.priors]
    named = {*own.fixed, *own.start} | {
        key.rpartition(".")[2] for key in given if key.startswith(f"selectivity.{source}")
    }
    return not own.form and bool(named & set(parameter_names("logistic", [1, 2])))
