"""Carrying the errors of a joint fit's inputs through to its intervals. population/food_web/errors.py declares them."""

import hashlib

import numpy as np

from butterfish_sca.fitting.problem import Problem
from butterfish_sca.inference.held_errors import Following, HeldErrors, held_errors, slopes_of_followers
from butterfish_sca.inference.likelihood import Point
from butterfish_sca.inference.optimum import Optimum
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import Array, xp


def food_errors(problem: Problem, optimum: Optimum) -> HeldErrors | None:
    """None if nothing has an error. One that the user has freed is estimated, and so needs no carrying."""
    if problem.food_web is None or not np.isfinite(optimum.point.nll):
        return None
    sd_by_name = {name: sd for name, sd in problem.food_web.error_sd.items() if not problem.parameters[name].free}
    followers = biomass_behind_diets(problem, optimum.point)
    if not (sd_by_name or followers):
        return None
    places = np.array([problem.positions[name] for name in sd_by_name], int)
    return held_errors(problem.likelihood, optimum, places, np.array(list(sd_by_name.values())), followers)


def biomass_behind_diets(problem: Problem, point: Point) -> Following | None:
    """How the prey's biomass that the diets are set against follows the estimates. None if no diets are."""
    if problem.food_web is None:
        return None
    places = np.array([problem.positions.get(name, -1) for name in problem.food_web.biomass_error_names])
    if (places < 0).all():
        return None
    year_weights = problem.food_web.diet_years
    # A mean diet follows the mean biomass. A mean of yearly suitabilities follows the mean of its reciprocal.
    power = -1 if problem.food_web.food.method == "diet" else 1

    def log_mean_biomass(model: Model) -> Array:
        """[prey classes]"""
        biomass = model.meals(model.populations()).prey_biomass + 1e-100
        return xp.log((year_weights * biomass**power).sum(0)) / power

    identity = hashlib.sha256(year_weights.tobytes()).hexdigest()  # these are built into the program
    name, function = problem.layout.for_compiling(f"biomass {power} {identity}", log_mean_biomass)
    return slopes_of_followers(problem.likelihood, point, name, function, places)
