"""A trajectory's draws by their names in the tables, and the risks that they show."""

import numpy as np

from butterfish_sca.management.projections.control_rules import chance
from butterfish_sca.management.projections.draws import ProjectionDraws
from butterfish_sca.management.projections.harvest import Trajectory
from butterfish_sca.results.criteria import BY_COUNCIL, BY_SPR, status_columns_in


def named_draws(draws: ProjectionDraws, trajectory: Trajectory) -> dict[str, np.ndarray]:
    """[draws, years], by their names in projections.csv."""
    outcome = trajectory.outcome
    stock = draws.stock
    named = {"ssb": outcome.ssb, "f": outcome.f, "catch": outcome.catch, "recruitment": outcome.recruitment}
    if stock.inputs.has_m2:
        named["m2"] = draws.reported_m2[:, : outcome.ssb.shape[1]]
        named["consumption"] = outcome.consumption

    # Where the fit has no such F, no draw has a status.
    points = draws.inputs.points
    has_f_spr = 1.0 if np.isfinite(stock.points.by_name["f_spr"]) else np.nan
    named[BY_SPR.f_ratio] = has_f_spr * outcome.f / points.f_spr[:, None]
    named[BY_SPR.ssb_ratio] = has_f_spr * outcome.ssb / points.b_spr[:, None]
    if draws.forecast.run.config.reference_points.sets_limit_or_target:
        has_limit = 1.0 if np.isfinite(stock.points.f_limit) else np.nan
        named[BY_COUNCIL.f_ratio] = has_limit * outcome.f / points.f_limit[:, None]
        named[BY_COUNCIL.ssb_ratio] = has_limit * outcome.ssb / points.b_target[:, None]

    if stock.inputs.discards:
        named["discards"] = outcome.discards
        named["landings"] = outcome.landings
    return named


def risks(named: dict[str, np.ndarray], overfished_below: float) -> dict[str, np.ndarray]:
    """Each chance, [years], from what `named_draws` gives. It is NaN where no draw has a status."""
    columns = status_columns_in(named)
    f_ratio = named[columns.f_ratio]
    ssb_ratio = named[columns.ssb_ratio]
    known = np.where(np.isnan(ssb_ratio).all(0), np.nan, 1.0)
    return {
        "p_overfishing": known * chance(f_ratio > 1 + 1e-6, f_ratio),  # an F that is solved to be the limit isn't over
        "p_overfished": known * chance(ssb_ratio < overfished_below, ssb_ratio),
        "p_rebuilt": known * chance(ssb_ratio >= 1, ssb_ratio),
    }
