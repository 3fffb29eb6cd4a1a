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
from butterfish_sca.numerics import Array

# These are judgements. Standard errors and distances are on θ's scale, where for most parameters 1 is a factor of e.
CONFOUNDED_CORRELATION = 0.98
CONFOUNDED_SE = 1.0
UNKNOWN_SE = 20.0
COLLAPSING = 1.5  # this near the bound at which it vanishes, an observation error is as good as gone


@dataclass(frozen=True)
class Verdict:
    converged: bool
    worth_retrying: bool
    warnings: list[str]
    at_bound: list[str] = field(default_factory=list)
    confounded: list[list[str]] = field(default_factory=list)  # groups of parameters
    collapsed: list[str] = field(default_factory=list)  # the parameters of observation errors that have gone to nothing
    singular: bool = False  # the Laplace approximation has broken down, so the nll means nothing
    left_open: list[str] = field(default_factory=list)  # those of the warnings that are about what the data can't tell


def judge(solution: Solution) -> Verdict:
    """Converged means: a minimum, no parameter run away, and the last year's SSB and F determined by the data."""
    optimum = solution.optimum
    free = solution.problem.free
    if not np.isfinite(solution.nll):
        warning = "The likelihood can't be computed, even at the starting values."
        return Verdict(converged=False, worth_retrying=True, warnings=[warning])
    collapsed = _collapsed(optimum, free)
    if in_funnel(optimum.point, optimum.box):
        warnings = _collapse_warnings(collapsed) or [_funnel_warning(solution)]
        return Verdict(False, worth_retrying=not collapsed, warnings=warnings, collapsed=collapsed, singular=True)

    failures = [] if optimum.is_minimum else [_no_minimum_warning(optimum, free)]
    at_bound, runaways = _held_parameters(optimum, free)
    if runaways:
        names = _listed(parameter.name for parameter in runaways)
        failures.append(f"These ran away, as the data put no limit on them: {names}.")
        optimum = _with_only_these_held(solution, at_bound)  # held, they would hide what they are confounded with
    worth_retrying = bool(failures) and not collapsed

    confounded = []
    if optimum.is_minimum or not collapsed:  # on the way to a collapse, the Hessian is rounding error
        interior = [parameter for parameter, is_held in zip(free, optimum.held, strict=True) if not is_held]
        confounded = _confounded(optimum.root, interior)
    of_earlier_years: list[str] = []
    if not failures and solution.optimum.n_flat:
        failures, of_earlier_years = _undetermined(solution)

    of_bounds = _bound_warnings(solution, [parameter for parameter in at_bound if parameter.name not in collapsed])
    of_confounding = _confounding_warnings(confounded)
    return Verdict(
        converged=not failures,
        worth_retrying=worth_retrying,
        warnings=[*_collapse_warnings(collapsed), *failures, *of_earlier_years, *of_bounds, *of_confounding],
        at_bound=[parameter.name for parameter in at_bound],
        confounded=confounded,
        collapsed=collapsed,
        left_open=of_earlier_years + of_confounding,
    )


def _collapsed(optimum: Optimum, free: list[Parameter]) -> list[str]:
    """The names of the observation errors that are at or near the bound at which they vanish."""
    values = optimum.point.theta[optimum.box.free]
    distances = {Limits.LOWER: values - optimum.box.lower, Limits.UPPER: optimum.box.upper - values}
    names = []
    for position, parameter in enumerate(free):
        if parameter.vanishes_at and distances[parameter.vanishes_at][position] < COLLAPSING:
            names.append(parameter.name)
    return names


def _held_parameters(optimum: Optimum, free: list[Parameter]) -> tuple[list[Parameter], list[Parameter]]:
    """Those that ended on a real bound, and those that ended on one that is only there to stop a runaway."""
    at_bound: list[Parameter] = []
    runaways: list[Parameter] = []
    values = optimum.point.theta[optimum.box.free]
    for position in np.flatnonzero(optimum.held):
        side = Limits.LOWER if values[position] <= optimum.box.lower[position] else Limits.UPPER
        parameter = free[position]
        (at_bound if side in parameter.limits else runaways).append(parameter)
    return at_bound, runaways


