"""The run file's changes to one fleet, survey or predator: its weights in the fit, and its selectivity."""

from dataclasses import replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import Series, Stock, default_block, parameter_names, parameter_rules, true_age_shift


def weighted(series: Series, own: schema.Observed) -> Series:
    cv = series.cv if own.cv is None else np.full_like(series.cv, own.cv)
    series = series.with_sizes(own.sample_size, own.sample_size_multiplier)
    lengths = series.lengths and series.lengths.with_aged(lambda aged: own.age_at_length_multiplier * aged)
    return replace(series, cv=cv * own.cv_multiplier, lengths=lengths)


def by_age(run: Run, key: str, value: float | list[float], stock: Stock) -> np.ndarray:
    """[years, ages], from one number or one for each age."""
    if isinstance(value, list) and len(value) != len(stock.ages):
        raise run.fault(key, f"{len(value)} values for {len(stock.ages)} ages ({stock.ages[0]} to {stock.ages[-1]})")
    return np.broadcast_to(np.array(value, float), stock.maturity.shape).copy()


class Blocks:
    """The selectivity blocks, as the run file changes them."""

    def __init__(self, run: Run, stock: Stock) -> None:
        self.run, self.stock = run, stock
        self.by_name = dict(stock.blocks)
        self.random: dict[str, schema.Random] = {}
        self.fixed_by_user: set[tuple[str, int]] = set()

    def into(self, inputs: Inputs) -> Inputs:
        stock = replace(inputs.stock, blocks=self.by_name)
        return replace(inputs, stock=stock, random_selectivity=self.random, fixed_by_user=frozenset(self.fixed_by_user))

    def fullest_age(self, series: Series) -> int:
        """The position of the age that is most common in the samples, once natural deaths are allowed for."""
        at_age = np.nan_to_num(series.at_age)
        if series.lengths and not at_age.any():
            return len(self.stock.ages) // 2
        shares = (at_age / np.maximum(at_age.sum(1, keepdims=True), 1e-300)).sum(0)
        return int((shares * np.exp(np.cumsum(self.stock.natural_mortality.mean(0))))[:-1].argmax())

    def edit(self, key: str, name: str, own: schema.SelectivitySettings, series: Series) -> None:
        ages, block = self.stock.ages, self.by_name.get(name)
        if block is None or own.form not in (None, block.form):
            anchored = 1 in own.fixed.values()
            block = default_block(own.form or "by-age", len(ages), -1 if anchored else self.fullest_age(series))
        names = parameter_names(block.form, ages)
        value, phase = block.value.copy(), block.phase.copy()
        for table, values in (("start", own.start), ("fixed", own.fixed)):
            for typed, number in values.items():
                parameter, place = (f"age{typed}" if typed.isdigit() else typed, f"{key}.selectivity.{table}.{typed}")
                if parameter not in names:
                    known = [each.removeprefix("age") for each in names]
                    raise self.run.fault(
                        place, f"{block.form} selectivity has no '{typed}'. It has: {', '.join(known)}"
                    )
                at = names.index(parameter)
                value[at] = number - true_age_shift(block.form, ages)[at]
                if fault := parameter_rules(block.form, len(ages))[at].first_fault(value[at]):
                    raise self.run.fault(place, fault[1])
                phase[at] = -1 if table == "fixed" else max(abs(phase[at]), 1)
                if table == "fixed":
                    self.fixed_by_user.add((name, at))
        self.by_name[name] = replace(block, value=value, phase=phase)
        if own.random:
            if (phase < 0).all():
                raise self.run.fault(
                    f"{key}.selectivity.random", f"every parameter of block {name} is fixed, so none can vary"
                )
            self.random[name] = own.random
