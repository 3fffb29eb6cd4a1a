"""What a run's [system_points] and `weight_elasticity` come to for each stock, in the order of its [stocks]."""

from collections.abc import Mapping

import numpy as np

from butterfish_sca.config.run import Run
from butterfish_sca.config.schema import SystemPointSettings
from butterfish_sca.errors import suggest


def by_stock(run: Run, key: str, given: float | Mapping[str, float] | None, defaults: list[float]) -> np.ndarray:
    """[stocks], from one number for all, or a table by name. `key` names it in errors."""
    if not isinstance(given, Mapping):
        return np.array(defaults if given is None else [given] * len(defaults), float)
    for name in given:
        if name not in run.config.stocks:
            raise run.fault(f"{key}.{name}", f"no such stock. {suggest(name, run.config.stocks)}")
    return np.array(
        [given.get(name, default) for name, default in zip(run.config.stocks or [""], defaults, strict=True)]
    )


def shares_of_unfished(run: Run) -> np.ndarray:
    """By default, each stock's is its own `spr_percent`."""
    settings = run.config.system_points or SystemPointSettings()
    configs = run.config.stocks.values() or [run.config]
    defaults = [config.reference_points.spr_percent / 100 for config in configs]
    return by_stock(run, "system_points.share", settings.share, defaults)


def floors(run: Run) -> np.ndarray:
    """By default, each stock's is where it counts as overfished: its `overfished_below` times its share."""
    settings = run.config.system_points or SystemPointSettings()
    configs = run.config.stocks.values() or [run.config]
    overfished_below = np.array([config.reference_points.overfished_below for config in configs])
    return by_stock(run, "system_points.floor", settings.floor, list(overfished_below * shares_of_unfished(run)))


def elasticity_by_stock(run: Run) -> np.ndarray:
    """That of [system_points], or else of [projection]."""
    key = "system_points"
    given = (run.config.system_points or SystemPointSettings()).weight_elasticity
    if given is None and run.config.projection:
        key = "projection"
        given = run.config.projection.weight_elasticity
    return by_stock(run, f"{key}.weight_elasticity", given, [0.0] * max(len(run.config.stocks), 1))


def check_system_points(run: Run) -> None:
    """Refuse names that are no stock's, and settings that would have no effect."""
    floors(run)
    elasticity_by_stock(run)
    settings = run.config.system_points
    if settings and settings.weight_elasticity and not (run.config.stocks and run.config.predation):
        raise run.fault("system_points.weight_elasticity", "this needs a joint fit whose stocks eat each other")
