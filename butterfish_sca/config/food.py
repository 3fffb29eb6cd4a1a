"""Who eats whom in a run of several stocks: its [predation], read and checked.

A class is one age of a stock, or of another predator. The prey are all the stocks' classes, one stock after another.
The predators are those, and then the other predators' classes. The years are those of any stock.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.projection_settings import MAX_YEARS
from butterfish_sca.config.run import Run
from butterfish_sca.data import food as tables
from butterfish_sca.data.food import Classes, Diet
from butterfish_sca.data.stock import Stock, log_sd
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, suggest

# These are judgements, wide enough that only a mistake of units should pass them.
PLAUSIBLE_RATION = (0.1, 100.0)  # body weights a year
ODD_RATION = 100  # times that of its other years and ages, for its weight
RATION_UNITS = "Check the units: a ration is what one predator eats in a year, in the units of the weights at age"


# A model version. Fits saved with an earlier one took a pooled diet as every year's by default, and diets as exact.
FIRST_WITH_DIET_ERRORS = 3


class GivenErrors(NamedTuple):
    """The standard deviations of the logs, from the run file's CVs. A species is a stock or another predator."""

    ration: np.ndarray  # [species]
    numbers: np.ndarray  # [species]
    other_food: np.ndarray  # [species]
    suitability: np.ndarray  # [species, stocks]


@dataclass(frozen=True)
class Food:
    classes: Classes
    weight: np.ndarray  # [years, predators]; a stock's nearest year stands for those outside its own
    ration: np.ndarray  # [years, predators]: the weight that one eats in a year
    other_food: np.ndarray  # [predators], as biomass
    other_numbers: np.ndarray  # [years and those to come, the classes of the predators that are no stock]
    diet: Diet | None
    suitability: np.ndarray | None  # [predators, prey], from a file
    method: str | None  # of finding the suitability, without a file
    is_type_3: bool
    has_diet_errors: bool  # the intervals allow for the diets' sampling error, and for the biomass behind them
    given_errors: GivenErrors

    @property
    def by_size(self) -> bool:
        return self.method == "size"

    @property
    def is_from_diets(self) -> bool:
        """Whether the suitability is worked out from the diets, and so is neither given nor fitted."""
        return self.method is not None and not self.by_size

    @property
    def links(self) -> np.ndarray:
        """[predators, prey]: true where that class is known to eat that class."""
        if self.suitability is None and self.diet:
            return self.diet.shares.sum(0) > 0
        return np.asarray(self.suitability) > 0

    @property
    def membership(self) -> np.ndarray:
        """[stocks and other predators, predators]: 1 where a class is of that one."""
        owners = np.array([name for name, _ in self.classes.labels])
        return np.array([owners == name for name in self.classes.of], float)

    @property
    def ages_of_stock(self) -> np.ndarray:
        """[stocks, prey]: 1 where a class is of that stock."""
        return self.membership[: len(self.classes.stocks), : self.classes.n_prey]

    @property
    def n_ages(self) -> tuple[int, ...]:
        """By stock."""
        return tuple(map(len, self.classes.stocks.values()))


def nearest_rows(stock: Stock, years: np.ndarray) -> np.ndarray:
    """For each of these calendar `years`, the position of the nearest of the stock's own."""
    return np.clip(years, stock.years[0], stock.years[-1]) - stock.years[0]


