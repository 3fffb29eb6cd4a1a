"""From a run of several stocks to its checked data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config import checks, schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.projection_settings import MAX_YEARS
from butterfish_sca.config.run import Run
from butterfish_sca.config.stocks import check_stocks, stock_runs, with_its_projection
from butterfish_sca.data import food
from butterfish_sca.data.food import Classes, Diet
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, suggest
from butterfish_sca.methods.catch_at_age.prepare import check_future_of, prepare

ODD_RATION = 100  # times that of its other years and ages, for its weight
PLAUSIBLE_RATION = (0.1, 100.0)  # body weights a year


@dataclass(frozen=True)
class Food:
    """Years are those of any stock."""

    classes: Classes
    weight: np.ndarray  # [years, predators]; a stock's nearest year stands for those outside its own
    ration: np.ndarray  # [years, predators]
    other_food: np.ndarray  # [predators]
    other_numbers: np.ndarray  # [years and those to come, the predators that are no stock]
    diet: Diet | None
    suitability: np.ndarray | None  # [predators, prey], from a file
    method: str | None  # of finding the suitability, without a file

    @property
    def by_size(self) -> bool:
        return self.method == "size"

    @property
    def is_from_diets(self) -> bool:
        return self.method is not None and not self.by_size

    @property
    def links(self) -> np.ndarray:
        """[predators, prey]: who is known to eat whom."""
        return (
            self.diet.shares.sum(0) > 0 if self.suitability is None and self.diet else np.asarray(self.suitability) > 0
        )


@dataclass(frozen=True)
class JointInputs:
    runs: Mapping[str, Run]
    stocks: Mapping[str, Inputs]
    years: np.ndarray  # of any stock
    food: Food | None

    @property
    def is_modelled(self) -> np.ndarray:
        """[years, stocks]"""
        return np.column_stack([np.isin(self.years, each.stock.years) for each in self.stocks.values()])

    def own_rows(self, name: str) -> np.ndarray:
        """[years]: the nearest of this stock's years, counted from its first."""
        own = self.stocks[name].stock.years
        return np.clip(self.years, own[0], own[-1]) - own[0]


def prepare_joint(run: Run) -> JointInputs:
    runs = stock_runs(run)
    check_stocks(run, runs)
    stocks = {name: prepare(own) for name, own in runs.items()}
    first, last = zip(*(each.stock.years[[0, -1]] for each in stocks.values()), strict=True)
    if max(first) > min(last):
        raise run.fault("stocks", "they have no year in common")
    inputs = JointInputs(runs, stocks, np.arange(min(first), max(last) + 1), None)
    checks.check_peels(run, run.config.retrospective.peels, max(last) - max(first) + 1)
    found = _food(run, run.config.predation, inputs) if run.config.predation else None
    is_prey = {name: bool(found and found.links[:, found.classes.of[name]].any()) for name in stocks}
    stocks = {name: replace(each, is_joint=True, is_prey=is_prey[name]) for name, each in stocks.items()}
    inputs = replace(inputs, stocks=stocks, food=found)
    if run.config.projection:
        projection_runs(run, inputs)
    for name, modelled in zip(stocks, inputs.is_modelled.T, strict=True):
        if found and not modelled.all():
            run.files.note(
                f"{name} has no data in {spans(inputs.years[~modelled])}. As predator and as prey it is held there at "
                "the estimates of its nearest year, and the intervals leave out that this is uncertain."
            )
    if any(is_prey.values()):
        names = ", ".join(name for name in stocks if is_prey[name])
        run.files.note(f"The M of {names} stands as M1. If it already covers these predators, they count twice.")
    return inputs


def projection_runs(run: Run, inputs: JointInputs) -> dict[str, Run]:
    """Each stock's run with its scenarios, checked."""
    if not inputs.is_modelled[-1].all():
        raise run.fault("projection", "a joint projection needs all stocks to end in the same year. Set their years")
    runs = {name: with_its_projection(run, name, own) for name, own in inputs.runs.items()}
    for name, own in runs.items():
        check_future_of(own, inputs.stocks[name])
    return runs


