"""A path's draws by their names in the tables, and the risks that they show."""

import numpy as np

from butterfish_sca.management.projections.futures import Futures
from butterfish_sca.management.projections.rules import Path, chance
from butterfish_sca.results.criteria import BY_COUNCIL, BY_SPR, columns_in


def named(futures: Futures, path: Path) -> dict[str, np.ndarray]:
    """[draws, years], by their names in projections.csv."""
    outcome = path.outcome
    problem = futures.solution.problem
    draws = {"ssb": outcome.ssb, "f": outcome.f, "catch": outcome.catch, "recruitment": outcome.recruitment}
    if problem.inputs.has_m2:
        draws["m2"] = futures.reported_m2[:, : outcome.ssb.shape[1]]
        draws["consumption"] = outcome.consumption

    # Where the fit has no such F, no draw has a status.
    points = futures.outlook.points
    estimates = futures.solution.values.log
    has_f_spr = 1.0 if np.isfinite(estimates.points.spr.f) else np.nan
    draws[BY_SPR.f_ratio] = has_f_spr * outcome.f / points.f_spr[:, None]
    draws[BY_SPR.ssb_ratio] = has_f_spr * outcome.ssb / points.b_spr[:, None]
    if problem.run.config.reference_points.are_the_councils:
        has_limit = 1.0 if np.isfinite(estimates.criteria.f_limit) else np.nan
        draws[BY_COUNCIL.f_ratio] = has_limit * outcome.f / points.f_limit[:, None]
        draws[BY_COUNCIL.ssb_ratio] = has_limit * outcome.ssb / points.b_target[:, None]

    if problem.inputs.discards:
        draws["discards"] = outcome.discards
        draws["landings"] = outcome.landings
    return draws


def risks(draws: dict[str, np.ndarray], overfished_below: float) -> dict[str, np.ndarray]:
    """[years], from the draws that `named` gives."""
    columns = columns_in(draws)
    f_ratio = draws[columns.f_ratio]
    ssb_ratio = draws[columns.ssb_ratio]
    known = np.where(np.isnan(ssb_ratio).all(0), np.nan, 1.0)
    return {
        "p_overfishing": known * chance(f_ratio > 1 + 1e-6, f_ratio),  # an F that is solved to be the limit isn't over
        "p_overfished": known * chance(ssb_ratio < overfished_below, ssb_ratio),
        "p_rebuilt": known * chance(ssb_ratio >= 1, ssb_ratio),
    }
