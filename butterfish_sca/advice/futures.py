"""A fit's possible futures: its draws, under a user's assumptions, ready to be fished year by year."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # it imports `special`, which is slow, at its first use

from butterfish_sca.config.future import Assumptions, in_year
from butterfish_sca.config.run import Run
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.inference.delta import Propagator
from butterfish_sca.model import dynamics
from butterfish_sca.model.dynamics import State
from butterfish_sca.model.numbers import scatter
from butterfish_sca.model.outlook import Choices, Outlook, Pattern, normal_shapes, outlook
from butterfish_sca.model.projection import Conditions, FleetRates, FutureRecruitment, FutureYear, Orders
from butterfish_sca.model.reference_years import usual_weight
from butterfish_sca.model.reported import most_eaten
from butterfish_sca.numerics import Array, tree
from butterfish_sca.numerics.draws import by_draw
from butterfish_sca.posterior.density import sampled_problem
from butterfish_sca.posterior.quantities import points_of
from butterfish_sca.results.draws import Draws
from butterfish_sca.results.fit import Fit, draws_of

MOST_CELLS = 12_000_000  # draws times years times ages; this bounds the memory that a default takes


def default_count(wanted: int, horizon: int, n_ages: int) -> int:
    return int(np.clip(MOST_CELLS // (horizon * n_ages) // 1000 * 1000, 2000, wanted))


def posterior_of(fit: Fit) -> Draws | None:
    """If it has one whose chains mixed."""
    return draws_of(fit) if fit.summary.get("posterior", {}).get("converged") else None


def choices_for(solution: Solution, assumed: Assumptions) -> Choices:
    years, weights = solution.problem.inputs.stock.years, solution.stock.reference.recruitment_years
    if span := assumed.recruitment_years:
        weights = ((years >= span[0]) & (years <= span[1])) / (span[1] - span[0] + 1)
    return Choices(np.array(assumed.recruitment != "continue"), weights, np.array(assumed.m2 == "continue"))


def process_positions(problem: Problem) -> np.ndarray:
    """In θ, of the processes' deviations and correlations, which draws from the normal approximation hold."""
    return np.array([problem.positions[p.name] for p in problem.free if p.of_process], int)


