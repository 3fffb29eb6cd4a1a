"""Looking for a better optimum, and choosing among those found."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from butterfish_sca.fitting.descent import SAME_OPTIMUM, Attempt, Start, attempts, descend, through_phases
from butterfish_sca.fitting.other_starts import further_starts, other_starts
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.tables.columns import is_zero
from butterfish_sca.forms.parameters import Role
from butterfish_sca.inference.likelihood import Point
from butterfish_sca.inference.optimum import roughly
from butterfish_sca.inference.trust_region import in_funnel
from butterfish_sca.results.numbers import number as number_text
from butterfish_sca.runtime.threads import in_turn

ROUGH_GAIN = 1e-4
WORTH_LISTING = 10.0  # in nll above the best
CLOSE = 2.0  # in nll: the data hardly prefer one to the other
MATERIAL = 0.1  # a change in the log of the last year's SSB
MANY_EFFECTS = 5000  # beyond which a search can take hours


@dataclass(frozen=True)
class Outcome:
    chosen: Attempt
    optima: list[Attempt]  # converged and distinct, the best first; empty if there was no search
    warnings: list[str]
    notices: list[str]

    def table(self) -> pd.DataFrame:
        rows = [
            {
                "optimum": number,
                "reported": each is self.chosen,
                "nll": each.nll,
                "nll_change": each.nll - self.chosen.nll,
            }
            | {
                name: 0.0 if is_zero(values[-1]) else np.exp(values[-1])
                for name, values in each.solution.series.items()
            }
            | {"proper": not each.verdict.collapsed, "n_at_bound": len(each.verdict.at_bound), "found": each.how}
            for number, each in enumerate(self.optima, start=1)
        ]
        return pd.DataFrame(rows)


def _suggests_another_basin(problem: Problem, best: Attempt, tried: list[Attempt]) -> bool:
    """A selectivity of 1 or 0 at one age is too usual to mean anything."""
    pressed = [problem.parameters[name] for name in best.verdict.at_bound]
    return bool(
        any(
            p.of_process or p.role is Role.RECRUITMENT or (p.role is Role.SELECTIVITY and not p.may_be_zero)
            for p in pressed
        )
        or best.verdict.collapsed
        or best.verdict.confounded
        or any(abs(each.nll - best.nll) > SAME_OPTIMUM for each in tried)
    )


def _explore(best: Attempt, known: list[Attempt], is_asked: bool) -> tuple[list[Attempt], int]:
    """The new optima, and the number of starts. Each start is followed roughly, and only a new place is finished."""
    problem = best.solution.problem
    starts = list(other_starts(best.solution, best.verdict.at_bound))
    further = list(further_starts(best.solution)) if is_asked else []
    starts += further

    def follow(start: Start) -> Point:
        point = through_phases(problem, start)
        if np.isfinite(point.nll):
            point, _ = roughly(problem.likelihood, point, problem.box, ROUGH_GAIN)
        return point

    followed = zip(in_turn("Looking for other optima", follow, starts), starts, strict=True)
    ends = [(end, start.how) for end, start in followed if not in_funnel(end, problem.box)]
    seen = [each.nll for each in known if not each.verdict.singular]
    found: list[Attempt] = []
    for end, how in sorted(ends, key=lambda each: each[0].nll):
        proper = [each.nll for each in (*known, *found) if each.verdict.converged and not each.verdict.collapsed]
        is_new = all(
            abs(end.nll - nll) > 5 * SAME_OPTIMUM or end.nll < min(seen, default=np.inf) - SAME_OPTIMUM for nll in seen
        )
        if is_new and end.nll < min(proper, default=np.inf) + WORTH_LISTING:
            found.append(descend(problem, Start(how, end.theta, end.mode)))
            seen += [end.nll, found[-1].nll]
    # A start that asks for a collapse often gets one. That is worth listing only if its nll would tempt a reader.
    pushed = {start.how for start in further}
    found = [new for new in found if not (new.how in pushed and new.verdict.collapsed and new.nll > best.nll)]
    return found, len(starts)


def _distinct(tried: list[Attempt]) -> list[Attempt]:
    """Of attempts that reach the same optimum, the first stands for it."""
    optima: list[Attempt] = []
    for each in tried:
        if each.verdict.converged and all(abs(each.nll - other.nll) > SAME_OPTIMUM for other in optima):
            optima.append(each)
    return sorted(optima, key=lambda attempt: attempt.rank)


def best_optimum(problem: Problem, optimizer: str) -> Outcome:
    settings, tried = problem.run.config.parameters, attempts(problem, None, optimizer)
    chosen, optima, notices = min(tried, key=lambda attempt: attempt.rank), [], []
    n_first, is_asked = len(tried), settings.search is True or settings.optimum is not None
    is_suspect = settings.search == "auto" and _suggests_another_basin(problem, chosen, tried)
    is_joint, is_large = bool(problem.run.config.stocks), len(chosen.solution.optimum.point.mode) > MANY_EFFECTS
    is_costly = is_suspect and not is_asked and (is_joint or is_large)
    if (is_asked or is_suspect) and not is_costly and np.isfinite(chosen.nll):
        found, n_starts = _explore(chosen, tried, is_asked)
        tried = [*tried, *found]
        optima = _distinct([chosen, *tried])
        if settings.optimum is not None and optima:
            if settings.optimum > len(optima):
                raise problem.run.fault("parameters.optimum", f"the search finds only {len(optima)}")
            chosen = optima[settings.optimum - 1]
        elif optima and not (problem.objective.keeps_first_optimum and chosen.verdict.converged):
            chosen = optima[0]
        if len(optima) == 1:
            notices.append(
                f"A search from {n_starts} other starts found no other optimum within {WORTH_LISTING:g} of this nll."
            )
    if n_first > 1:
        outcome = f"It converged {chosen.how}" if chosen.verdict.converged else "None converged, and the best is shown"
        notices.insert(0, f"The first attempt failed, so the fit was retried: {n_first} attempts in all. {outcome}.")
    warnings = _of_failures(chosen, tried)
    if is_costly:
        kind = "A joint fit" if is_joint else "So large a fit"
        warnings.append(f"This fit may have other optima. {kind} looks for them only with --search.")
    if len(optima) > 1:
        text, is_warning = _of_others(problem, chosen, optima)
        (warnings if is_warning else notices).append(text)
    return Outcome(chosen, optima, warnings, notices)


def _of_failures(chosen: Attempt, tried: list[Attempt]) -> list[str]:
    lower = [each for each in tried if not (each.verdict.converged or each.verdict.singular)]
    lower = [each for each in lower if each.nll < chosen.nll - SAME_OPTIMUM]
    if not (lower and chosen.verdict.converged):
        return []
    lowest = min(lower, key=lambda attempt: attempt.nll)
    return [
        f"An attempt that did not converge reached a lower nll, {lowest.nll:.3f}, so this optimum may be a local one. "
        f"Of that attempt: {lowest.verdict.warnings[0]}"
    ]


def _of_others(problem: Problem, chosen: Attempt, optima: list[Attempt]) -> tuple[str, bool]:
    """What to say of the other optima, and whether it is a warning."""
    listed, is_close = [], False
    for number, each in enumerate(optima, start=1):
        if each is not chosen:
            log_ssb = each.solution.series["ssb"][-1]
            change = log_ssb - chosen.solution.series["ssb"][-1]
            is_close |= each.nll < chosen.nll + CLOSE and abs(change) > MATERIAL
            collapsed = ", where an observation error has collapsed" if each.verdict.collapsed else ""
            listed.append(
                f"number {number} has nll {each.nll:.3f} and SSB {number_text(np.exp(log_ssb))} "
                f"({np.expm1(change):+.0%}){collapsed}"
            )
    if chosen is optima[0]:
        head = f"The search found {len(optima)} optima, and the best is reported."
    elif problem.run.config.parameters.optimum:
        head = f"This is not the best of the {len(optima)} optima found, but the one asked for."
    else:
        head = "This is a local optimum, the one that the phases lead to, and there is a better one."
    if chosen is optima[0] and any(other.nll < chosen.nll for other in optima):
        head = (
            f"The search found {len(optima)} optima, and the best proper one is reported. The nll can fall without end "
            "as an observation error collapses, so a lower one there doesn't show a better fit."
        )
        is_close = True
    other = 2 if chosen is optima[0] else 1
    text = (
        f"{head} With SSB{problem.of_stock} in {problem.last_year}: {'; '.join(listed)}. To report another, add under "
        f"[parameters]: optimum = {other}"
    )
    return text, is_close or chosen is not optima[0] or bool(problem.of_stock)
