"""ASAP3's phases, lambdas, CVs and guesses, by the kind of parameter that they govern."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.data.asap3.layout import SETTINGS, shape_of
from butterfish_sca.data.stock import Stock
from butterfish_sca.forms.parameters import Parameter
from butterfish_sca.population.starting_values import rough_guess


def with_defaults(stock: Stock) -> Stock:
    """The stock with defaults, and guesses from the data, for the ASAP3 settings that it lacks."""
    if set(SETTINGS) <= set(stock.asap3) and not any(np.isnan(values).any() for values in stock.asap3.values()):
        return stock
    guess, next_year = rough_guess(stock), stock.years[-1] + 1.0
    counts = {"number_of_fleets": np.array(len(stock.fleets)), "number_of_surveys": np.array(len(stock.surveys))}
    defaults = {name: np.full(shape_of(field, counts), field.default, float) for name, field in SETTINGS.items()} | {
        "guess_first_numbers": guess.numbers,
        "guess_first_f": guess.f[:, 0],
        "guess_q": guess.q,
        "guess_scaler": np.array(guess.numbers[0]),
        "lambda_discards": np.array([float(fleet.has_discards) for fleet in stock.fleets]),
        "recruitment_cv": np.ones(len(stock.years)),
        "last_projection_year": np.array(next_year),
        "projection_rules": np.array([[next_year, -1, 3, -99, 1]]),  # the file needs one row, though it is switched off
    }
    given = {
        name: np.where(np.isnan(v), defaults[name], v) if np.isnan(v).any() else v for name, v in stock.asap3.items()
    }
    return replace(stock, asap3=defaults | given)


def in_model_order(stock: Stock, removers: Sequence[str | None]) -> dict[str, np.ndarray]:
    """The settings of the surveys in use, and of these fleets. None, a predator from a table, gets the defaults."""
    names, used = [fleet.name for fleet in stock.fleets], [survey.use for survey in stock.surveys]
    settings = dict(stock.asap3)
    for key, values in settings.items():
        if SETTINGS[key].shape == "survey":
            settings[key] = values[used]
        elif SETTINGS[key].shape == "fleet":
            settings[key] = np.array([values[names.index(n)] if n else SETTINGS[key].default for n in removers], float)
    return settings


class Kind(NamedTuple):
    """One kind of parameter. A phase that is not positive fixes it at its guess, and drops its penalty."""

    phase: int
    weight: np.ndarray  # lambda, or 0 where the penalty is dropped
    cv: np.ndarray
    guess: np.ndarray
    uses_guess: bool

    def start(self, from_data: np.ndarray | float) -> np.ndarray:
        return self.guess if self.uses_guess else np.asarray(from_data)

    def phased(self, parameter: Parameter) -> Parameter:
        return replace(parameter, free=parameter.free and self.phase > 0, phase=abs(self.phase))


@dataclass(frozen=True)
class Settings:
    first_f: Kind
    f_steps: Kind
    recruitment: Kind
    first_numbers: Kind
    q: Kind
    q_steps: Kind
    scaler: Kind
    steepness: Kind
    catch_weight: np.ndarray
    discards_weight: np.ndarray
    survey_weight: np.ndarray
    has_constants: bool
    scaler_is_recruitment: bool
    first_numbers_by_decay: bool
    maximum_f: float

    @classmethod
    def of(cls, stock: Stock) -> Self:
        """The one place where the file's names for them are read."""
        given = stock.asap3

        def kind(name: str, cv: str | None = None) -> Kind:
            phase = int(given[f"phase_{name}"])
            weight = given[f"lambda_{name}"] if phase > 0 else np.zeros_like(given[f"lambda_{name}"])
            uses_guess = phase <= 0 or not given["ignore_guesses"]
            return Kind(phase, weight, given[cv or f"cv_{name}"], given.get(f"guess_{name}", np.ones(())), uses_guess)

        return cls(
            first_f=kind("first_f"),
            f_steps=kind("f_steps"),
            recruitment=kind("recruitment", "recruitment_cv"),
            first_numbers=kind("first_numbers"),
            q=kind("q"),
            q_steps=kind("q_steps"),
            scaler=kind("scaler"),
            steepness=kind("steepness"),
            catch_weight=given["lambda_catch"],
            discards_weight=given["lambda_discards"],
            survey_weight=given["lambda_survey"],
            has_constants=bool(given["likelihood_constants"]),
            scaler_is_recruitment=bool(given["scaler_is_recruitment"]),
            first_numbers_by_decay=bool(given["first_numbers_option"] == 1),
            maximum_f=float(given["maximum_f"]),
        )
