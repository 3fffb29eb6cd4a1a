"""Whether a fit converged, and what its user should know about bounds and confounding."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from butterfish_sca.config.run import toml_key
from butterfish_sca.data.text import spans
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.forms.parameters import Limits, Parameter
from butterfish_sca.inference.hessian import hessian
from butterfish_sca.inference.optimum import Optimum
from butterfish_sca.inference.trust_region import in_funnel

CONFOUNDED_CORRELATION = 0.98
CONFOUNDED_SE = 1.0  # on θ's scale; for most parameters, a factor of e
UNKNOWN_SE = 20.0
COLLAPSING = 1.5  # on θ's scale: this near the bound at which it vanishes, an error is as good as gone


@dataclass(frozen=True)
class Verdict:
    converged: bool
    worth_retrying: bool
    warnings: list[str]
    at_bound: list[str]
    confounded: list[list[str]]
    collapsed: list[str]  # the parameters of observation errors that have gone to nothing
    singular: bool = False  # the Laplace approximation has broken down, so the nll means nothing
    left_open: list[str] = field(default_factory=list)  # those of the warnings that are about what the data can't tell


def judge(solution: Solution) -> Verdict:
    """Converged means: a minimum, no parameter run away, and the last year's SSB and F determined by the data."""
    optimum, free = solution.optimum, solution.problem.free
    if not np.isfinite(solution.nll):
        return Verdict(False, True, ["The likelihood can't be computed, even at the starting values."], [], [], [])
    collapsed = collapsing(free, optimum.box.lower, optimum.box.upper, optimum.point.theta[optimum.box.free])
    if in_funnel(optimum.point, optimum.box):
        return Verdict(False, not collapsed, _of_collapse(collapsed) or [_of_funnel(solution)], [], [], collapsed, True)
    failures = [] if optimum.is_minimum else [_no_minimum(optimum, free)]
    at_bound: list[Parameter] = []
    runaway: list[Parameter] = []
    for at in np.flatnonzero(optimum.held):
        side = Limits.LOWER if optimum.point.theta[optimum.box.free[at]] <= optimum.box.lower[at] else Limits.UPPER
        (at_bound if side in free[at].limits else runaway).append(free[at])
    if runaway:
        failures.append(f"These ran away, as the data put no limit on them: {_listed(p.name for p in runaway)}.")
        # Held, they would hide what they are confounded with.
        held = np.array([p in at_bound for p in free])
        found = hessian(solution.problem.likelihood, optimum.point, optimum.box.free[~held], central=True)
        optimum = Optimum(optimum.point, optimum.box, held, *found)
    warnings = _of_bounds(solution, [p for p in at_bound if p.name not in collapsed])
    groups = []
    if optimum.is_minimum or not collapsed:  # on the way to a collapse, the Hessian is rounding error
        groups = _confounded(optimum.root, [p for p, held in zip(free, optimum.held, strict=True) if not held])
    worth_retrying = bool(failures) and not collapsed
    open_years: list[str] = []
    if not failures and solution.optimum.n_flat:
        for own in solution.each_stock():
            failures, open_years = (a + b for a, b in zip((failures, open_years), _left_open(own), strict=True))
    texts = [*_of_collapse(collapsed), *failures, *open_years, *warnings, *_of_confounding(groups)]
    left_open = open_years + _of_confounding(groups)
    return Verdict(
        not failures, worth_retrying, texts, [p.name for p in at_bound], groups, collapsed, left_open=left_open
    )


def collapsing(free: list[Parameter], lower: np.ndarray, upper: np.ndarray, values: np.ndarray) -> list[str]:
    distances = {Limits.LOWER: values - lower, Limits.UPPER: upper - values}
    return [p.name for at, p in enumerate(free) if p.vanishes_at and distances[p.vanishes_at][at] < COLLAPSING]


def _no_minimum(optimum: Optimum, free: list[Parameter]) -> str:
    steepest = free[int(np.abs(optimum.point.gradient[optimum.box.free] * ~optimum.held).argmax())]
    saddle = "the Hessian is not positive definite, and " if optimum.is_saddle else ""
    return (
        f"The optimiser found no minimum: {saddle}the largest gradient is {optimum.max_gradient:.2g}, for "
        f"{steepest.name}."
    )


def _of_funnel(solution: Solution) -> str:
    """Names the effects that have come loose: they move most with any parameter."""
    problem, stock = solution.problem, solution.problem.inputs.stock
    moves = np.linalg.norm(solution.optimum.sensitivity, axis=1)
    by_name = problem.assembly.effects_by_name(problem.assembly.bind(solution.theta, moves))
    block = max(problem.assembly.blocks, key=lambda each: by_name[each.name].max(), default=None)
    if block is None or block.name != "numbers":
        return (
            f"The Laplace approximation breaks down: the random effects{f' of {block.name}' if block else ''} have two "
            "equally good values somewhere, so the likelihood has no minimum. Take out a random effect, or fix "
            "its deviation."
        )
    own = by_name[block.name]
    row = int(own.max(1).argmax())
    ages = np.array(stock.ages[: own.shape[1]])[own[row] > 0.5 * own.max()]
    return (
        f"Process error has absorbed the compositions' error in {stock.years[row + 1]}: the numbers at age "
        f"{spans(ages)} "
        "can shift there at no cost. The Laplace approximation breaks down at such a point, and the likelihood has no "
        "minimum. Check that year's catch and compositions for a conflict. Or hold the numbers more firmly. The "
        'surest way is numbers.random = "recruitment"; another composition.likelihood, or a smaller '
        "numbers.sd_survival under [parameters.fixed], may also do."
    )


