"""Each stock's settings for projections and advice, checked against its data."""

from collections.abc import Sequence
from typing import Any

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.projection_checks import check_future
from butterfish_sca.config.projection_settings import KINDS_OF_ABC, replaced_method
from butterfish_sca.config.run import Run
from butterfish_sca.config.stocks import stock_runs
from butterfish_sca.config.system_settings import by_stock
from butterfish_sca.errors import suggest

_FISHING_KEYS = {"f", "catch", "p_star", "rebuild", "prey_share", "rules", "fleets"}  # of a scenario
_OF_ALL_STOCKS = ("years", "simulations", "seed")  # keys of [advice]


def checked_future_runs(run: Run, inputs: Sequence[Inputs], has_curves: Sequence[bool]) -> list[Run]:
    """A run for each stock. `inputs` are their data, and `has_curves` says which have a stock-recruit curve."""
    runs = [run]
    if run.config.stocks:
        last_years = {int(its_inputs.stock.years[-1]) for its_inputs in inputs}
        if len(last_years) > 1:
            raise run.fault(
                "stocks", "joint projections and advice need all stocks to end in the same year. Set their years"
            )
        runs = [_with_its_future(run, name, its_run) for name, its_run in stock_runs(run).items()]
        _check_interim_years(run, runs)
    for its_run, its_inputs, has_curve in zip(runs, inputs, has_curves, strict=True):
        check_future(its_run, its_inputs, has_curve)
    return runs


def _with_its_future(run: Run, name: str, stock_run: Run) -> Run:
    """The run of the stock `name`, with the joint run's scenarios and advice as they apply to it."""
    projection: dict[str, Any] = run.settings.get("projection", {})
    scenarios = {}
    for scenario_name, scenario in projection.get("scenarios", {}).items():
        shared, own = _shared_and_own(run, f"projection.scenarios.{scenario_name}", scenario, name)
        scenarios[scenario_name] = _scenario_of_stock(shared, own)
    changes = {"projection": _shared_and_own(run, "projection", projection, name)[0] | {"scenarios": scenarios}}
    if "advice" in run.settings:
        changes["advice"] = _advice_of_stock(run, name)
    return stock_run.changed(changes, f"{run.label} (stock {name})")


def _shared_and_own(run: Run, key: str, table: dict[str, Any], stock: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings of the table at `key`: those for all stocks, and those under `stocks` for this one."""
    of_stocks = table.get("stocks", {})
    for name in of_stocks:
        if name not in run.config.stocks:
            raise run.fault(f"{key}.stocks.{name}", f"no such stock. {suggest(name, run.config.stocks)}")
    shared = {name: value for name, value in table.items() if name != "stocks"}
    own = of_stocks.get(stock, {})
    if (shared | own).get("weight_elasticity") and not run.config.predation:
        raise run.fault(f"{key}.weight_elasticity", "this needs a joint fit whose stocks eat each other")
    if "weight_elasticity" in shared:
        names = list(run.config.stocks)
        elasticity = by_stock(run, f"{key}.weight_elasticity", shared["weight_elasticity"], [0.0] * len(names))
        shared["weight_elasticity"] = elasticity[names.index(stock)]
    return shared, own


def _scenario_of_stock(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Its own rule for fishing replaces the shared one; with neither, it keeps its last F."""
    if own.keys() & _FISHING_KEYS:
        shared = {key: value for key, value in shared.items() if key not in {"share", *_FISHING_KEYS}}
    settings = shared | own
    if settings.keys() & _FISHING_KEYS:
        return settings
    return {"f": "last"} | settings


def _advice_of_stock(run: Run, stock: str) -> dict[str, Any]:
    """Its own method replaces the shared one."""
    shared, own = _shared_and_own(run, "advice", run.settings["advice"], stock)
    if shared.get("interim_catch") and len(run.config.stocks) > 1:
        raise run.fault("advice.interim_catch", "each stock has its own: give advice.stocks.NAME.interim_catch")
    for key in _OF_ALL_STOCKS:
        if key in own:
            raise run.fault(f"advice.stocks.{stock}.{key}", f"this is the same for all stocks: give advice.{key}")
    replaced = replaced_method(shared, own) if own.keys() & set(KINDS_OF_ABC) else []
    return {key: value for key, value in shared.items() if key not in replaced} | own


def _check_interim_years(run: Run, runs: Sequence[Run]) -> None:
    counts = [len(its_run.config.advice.interim_catch) for its_run in runs if its_run.config.advice]
    if len(set(counts)) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in zip(run.config.stocks, counts, strict=True))
        raise run.fault("advice.stocks", f"all stocks need an interim_catch for as many years, but {listed}")
