"""A run of several stocks: each one's own run, and what such a run can't have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from butterfish_sca.config.merging import merged
from butterfish_sca.config.run import Run
from butterfish_sca.config.schema import Config, Units
from butterfish_sca.config.validation import validated
from butterfish_sca.data.files import Files
from butterfish_sca.errors import suggest

_JOINT_RUN_KEYS = {"data", "stocks", "name", "predation", "parameters", "retrospective", "projection", "units"}
_IGNORED_IN_A_STOCK = ("projection", "advice", "retrospective", "residuals")  # tables of a stock's own run file
_PARAMETER_TABLES = ("fixed", "start", "priors")  # those of [parameters] whose keys are parameters' names
_FISHING_KEYS = {"f", "catch", "p_star", "rebuild", "prey_share", "rules", "fleets"}  # of a scenario
_NOT_IN_A_JOINT_PROJECTION = ("p_star", "rebuild", "prey_share", "m2", "m2_scale")


def stock_runs(run: Run) -> dict[str, Run]:
    """Each stock's own run, by name. It has notices of its own, and the joint run's parameters that carry its name."""
    runs = {}
    for name, stock_settings in run.settings["stocks"].items():
        label, text = run.stock_files.get(name, (f"{run.label} (stock {name})", ""))
        parameters = _parameters_of_stock(run, name)
        changes = {"parameters": parameters} if parameters else {}
        settings = {}
        if "units" in run.settings:  # the joint run's serve a stock that has none
            settings["units"] = run.settings["units"]
        for key, value in merged(stock_settings, changes, label).items():
            if key not in _IGNORED_IN_A_STOCK:
                settings[key] = value
        files = Files(run.files.folder, run.files.contents)
        runs[name] = Run(settings, validated(Config, settings, label, text), files, label, text, run.model_version)
    return runs


def _parameters_of_stock(run: Run, stock: str) -> dict[str, dict[str, Any]]:
    """The part of the joint run's [parameters] whose names start with this stock's, without that start."""
    prefix = f"{stock}."
    tables = run.config.parameters.model_dump(include=set(_PARAMETER_TABLES), exclude_none=True)
    parameters = {}
    for table, values in tables.items():
        stock_values = {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}
        if stock_values:
            parameters[table] = stock_values
    return parameters


def without_the_stocks_parameters(run: Run) -> Run:
    """The joint run, with only those of its [parameters] that belong to the predation."""
    prefixes = tuple(f"{stock}." for stock in run.config.stocks)
    tables = {}
    for table in _PARAMETER_TABLES:
        values = getattr(run.config.parameters, table)
        tables[table] = {name: value for name, value in values.items() if not name.startswith(prefixes)}
    parameters = run.config.parameters.model_copy(update=tables)
    return replace(run, config=run.config.model_copy(update={"parameters": parameters}))


def check_stocks(run: Run, runs: Mapping[str, Run]) -> None:
    """Refuse what a joint run, or any of its stocks' `runs`, can't have."""
    _check_joint_keys(run)
    first_run = next(iter(runs.values()))
    for name, stock_run in runs.items():
        if "." in name or not name.strip():
            raise run.fault("stocks", f"'{name}' can't name a stock, as a full stop parts it from its parameters")
        _check_stock_keys(stock_run, first_run.config.units)
        ignored = [key for key in _IGNORED_IN_A_STOCK if key in run.settings["stocks"][name]]
        if ignored:
            stock_run.files.note(f"Its own [{'], ['.join(ignored)}] has no effect in a joint fit.")


def _check_joint_keys(run: Run) -> None:
    """Refuse the keys that belong in a stock's own run file, or that a joint fit doesn't have."""
    config = run.config
    if config.data:
        raise run.fault("data", "a run has either data or [stocks], whose run files name their own")
    misplaced = config.model_fields_set - _JOINT_RUN_KEYS
    if misplaced:
        key = min(misplaced)
        if key in ("estimation", "model"):
            raise run.fault(key, f"a joint fit has no choice of {key}")
        if key in ("advice", "residuals"):
            raise run.fault(key, f"a joint fit has no {key}")
        raise run.fault(key, "this goes in a stock's own run file")
    if config.retrospective.history:
        raise run.fault("retrospective.history", "a joint fit has no historical retrospective")
    if config.predation and config.predation.mode != "joint":
        raise run.fault("predation.mode", 'with [stocks] it must be "joint"')


def _check_stock_keys(stock_run: Run, units: Units) -> None:
    """Refuse what one stock of a joint fit can't have. `units` are those that all must share."""
    config = stock_run.config
    if config.stocks:
        raise stock_run.fault("stocks", "a stock can't be a joint run itself")
    if config.predation:
        raise stock_run.fault("predation", "a joint fit's predators go in its own [predation]")
    if config.model != "state-space":
        raise stock_run.fault("model", 'a joint fit needs model = "state-space"')
    if config.estimation != "ml":
        raise stock_run.fault("estimation", "a joint fit has no restricted likelihood")
    if config.reference_points.b_target == "long-run":
        cause = "a joint fit has no long-run target, as it would depend on how the other stocks are fished"
        raise stock_run.fault("reference_points.b_target", cause)
    if config.units != units:
        raise stock_run.fault("units", "all stocks must have the same")


def with_its_projection(run: Run, name: str, stock_run: Run) -> Run:
    """The run of the stock `name`, with the joint run's scenarios as they apply to it."""
    projection: dict[str, Any] = run.settings.get("projection", {})
    scenarios = {}
    for scenario_name, scenario in projection.get("scenarios", {}).items():
        key = f"projection.scenarios.{scenario_name}"
        for stock in scenario.get("stocks", {}):
            if stock not in run.config.stocks:
                raise run.fault(f"{key}.stocks.{stock}", f"no such stock. {suggest(stock, run.config.stocks)}")
        scenarios[scenario_name] = _scenario_of_stock(scenario, name)
        _check_joint_scenario(run, key, projection, scenarios[scenario_name])
    return stock_run.changed({"projection": projection | {"scenarios": scenarios}}, f"{run.label} (stock {name})")


def _scenario_of_stock(scenario: dict[str, Any], stock: str) -> dict[str, Any]:
    """A scenario for one stock. Its own rule for fishing replaces the shared one; with neither, it keeps its last F."""
    stock_settings = scenario.get("stocks", {}).get(stock, {})
    left_out = {"stocks"}
    if stock_settings.keys() & _FISHING_KEYS:
        left_out |= {"share", *_FISHING_KEYS}
    shared_settings = {key: value for key, value in scenario.items() if key not in left_out}
    settings = shared_settings | stock_settings
    if settings.keys() & _FISHING_KEYS:
        return settings
    return {"f": "last"} | settings


def _check_joint_scenario(run: Run, key: str, projection: dict[str, Any], scenario: dict[str, Any]) -> None:
    """Refuse the keys that only one stock's projection has, in [projection], the scenario or any of its rules."""
    rules = scenario.get("rules", [])
    if not isinstance(rules, list):
        rules = [rules]
    for table in (projection, scenario, *rules):
        for refused in _NOT_IN_A_JOINT_PROJECTION:
            if refused in table:
                raise run.fault(key, f"a joint projection has no {refused}")
