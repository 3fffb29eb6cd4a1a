"""What follows from taking given catches as quotas: each year's OFL, F, SSB and risks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy  # it imports `special`, which is slow, at its first use

from butterfish_sca.config.projection_settings import Advice, Rule, in_year
from butterfish_sca.data.stock import log_sd
from butterfish_sca.data.text import spans
from butterfish_sca.management.projections.control_rules import quantile
from butterfish_sca.management.projections.draws import YearStart
from butterfish_sca.management.projections.harvest import Fishery
from butterfish_sca.management.projections.outcomes import named_draws, risks
from butterfish_sca.management.projections.projected_year import YearOutcome
from butterfish_sca.results.criteria import BY_COUNCIL, BY_SPR
from butterfish_sca.results.fit import Fit, overfished_below
from butterfish_sca.results.numbers import number

NOTABLE_CHANGE_OF_F = 0.02  # a share; a judgement


def as_quotas(settings: Advice, abcs: Sequence[float]) -> list[Rule]:
    """The rules that take the interim catches, and then the `abcs`."""
    return [Rule(catch=float(catch)) for catch in (*settings.interim_catch, *abcs)]


def consequences(fit: Fit, fishery: Fishery, settings: Advice, abcs: Sequence[float]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each year of taking the interim catches and then the `abcs`; and warnings."""
    catches = np.array([*settings.interim_catch, *abcs])
    ofls: list[float] = []

    def find_ofl(start: YearStart) -> None:
        ofls.append(float(quantile(fishery.limits(start), 0.5)))

    trajectory, _ = fishery.trajectory(as_quotas(settings, abcs), n_years=len(catches), before_each_year=find_ofl)
    outcome = trajectory.outcome
    draws = named_draws(fishery.draws, trajectory)
    table = pd.DataFrame({"year": fishery.draws.forecast.years[: len(catches)], "ofl": ofls, "abc": catches})
    table["f"] = quantile(draws["f"], 0.5)
    table["ssb"] = quantile(draws["ssb"], 0.5)
    table = table.assign(**risks(draws, overfished_below(fit.summary)))
    table[BY_SPR.ssb_ratio] = quantile(draws[BY_SPR.ssb_ratio], 0.5)
    table["ssb_lower"], table["ssb_upper"] = quantile(draws["ssb"], [0.025, 0.975])
    if settings.ofl_cv:
        # The interim years take the CV of the first year of advice.
        advice_years = np.maximum(np.arange(len(catches)) - len(settings.interim_catch), 0)
        cvs = np.array([in_year(settings.ofl_cv, year) for year in advice_years])
        table["p_overfishing_at_ofl_cv"] = scipy.special.ndtr(np.log(catches / table["ofl"]) / log_sd(cvs))
    table["retro_adjusted"] = "ssb" if settings.retro_adjusted is True else settings.retro_adjusted or "no"

    warnings = []
    for row in np.flatnonzero(outcome.is_short.mean(0) > 0.5):
        most = quantile(outcome.catch[:, row], 0.5)
        table.loc[row, "abc"] = most
        warnings.append(
            f"The stock can't supply a catch of {number(catches[row])} in {table['year'][row]}. The table shows the "
            f"most that can be taken, {number(most)}, and later years follow from that."
        )
    table["landings"], table["discards"] = _landings_and_discards(outcome, table["abc"].to_numpy())
    if BY_COUNCIL.ssb_ratio in draws:
        table[BY_COUNCIL.ssb_ratio] = quantile(draws[BY_COUNCIL.ssb_ratio], 0.5)
    return table, warnings + _warnings_of_held_fleets(outcome, table)


def warnings_of_another_mix(
    fit: Fit, fishery: Fishery, settings: Advice, abcs: Sequence[float], table: pd.DataFrame
) -> list[str]:
    """An ABC is that of the usual mix of fleets. With some held, as in this `table`, it may take another F."""
    if not fishery.held:
        return []
    usual, _ = consequences(fit, fishery.with_none_held(), settings, abcs)
    is_advice = table.index >= len(settings.interim_catch)
    differs = is_advice & ~np.isclose(table["f"], usual["f"], rtol=NOTABLE_CHANGE_OF_F)
    if not differs.any():
        return []
    row = int(differs.argmax())
    return [
        f"The ABC is that of the usual mix of fleets. With the held fleets, taking it in {table['year'][row]} needs an "
        f"F of {table['f'][row]:.3g} and not {usual['f'][row]:.3g}, and the risk of overfishing is "
        f"{table['p_overfishing'][row]:.2f} and not {usual['p_overfishing'][row]:.2f}."
    ]


def _landings_and_discards(outcome: YearOutcome, catches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[years]. Each is the catch times its mean share of that, so that the parts add up."""
    taken = np.maximum(np.nanmean(outcome.catch, axis=0), 1e-300)
    landed_share = np.nanmean(outcome.landings, axis=0) / taken
    discarded_share = np.nanmean(outcome.discards, axis=0) / taken
    return catches * landed_share, catches * discarded_share


def _warnings_of_held_fleets(outcome: YearOutcome, table: pd.DataFrame) -> list[str]:
    is_exceeded = outcome.is_exceeded.mean(0) > 0.5
    if not is_exceeded.any():
        return []
    warnings = [
        f"The held fleets alone take more than the total in {spans(table['year'][is_exceeded])}, so the others are "
        "closed. F, SSB and the risks are those of what the held fleets take."
    ]
    taken = quantile(outcome.catch, 0.5)
    for row in np.flatnonzero(is_exceeded & (taken > table["ofl"])):
        warnings.append(
            f"In {table['year'][row]} the held fleets take {number(taken[row])}, which is above the OFL of "
            f"{number(table['ofl'][row])}. That is overfishing."
        )
    return warnings
