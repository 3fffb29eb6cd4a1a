"""From a run of several stocks to a Fit."""

import hashlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from butterfish_sca.config.run import Run
from butterfish_sca.config.slips import slips
from butterfish_sca.fitting.cautions import cautions
from butterfish_sca.fitting.descent import Progress
from butterfish_sca.fitting.joint.problem import JointProblem
from butterfish_sca.fitting.joint.tables import food_tables, with_predators
from butterfish_sca.fitting.search import best_optimum
from butterfish_sca.fitting.solution import Solution, prepare_programs
from butterfish_sca.fitting.summary import fit_summary, likelihood_digest
from butterfish_sca.fitting.tables.curves import curve_tables
from butterfish_sca.fitting.tables.estimates import estimate_tables, parameter_table
from butterfish_sca.fitting.tables.goodness_of_fit import goodness_tables, likelihood_table, stock_parts, with_the_rest
from butterfish_sca.fitting.verdict import Verdict
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.model.joint.inputs import prepare_joint
from butterfish_sca.model.reference_years import weight_notices
from butterfish_sca.model.reported import most_eaten
from butterfish_sca.results.fit import Fit, Origin, Study, joined

_OF_THE_WHOLE = (
    *("model", "estimation", "converged", "nll", "n_parameters", "n_random_effects", "n_integrated", "aic"),
    *("max_gradient", "units", "at_bound", "confounded", "versions", "checksums"),
)
HELD_NOTICE = (
    "Suitability is held at what {} give. So the intervals leave out its error and that of the rations and of other "
    "food, and those of M2 are too narrow."
)


def assess_joint(run: Run, optimizer: str, device: str | None, progress: Progress | None) -> Fit:
    problem = JointProblem(run, prepare_joint(run), device)
    if progress:
        progress("Preparing the model (a new kind of model compiles once)")
    with ThreadPoolExecutor(1) as helper, one_thread():
        helper.submit(prepare_programs, problem)
        outcome = best_optimum(problem, optimizer, progress)
        _, solution, verdict = outcome.chosen
        if not np.isfinite(solution.nll):
            problem.refuse_unsettled_start()
        assert isinstance(solution.problem, JointProblem)
        problem, food = solution.problem, problem.joint.food
        if progress:
            progress("Standard errors")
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
    if food and food.links.any() and not food.by_size:
        notices.append(HELD_NOTICE.format("the diets" if food.suitability is None else "its file's values"))
    if food and food.diet and food.diet.is_pooled and food.suitability is None:
        notices.append(_of_pooled_diets(tables["diet_fit"]))
    warnings = [*outcome.warnings, *verdict.warnings]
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


def _of_pooled_diets(diets: pd.DataFrame) -> str:
    ratio = diets["predicted"].sum() / max(diets["observed"].sum(), 1e-300)
    return (
        "A pooled diet is taken as every year's. Where a prey's biomass varies much, that overstates its size and "
        f"damps its trend; diets by year avoid it. The predicted shares of the stocks are {ratio:.2f} times the "
        "observed."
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
        parts += [bytes([food.by_size]), food.diet.shares.tobytes(), food.diet.sample_size.tobytes()]
    parts += [repr(sorted(problem.priors.items())).encode()]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