def _of_collapse(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"Process error has absorbed the observation error that {_listed(names)} should measure: that error has "
        "collapsed toward zero, so the model follows those data exactly and its intervals are too narrow. Don't fix it "
        'there. Give that source a likelihood that keeps an error (likelihood = "multinomial" or '
        '"dirichlet-multinomial"; for an index, no estimate_cv_scale), or fix the parameter at a plausible value, or '
        'take out some process error, as with numbers.random = "recruitment".'
    ]


def _of_bounds(solution: Solution, parameters: list[Parameter]) -> list[str]:
    """One warning for each kind of advice."""
    values, warnings = solution.problem.shown(solution.theta), []
    for advice in dict.fromkeys(p.advice for p in parameters):
        own = [p.name for p in parameters if p.advice == advice]
        lines = [f"{toml_key(name)} = {values[name]:.6g}" for name in own]
        if len(own) == 1:
            fact, fix = (
                f"{own[0]} is on a bound and was held there, so it has no standard error.",
                f"it, add under [parameters.fixed]: {lines[0]}",
            )
        else:
            fact = f"{len(own)} parameters are on bounds and were held there, so they have no standard errors."
            fix = "\n".join(["them, add under [parameters.fixed]: ", *lines])
        warnings.append(" ".join(filter(None, [fact, advice, f"To fix {fix}"])))
    return warnings


def _left_open(solution: Solution) -> tuple[list[str], list[str]]:
    """Failures, and warnings. Advice rests on the last year, so earlier years may be left open."""
    problem, active = solution.problem, solution.problem.active
    slopes = next(solution.propagator.slopes(solution.optimum))[1].stocks[problem.index].log

    def is_open(of_log: np.ndarray) -> np.ndarray:
        return np.asarray((np.abs(of_log[: solution.optimum.n_flat]) > 1).any(0))

    ssb, f = is_open(np.asarray(slopes.ssb))[active], is_open(np.asarray(slopes.f))[active]
    reason = "the likelihood is flat along a direction that changes them"
    if ssb[-1] or f[-1]:
        return [f"The data don't determine the last year's SSB or F{problem.of_stock}: {reason}."], []
    years = solution.problem.inputs.stock.years[active]
    parts = [f"{name} in {spans(years[where])}" for name, where in (("SSB", ssb), ("F", f)) if where.any()]
    if is_open(np.column_stack([slopes.points.spr.f, slopes.points.spr.ssb])).any():
        parts.append("the reference points")
    if not parts:
        return [], []
    return [], [
        f"The data don't determine {', or '.join(parts)}{problem.of_stock}: {reason}. The last year's SSB and F are "
        "not affected."
    ]


def _of_confounding(groups: list[list[str]]) -> list[str]:
    warnings = []
    if linked := [_listed(group) for group in groups if len(group) > 1]:
        warnings.append(
            f"These parameters are confounded, as the data can barely tell them apart: "
            f"{'; and likewise '.join(linked)}. "
            "Fix one of each group, or for a q give it a prior."
        )
    if alone := [group[0] for group in groups if len(group) == 1]:
        warnings.append(f"The data say next to nothing about {_listed(alone)}. Consider [parameters.fixed].")
    return warnings


def _confounded(root: np.ndarray, interior: list[Parameter]) -> list[list[str]]:
    """Groups of poorly known parameters that move together, and single ones that are not known at all."""
    errors = np.sqrt((root**2).sum(1))
    vague = np.flatnonzero(errors > CONFOUNDED_SE)
    unit = root[vague] / errors[vague, None]
    linked = np.abs(unit @ unit.T) > CONFOUNDED_CORRELATION
    labels = np.arange(len(vague))
    if np.triu(linked, 1).any():
        from scipy.sparse.csgraph import connected_components  # slow to import

        labels = connected_components(linked, directed=False)[1]
    groups = [vague[labels == label] for label in dict.fromkeys(labels)]
    return [[interior[at].name for at in group] for group in groups if len(group) > 1 or errors[group[0]] > UNKNOWN_SE]


def _listed(names: Iterable[str]) -> str:
    """Runs of years or ages are shortened, and come last."""
    stems: dict[str, list[str]] = {}
    for name in names:
        stems.setdefault(re.sub(r"\.(age)?\d+$", "", name), []).append(name)
    single = [name for own in stems.values() if len(own) <= 2 for name in own]
    return ", ".join(single + [f"{stem}.* ({len(own)} of them)" for stem, own in stems.items() if len(own) > 2])