class Source:
    """Where outlooks come from: the posterior if there is one, and else the normal approximation."""

    def __init__(
        self,
        solution: Solution,
        run: Run,
        horizon: int,
        count: int,
        seed: int,
        rho: Mapping[str, np.ndarray],
        posterior: Draws | None = None,
    ) -> None:
        """`rho` has Mohn's rho at each age, for each kind of `retro_adjusted` that is asked for."""
        self.solution, self.run, self.rho, self.posterior = solution, run, rho, posterior
        self.horizon, self.count, self.seed = horizon, count, seed
        self._kept: dict[bool, tuple[Any, Outlook]] = {}

    def longer(self, years: int) -> "Source":
        other = copy.copy(self)
        other.horizon, other._kept = self.horizon + years, {}
        other.count = min(self.count, default_count(self.count, other.horizon, self.solution.stock.n_ages))
        return other

    @property
    def n_normals(self) -> int:
        return sum(math.prod(shape) for shape in normal_shapes(self.solution.stock, self.horizon))

    @property
    def years(self) -> np.ndarray:
        return self.solution.problem.last_year + 1 + np.arange(self.horizon)

    def futures(self, key: str, assumed: Assumptions, stochastic: bool = True) -> "Futures":
        """Without `stochastic`, the first row is the path without shocks, and the others give its slopes."""
        choices = choices_for(self.solution, assumed)
        identity = [np.asarray(each).tolist() for each in choices]
        if self._kept.get(stochastic, [None])[0] != identity:
            self._kept[stochastic] = identity, by_draw(self._outlook(choices, stochastic))
        return Futures(self, key, self._kept[stochastic][1], assumed, np.asarray(choices.recruitment_years), stochastic)

    def _propagator(self, problem: Problem) -> Propagator[Outlook]:
        return Propagator(problem.likelihood, *problem.assembly.compiled("outlook", outlook), self.n_normals)

    def _outlook(self, choices: Choices, stochastic: bool) -> Outlook:
        problem, optimum = self.solution.problem, self.solution.optimum
        if not stochastic:
            return self._propagator(problem).nudged(optimum, choices)
        if self.posterior is None:
            return self._propagator(problem).draws(optimum, self.count, self.seed, process_positions(problem), choices)
        problem = sampled_problem(problem)
        theta, effects = points_of(problem, self.posterior)
        # Each of the posterior's draws meets pairs of opposite futures.
        pairs = -(-self.count // 2)
        rows = np.repeat(np.arange(pairs) * len(theta) // pairs, 2)[: self.count]
        normals = np.random.default_rng(self.seed).standard_normal((pairs, 1, self.n_normals)) * [[1], [-1]]
        extra = normals.reshape(-1, self.n_normals)[: self.count]
        return self._propagator(problem).at_points(theta[rows], effects[rows], choices, extra)  # type: ignore[no-any-return]


class Now(NamedTuple):
    """Between two years."""

    year: int  # the next, counted from 0
    state: State
    status: np.ndarray  # last year's SSB over its target


class Futures:
    def __init__(
        self, source: Source, key: str, outlook: Outlook, assumed: Assumptions, weights: np.ndarray, stochastic: bool
    ) -> None:
        """`weights` are those of the years that recruitment follows, and `key` names the settings in errors."""
        self.source, self.key, self.outlook, self.assumed = source, key, outlook, assumed
        self.weights, self.stochastic = weights, stochastic
        self.solution: Solution = source.solution
        self.fleets = [fleet.name for fleet in self.solution.problem.inputs.stock.fleets]
        self.joint_m2: dict[int, np.ndarray] = {}  # by year, [draws, ages]: from the other stocks of a joint fit
        self._last_conditions: tuple[int, Conditions] | None = None

    @cached_property
    def start(self) -> Now:
        found, stock, kind = self.outlook, self.solution.stock, self.assumed.retro_adjusted
        scale = 1 / (1 + self.source.rho["ssb" if kind is True else kind]) if kind else np.ones(stock.n_ages)
        spawning = np.exp(found.log_numbers - stock.biology.spawning_time * found.z) * stock.biology.fecundity[-1]
        ssb = found.past_ssb * (spawning @ scale / spawning.sum(-1))[:, None]
        state = dynamics.state_after(
            self.solution.population.cycle.lag, found.log_numbers + np.log(scale), found.z, ssb
        )
        return Now(0, state, ssb[:, -1] / found.b_spr)

    def fished(self, now: Now, orders: Orders) -> FutureYear:
        return FutureYear(now.state, self.conditions(now.year), orders, 1e-7 if self.stochastic else 1e-13)

    def conditions(self, year: int) -> Conditions:
        if self._last_conditions is None or self._last_conditions[0] != year:
            self._last_conditions = year, self._conditions(year)
        given = self._last_conditions[1]
        if year not in self.joint_m2:
            return given
        m2 = self.joint_m2[year]
        return given._replace(natural=given.natural + m2, eaten_weight=m2 * given.stock_weight)

    @property
    def reported_m2(self) -> np.ndarray:
        """[draws, years]"""
        if self.joint_m2:
            age = most_eaten(self.solution.population.mortality.m2)
            return np.column_stack([m2 @ age for m2 in self.joint_m2.values()])
        return (self.assumed.m2_scale or 0.0) * np.asarray(self.outlook.reported_m2)

    def _given(self, values: Any, year: int, otherwise: Array) -> Array:
        if values is None:
            return otherwise
        return np.array(in_year(values, year) if isinstance(values[0], list) else values, float)

    def _conditions(self, year: int) -> Conditions:
        found, assumed, stock = self.outlook, self.assumed, self.solution.stock
        biology, average, cycle = stock.biology, stock.reference.average_years, self.solution.population.cycle
        maturity, spawning_weight, stock_weight = (
            self._given(getattr(assumed, name), year, average @ getattr(biology, name))
            for name in ("maturity", "spawning_weight", "stock_weight")
        )
        deviations = np.zeros_like(found.z)
        deviations[:, : stock.numbers.width] = found.numbers.deviations[:, year]
        if self.stochastic and assumed.recruitment != "continue" and assumed.centred is not False:
            deviations[:, : stock.numbers.width] += found.numbers.centring[:, year]
        if assumed.recruitment in ("resample", "two-stage"):
            deviations[:, 0] = 0
        recruitment, m2_scale = self._recruitment(year), assumed.m2_scale or 0.0
        return Conditions(
            cycle._replace(recruitment=recruitment),
            cycle.lag == 0 and (isinstance(recruitment.fitted, StockRecruit) or recruitment.few_below > 0),
            self._given(assumed.natural_mortality, year, found.m1[:, year]) + m2_scale * found.m2[:, year],
            m2_scale * found.eaten_weight[:, year],
            deviations,
            maturity * spawning_weight,
            biology.usual_lateness(average),
            stock_weight,
            self._rates(found.average, year),
            self._rates(found.last, year),
            stock.fishing.reported,
        )

    def _rates(self, pattern: Pattern, year: int) -> FleetRates:
        """A given selectivity takes the place of a fleet's own, which keeps its F and its share that is landed."""
        fishing, dead, landed = self.solution.stock.fishing, np.array(pattern.dead), np.array(pattern.landed)
        weight = np.array(fishing.usual_weight)
        for at, name in enumerate(self.fleets):
            catch_weight, selectivity = (
                each.get(name) if isinstance(each, dict) else each
                for each in (self.assumed.catch_weight, self.assumed.selectivity)
            )
            counted = self.solution.problem.samples.in_range[at].any(0)
            weight[at] = self._given(catch_weight, year, weight[at]) * counted
            if selectivity is not None:
                shape, kept = self._given(selectivity, year, weight[at]), landed[:, at] / dead[:, at]
                dead[:, at] = shape * (fishing.reported.plain(dead[:, at]) / fishing.reported.plain(shape))[:, None]
                landed[:, at] = dead[:, at] * np.nan_to_num(kept, nan=1.0)
        return FleetRates(dead, landed * weight, (dead - landed) * self._discard_weight)

    @cached_property
    def _discard_weight(self) -> np.ndarray:
        problem = self.solution.problem
        fleets = zip(problem.inputs.stock.fleets, problem.context.fished, strict=True)
        return np.nan_to_num([usual_weight(problem.context, fleet.discards.weight, fished) for fleet, fished in fleets])

    def _recruitment(self, year: int) -> FutureRecruitment:
        found, kind = self.outlook, self.assumed.recruitment
        effect, level = found.log_effect[:, year], found.numbers.log_level
        if kind == "continue" and (fitted := self.solution.population.cycle.recruitment):
            return FutureRecruitment(tree.unflatten(tree.flatten(fitted)[1], found.curve), effect, level, level)
        if kind == "two-stage":
            many, few = (self._resampled(pool, year) for pool in self._stages)
            return FutureRecruitment(None, effect, many, few, self.assumed.ssb_threshold or 0.0)
        level = self._resampled(np.flatnonzero(self.weights), year) if kind == "resample" else level
        return FutureRecruitment(None, effect, level, level)

    def _resampled(self, pool: np.ndarray, year: int) -> np.ndarray:
        """The log recruits of one of these model years. The path without shocks takes their mean and scatter."""
        logs, normal = np.asarray(self.outlook.past_log_recruits)[:, pool], self.outlook.recruit_normals[:, year]
        if not self.stochastic:
            variance = scatter(logs[0], np.full(len(pool), 1 / len(pool)))[1]
            return np.log(np.exp(logs).mean(1)) + np.sqrt(variance) * normal
        chosen = np.minimum((scipy.special.ndtr(normal) * len(pool)).astype(int), len(pool) - 1)
        return np.sort(logs)[np.arange(len(logs)), chosen]

    @cached_property
    def _stages(self) -> tuple[np.ndarray, np.ndarray]:
        """The years whose parents' estimated SSB was at or above the threshold, and those below it."""
        population, threshold = self.solution.population, self.assumed.ssb_threshold or 0.0
        years = np.flatnonzero(self.weights)
        years = years[years >= population.cycle.lag]
        parents = np.asarray(population.ssb)[years - population.cycle.lag]
        if not parents.min(initial=np.inf) < threshold <= parents.max(initial=0):
            span = f"{parents.min():,.0f} to {parents.max():,.0f}" if len(years) else "not known"
            cause = f"each stage needs some years, but the SSB behind those years' recruits is {span}"
            raise self.source.run.fault(f"{self.key}.ssb_threshold", cause)
        return years[parents >= threshold], years[parents < threshold]