def read_food(run: Run, settings: schema.PredationSettings, stocks: Mapping[str, Stock], years: np.ndarray) -> Food:
    files = run.files
    suitability_file = None if settings.suitability in schema.SUITABILITIES else settings.suitability
    _check_keys(run, settings, needs_diet=not suitability_file)

    nobody = np.zeros((len(years) + MAX_YEARS, 0))
    others = tables.OtherPredators({}, nobody, nobody)
    if settings.predator_numbers:
        others = tables.read_other_predators(files, settings.predator_numbers, list(stocks), years, MAX_YEARS)
    classes = Classes({name: stock.ages for name, stock in stocks.items()}, others.ages)
    stock_weights = [stock.stock_weight[nearest_rows(stock, years)] for stock in stocks.values()]
    weight = np.hstack([*stock_weights, others.weight[: len(years)]])
    diet = tables.read_diet(files, settings.diet, classes, years) if settings.diet else None
    food = Food(
        classes=classes,
        weight=weight,
        ration=tables.read_ration(files, settings.ration or "", classes, years, weight),
        other_food=np.zeros(0),
        other_numbers=others.numbers,
        diet=diet,
        suitability=tables.read_suitability(files, suitability_file, classes) if suitability_file else None,
        method=None if suitability_file else settings.suitability or _default_method(run, diet),
        is_type_3=settings.response == "type-3",
        has_diet_errors=settings.diet_errors and run.model_version >= FIRST_WITH_DIET_ERRORS,
        given_errors=GivenErrors(*np.zeros((4, 0))),
    )
    for name in classes.of:
        _check_ration(run, files.label(settings.ration or ""), food, name, years)
    _check_prey_weights(run, food)
    if food.by_size:
        _check_for_size(run, files.label(settings.diet or ""), food)
    # What is still missing belongs to classes that eat none of the stocks, and so has no effect.
    return replace(
        food,
        weight=np.nan_to_num(weight, nan=1.0),
        ration=np.nan_to_num(food.ration),
        other_food=_other_food(run, settings.other_food or 0.0, food),
        given_errors=_given_errors(run, settings, food),
    )


def _default_method(run: Run, diet: Diet | None) -> str:
    """To take a pooled diet as every year's would overstate the prey's size."""
    is_pooled = diet is not None and diet.is_pooled
    return "mean-diet" if is_pooled and run.model_version >= FIRST_WITH_DIET_ERRORS else "diet"


def _given_errors(run: Run, settings: schema.PredationSettings, food: Food) -> GivenErrors:
    """A species that eats none of the stocks needs none."""
    species = list(food.classes.of)
    eats = food.membership @ food.links @ food.ages_of_stock.T > 0  # [species, stocks]

    def by_species(key: str, names: list[str]) -> np.ndarray:
        """From one CV for all these `names`, or a table of them."""
        given = getattr(settings, key)
        if given and not names:
            raise run.fault(f"predation.{key}", "no predator's numbers are given")
        cvs = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
        for name in cvs:
            if name not in names:
                raise run.fault(f"predation.{key}.{name}", f"no such predator. {suggest(name, names)}")
            if isinstance(given, Mapping) and not eats[species.index(name)].any():
                raise run.fault(f"predation.{key}.{name}", "this eats none of the stocks. The table is by predator")
        return np.asarray(log_sd(np.array([cvs.get(name, 0.0) for name in species])) * eats.any(1))

    other_food = by_species("other_food_cv", species)
    suitability = by_species("suitability_cv", species)[:, None] * eats
    if other_food.any() and food.method is not None:
        run.files.note("other_food_cv has no effect, as a suitability from diets makes up for other food.")
        other_food = 0 * other_food
    if suitability.any() and food.by_size:
        raise run.fault("predation.suitability_cv", "a preference by size is estimated, and so has its own error")
    numbers = by_species("predator_numbers_cv", list(food.classes.others))
    return GivenErrors(by_species("ration_cv", species), numbers, other_food, suitability)


def _check_keys(run: Run, settings: schema.PredationSettings, needs_diet: bool) -> None:
    unused = sorted(settings.model_fields_set - schema.JOINT_KEYS - {"mode"})
    if unused:
        raise run.fault(f"predation.{unused[0]}", 'mode = "joint" has no use for this key')
    needed = ["ration", "other_food", "diet"] if needs_diet else ["ration", "other_food"]
    for key in needed:
        if getattr(settings, key) is None:
            raise run.fault("predation", f"{key} is needed")


