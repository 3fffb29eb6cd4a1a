"""From a run of several stocks to a Fit."""

import hashlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from butterfish_sca.config.data_checks import slips
from butterfish_sca.config.run import Run
from butterfish_sca.fitting.cautions import cautions
from butterfish_sca.fitting.derived_quantities import most_eaten
from butterfish_sca.fitting.joint.problem import JointProblem
from butterfish_sca.fitting.joint.tables import food_tables, with_predators
from butterfish_sca.fitting.search import best_optimum
from butterfish_sca.fitting.solution import Solution, prepare_programs
from butterfish_sca.fitting.summary import fit_summary, likelihood_digest
from butterfish_sca.fitting.tables.curves import curve_tables
from butterfish_sca.fitting.tables.estimates import estimate_tables, parameter_table
from butterfish_sca.fitting.tables.goodness_of_fit import goodness_tables, likelihood_table, stock_parts, with_the_rest
from butterfish_sca.fitting.verdict import Verdict
from butterfish_sca.inference.band_check import check_band
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.model.joint.inputs import Food, prepare_joint
from butterfish_sca.population.averaging_years import weight_notices
from butterfish_sca.results.fit import Fit, Origin, Study, joined
from butterfish_sca.runtime.progress import tell

_OF_THE_WHOLE = (
    *("model", "estimation", "converged", "nll", "n_parameters", "n_random_effects", "n_integrated", "aic"),
    *("max_gradient", "units", "at_bound", "confounded", "versions", "checksums"),
)


def assess_joint(run: Run, optimizer: str, device: str | None) -> Fit:
    problem = JointProblem(run, prepare_joint(run), device)
    tell("Preparing the model")
    with ThreadPoolExecutor(1) as helper, one_thread():
        helper.submit(prepare_programs, problem)
        outcome = best_optimum(problem, optimizer)
        _, solution, verdict = outcome.chosen
        if not np.isfinite(solution.nll):
            problem.refuse_unsettled_start()
        if verdict.converged:
            check_band(solution.problem.likelihood, solution.optimum.point)
        assert isinstance(solution.problem, JointProblem)
        problem, food = solution.problem, problem.joint.food
        tell("Standard errors")
        with np.errstate(all="ignore"):  # a failed fit's numbers are written as they are
            tables = {"parameters": parameter_table(solution), "likelihood": _likelihood(solution, problem)}
            tables |= food_tables(solution, problem, food) if food else {}
            if outcome.optima:
                tables["optima"] = outcome.table().assign(stock=problem.names[0])
            stocks = {
                name: _one_stock(name, own, verdict, tables, optimizer)
                for name, own in zip(problem.names, solution.each_stock(), strict=True)
            }
    whole, first = joined("fit", stocks, ("timeseries", "reference_points")), stocks[problem.names[0]].summary
    name, digest = run.config.name or ", ".join(problem.names), _digest(problem)
    summary = {"name": name} | {key: first[key] for key in _OF_THE_WHOLE} | {"optimizer": optimizer}
    notices = [*run.files.notices, *whole.notices, *outcome.notices]
    notices += _of_suitability(food, tables) if food and food.links.any() else []
    warnings = [*problem.warnings, *outcome.warnings, *verdict.warnings]
    if food and food.links.any() and not verdict.converged:
        warnings.append("Check that each stock converges alone, and that all have their catches in the same units.")
    for key, own in stocks.items():  # a stock's folder must stand alone
        stocks[key] = Study(
            "fit",
            own.tables,
            {**own.summary, "stock_of": name, "likelihood_digest": digest},
            [*warnings, *own.warnings],
            [f"This is one stock of the joint fit {name}, whose nll and parameter count these are.", *own.notices],
        )
    summary["likelihood_digest"] = digest
    own = Study("fit", {**whole.tables, **tables}, summary, warnings + whole.warnings, notices, _stocks=stocks)
    return Fit(own, Origin(run, solution.estimates(), device))


def _of_suitability(food: Food, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    is_pooled = food.diet is not None and food.diet.is_pooled
    if not food.by_size:
        yield (
            f"Suitability is held at what {'the diets' if food.is_from_diets else 'the values in its file'} give. So "
            "the intervals leave out its error and that of the rations and of other food, and those of M2 are too "
            "narrow."
        )
    elif is_pooled:
        yield (
            "The pooled diets are fitted at the estimated biomass of the prey, as if that were known. So the "
            "intervals of the preferences and of M2 are somewhat narrow."
        )
    if is_pooled and food.method == "diet":
        ratio = tables["diet_fit"]["predicted"].sum() / max(tables["diet_fit"]["observed"].sum(), 1e-300)
        yield (
            "A pooled diet is taken as every year's. Where a prey's biomass varies much, that overstates its size and "
            f"damps its trend. The predicted shares of the stocks are {ratio:.2f} times the observed. "
            'suitability = "mean-diet" avoids this, and so do diets by year.'
        )


def _one_stock(name: str, own: Solution, verdict: Verdict, joint: dict[str, pd.DataFrame], optimizer: str) -> Study:
    problem, parameters = own.problem, joint["parameters"]
    parameters = parameters[parameters["name"].str.startswith(f"{name}.")].reset_index(drop=True)
    tables = estimate_tables(own) | goodness_tables(own) | curve_tables(own)
    tables["parameters"] = parameters.assign(name=parameters["name"].str.removeprefix(f"{name}."))
    tables["likelihood"] = likelihood_table(stock_parts(own))
    tables = with_predators(tables, joint, name) if problem.inputs.is_prey else tables
    notices = [*problem.run.files.notices, *problem.samples.notices, *weight_notices(problem.context)]
    summary = fit_summary(own, verdict, tables) | {"optimizer": optimizer}
    if problem.inputs.is_prey:
        summary["m2_age"] = problem.inputs.stock.ages[int(most_eaten(own.population.mortality.m2).argmax())]
    return Study("fit", tables, summary, slips(problem.run, problem.inputs) + cautions(own, tables), notices)


def _likelihood(solution: Solution, problem: JointProblem) -> pd.DataFrame:
    stocks = zip(problem.names, solution.each_stock(), strict=True)
    parts = {f"{name}: {key}": value for name, own in stocks for key, value in stock_parts(own).items()}
    if problem.joint.food and problem.joint.food.by_size:
        parts["diets"] = float(solution.model.interaction_nll(solution.model.populations()))
    return likelihood_table(with_the_rest(solution, parts))


def _digest(problem: JointProblem) -> str:
    """The diets count where they are fitted, and where the suitability is made to follow them."""
    food, parts = problem.joint.food, [str(likelihood_digest(each)).encode() for each in problem.members]
    if food and food.diet and food.suitability is None:
        parts += [str(food.method).encode(), food.diet.shares.tobytes(), food.diet.sample_size.tobytes()]
    parts += [repr(sorted(problem.priors.items())).encode()]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
