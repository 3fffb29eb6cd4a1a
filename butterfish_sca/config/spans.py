"""The run file's [edits]: M, weights or catch scaled or replaced over a span of years."""

from dataclasses import replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import by_age
from butterfish_sca.data.stock import Fleet, Series, Stock
from butterfish_sca.data.text import spans
from butterfish_sca.errors import suggest


def with_edits(run: Run, stock: Stock, only: str | None = None) -> Stock:
    """In the order in which they are written; or `only` those of one table."""
    for name, edit in run.config.edits.items():
        if only in (None, edit.of):
            stock = _Span(run, f"edits.{name}", edit, stock).edited()
    return stock


def check_edits(run: Run, given: Stock) -> None:
    """Against all the data's years, as `years` may rightly leave an edit out."""
    for name, edit in run.config.edits.items():
        if (edit.first_year or 0) > given.years[-1] or (edit.last_year or given.first_year) < given.first_year:
            raise run.fault(f"edits.{name}", f"its years lie outside the data's, {spans(given.years)}")
        if edit.of == "natural_mortality" and run.config.natural_mortality.estimate:
            raise run.fault(f"edits.{name}", "an estimated M is the same in all years, so it can't be edited")


class _Span:
    def __init__(self, run: Run, key: str, edit: schema.Edit, stock: Stock) -> None:
        self.run, self.key, self.edit, self.stock = run, key, edit, stock
        self.first = stock.first_year if edit.first_year is None else edit.first_year
        self.last = int(stock.years[-1]) if edit.last_year is None else edit.last_year
        inside = (stock.years >= self.first) & (stock.years <= self.last)
        ramp = (stock.years - self.first + 1) / ((edit.full_in or self.first) - self.first + 1)
        self.share = inside * np.clip(ramp, 0, 1)  # [years]: how much of the change each gets

    def edited(self) -> Stock:
        stock, edit = self.stock, self.edit
        if not self.share.any():
            self.run.files.note(f"[{self.key}] lies outside the model's years, and has no effect.")
            return stock
        self.run.files.note(
            f"[{self.key}] changes {edit.of.replace('_', ' ')} in {spans(stock.years[self.share > 0])}."
        )
        if edit.of in ("catch", "catch_weight"):
            chosen = self.fleets()
            return replace(stock, fleets=tuple(self.fleet(f) if f.name in chosen else f for f in stock.fleets))
        if edit.of != "weights":
            return replace(stock, **{edit.of: self.at_age(getattr(stock, edit.of))})  # type: ignore[arg-type]
        return replace(
            stock,
            spawning_weight=self.at_age(stock.spawning_weight),
            stock_weight=self.at_age(stock.stock_weight),
            fleets=tuple(map(self.fleet, stock.fleets)),
            surveys=tuple(replace(survey, index=self.weighed(survey.index)) for survey in stock.surveys),
        )

    def fleets(self) -> list[str]:
        """A fleet of the data that stands for a predator has no catch."""
        names, predation = [fleet.name for fleet in self.stock.fleets], self.run.config.predation
        if self.edit.fleet is not None:
            if self.edit.fleet not in names:
                raise self.run.fault(f"{self.key}.fleet", f"no such fleet. {suggest(self.edit.fleet, names)}")
            return [self.edit.fleet]
        predators = {own.fleet for own in predation.each().values()} if predation else set()
        names = [name for name in names if name not in predators]
        if self.edit.of == "catch" and self.edit.value is not None and len(names) > 1:
            raise self.run.fault(self.key, f"say which fleet has this catch. {suggest('', names)}")
        return names

    def fleet(self, fleet: Fleet) -> Fleet:
        if self.edit.of == "catch":
            return replace(fleet, catch=replace(fleet.catch, total=self.catch(fleet.catch.total)))
        discards = self.weighed(fleet.discards) if self.edit.of == "weights" else fleet.discards
        return replace(fleet, catch=self.weighed(fleet.catch), discards=discards)

    def weighed(self, series: Series) -> Series:
        return replace(series, weight=self.at_age(series.weight))

    def at_age(self, old: np.ndarray) -> np.ndarray:
        if self.edit.scale is not None:
            return _toward(old, old * by_age(self.run, f"{self.key}.scale", self.edit.scale, self.stock), self.share)
        return _toward(old, by_age(self.run, f"{self.key}.value", self.edit.value or 0.0, self.stock), self.share)

    def catch(self, old: np.ndarray) -> np.ndarray:
        """A list has a number for each year of the span."""
        given, key = (self.edit.value, "value") if self.edit.scale is None else (self.edit.scale, "scale")
        if isinstance(given, list) and len(given) != self.last - self.first + 1:
            raise self.run.fault(f"{self.key}.{key}", f"{len(given)} values for the years {self.first} to {self.last}")
        values = np.take(np.atleast_1d(np.array(given, float)), self.stock.years - self.first, mode="clip")
        return _toward(old, values * old if key == "scale" else values, self.share)


def _toward(old: np.ndarray, new: np.ndarray, share: np.ndarray) -> np.ndarray:
    share = share.reshape(-1, *[1] * (old.ndim - 1))
    return np.where(share == 0, old, np.where(share == 1, new, old + share * (new - old)))
