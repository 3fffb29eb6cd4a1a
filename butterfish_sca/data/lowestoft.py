"""Reading a folder of ICES Lowestoft files, as SAM names them, into a Stock."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from butterfish_sca.data import numerals, rules
from butterfish_sca.data.files import Files, normal_path
from butterfish_sca.data.limits import MAX_AGES, MAX_SOURCES, MAX_YEARS
from butterfish_sca.data.stock import Fleet, Series, Stock, Survey, default_block, empty_series
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError, bad_input

_NEEDED = ("cn.dat", "cw.dat", "sw.dat", "mo.dat", "nm.dat", "survey.dat")
_TIMING = ("pf.dat", "pm.dat")


def is_lowestoft(names: list[str]) -> bool:
    return "cn.dat" in map(str.lower, names)


class _Lines:
    """A file's lines after its title, without the empty ones."""

    def __init__(self, files: Files, path: str) -> None:
        self.label = files.label(path)
        numbered = list(enumerate(files.text(path).split("\n"), start=1))
        filled = [(n, text.strip()) for n, text in numbered if text.strip()]
        # The title may be blank, and then the first filled line is already the file's code numbers.
        untitled = (
            bool(filled) and not numbered[0][1].strip() and filled[0][1].replace(" ", "").replace("\t", "").isdigit()
        )
        self.rest: Iterator[tuple[int, str]] = iter(filled[0 if untitled else 1 :])
        self.line = 1

    def fault(self, field: str, cause: str) -> InputError:
        return bad_input(self.label, f"line {self.line} ({field})", cause)

    def text(self, field: str) -> str:
        self.line, text = next(self.rest, (self.line, ""))
        if not text:
            raise self.fault(field, "the file ends here")
        return text

    def numbers(self, field: str, count: int, rule: rules.Rule, exact: bool = False) -> np.ndarray:
        """At least `count` numbers, or just that many if `exact`. A remark may follow them."""
        values: list[float] = []
        for cell in self.text(field).split():
            value = None if "," in cell else numerals.parse(cell)
            if value is None:
                if len(values) >= count and not cell[0].isdigit():
                    break
                raise self.fault(field, f"'{cell[:40]}' is not a number with a decimal point")
            values.append(value)
        if len(values) < count or (exact and len(values) > count):
            raise self.fault(field, f"wrong count of values, {len(values)} for {count}")
        if fault := rule.first_fault(np.array(values[:count])):
            raise self.fault(field, fault[1])
        return np.array(values)

    def span(self, field: str, limit: int) -> range:
        first, last = self.numbers(field, 2, rules.YEAR)[:2].astype(int)
        if not 0 <= last - first < limit:
            raise self.fault(field, f"{first} to {last} is backward or over the limit of {limit}")
        return range(first, last + 1)

    def finish(self, field: str) -> None:
        self.line, text = next(self.rest, (self.line, ""))
        if text:
            raise self.fault(field, "more rows follow than the header announces")


@dataclass(frozen=True)
class _Matrix:
    label: str
    years: range
    ages: range
    values: np.ndarray

    def on(self, frame: "_Matrix") -> np.ndarray:
        if self.ages != frame.ages or frame.years[0] not in self.years or frame.years[-1] not in self.years:
            cause = f"it must cover the ages ({spans(frame.ages)}) and years ({spans(frame.years)}) of cn.dat"
            raise bad_input(self.label, "header", cause)
        return self.values[frame.years[0] - self.years[0] :][: len(frame.years)]


def _matrix(files: Files, path: str, rule: rules.Rule) -> _Matrix:
    lines = _Lines(files, path)
    lines.text("file codes")
    years, ages = lines.span("years", MAX_YEARS), lines.span("ages", MAX_AGES)
    layout = int(lines.numbers("layout code", 1, rules.whole(1, 5))[0])
    shapes = {1: (len(years), len(ages)), 2: (1, len(ages)), 3: (1, 1), 5: (len(years), 1)}
    if layout not in shapes:
        raise lines.fault("layout code", "it must be 1 (table), 2 (one row), 3 (one value) or 5 (one column)")
    n_rows, width = shapes[layout]
    rows = [lines.numbers(f"values for {year}", width, rule, exact=True) for year in years[:n_rows]]
    lines.finish("values")
    return _Matrix(lines.label, years, ages, np.broadcast_to(rows, (len(years), len(ages))).copy())


