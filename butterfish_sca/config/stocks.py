"""A run of several stocks: each one's own run, and what such a run can't have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from butterfish_sca.config.run import Run, merged, validated
from butterfish_sca.config.schema import Config
from butterfish_sca.data.files import Files
from butterfish_sca.errors import suggest

_OF_THE_WHOLE = {"data", "stocks", "name", "predation", "parameters", "retrospective", "projection", "units"}
_NOT_ITS_OWN = ("projection", "advice", "retrospective", "residuals")
_RULES = ("f", "catch", "p_star", "rebuild", "prey_share", "rules", "fleets")


def stock_runs(run: Run) -> dict[str, Run]:
    """Each has notices of its own, and the joint run's parameters that carry its name."""
    runs = {}
    for name, settings in run.settings["stocks"].items():
        label, text = run.stock_files.get(name, (f"{run.label} (stock {name})", ""))
        given = run.config.parameters.model_dump(include={"fixed", "start", "priors"}, exclude_none=True)
        own = {
            table: {key.removeprefix(f"{name}."): value for key, value in values.items() if key.startswith(f"{name}.")}
            for table, values in given.items()
        }
        changes = (
            {"parameters": {table: values for table, values in own.items() if values}} if any(own.values()) else {}
        )
        settings = {key: value for key, value in merged(settings, changes, label).items() if key not in _NOT_ITS_OWN}
        settings = {key: run.settings[key] for key in ("units",) if key in run.settings} | settings
        files = Files(run.files.folder, run.files.contents)
        runs[name] = Run(settings, validated(Config, settings, label, text), files, label, text, run.model_version)
    return runs


def without_the_stocks_parameters(run: Run) -> Run:
    """With only the parameters of the predation."""
    prefixes, parameters = tuple(f"{name}." for name in run.config.stocks), run.config.parameters
    left = {
        table: {key: value for key, value in getattr(parameters, table).items() if not key.startswith(prefixes)}
        for table in ("fixed", "start", "priors")
    }
    return replace(run, config=run.config.model_copy(update={"parameters": parameters.model_copy(update=left)}))


def check_stocks(run: Run, runs: Mapping[str, Run]) -> None:
    config = run.config
    if config.data:
        raise run.fault("data", "a run has either data or [stocks], whose run files name their own")
    for key in sorted(config.model_fields_set - _OF_THE_WHOLE):
        is_absent = key in ("estimation", "advice", "residuals", "model")
        raise run.fault(
            key,
            f"a joint fit has no choice of {key}"
            if key in ("estimation", "model")
            else f"a joint fit has no {key}"
            if is_absent
            else "this goes in a stock's own run file",
        )
    if config.retrospective.history:
        raise run.fault("retrospective.history", "a joint fit has no historical retrospective")
    if config.predation and config.predation.mode != "joint":
        raise run.fault("predation.mode", 'with [stocks] it must be "joint"')
    for name, own in runs.items():
        if "." in name or not name.strip():
            raise run.fault("stocks", f"'{name}' can't name a stock, as a full stop parts it from its parameters")
        refused = {
            "stocks": (own.config.stocks, "a stock can't be a joint run itself"),
            "predation": (own.config.predation, "a joint fit's predators go in its own [predation]"),
            "model": (own.config.model != "state-space", 'a joint fit needs model = "state-space"'),
            "estimation": (own.config.estimation != "ml", "a joint fit has no restricted likelihood"),
            "reference_points.b_target": (
                own.config.reference_points.b_target == "long-run",
                "a joint fit has no long-run target, as it would depend on how the other stocks are fished",
            ),
            "units": (own.config.units != next(iter(runs.values())).config.units, "all stocks must have the same"),
        }
        for key, (is_set, cause) in refused.items():
            if is_set:
                raise own.fault(key, cause)
        if idle := [key for key in _NOT_ITS_OWN if key in run.settings["stocks"][name]]:
            own.files.note(f"Its own [{'], ['.join(idle)}] has no effect in a joint fit.")


def with_its_projection(run: Run, name: str, own: Run) -> Run:
    """A stock's run, with the joint run's scenarios as they apply to it. Without a rule, it keeps its last F."""
    settings: dict[str, Any] = run.settings.get("projection", {})
    scenarios = {}
    for label, scenario in settings.get("scenarios", {}).items():
        key, by_stock = f"projection.scenarios.{label}", scenario.get("stocks", {})
        for other in by_stock.keys() - run.config.stocks.keys():
            raise run.fault(f"{key}.stocks.{other}", f"no such stock. {suggest(other, run.config.stocks)}")
        its = by_stock.get(name, {})
        left_out = ("stocks", "share", *_RULES) if its.keys() & set(_RULES) else ("stocks",)
        whole = {each: value for each, value in scenario.items() if each not in left_out} | its
        scenarios[label] = whole if whole.keys() & set(_RULES) else {"f": "last"} | whole
        for each in (settings, whole, *(rules if isinstance(rules := whole.get("rules", []), list) else [rules])):
            for refused in each.keys() & {"p_star", "rebuild", "prey_share", "m2", "m2_scale"}:
                raise run.fault(key, f"a joint projection has no {refused}")
    return own.changed({"projection": settings | {"scenarios": scenarios}}, f"{run.label} (stock {name})")
