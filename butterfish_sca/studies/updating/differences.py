"""What differs between two assessments, as changes that lead from the old to the new one at a time."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from butterfish_sca.config.edits import as_given, labelled
from butterfish_sca.config.run import Run, open_run
from butterfish_sca.config.schema import PATH_KEYS
from butterfish_sca.data.asap3.by_name import with_settings_of
from butterfish_sca.data.folder.write import folder_tables
from butterfish_sca.data.stock import Fleet, Series, Stock, Survey
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError
from butterfish_sca.studies.updating.settings import Keys, from_leaves, leaves

# These leave a fit as it is, or are already in the stock.
_APART = {"data", "lowestoft", "first_age", "years", "name", "projection", "advice", "retrospective", "residuals"}
_BY_NAME = {"fleets", "surveys", "covariates", "edits"}
_BIOLOGY = {
    "natural mortality": ["natural_mortality"],
    "maturity": ["maturity", "maturity_is_fecundity"],
    "weights of the stock": ["spawning_weight", "stock_weight"],
    "spawning time": ["spawning_time", "before_spawning"],
}
Source = TypeVar("Source", Fleet, Survey)


@dataclass(frozen=True)
class Stage:
    """An assessment that may lie between the two. A file in its settings is known by its content."""

    stock: Stock
    settings: Mapping[Keys, Any]
    files: Mapping[str, bytes]

    @classmethod
    def of(cls, run: Run) -> "Stage":
        stock, settings, files = labelled(run, as_given(run)), {}, {}
        for keys, value in leaves(run.settings).items():
            if keys[0] in _APART:
                continue
            if keys[-1] in PATH_KEYS and isinstance(value, str):
                content = run.files.read(value)
                files[value := f"file-{hashlib.sha256(content).hexdigest()[:12]}"] = content
            settings[keys] = value
        first, last = run.config.years or stock.years[[0, -1]]
        return cls(stock.between(first, last), settings, files)

    def run(self, label: str) -> Run:
        run = open_run(from_leaves(self.settings) | {"data": folder_tables(self.stock)})
        run.files.contents |= {name: self.files[name] for name in self.files if name in self.settings.values()}
        return replace(run, label=label).detached()

    def with_stock(self, *donors: Stock, **changes: Any) -> "Stage":
        return replace(self, stock=with_settings_of(replace(self.stock, **changes), self.stock, *donors))

    def with_settings(self, new: "Stage", start: Keys) -> "Stage":
        """With those of `new` that begin with these keys, in place of its own."""
        kept = {keys: value for keys, value in self.settings.items() if keys[: len(start)] != start}
        taken = {keys: value for keys, value in new.settings.items() if keys[: len(start)] == start}
        # Edits are made in their order: the new run's, once only its edits are left.
        settings, order = kept | taken, [keys[:2] for keys in (*self.settings, *new.settings)]
        theirs = [keys[:2] for keys in new.settings]
        if start[0] == "edits" and all(keys[:2] in theirs for keys in settings if keys[0] == "edits"):
            order = [*theirs, *order]
        settings = dict(sorted(settings.items(), key=lambda item: order.index(item[0][:2])))
        return replace(self, settings=settings, files={**self.files, **new.files})


class Change(NamedTuple):
    name: str
    make: Callable[[Stage], Stage]
    is_setting: bool = False  # then it can be made sooner, if a change of the data needs it
    if_it_matters: bool = False  # it is no step of its own unless the fit moves


def differ(first: Any, second: Any) -> bool:
    if is_dataclass(first) and is_dataclass(second):
        return any(differ(getattr(first, each.name), getattr(second, each.name)) for each in fields(first))
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() != second.keys() or any(differ(first[key], second[key]) for key in first)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) != len(second) or any(map(differ, first, second))
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return not np.array_equal(first, second, equal_nan=True)
    return type(first) is not type(second) if first is None or second is None else bool(first != second)


def changes(old: Stage, new: Stage) -> Iterator[Change]:
    """Revised data first, then the new years, then sources and settings."""
    first, last = max(old.stock.first_year, new.stock.first_year), min(old.stock.years[-1], new.stock.years[-1])
    if first >= last:
        raise InputError(f"bridge: the runs' years, {spans(old.stock.years)} and {spans(new.stock.years)}, barely meet")
    shared = [keys for keys, value in old.settings.items() if value in map(str, old.files) and keys in new.settings]
    files = [keys for keys in shared if old.settings[keys] != new.settings[keys]]
    needed_first = [keys for keys in files if keys[-1] in ("availability", "prey_weight")]
    yield from (_of_settings(new, keys, "Data of")._replace(if_it_matters=True) for keys in needed_first)
    if old.stock.ages == new.stock.ages:
        yield from _revisions(old, new, first, last)
        yield from _new_years(old, new, first, last)
    yield from (_of_settings(new, keys, "Data of") for keys in files if keys not in needed_first)
    if old.stock.ages == new.stock.ages:
        for survey in _only_in(new.stock.surveys, old.stock.surveys):
            yield Change(f"Survey {survey.name} added", partial(_with_survey, new=new, survey=survey))
    what = "The settings in the data" if old.stock.ages == new.stock.ages else "The new data, which have other ages"
    yield Change(what, lambda stage: replace(stage, stock=new.stock), if_it_matters=True)
    groups = [
        keys[: 2 if keys[0] in _BY_NAME else 1]
        for keys in {**old.settings, **new.settings}
        if old.settings.get(keys) != new.settings.get(keys) and keys not in files
    ]
    yield from (_of_settings(new, start, "Settings of") for start in dict.fromkeys(groups))


def _of_settings(new: Stage, start: Keys, what: str) -> Change:
    return Change(f"{what} {'.'.join(start)}", lambda stage: stage.with_settings(new, start), is_setting=True)


def _only_in(these: tuple[Source, ...], others: tuple[Source, ...]) -> list[Source]:
    return [each for each in these if each.name not in [other.name for other in others]]


def _named(sources: tuple[Source, ...], name: str) -> Source:
    return next(each for each in sources if each.name == name)


def _fitted(source: Fleet | Survey) -> tuple[Any, ...]:
    """Its data, without the filler that formats write differently."""

    def of(series: Series) -> tuple[Any, ...]:
        has_total, has_ages = series.total > 0, (series.at_age > 0).any(1)
        ages = np.where(series.at_age > 0, series.at_age, 0), np.where(has_ages, series.sample_size, 0)
        return np.where(has_total, series.total, 0), np.where(has_total, series.cv, 0), *ages, series.lengths

    if isinstance(source, Survey):
        in_weight = source.total_in_weight or source.composition_in_weight
        return *of(source.index), source.index.weight if in_weight else None
    discards = (*of(source.discards), source.discards.weight, source.release) if source.has_discards else ()
    return *of(source.catch), source.catch.total == 0, source.catch.weight, discards


def _revisions(old: Stage, new: Stage, first: int, last: int) -> Iterator[Change]:
    """Within the years that both have."""
    was, now = old.stock.between(first, last), new.stock.between(first, last)
    if dropped := set(old.stock.years) - set(was.years):
        yield Change(f"{spans(dropped)} dropped", lambda stage: replace(stage, stock=stage.stock.between(first, last)))
    for what, names in _BIOLOGY.items():
        if any(differ(getattr(was, name), getattr(now, name)) for name in names):
            yield Change(f"Revised {what}", partial(Stage.with_stock, **{name: getattr(now, name) for name in names}))
    if _only_in(was.fleets, now.fleets) or _only_in(now.fleets, was.fleets):
        yield Change("The catch in its new fleets", partial(_with_fleets, new=new, now=now))
    else:
        for fleet in was.fleets:
            if differ(_fitted(fleet), _fitted(revised := _named(now.fleets, fleet.name))):
                yield Change(f"Revised data of {fleet.name}", partial(_with_data, source=revised))
    for survey in was.surveys:
        if not _only_in((survey,), now.surveys) and differ(_fitted(survey), _fitted(_named(now.surveys, survey.name))):
            make = partial(_with_data, source=_named(now.surveys, survey.name))
            yield Change(f"Revised data of {survey.name}", make, if_it_matters=not survey.use)
    for survey in _only_in(was.surveys, now.surveys):
        yield Change(f"Survey {survey.name} dropped", partial(_without_survey, new=new, name=survey.name))


def _new_years(old: Stage, new: Stage, first: int, last: int) -> Iterator[Change]:
    """All fleets come at once, as a year without its catch has no F to speak of."""
    is_new = (new.stock.years < first) | (new.stock.years > last)
    if not is_new.any():
        return
    name = f"Catch and biology of {spans(new.stock.years[is_new])}"
    yield Change(name, partial(_with_new_years, new=new.stock, is_new=is_new))
    for survey in new.stock.surveys:
        observed = is_new & ((survey.index.total > 0) | survey.index.is_sampled)
        if observed.any() and not _only_in((survey,), old.stock.surveys):
            name = f"{survey.name} in {spans(new.stock.years[observed])}"
            yield Change(name, partial(_with_data, source=survey), if_it_matters=not survey.use)


def _with_catch(fleet: Fleet, other: Fleet) -> Fleet:
    return replace(fleet, catch=other.catch, discards=other.discards, release=other.release)


def _with_data(stage: Stage, source: Fleet | Survey) -> Stage:
    """With this source's observations, under the stage's own settings for it."""
    if isinstance(source, Fleet):
        fleets = (_with_catch(own, source) if own.name == source.name else own for own in stage.stock.fleets)
        return stage.with_stock(fleets=tuple(fleets))
    surveys = (replace(own, index=source.index) if own.name == source.name else own for own in stage.stock.surveys)
    return stage.with_stock(surveys=tuple(surveys))


def _with_fleets(stage: Stage, new: Stage, now: Stock) -> Stage:
    blocks = {name: now.blocks[name] for fleet in now.fleets for name in fleet.blocks}
    stage = stage.with_stock(now, fleets=now.fleets, blocks={**stage.stock.blocks, **blocks})
    return stage.with_settings(new, ("fleets",))


def _without_survey(stage: Stage, new: Stage, name: str) -> Stage:
    surveys = tuple(survey for survey in stage.stock.surveys if survey.name != name)
    return stage.with_stock(surveys=surveys).with_settings(new, ("surveys", name))


def _with_survey(stage: Stage, new: Stage, survey: Survey) -> Stage:
    blocks = {**stage.stock.blocks, survey.block: new.stock.blocks[survey.block]}
    stage = stage.with_stock(new.stock, surveys=(*stage.stock.surveys, survey), blocks=blocks)
    return stage.with_settings(new, ("surveys", survey.name))


def _with_new_years(stage: Stage, new: Stock, is_new: np.ndarray) -> Stage:
    """The surveys have nothing in them yet, and each fleet's nearest selectivity block goes on."""
    old = stage.stock
    nearest = np.clip(new.years - old.first_year, 0, len(old.years) - 1)
    fleets = [
        replace(_with_catch(fleet, _named(new.fleets, fleet.name)), blocks=tuple(fleet.blocks[at] for at in nearest))
        for fleet in old.fleets
    ]
    surveys = [replace(own, index=_blanked(_named(new.surveys, own.name).index, is_new)) for own in old.surveys]
    biology = {name: getattr(new, name) for names in _BIOLOGY.values() for name in names}
    return stage.with_stock(new, first_year=new.first_year, fleets=tuple(fleets), surveys=tuple(surveys), **biology)


def _blanked(series: Series, years: np.ndarray) -> Series:
    def blank(values: np.ndarray) -> np.ndarray:
        return np.where(years, np.nan, values.T).T

    lengths = series.lengths and series.lengths.with_aged(
        lambda aged: aged * ~years[:, None, None], counts=blank(series.lengths.counts)
    )
    return replace(series, total=blank(series.total), at_age=blank(series.at_age), lengths=lengths)