def _food(run: Run, settings: schema.PredationSettings, inputs: JointInputs) -> Food:
    files, years = run.files, inputs.years
    for key in sorted(settings.model_fields_set - schema.JOINT_KEYS - {"mode"}):
        raise run.fault(f"predation.{key}", 'mode = "joint" has no use for this key')
    from_file = settings.suitability not in schema.SUITABILITIES
    for key in ("ration", "other_food", *([] if from_file else ["diet"])):
        if getattr(settings, key) is None:
            raise run.fault("predation", f"{key} is needed")
    others = food.OtherPredators({}, *np.zeros((2, len(years) + MAX_YEARS, 0)))
    if settings.predator_numbers:
        others = food.read_other_predators(files, settings.predator_numbers, list(inputs.stocks), years, MAX_YEARS)
    classes = Classes({name: each.stock.ages for name, each in inputs.stocks.items()}, others.ages)
    weights = [each.stock.stock_weight[inputs.own_rows(name)] for name, each in inputs.stocks.items()]
    weight = np.hstack([*weights, others.weight[: len(years)]])
    found = Food(
        classes,
        weight,
        food.read_ration(files, settings.ration or "", classes, years, weight),
        np.zeros(0),
        others.numbers,
        food.read_diet(files, settings.diet, classes, years) if settings.diet else None,
        food.read_suitability(files, settings.suitability, classes) if from_file else None,
        None if from_file else settings.suitability,
    )
    _check_ration(run, files.label(settings.ration or ""), found, years)
    _check_prey(run, settings, found)
    other_food = _other_food(run, settings.other_food or 0.0, found)
    return replace(
        found, weight=np.nan_to_num(weight, nan=1.0), ration=np.nan_to_num(found.ration), other_food=other_food
    )


def _other_food(run: Run, given: float | Mapping[str, float], found: Food) -> np.ndarray:
    of = found.classes.of
    if not isinstance(given, Mapping):
        return np.full(len(found.classes.labels), given)
    for name in given.keys() - of.keys():
        raise run.fault(f"predation.other_food.{name}", f"no such predator. {suggest(name, of)}")
    for name in of.keys() - given.keys():
        if found.links[of[name]].any():
            raise run.fault("predation.other_food", f"that of {name} is missing")
    return np.array([given.get(name, 1.0) for name, _ in found.classes.labels])


def _check_ration(run: Run, label: str, found: Food, years: np.ndarray) -> None:
    for name, own in found.classes.of.items():
        eats, ration = np.asarray(found.links[own].any(1)), found.ration[:, own]
        if not eats.any():
            if name in found.classes.others or (ration > 0).any():
                run.files.note(f"{name} eats none of the stocks, as no row links it to one.")
            continue
        if (lacking := np.isnan(ration).any(0) & (eats | found.by_size)).any():
            age = found.classes.labels[own][lacking.argmax()][1]
            raise bad_input(
                label, "", f"no ration for {name}{'' if age is None else f' at age {age}'} in the model's years"
            )
        if not ration[:, eats].any():
            run.files.note(f"{name} has a ration of 0 throughout, so it eats nothing.")
        if not eats[eats.argmax() :].all():
            idle = [age for (_, age), on in zip(found.classes.labels[own], eats, strict=True) if not on and age]
            run.files.note(
                f"{name} has no diet of these stocks at age {spans(idle)}."
                + " There it eats only other food." * (not found.by_size)
            )
        is_known = (ration > 0) & (found.weight[:, own] > 0)
        times = np.where(is_known, ration / np.where(is_known, found.weight[:, own], 1), np.nan)
        usual = np.nanmedian(times) if is_known.any() else 1.0
        cause = "Check the units: a ration is what one predator eats in a year, in the units of the weights at age"
        if not PLAUSIBLE_RATION[0] < usual < PLAUSIBLE_RATION[1]:
            raise bad_input(
                label, "column 'ration'", f"{name} would eat {usual:.2g} times its weight in a year. {cause}"
            )
        for year, at in np.argwhere((times > ODD_RATION * usual) & (times > PLAUSIBLE_RATION[1]))[:1]:
            where = f"age {found.classes.labels[own][at][1]} in {years[year]}"
            raise bad_input(label, where, f"{name} would eat {times[year, at]:.0f} times its weight. {cause}")


def _check_prey(run: Run, settings: schema.PredationSettings, found: Food) -> None:
    classes, is_eaten = found.classes, found.links.any(0)
    for at in np.flatnonzero(is_eaten & ~(found.weight[:, : classes.n_prey] > 0).all(0)):
        name, age = classes.labels[at]
        raise run.fault(f"stocks.{name}", f"age {age} is eaten, so it needs a stock weight above zero in every year")
    if not (found.by_size and found.diet):
        return
    for name, own in classes.of.items():
        if found.links[own].any() and np.isnan(found.weight[:, own]).any():
            raise run.fault("predation.predator_numbers", f"a preference by size needs the weight of {name}")
        if (found.diet.is_seen & np.isnan(found.diet.sample_size))[:, own].any():
            cause = f"a preference by size is fitted to the diets, so that of {name} needs a sample size"
            raise bad_input(run.files.label(settings.diet or ""), "column 'sample_size'", cause)