def _other_food(run: Run, given: float | Mapping[str, float], food: Food) -> np.ndarray:
    """[predators], from one biomass for all, or one for each by name."""
    classes = food.classes
    if not isinstance(given, Mapping):
        return np.full(len(classes.labels), given)
    for name in given:
        if name not in classes.of:
            raise run.fault(f"predation.other_food.{name}", f"no such predator. {suggest(name, classes.of)}")
    for name, ages in classes.of.items():
        if name not in given and food.links[ages].any():
            raise run.fault("predation.other_food", f"that of {name} is missing")
    return np.array([given.get(name, 1.0) for name, _ in classes.labels])


def _check_ration(run: Run, label: str, food: Food, name: str, years: np.ndarray) -> None:
    """That of one stock or other predator. `label` names the file of rations."""
    its_classes = food.classes.of[name]
    ages = [age for _, age in food.classes.labels[its_classes]]
    eats_stocks = np.asarray(food.links[its_classes].any(1))  # [ages]
    ration = food.ration[:, its_classes]  # [years, ages]
    if not eats_stocks.any():
        if name in food.classes.others or (ration > 0).any():
            run.files.note(f"{name} eats none of the stocks, as no row links it to one.")
        return

    is_lacking = np.isnan(ration).any(0) & (eats_stocks | food.by_size)
    if is_lacking.any():
        age = ages[is_lacking.argmax()]
        at_age = "" if age is None else f" at age {age}"
        raise bad_input(label, "", f"no ration for {name}{at_age} in the model's years")
    if not ration[:, eats_stocks].any():
        run.files.note(f"{name} has a ration of 0 throughout, so it eats nothing.")
    if not eats_stocks[eats_stocks.argmax() :].all():  # the young may well eat none, but a gap after them is odd
        idle_ages = [age for age, eats in zip(ages, eats_stocks, strict=True) if not eats and age]
        consequence = "" if food.by_size else " There it eats only other food."
        run.files.note(f"{name} has no diet of these stocks at age {spans(idle_ages)}.{consequence}")

    weight = food.weight[:, its_classes]
    is_known = (ration > 0) & (weight > 0)
    body_weights = np.where(is_known, ration / np.where(is_known, weight, 1), np.nan)  # eaten in a year
    usual = np.nanmedian(body_weights) if is_known.any() else 1.0
    if not PLAUSIBLE_RATION[0] < usual < PLAUSIBLE_RATION[1]:
        cause = f"{name} would eat {usual:.2g} times its weight in a year. {RATION_UNITS}"
        raise bad_input(label, "column 'ration'", cause)
    is_odd = (body_weights > ODD_RATION * usual) & (body_weights > PLAUSIBLE_RATION[1])
    if is_odd.any():
        year, position = np.argwhere(is_odd)[0]
        cause = f"{name} would eat {body_weights[year, position]:.0f} times its weight. {RATION_UNITS}"
        raise bad_input(label, f"age {ages[position]} in {years[year]}", cause)


def _check_prey_weights(run: Run, food: Food) -> None:
    is_weighed = (food.weight[:, : food.classes.n_prey] > 0).all(0)
    is_lacking = food.links.any(0) & ~is_weighed
    if is_lacking.any():
        name, age = food.classes.labels[is_lacking.argmax()]
        raise run.fault(f"stocks.{name}", f"age {age} is eaten, so it needs a stock weight above zero in every year")


def _check_for_size(run: Run, diet_label: str, food: Food) -> None:
    """A preference by size needs the predators' weights, and the diets' sample sizes."""
    assert food.diet is not None
    lacks_size = food.diet.is_seen & np.isnan(food.diet.sample_size)  # [years, predators]
    for name, ages in food.classes.of.items():
        if food.links[ages].any() and np.isnan(food.weight[:, ages]).any():
            raise run.fault("predation.predator_numbers", f"a preference by size needs the weight of {name}")
        if lacks_size[:, ages].any():
            cause = f"a preference by size is fitted to the diets, so that of {name} needs a sample size"
            raise bad_input(diet_label, "column 'sample_size'", cause)
