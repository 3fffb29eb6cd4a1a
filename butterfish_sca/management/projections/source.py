"""Where a projection's draws come from: the posterior if there is one, and else the normal approximation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from butterfish_sca.config.projection_settings import Assumptions
from butterfish_sca.config.run import Run
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.inference.delta import Propagator
from butterfish_sca.management.projections.futures import Futures
from butterfish_sca.management.projections.inputs import Choices, Outlooks, normal_widths, outlooks
from butterfish_sca.management.projections.normal_draws import Normals, normal_draws
from butterfish_sca.numerics.draws import by_draw
from butterfish_sca.results.draws import Draws
from butterfish_sca.results.fit import Fit, draws_of
from butterfish_sca.runtime.progress import tell
from butterfish_sca.studies.posterior.density import sampled_problem
from butterfish_sca.studies.posterior.quantities import points_of

MOST_CELLS = 12_000_000  # draws times years times ages; this bounds the memory that a default takes
FEWEST_BY_DEFAULT = 2000  # draws
LONG_RUN_YEARS = 100  # as in the NEFSC's projections for its reference points


def default_count(wanted: int, horizon: int, n_ages: int) -> int:
    """How many draws to make, in whole thousands."""
    affordable = MOST_CELLS // (horizon * n_ages) // 1000 * 1000
    return int(np.clip(affordable, FEWEST_BY_DEFAULT, wanted))


def posterior_of(fit: Fit) -> Draws | None:
    """If it has one whose chains mixed."""
    return draws_of(fit) if fit.summary.get("posterior", {}).get("converged") else None


def choices_for(solution: Solution, assumed: Assumptions) -> Choices:
    years = solution.problem.inputs.stock.years
    weights = solution.stock.reference.recruitment_years
    if assumed.recruitment_years:
        first, last = assumed.recruitment_years
        weights = ((years >= first) & (years <= last)) / (last - first + 1)
    # A stock-recruit curve is drawn over the range of SSB that the data have seen.
    ssb = np.asarray(solution.population.ssb)
    middle = np.exp(np.log(ssb).mean())
    curve_ssb = np.array([ssb.min() / middle, 1.0, ssb.max() / middle])
    return Choices(np.array(assumed.recruitment != "continue"), weights, np.array(assumed.m2 == "continue"), curve_ssb)


@dataclass
class Drawer:
    """Makes the outlooks of all of a fit's stocks, for `horizon` years."""

    solution: Solution
    horizon: int
    count: int  # of draws
    seed: int
    posterior: Draws | None = None
    holds_the_estimates: bool = False  # so that only the future is uncertain
    _kept: dict[bool, tuple[Any, Outlooks]] = field(default_factory=dict, init=False)

    def outlooks(self, choices: list[Choices], stochastic: bool) -> Outlooks:
        """Without `stochastic`, the first row is the path without shocks, and any others give its slopes."""
        # Scenarios mostly share their choices, so the last outlooks of each kind are kept.
        identity = [[np.asarray(value).tolist() for value in chosen] for chosen in choices]
        if stochastic not in self._kept or self._kept[stochastic][0] != identity:
            self._kept.pop(stochastic, None)
            made = self._drawn(choices) if stochastic else self._without_shocks(choices)
            self._kept[stochastic] = identity, by_draw(made)
        return self._kept[stochastic][1]

    @property
    def _n_per_year(self) -> int:
        """Standard normals."""
        return sum(sum(normal_widths(stock)) for stock in self.solution.model.stocks)

    def _propagator(self, problem: Problem) -> Propagator[Outlooks]:
        """One program serves every projection up to the long run's years."""
        factor = self.solution.problem.long_run_factor

        def finished(whole: Outlooks) -> Outlooks:
            stocks = []
            for outlook in whole.stocks:
                points = outlook.points
                points = points._replace(b_target=factor * points.b_target, unfished_ssb=factor * points.unfished_ssb)
                stocks.append(outlook.first_years(self.horizon)._replace(points=points))
            return whole._replace(stocks=stocks)

        name, function = problem.assembly.compiled("outlooks", outlooks)
        idle_years = max(LONG_RUN_YEARS - self.horizon, 0)
        n_normals = self.horizon * self._n_per_year
        return Propagator(problem.likelihood, name, function, n_normals, finished, idle_years * self._n_per_year)

    def _without_shocks(self, choices: list[Choices]) -> Outlooks:
        optimum = self.solution.optimum
        propagator = self._propagator(self.solution.problem)
        if self.holds_the_estimates:
            return propagator.at(optimum, np.zeros((1, propagator.n_normals(optimum))), choices)
        return propagator.nudged(optimum, choices)

    def _drawn(self, choices: list[Choices]) -> Outlooks:
        problem = self.solution.problem
        optimum = self.solution.optimum
        if self.holds_the_estimates:
            return self._at_points(problem, optimum.point.theta[None], optimum.point.mode[None], choices)
        tell("Drawing futures")
        if self.posterior is not None:
            problem = sampled_problem(problem)
            return self._at_points(problem, *points_of(problem, self.posterior), choices)
        n_of_fit = len(optimum.interior) + len(problem.likelihood.drawn)
        return normal_draws(
            self.outlooks(choices, stochastic=False),
            Normals(optimum.n_flat, n_of_fit, self.horizon, self._n_per_year),
            self.count,
            self.seed,
            functions=[stock.population.cycle.recruitment for stock in self.solution.each_stock()],
            curve_ssb=[np.asarray(chosen.curve_ssb) for chosen in choices],
        )

    def _at_points(self, problem: Problem, theta: np.ndarray, effects: np.ndarray, choices: list[Choices]) -> Outlooks:
        """Each row of the parameters and random effects meets pairs of opposite futures."""
        n_pairs = (self.count + 1) // 2
        rows = np.repeat(np.arange(n_pairs) * len(theta) // n_pairs, 2)[: self.count]
        normals = np.random.default_rng(self.seed).standard_normal((n_pairs, self.horizon * self._n_per_year))
        paired = np.stack([normals, -normals], axis=1).reshape(2 * n_pairs, -1)[: self.count]
        drawn: Outlooks = self._propagator(problem).at_points(theta[rows], effects[rows], choices, paired)
        return drawn


@dataclass(frozen=True)
class Source:
    """Of one stock's futures."""

    solution: Solution  # with this stock in focus
    run: Run
    drawer: Drawer
    rho: Mapping[str, np.ndarray]  # Mohn's rho at each age, for each kind of `retro_adjusted` that is asked for

    @property
    def horizon(self) -> int:
        return self.drawer.horizon

    @property
    def count(self) -> int:
        return self.drawer.count

    @property
    def posterior(self) -> Draws | None:
        return self.drawer.posterior

    @property
    def years(self) -> np.ndarray:
        return self.solution.problem.last_year + 1 + np.arange(self.horizon)

    def longer(self, years: int) -> "Source":
        horizon = self.horizon + years
        count = min(self.count, default_count(self.count, horizon, self.solution.stock.n_ages))
        return replace(self, drawer=replace(self.drawer, horizon=horizon, count=count))

    def futures(self, key: str, assumed: Assumptions, stochastic: bool = True) -> Futures:
        """`key` names the settings in errors. Any other stocks of a joint fit play no part."""
        index = self.solution.problem.index
        choices = [choices_for(stock, Assumptions()) for stock in self.drawer.solution.each_stock()]
        choices[index] = choices_for(self.solution, assumed)
        outlook = self.drawer.outlooks(choices, stochastic).stocks[index]
        return Futures(self, key, outlook, assumed, np.asarray(choices[index].recruitment_years), stochastic)