def _with_only_these_held(solution: Solution, held: list[Parameter]) -> Optimum:
    """The same point, with the Hessian of all other free parameters."""
    point = solution.optimum.point
    box = solution.optimum.box
    is_held = np.array([parameter in held for parameter in solution.problem.free])
    return Optimum(point, box, is_held, *hessian(solution.problem.likelihood, point, box.free[~is_held], central=True))


def _no_minimum_warning(optimum: Optimum, free: list[Parameter]) -> str:
    gradient = optimum.point.gradient[optimum.box.free] * ~optimum.held
    steepest = free[int(np.abs(gradient).argmax())]
    saddle = "the Hessian is not positive definite, and " if optimum.is_saddle else ""
    return (
        f"The optimiser found no minimum: {saddle}the largest gradient is {optimum.max_gradient:.2g}, for "
        f"{steepest.name}."
    )


def _funnel_warning(solution: Solution) -> str:
    """Names the random effects that have come loose, which are those that move most with any parameter."""
    layout = solution.problem.layout
    movement = np.linalg.norm(solution.optimum.sensitivity, axis=1)  # [u]
    movement_by_name = layout.effects_by_name(layout.bind(solution.theta, movement))
    loosest = max(layout.blocks, key=lambda block: movement_by_name[block.name].max(), default=None)
    if loosest is None or loosest.name != "numbers":
        which = f" of {loosest.name}" if loosest else ""
        return (
            f"The Laplace approximation breaks down: the random effects{which} have two "
            "equally good values somewhere, so the likelihood has no minimum. Take out a random effect, or fix "
            "its deviation."
        )

    stock = solution.problem.stocks[0].inputs.stock
    of_numbers = movement_by_name["numbers"]  # [the years after the first, random ages]
    row = int(of_numbers.max(1).argmax())
    ages = np.array(stock.ages[: of_numbers.shape[1]])[of_numbers[row] > 0.5 * of_numbers.max()]
    return (
        f"Process error has absorbed the compositions' error in {stock.years[row + 1]}: the numbers at age "
        f"{spans(ages)} "
        "can shift there at no cost. The Laplace approximation breaks down at such a point, and the likelihood has no "
        "minimum. Check that year's catch and compositions for a conflict. Or hold the numbers more firmly. The "
        'surest way is numbers.random = "recruitment"; another composition.likelihood, or a smaller '
        "numbers.sd_survival under [parameters.fixed], may also do."
    )


def _collapse_warnings(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"Process error has absorbed the observation error that {_listed(names)} should measure: that error has "
        "collapsed toward zero, so the model follows those data exactly and its intervals are too narrow. Don't fix it "
        'there. Give that source a likelihood that keeps an error (likelihood = "multinomial" or '
        '"dirichlet-multinomial"; for an index, no estimate_cv_scale), or fix the parameter at a plausible value, or '
        'take out some process error, as with numbers.random = "recruitment".'
    ]


def _bound_warnings(solution: Solution, at_bound: list[Parameter]) -> list[str]:
    """One warning for each kind of advice that these parameters have."""
    values = solution.parameters_by_name
    warnings = []
    for advice in dict.fromkeys(parameter.advice for parameter in at_bound):
        names = [parameter.name for parameter in at_bound if parameter.advice == advice]
        lines = [f"{toml_key(name)} = {values[name]:.6g}" for name in names]
        if len(names) == 1:
            fact = f"{names[0]} is on a bound and was held there, so it has no standard error."
            remedy = f"To fix it, add under [parameters.fixed]: {lines[0]}"
        else:
            fact = f"{len(names)} parameters are on bounds and were held there, so they have no standard errors."
            remedy = "\n".join(["To fix them, add under [parameters.fixed]: ", *lines])
        warnings.append(f"{fact} {advice} {remedy}" if advice else f"{fact} {remedy}")
    return warnings


