"""Looking for a better optimum, and choosing among those found.

An optimum is proper unless an observation error has collapsed toward zero there. Of a joint model's optima, the first
stock's SSB is shown.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from butterfish_sca.fitting.descent import SAME_OPTIMUM, Attempt, Start, attempts, best_of, descend, through_phases
from butterfish_sca.fitting.other_starts import further_starts, other_starts
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.forms.parameters import Parameter, Role
from butterfish_sca.inference.likelihood import Point
from butterfish_sca.inference.optimum import minimise_past_funnels
from butterfish_sca.inference.trust_region import in_funnel
from butterfish_sca.results.columns import is_zero
from butterfish_sca.results.numbers import number as number_text
from butterfish_sca.runtime.threads import map_in_order

# These are judgements.
ROUGH_GAIN = 1e-4  # a start is followed until a step would gain less nll than this
WORTH_LISTING = 10.0  # in nll above the best
CLOSE = 2.0  # in nll: the data hardly prefer one to the other
MATERIAL = 0.1  # a change in the log of the last year's SSB
MANY_EFFECTS = 5000  # beyond which a search can take hours


@dataclass(frozen=True)
class SearchResult:
    chosen: Attempt
    optima: list[Attempt]  # converged and distinct, the best first; empty if there was no search
    warnings: list[str]
    notices: list[str]

    def table(self) -> pd.DataFrame:
        """optima.csv"""
        rows = []
        for number, attempt in enumerate(self.optima, start=1):
            row: dict[str, object] = {
                "optimum": number,
                "reported": attempt is self.chosen,
                "nll": attempt.nll,
                "nll_change": attempt.nll - self.chosen.nll,
            }
            for name, logs in attempt.solution.stocks[0].log_series.items():
                row[name] = 0.0 if is_zero(logs[-1]) else np.exp(logs[-1])
            row["proper"] = not attempt.verdict.collapsed
            row["n_at_bound"] = len(attempt.verdict.at_bound)
            row["found"] = attempt.how
            rows.append(row)
        return pd.DataFrame(rows)


def best_optimum(problem: Problem, optimizer: str) -> SearchResult:
    """Fit from the default starts. Then search for other optima, if that is asked for or the fit suggests some."""
    settings = problem.run.config.parameters
    tried = attempts(problem, None, optimizer)
    n_first_attempts = len(tried)
    chosen = best_of(tried)

    is_asked = settings.search is True or settings.optimum is not None
    is_suspect = settings.search == "auto" and _suggests_another_optimum(problem, chosen, tried)
    is_large = len(chosen.solution.optimum.point.mode) > MANY_EFFECTS
    is_too_costly = is_suspect and not is_asked and (problem.data.is_joint or is_large)

    optima: list[Attempt] = []
    notices = []
    if (is_asked or is_suspect) and not is_too_costly and np.isfinite(chosen.nll):
        new_optima, n_starts = _explore(chosen, tried, is_asked)
        tried = [*tried, *new_optima]
        optima = _distinct([chosen, *tried])
        chosen = _choice_among(problem, optima, chosen)
        if len(optima) == 1:
            notices.append(
                f"A search from {n_starts} other starts found no other optimum within {WORTH_LISTING:g} of this nll."
            )
    if n_first_attempts > 1:
        outcome = f"It converged {chosen.how}" if chosen.verdict.converged else "None converged, and the best is shown"
        retried = f"The first attempt failed, so the fit was retried: {n_first_attempts} attempts in all. {outcome}."
        notices.insert(0, retried)

    warnings = _warnings_of_lower_failures(chosen, tried)
    if is_too_costly:
        kind = "A joint fit" if problem.data.is_joint else "So large a fit"
        warnings.append(f"This fit may have other optima. {kind} looks for them only with --search.")
    if len(optima) > 1:
        text, is_warning = _account_of_optima(problem, chosen, optima)
        (warnings if is_warning else notices).append(text)
    return SearchResult(chosen, optima, warnings, notices)


def _is_telling_at_bound(parameter: Parameter) -> bool:
    """Whether its ending on a bound hints at another optimum. A selectivity of 1 or 0 at one age is too usual to."""
    is_of_a_curve = parameter.role is Role.SELECTIVITY and not parameter.may_be_zero
    return parameter.of_process or parameter.role is Role.RECRUITMENT or is_of_a_curve


def _suggests_another_optimum(problem: Problem, best: Attempt, tried: list[Attempt]) -> bool:
    verdict = best.verdict
    has_telling_bound = any(_is_telling_at_bound(problem.parameters[name]) for name in verdict.at_bound)
    attempts_differ = any(abs(attempt.nll - best.nll) > SAME_OPTIMUM for attempt in tried)
    return bool(has_telling_bound or verdict.collapsed or verdict.confounded or attempts_differ)


def _explore(best: Attempt, known: list[Attempt], is_asked: bool) -> tuple[list[Attempt], int]:
    """The new optima, and the number of starts. Each start is followed roughly, and only a new place is finished."""
    problem = best.solution.problem
    further = list(further_starts(best.solution)) if is_asked else []
    starts = [*other_starts(best.solution, best.verdict.at_bound), *further]

    def follow(start: Start) -> Point:
        point = through_phases(problem, start)
        if np.isfinite(point.nll):
            point, _ = minimise_past_funnels(problem.likelihood, point, problem.box, ROUGH_GAIN)
        return point

    ends = []
    for end, start in zip(map_in_order("Looking for other optima", follow, starts), starts, strict=True):
        if not in_funnel(end, problem.box):
            ends.append((end, start.how))

    seen_nlls = [attempt.nll for attempt in known if not attempt.verdict.singular]
    new_optima: list[Attempt] = []
    for end, how in sorted(ends, key=lambda pair: pair[0].nll):
        is_lowest = end.nll < min(seen_nlls, default=np.inf) - SAME_OPTIMUM
        is_apart = all(abs(end.nll - nll) > 5 * SAME_OPTIMUM for nll in seen_nlls)
        if (is_lowest or is_apart) and end.nll < _best_proper_nll([*known, *new_optima]) + WORTH_LISTING:
            new_optima.append(descend(problem, Start(how, end.theta, end.mode)))
            seen_nlls += [end.nll, new_optima[-1].nll]

    # A start that asks for a collapse often gets one. That is worth listing only if its nll would tempt a reader.
    pushed = {start.how for start in further}
    listed = [new for new in new_optima if not (new.how in pushed and new.verdict.collapsed and new.nll > best.nll)]
    return listed, len(starts)


def _best_proper_nll(tried: list[Attempt]) -> float:
    proper = [attempt.nll for attempt in tried if attempt.verdict.converged and not attempt.verdict.collapsed]
    return min(proper, default=np.inf)


def _distinct(tried: list[Attempt]) -> list[Attempt]:
    """The converged optima, the best first. Of attempts that reach the same one, the first stands for it."""
    optima: list[Attempt] = []
    for attempt in tried:
        if attempt.verdict.converged and all(abs(attempt.nll - other.nll) > SAME_OPTIMUM for other in optima):
            optima.append(attempt)
    return sorted(optima, key=lambda attempt: attempt.rank)


def _choice_among(problem: Problem, optima: list[Attempt], first: Attempt) -> Attempt:
    """The one that the run file asks for; or else the best, unless the objective keeps its `first`."""
    asked_for = problem.run.config.parameters.optimum
    if not optima:
        return first
    if asked_for is not None:
        if asked_for > len(optima):
            raise problem.run.fault("parameters.optimum", f"the search finds only {len(optima)}")
        return optima[asked_for - 1]
    if problem.stocks[0].objective.keeps_first_optimum and first.verdict.converged:
        return first
    return optima[0]


def _warnings_of_lower_failures(chosen: Attempt, tried: list[Attempt]) -> list[str]:
    failures = [attempt for attempt in tried if not (attempt.verdict.converged or attempt.verdict.singular)]
    lower = [attempt for attempt in failures if attempt.nll < chosen.nll - SAME_OPTIMUM]
    if not (lower and chosen.verdict.converged):
        return []
    lowest = min(lower, key=lambda attempt: attempt.nll)
    return [
        f"An attempt that did not converge reached a lower nll, {lowest.nll:.3f}, so this optimum may be a local one. "
        f"Of that attempt: {lowest.verdict.warnings[0]}"
    ]


def _last_log_ssb(attempt: Attempt) -> float:
    return float(attempt.solution.stocks[0].log_series["ssb"][-1])


def _account_of_optima(problem: Problem, chosen: Attempt, optima: list[Attempt]) -> tuple[str, bool]:
    """What to say of the other optima, and whether it is a warning."""
    descriptions = []
    has_close_rival = False
    for number, attempt in enumerate(optima, start=1):
        if attempt is chosen:
            continue
        log_change = _last_log_ssb(attempt) - _last_log_ssb(chosen)
        has_close_rival |= attempt.nll < chosen.nll + CLOSE and abs(log_change) > MATERIAL
        collapsed = ", where an observation error has collapsed" if attempt.verdict.collapsed else ""
        descriptions.append(
            f"number {number} has nll {attempt.nll:.3f} and SSB {number_text(np.exp(_last_log_ssb(attempt)))} "
            f"({np.expm1(log_change):+.0%}){collapsed}"
        )

    is_best = chosen is optima[0]
    has_lower_improper = is_best and any(other.nll < chosen.nll for other in optima)
    if has_lower_improper:
        head = (
            f"The search found {len(optima)} optima, and the best proper one is reported. The nll can fall without end "
            "as an observation error collapses, so a lower one there doesn't show a better fit."
        )
    elif is_best:
        head = f"The search found {len(optima)} optima, and the best is reported."
    elif problem.run.config.parameters.optimum:
        head = f"This is not the best of the {len(optima)} optima found, but the one asked for."
    else:
        head = "This is a local optimum, the one that the phases lead to, and there is a better one."
    stock = problem.stocks[0]
    text = (
        f"{head} With SSB{stock.of_stock} in {stock.last_year}: {'; '.join(descriptions)}. To report another, add "
        f"under [parameters]: optimum = {2 if is_best else 1}"
    )
    return text, has_close_rival or has_lower_improper or not is_best or problem.data.is_joint
