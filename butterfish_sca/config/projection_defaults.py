"""What projections and advice assume where the run file is silent."""

from typing import Any

from butterfish_sca.config.projection_settings import Assumptions, Projection
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import Stock

# A model version. Fits saved with an earlier one keep their defaults, which are `projection_settings.DEFAULTS`.
FIRST_WITH_THESE_DEFAULTS = 3


def assumptions_of(run: Run, stock: Stock, settings: Assumptions | None = None, **defaults: Any) -> Assumptions:
    """All the assumptions in effect for a scenario or [advice]; or without `settings`, for [projection] itself."""
    projection = run.config.projection or Projection()
    if settings is None:
        settings = projection
    return settings.in_effect(projection, _defaults(run, stock) | defaults)


def _defaults(run: Run, stock: Stock) -> dict[str, Any]:
    """The defaults in which this run differs from others."""
    if run.model_version < FIRST_WITH_THESE_DEFAULTS:
        return {}
    defaults = {}
    if _has_no_recruitment_process(run):
        defaults["recruitment"] = "resample"
    if stock.spawns_before_fishing:
        defaults["rule_ssb"] = "this-year"
    return defaults


def _has_no_recruitment_process(run: Run) -> bool:
    """Whether the fit has no process of recruitment to continue.

    ASAP3's curve only steadies its estimates, unless the reference points or a covariate give it a meaning.
    """
    config = run.config
    for covariate in config.covariates.values():
        if any(effect.on == "recruitment" for effect in covariate.effects):
            return False
    rests_on_the_curve = "msy" in (config.reference_points.f_limit, config.reference_points.target)
    return config.model == "asap3" and not rests_on_the_curve