def _undetermined(solution: Solution) -> tuple[list[str], list[str]]:
    """Failures and warnings, for what changes along a direction in which the likelihood is flat.

    Advice rests on the last year, so only that year's SSB and F make a fit fail.
    """
    _, first_slopes = next(solution.propagator.slopes(solution.optimum))  # the flat directions come first

    def is_open(slopes_of_log: Array) -> np.ndarray:
        return np.asarray((np.abs(slopes_of_log[: solution.optimum.n_flat]) > 1).any(0))

    reason = "the likelihood is flat along a direction that changes them"
    failures = []
    warnings = []
    for stock, quantities in zip(solution.problem.stocks, first_slopes.stocks, strict=True):
        slopes = quantities.log
        open_years = {"SSB": is_open(slopes.ssb)[stock.active], "F": is_open(slopes.f)[stock.active]}
        if open_years["SSB"][-1] or open_years["F"][-1]:
            failures.append(f"The data don't determine the last year's SSB or F{stock.of_stock}: {reason}.")
            continue
        years = stock.inputs.stock.years[stock.active]
        parts = [f"{name} in {spans(years[where])}" for name, where in open_years.items() if where.any()]
        if is_open(slopes.points.spr.f) or is_open(slopes.points.spr.ssb):
            parts.append("the reference points")
        if parts:
            warnings.append(
                f"The data don't determine {', or '.join(parts)}{stock.of_stock}: {reason}. The last year's SSB and F "
                "are not affected."
            )
    return failures, warnings


def _confounding_warnings(groups: list[list[str]]) -> list[str]:
    linked = [_listed(group) for group in groups if len(group) > 1]
    alone = [group[0] for group in groups if len(group) == 1]
    warnings = []
    if linked:
        warnings.append(
            f"These parameters are confounded, as the data can barely tell them apart: "
            f"{'; and likewise '.join(linked)}. "
            "Fix one of each group, or for a q give it a prior."
        )
    if alone:
        warnings.append(f"The data say next to nothing about {_listed(alone)}. Consider [parameters.fixed].")
    return warnings


def _confounded(root: np.ndarray, interior: list[Parameter]) -> list[list[str]]:
    """Groups of poorly known parameters that move together, and single ones that are not known at all.

    `root` is [interior, directions]: times its transpose, it is their covariance.
    """
    errors = np.sqrt((root**2).sum(1))
    vague = np.flatnonzero(errors > CONFOUNDED_SE)
    standardised = root[vague] / errors[vague, None]
    is_linked = np.abs(standardised @ standardised.T) > CONFOUNDED_CORRELATION
    group_of = np.arange(len(vague))
    if np.triu(is_linked, 1).any():
        from scipy.sparse.csgraph import connected_components  # slow to import

        group_of = connected_components(is_linked, directed=False)[1]

    groups = []
    for group in dict.fromkeys(group_of):
        members = vague[group_of == group]
        if len(members) > 1 or errors[members[0]] > UNKNOWN_SE:
            groups.append([interior[member].name for member in members])
    return groups


def _listed(names: Iterable[str]) -> str:
    """The names in a sentence. More than two that differ only in their year or age are shortened, and come last."""
    names_by_stem: dict[str, list[str]] = {}
    for name in names:
        stem = re.sub(r"\.(age)?\d+$", "", name)
        names_by_stem.setdefault(stem, []).append(name)
    in_full = []
    shortened = []
    for stem, its_names in names_by_stem.items():
        if len(its_names) > 2:
            shortened.append(f"{stem}.* ({len(its_names)} of them)")
        else:
            in_full += its_names
    return ", ".join(in_full + shortened)
