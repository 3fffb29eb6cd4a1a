"""What projections and advice assume where the run file is silent."""

from typing import Any

from butterfish_sca.config.projection_settings import Assumptions, Projection
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import Stock

# Fits saved with an earlier model version keep the defaults that they were made with, which are `future.DEFAULTS`.
FIRST_WITH_THESE_DEFAULTS = 3


def assumptions_of(run: Run, stock: Stock, settings: Assumptions | None = None, **defaults: Any) -> Assumptions:
    """In full, for a scenario or [advice]; or with neither, for [projection] itself."""
    projection = run.config.projection or Projection()
    return (settings or projection).over(projection, _defaults(run, stock) | defaults)


def _defaults(run: Run, stock: Stock) -> dict[str, Any]:
    if run.model_version < FIRST_WITH_THESE_DEFAULTS:
        return {}
    defaults = {}
    if _has_no_recruitment_process(run):
        defaults["recruitment"] = "resample"
    if stock.spawns_before_fishing:
        defaults["rule_ssb"] = "this-year"
    return defaults


def _has_no_recruitment_process(run: Run) -> bool:
    """ASAP3's curve only steadies its estimates, unless the reference points or a covariate give it a meaning."""
    config = run.config
    rests_on_the_curve = "msy" in (config.reference_points.f_limit, config.reference_points.target)
    effects = [effect for covariate in config.covariates.values() for effect in covariate.effects]
    has_covariate = any(effect.on == "recruitment" for effect in effects)
    return config.model == "asap3" and not rests_on_the_curve and not has_covariate
