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
    """The stock with the edits made in the order in which they are written; or `only` those of one table."""
    for name, edit in run.config.edits.items():
        if only is None or only == edit.of:
            stock = _SpanEdit(run, f"edits.{name}", edit, stock).edited_stock()
    return stock


def check_edits(run: Run, given: Stock) -> None:
    """Check the edits against all the years of the data as `given`, since `years` may rightly leave an edit out."""
    for name, edit in run.config.edits.items():
        starts_too_late = (edit.first_year or 0) > given.years[-1]
        ends_too_early = (edit.last_year or given.first_year) < given.first_year
        if starts_too_late or ends_too_early:
            raise run.fault(f"edits.{name}", f"its years lie outside the data's, {spans(given.years)}")
        if edit.of == "natural_mortality" and run.config.natural_mortality.estimate:
            raise run.fault(f"edits.{name}", "an estimated M is the same in all years, so it can't be edited")


class _SpanEdit:
    """One edit of one stock. `key` is the edit's table in the run file."""

    def __init__(self, run: Run, key: str, edit: schema.Edit, stock: Stock) -> None:
        self.run = run
        self.key = key
        self.edit = edit
        self.stock = stock
        self.first_year = stock.first_year if edit.first_year is None else edit.first_year
        self.last_year = int(stock.years[-1]) if edit.last_year is None else edit.last_year

        # The change grows in equal steps from the first year to the year `full_in`.
        n_steps = (edit.full_in or self.first_year) - self.first_year + 1
        ramp = np.clip((stock.years - self.first_year + 1) / n_steps, 0, 1)
        is_in_span = (stock.years >= self.first_year) & (stock.years <= self.last_year)
        self.share = np.where(is_in_span, ramp, 0.0)  # [years]: how much of the change each gets

    def edited_stock(self) -> Stock:
        """The stock with this edit made, and a notice of the years that it changes."""
        stock = self.stock
        table = self.edit.of
        if not self.share.any():
            self.run.files.note(f"[{self.key}] lies outside the model's years, and has no effect.")
            return stock
        self.run.files.note(f"[{self.key}] changes {table.replace('_', ' ')} in {spans(stock.years[self.share > 0])}.")

        if table in ("catch", "catch_weight"):
            chosen = self._chosen_fleets()
            fleets = tuple(self._fleet(fleet) if fleet.name in chosen else fleet for fleet in stock.fleets)
            return replace(stock, fleets=fleets)
        if table == "natural_mortality":
            return replace(stock, natural_mortality=self._at_age(stock.natural_mortality))
        if table == "spawning_weight":
            return replace(stock, spawning_weight=self._at_age(stock.spawning_weight))
        if table == "stock_weight":
            return replace(stock, stock_weight=self._at_age(stock.stock_weight))
        return replace(  # all "weights"
            stock,
            spawning_weight=self._at_age(stock.spawning_weight),
            stock_weight=self._at_age(stock.stock_weight),
            fleets=tuple(self._fleet(fleet) for fleet in stock.fleets),
            surveys=tuple(replace(survey, index=self._with_weights(survey.index)) for survey in stock.surveys),
        )

    def _chosen_fleets(self) -> list[str]:
        """The fleet that the edit names, or else all those that don't stand for a predator."""
        names = [fleet.name for fleet in self.stock.fleets]
        if self.edit.fleet is not None:
            if self.edit.fleet not in names:
                raise self.run.fault(f"{self.key}.fleet", f"no such fleet. {suggest(self.edit.fleet, names)}")
            return [self.edit.fleet]
        predation = self.run.config.predation
        if predation:
            predator_fleets = {predator.fleet for predator in predation.by_predator().values()}
            names = [name for name in names if name not in predator_fleets]
        if self.edit.of == "catch" and self.edit.value is not None and len(names) > 1:
            raise self.run.fault(self.key, f"say which fleet has this catch. {suggest('', names)}")
        return names

    def _fleet(self, fleet: Fleet) -> Fleet:
        if self.edit.of == "catch":
            return replace(fleet, catch=replace(fleet.catch, total=self._catch(fleet.catch.total)))
        if self.edit.of == "weights":
            fleet = replace(fleet, discards=self._with_weights(fleet.discards))
        return replace(fleet, catch=self._with_weights(fleet.catch))

    def _with_weights(self, series: Series) -> Series:
        return replace(series, weight=self._at_age(series.weight))

    def _at_age(self, old: np.ndarray) -> np.ndarray:
        """The edited values [years, ages]. A list in the edit has a number for each age."""
        if self.edit.scale is not None:
            new = old * by_age(self.run, f"{self.key}.scale", self.edit.scale, self.stock)
        else:
            assert self.edit.value is not None
            new = by_age(self.run, f"{self.key}.value", self.edit.value, self.stock)
        return _part_way(old, new, self.share[:, None])

    def _catch(self, old: np.ndarray) -> np.ndarray:
        """The edited catch [years]. A list in the edit has a number for each year of the span."""
        kind = "value" if self.edit.scale is None else "scale"
        given = getattr(self.edit, kind)
        if isinstance(given, list) and len(given) != self.last_year - self.first_year + 1:
            cause = f"{len(given)} values for the years {self.first_year} to {self.last_year}"
            raise self.run.fault(f"{self.key}.{kind}", cause)
        numbers = np.atleast_1d(np.array(given, float))
        by_year = np.take(numbers, self.stock.years - self.first_year, mode="clip")
        new = by_year * old if kind == "scale" else by_year
        return _part_way(old, new, self.share)


def _part_way(old: np.ndarray, new: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The values a `share` of the way from old to new. At 0 and 1 they are exact, even if the other is missing."""
    between = old + share * (new - old)
    return np.select([share == 0, share == 1], [old, new], default=between)