def read_lowestoft(files: Files, path: str) -> Stock:
    """One fleet, named fishery. The format has no CVs, sample sizes or ages of reported F: the run file gives them."""
    present = {name.lower(): f"{path}/{name}" for name in files.listing(path) or []}
    if absent := [name for name in _NEEDED if name not in present]:
        raise bad_input(files.label(path), "", f"the Lowestoft file {absent[0]} is missing")
    catch = _matrix(files, present["cn.dat"], rules.NOT_NEGATIVE.optional)
    if len(catch.years) < 2 or len(catch.ages) < 2:
        raise bad_input(catch.label, "header", "a stock needs at least two years and two ages")

    def biology(name: str, rule: rules.Rule) -> np.ndarray:
        matrix = _matrix(files, present[name], rule)
        if beyond := set(matrix.years) - set(catch.years):
            files.note(f"Biology for {spans(beyond)} is left out: the model's years are those of cn.dat.")
        return matrix.on(catch)

    catch_weight, stock_weight = biology("cw.dat", rules.NOT_NEGATIVE), biology("sw.dat", rules.NOT_NEGATIVE)
    timing = np.unique([biology(name, rules.PROPORTION) for name in _TIMING if name in present])
    unknown = np.full(len(catch.years), np.nan)
    fleet = Fleet(
        "fishery",
        catch=Series((catch.values * catch_weight).sum(1), unknown, catch.values, unknown, catch_weight),
        age_range=(0, len(catch.ages) - 1),
        blocks=("fishery",) * len(catch.years),
        discards=empty_series(catch_weight),
        release=np.zeros(catch.values.shape),
    )
    surveys = tuple(_surveys(files, present["survey.dat"], catch, stock_weight))
    if unread := [name for name in present if name.endswith(".dat") and name not in _NEEDED + _TIMING]:
        files.note(f"{', '.join(unread)}: not read. The catch is fitted whole, landings and discards together.")
    return Stock(
        name=PurePosixPath(normal_path(path)).name or "stock",
        first_year=catch.years[0],
        first_age=catch.ages[0],
        natural_mortality=biology("nm.dat", rules.MORTALITY),
        maturity=biology("mo.dat", rules.PROPORTION),
        spawning_weight=stock_weight,
        stock_weight=stock_weight,
        spawning_time=float(timing[0]) if len(timing) == 1 else np.nan,
        f_ages=(-1, -1),
        fleets=(fleet,),
        surveys=surveys,
        blocks={name: default_block("logistic", len(catch.ages)) for name in ("fishery", *(s.name for s in surveys))},
    )


def _surveys(files: Files, path: str, frame: _Matrix, weight: np.ndarray) -> Iterator[Survey]:
    lines = _Lines(files, path)
    count = int(lines.numbers("100 plus the number of surveys", 1, rules.whole(101, 99 + MAX_SOURCES))[0]) - 100
    names = {"fishery"}
    for _ in range(count):
        name = lines.text("survey name")
        if name in names:
            raise lines.fault("survey name", f"'{name}' is taken")
        names.add(name)
        years = lines.span(f"years of {name}", MAX_YEARS)
        timing = lines.numbers(f"timing of {name}", 4, rules.NOT_NEGATIVE)[2:4]
        if timing.max() > 1:
            raise lines.fault(f"timing of {name}", "start and end must be fractions of the year")
        ages = lines.span(f"ages of {name}", MAX_AGES)
        if ages[0] not in frame.ages or ages[-1] not in frame.ages:
            raise lines.fault(f"ages of {name}", f"they must lie within the catch's, {spans(frame.ages)}")
        first, last = frame.ages.index(ages[0]), frame.ages.index(ages[-1])
        at_age = np.full(weight.shape, np.nan)
        for year in years:
            row = lines.numbers(f"{name} in {year}", 1 + len(ages), rules.ANY.optional)
            if len(row) > 1 + len(ages):
                files.note(f"survey.dat: {name} has columns beyond its stated ages, {spans(ages)}; they are left out.")
            if year in frame.years and row[0] > 0:
                values = row[1 : 1 + len(ages)]
                at_age[frame.years.index(year), first : last + 1] = np.where(values < 0, np.nan, values / row[0])
        if beyond := set(years) - set(frame.years):
            files.note(f"survey.dat: {name} in {spans(beyond)} is left out, as those years have no catch.")
        seen = ~np.isnan(at_age[:, first : last + 1])
        if (partial := seen.any(1) & ~seen.all(1)).any():
            files.note(
                f"survey.dat: {name} lacks some ages in {spans(np.array(frame.years)[partial])}, so those years "
                "are left out."
            )
            at_age[partial] = np.nan
        unknown = np.full(len(weight), np.nan)
        index = Series(at_age[:, first : last + 1].sum(1), unknown, at_age, unknown, weight)
        yield Survey(name, index, (first, last), 1 + 12 * float(timing.mean()), name)
    lines.finish("surveys")
