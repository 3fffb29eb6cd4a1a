"""ASAP3's phases, lambdas, CVs and guesses, by the group of parameters that they govern."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.data.asap3.layout import SETTINGS, shape_of
from butterfish_sca.data.stock import Stock
from butterfish_sca.forms.parameters import Parameter
from butterfish_sca.population.starting_values import rough_guess


def with_asap3_defaults(stock: Stock) -> Stock:
    """The stock with defaults, and guesses from the data, for the ASAP3 settings that it lacks."""
    has_gaps = any(np.isnan(values).any() for values in stock.asap3.values())
    if set(SETTINGS) <= set(stock.asap3) and not has_gaps:
        return stock
    settings = _defaults(stock)
    for name, values in stock.asap3.items():
        is_missing = np.isnan(values)
        settings[name] = np.where(is_missing, settings[name], values) if is_missing.any() else values
    return replace(stock, asap3=settings)


def _defaults(stock: Stock) -> dict[str, np.ndarray]:
    counts = {"number_of_fleets": np.array(len(stock.fleets)), "number_of_surveys": np.array(len(stock.surveys))}
    fixed = {name: np.full(shape_of(field, counts), field.default, float) for name, field in SETTINGS.items()}
    guess = rough_guess(stock)
    next_year = stock.years[-1] + 1.0
    return fixed | {
        "guess_first_numbers": guess.numbers,
        "guess_first_f": guess.f[:, 0],
        "guess_q": guess.q,
        "guess_scaler": np.array(guess.numbers[0]),
        "lambda_discards": np.array([float(fleet.has_discards) for fleet in stock.fleets]),
        "recruitment_cv": np.ones(len(stock.years)),
        "last_projection_year": np.array(next_year),
        "projection_rules": np.array([[next_year, -1, 3, -99, 1]]),  # the file needs one row, though it is switched off
    }


def in_model_order(stock: Stock, fleets: Sequence[str | None]) -> dict[str, np.ndarray]:
    """The settings of the surveys in use, and of these `fleets`. None, a predator from a table, gets the defaults."""
    names = [fleet.name for fleet in stock.fleets]
    is_in_use = [survey.use for survey in stock.surveys]
    settings = dict(stock.asap3)
    for key, values in stock.asap3.items():
        field = SETTINGS[key]
        if field.shape == "survey":
            settings[key] = values[is_in_use]
        elif field.shape == "fleet":
            settings[key] = np.array([values[names.index(name)] if name else field.default for name in fleets], float)
    return settings


class ParameterGroup(NamedTuple):
    """Parameters that share a phase. One that is not positive fixes them at their guesses, and drops their penalty."""

    phase: int
    lambdas: np.ndarray  # the weights of their penalties
    cv: np.ndarray  # of those penalties
    guess: np.ndarray
    uses_guess: bool  # as their start

    def start(self, from_data: np.ndarray | float) -> np.ndarray:
        """The file's guess, or else this one from the data."""
        return self.guess if self.uses_guess else np.asarray(from_data)

    def phased(self, parameter: Parameter) -> Parameter:
        """That parameter in this group's phase."""
        return replace(parameter, free=parameter.free and self.phase > 0, phase=abs(self.phase))


@dataclass(frozen=True)
class Asap3Settings:
    first_f: ParameterGroup
    f_steps: ParameterGroup
    recruitment: ParameterGroup
    first_numbers: ParameterGroup
    q: ParameterGroup
    q_steps: ParameterGroup
    scaler: ParameterGroup
    steepness: ParameterGroup
    catch_lambdas: np.ndarray  # [fleets and predators]
    discard_lambdas: np.ndarray  # [fleets and predators]
    survey_lambdas: np.ndarray  # [surveys]
    has_constants: bool  # the objective includes the likelihoods' constants
    scaler_is_recruitment: bool  # R₀ is estimated, and not S₀
    first_numbers_by_decay: bool  # their penalty is about a decay from the first recruits, and not about the guesses
    maximum_f: float

    @classmethod
    def of(cls, stock: Stock) -> Self:
        """The one place where the file's names for them are read."""
        given = stock.asap3

        def group(name: str, cv_name: str | None = None) -> ParameterGroup:
            phase = int(given[f"phase_{name}"])
            lambdas = given[f"lambda_{name}"]
            return ParameterGroup(
                phase=phase,
                lambdas=lambdas if phase > 0 else np.zeros_like(lambdas),
                cv=given[cv_name or f"cv_{name}"],
                guess=given.get(f"guess_{name}", np.ones(())),
                uses_guess=phase <= 0 or not given["ignore_guesses"],
            )

        return cls(
            first_f=group("first_f"),
            f_steps=group("f_steps"),
            recruitment=group("recruitment", "recruitment_cv"),
            first_numbers=group("first_numbers"),
            q=group("q"),
            q_steps=group("q_steps"),
            scaler=group("scaler"),
            steepness=group("steepness"),
            catch_lambdas=given["lambda_catch"],
            discard_lambdas=given["lambda_discards"],
            survey_lambdas=given["lambda_survey"],
            has_constants=bool(given["likelihood_constants"]),
            scaler_is_recruitment=bool(given["scaler_is_recruitment"]),
            first_numbers_by_decay=bool(given["first_numbers_option"] == 1),
            maximum_f=float(given["maximum_f"]),
        )
