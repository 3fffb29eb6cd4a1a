"""A run of several stocks: each one's own run, and what such a run can't have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from butterfish_sca.config.merging import merged
from butterfish_sca.config.run import Run
from butterfish_sca.config.schema import Config, Units
from butterfish_sca.config.system_settings import check_system_points
from butterfish_sca.config.validation import validated
from butterfish_sca.data.files import Files

# The tables that ask for studies. These are of the whole fit, so in a stock's own run file they are ignored.
_IGNORED_IN_A_STOCK = ("projection", "advice", "retrospective", "residuals", "system_points")
_JOINT_RUN_KEYS = {"data", "stocks", "name", "estimation", "predation", "parameters", "units", *_IGNORED_IN_A_STOCK}
_PARAMETER_TABLES = ("fixed", "start", "priors")  # those of [parameters] whose keys are parameters' names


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
        _check_stock_keys(stock_run, first_run.config.units, run.config.estimation)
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
        raise run.fault(key, "this goes in a stock's own run file")
    check_system_points(run)
    if config.predation and config.predation.mode != "joint":
        raise run.fault("predation.mode", 'with [stocks] it must be "joint"')


def _check_stock_keys(stock_run: Run, units: Units, estimation: str) -> None:
    """Refuse what one stock of a joint fit can't have. All must share these `units` and this `estimation`."""
    config = stock_run.config
    if config.stocks:
        raise stock_run.fault("stocks", "a stock can't be a joint run itself")
    if config.predation:
        raise stock_run.fault("predation", "a joint fit's predators go in its own [predation]")
    if config.model != "state-space":
        raise stock_run.fault("model", 'a joint fit needs model = "state-space"')
    if config.estimation not in ("ml", estimation):
        raise stock_run.fault("estimation", "this is of all stocks together, and so goes in the joint run file")
    if config.units != units:
        raise stock_run.fault("units", "all stocks must have the same")
