"""The run file's changes to one fleet, survey or predator: its weights in the fit, and its selectivity."""

from dataclasses import replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import Series, Stock, default_block, parameter_names, parameter_rules, true_age_shift


def weighted(series: Series, settings: schema.Observed) -> Series:
    """The series with the run file's CVs and sample sizes, and with its multipliers of them."""
    cv = series.cv if settings.cv is None else np.full_like(series.cv, settings.cv)
    series = series.with_sample_sizes(settings.sample_size, settings.sample_size_multiplier)
    lengths = series.lengths
    if lengths is not None:
        lengths = lengths.with_aged(lambda aged: settings.age_at_length_multiplier * aged)
    return replace(series, cv=cv * settings.cv_multiplier, lengths=lengths)


def by_age(run: Run, key: str, value: float | list[float], stock: Stock) -> np.ndarray:
    """The `value` of a run file's `key` as [years, ages]. It is one number, or one for each age."""
    if isinstance(value, list) and len(value) != len(stock.ages):
        raise run.fault(key, f"{len(value)} values for {len(stock.ages)} ages ({stock.ages[0]} to {stock.ages[-1]})")
    return np.broadcast_to(np.array(value, float), stock.maturity.shape).copy()


class SelectivityBlocks:
    """The selectivity blocks, as the run file changes them."""

    def __init__(self, run: Run, stock: Stock) -> None:
        self.run = run
        self.stock = stock
        self.by_name = dict(stock.blocks)
        self.random: dict[str, schema.Random] = {}  # by block
        self.fixed_by_user: set[tuple[str, int]] = set()  # block, and the position of its parameter

    def applied_to(self, inputs: Inputs) -> Inputs:
        """The inputs with these blocks."""
        stock = replace(inputs.stock, blocks=self.by_name)
        return replace(inputs, stock=stock, random_selectivity=self.random, fixed_by_user=frozenset(self.fixed_by_user))

    def fullest_age(self, series: Series) -> int:
        """The position of the age that is most common in the samples, once natural deaths are allowed for.

        It is never the plus group, which holds several ages. With only lengths to go by, it is the middle age.
        """
        at_age = np.nan_to_num(series.at_age)
        if series.lengths and not at_age.any():
            return len(self.stock.ages) // 2
        proportions = at_age / np.maximum(at_age.sum(1, keepdims=True), 1e-300)  # [years, ages]
        cumulative_m = np.cumsum(self.stock.natural_mortality.mean(0))  # [ages]
        without_deaths = proportions.sum(0) * np.exp(cumulative_m)
        return int(without_deaths[:-1].argmax())

    def edit(self, key: str, name: str, settings: schema.SelectivitySettings, series: Series) -> None:
        """Change or add the block `name`, as the selectivity `settings` of the source at `key` say.

        A new block of selectivity by age is fixed at 1 at the fullest age of the source's `series`.
        """
        block = self.by_name.get(name)
        if block is None or settings.form not in (None, block.form):
            user_sets_the_scale = 1 in settings.fixed.values()
            full_age = -1 if user_sets_the_scale else self.fullest_age(series)  # -1 is no age
            block = default_block(settings.form or "by-age", len(self.stock.ages), full_age)

        value = block.value.copy()
        phase = block.phase.copy()  # as in ASAP3: a negative one means fixed
        for parameter, given in settings.start.items():
            position, guess = self._parameter(f"{key}.selectivity.start", block.form, parameter, given)
            value[position] = guess
            phase[position] = max(abs(phase[position]), 1)  # a start frees one that the data file fixes
        for parameter, given in settings.fixed.items():
            position, guess = self._parameter(f"{key}.selectivity.fixed", block.form, parameter, given)
            value[position] = guess
            phase[position] = -1
            self.fixed_by_user.add((name, position))
        self.by_name[name] = replace(block, value=value, phase=phase)

        if settings.random:
            if (phase < 0).all():
                cause = f"every parameter of block {name} is fixed, so none can vary"
                raise self.run.fault(f"{key}.selectivity.random", cause)
            self.random[name] = settings.random

    def _parameter(self, table: str, form: str, typed_name: str, given: float) -> tuple[int, float]:
        """The position of a parameter that the run file's `table` names, and its value with ages counted from 1."""
        ages = self.stock.ages
        key = f"{table}.{typed_name}"
        names = parameter_names(form, ages)
        name = f"age{typed_name}" if typed_name.isdigit() else typed_name
        if name not in names:
            choices = ", ".join(known.removeprefix("age") for known in names)
            raise self.run.fault(key, f"{form} selectivity has no '{typed_name}'. It has: {choices}")
        position = names.index(name)
        value = given - true_age_shift(form, ages)[position]
        fault = parameter_rules(form, len(ages))[position].first_fault(value)
        if fault:
            _, cause = fault
            raise self.run.fault(key, cause)
        return position, value
