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

# These keys of a run file leave a fit as it is, or are already in the stock.
_IGNORED_KEYS = {
    "data",
    "lowestoft",
    "first_age",
    "years",
    "name",
    "projection",
    "advice",
    "retrospective",
    "residuals",
}
_TABLES_BY_NAME = {"fleets", "surveys", "covariates", "edits"}  # each name in one of these is a change of its own
_BIOLOGY = {  # the fields of a Stock that change together, by their name in a step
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
    files: Mapping[str, bytes]  # by the names that stand for their paths in the settings

    @classmethod
    def of(cls, run: Run) -> "Stage":
        """The stage that has this run's data, in the years that it fits, and its settings."""
        stock = labelled(run, as_given(run))
        settings = {}
        files = {}
        for keys, value in leaves(run.settings).items():
            if keys[0] in _IGNORED_KEYS:
                continue
            if keys[-1] in PATH_KEYS and isinstance(value, str):
                content = run.files.read(value)
                value = f"file-{hashlib.sha256(content).hexdigest()[:12]}"
                files[value] = content
            settings[keys] = value
        first, last = run.config.years or stock.years[[0, -1]]
        return cls(stock.between(first, last), settings, files)

    def run(self, label: str) -> Run:
        """The run that fits this stage. All its files are in memory."""
        run = open_run(from_leaves(self.settings) | {"data": folder_tables(self.stock)})
        run.files.contents |= {name: content for name, content in self.files.items() if name in self.settings.values()}
        return replace(run, label=label).detached()

    def with_stock(self, *donors: Stock, **changes: Any) -> "Stage":
        """A copy with these fields of its stock changed. New years and sources take ASAP3's settings from `donors`."""
        changed = replace(self.stock, **changes)
        return replace(self, stock=with_settings_of(changed, self.stock, *donors))

    def with_settings(self, new: "Stage", table: Keys) -> "Stage":
        """A copy that has the `new` stage's settings under the keys `table`, in place of its own."""
        kept = {keys: value for keys, value in self.settings.items() if keys[: len(table)] != table}
        taken = {keys: value for keys, value in new.settings.items() if keys[: len(table)] == table}
        settings = kept | taken

        # Edits are made in the order of their tables. That is this stage's, until only the new stage's edits are left.
        own_order = [keys[:2] for keys in self.settings]
        new_order = [keys[:2] for keys in new.settings]
        has_only_new_edits = all(keys[:2] in new_order for keys in settings if keys[0] == "edits")
        order = new_order + own_order if table[0] == "edits" and has_only_new_edits else own_order + new_order
        ordered_keys = sorted(settings, key=lambda keys: order.index(keys[:2]))
        return replace(
            self, settings={keys: settings[keys] for keys in ordered_keys}, files={**self.files, **new.files}
        )


class Change(NamedTuple):
    """One difference between the assessments. `make` gives a stage with it made."""

    name: str
    make: Callable[[Stage], Stage]
    is_setting: bool = False  # then it can be made sooner, if a change of the data needs it
    if_it_matters: bool = False  # it is no step of its own unless the fit moves


def differ(first: Any, second: Any) -> bool:
    """Whether two values differ, looking inside dataclasses, mappings, tuples and arrays. NaN is equal to NaN."""
    if is_dataclass(first) and is_dataclass(second):
        return any(differ(getattr(first, field.name), getattr(second, field.name)) for field in fields(first))
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() != second.keys() or any(differ(first[key], second[key]) for key in first)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) != len(second) or any(map(differ, first, second))
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return not np.array_equal(first, second, equal_nan=True)
    if first is None or second is None:
        return first is not second
    return bool(first != second)


def changes(old: Stage, new: Stage) -> Iterator[Change]:
    """The changes that lead from old to new: revised data first, then the new years, then sources and settings."""
    first = max(old.stock.first_year, new.stock.first_year)  # the years that both have
    last = min(old.stock.years[-1], new.stock.years[-1])
    if first >= last:
        raise InputError(f"bridge: the runs' years, {spans(old.stock.years)} and {spans(new.stock.years)}, barely meet")
    have_same_ages = old.stock.ages == new.stock.ages
    revised_files = _keys_of_revised_files(old, new)
    # These files must cover every year, so they come before the new years do.
    needed_first = [keys for keys in revised_files if keys[-1] in ("availability", "prey_weight")]

    for keys in needed_first:
        yield _change_of_settings(new, keys, "Data of")._replace(if_it_matters=True)
    if have_same_ages:
        yield from _revisions(old, new, first, last)
        yield from _new_years(old, new, first, last)
    for keys in revised_files:
        if keys not in needed_first:
            yield _change_of_settings(new, keys, "Data of")
    if have_same_ages:
        for survey in _only_in(new.stock.surveys, old.stock.surveys):
            yield Change(f"Survey {survey.name} added", partial(_with_survey, new=new, survey=survey))
    name = "The settings in the data" if have_same_ages else "The new data, which have other ages"
    yield Change(name, lambda stage: replace(stage, stock=new.stock), if_it_matters=True)
    for table in _changed_tables(old, new, revised_files):
        yield _change_of_settings(new, table, "Settings of")


def _keys_of_revised_files(old: Stage, new: Stage) -> list[Keys]:
    """The keys that name a file in the old stage, and something else in the new."""
    revised = []
    for keys, value in old.settings.items():
        is_file = isinstance(value, str) and value in old.files
        if is_file and keys in new.settings and new.settings[keys] != value:
            revised.append(keys)
    return revised


def _changed_tables(old: Stage, new: Stage, revised_files: list[Keys]) -> list[Keys]:
    """The run file's tables, and its keys outside any table, that differ in more than their `revised_files`."""
    tables = []
    for keys in {**old.settings, **new.settings}:
        if old.settings.get(keys) != new.settings.get(keys) and keys not in revised_files:
            tables.append(keys[:2] if keys[0] in _TABLES_BY_NAME else keys[:1])
    return list(dict.fromkeys(tables))


def _change_of_settings(new: Stage, table: Keys, what: str) -> Change:
    return Change(f"{what} {'.'.join(table)}", lambda stage: stage.with_settings(new, table), is_setting=True)


def _by_name(sources: tuple[Source, ...]) -> dict[str, Source]:
    return {source.name: source for source in sources}


def _only_in(sources: tuple[Source, ...], others: tuple[Source, ...]) -> list[Source]:
    """Those of the sources whose names the others lack."""
    return [source for source in sources if source.name not in _by_name(others)]


def _fitted_series(series: Series) -> tuple[Any, ...]:
    """A series' totals and compositions, with zeros in place of the filler that formats write differently."""
    has_total = series.total > 0
    has_ages = (series.at_age > 0).any(1)
    return (
        np.where(has_total, series.total, 0),
        np.where(has_total, series.cv, 0),
        np.where(series.at_age > 0, series.at_age, 0),
        np.where(has_ages, series.sample_size, 0),
        series.lengths,
    )


def _fitted_data(source: Fleet | Survey) -> tuple[Any, ...]:
    """Those of a source's data that can change a fit, for comparing."""
    if isinstance(source, Survey):
        uses_weights = source.total_in_weight or source.composition_in_weight
        return _fitted_series(source.index), source.index.weight if uses_weights else None
    discards = (_fitted_series(source.discards), source.discards.weight, source.release) if source.has_discards else ()
    is_closed = source.catch.total == 0
    return _fitted_series(source.catch), is_closed, source.catch.weight, discards


def _revisions(old: Stage, new: Stage, first: int, last: int) -> Iterator[Change]:
    """The changes to the data of the years that both stages have, from `first` to `last`."""
    before = old.stock.between(first, last)
    after = new.stock.between(first, last)
    dropped_years = set(old.stock.years) - set(before.years)
    if dropped_years:
        name = f"{spans(dropped_years)} dropped"
        yield Change(name, lambda stage: replace(stage, stock=stage.stock.between(first, last)))

    for what, field_names in _BIOLOGY.items():
        revised = {field: getattr(after, field) for field in field_names}
        if any(differ(getattr(before, field), revised[field]) for field in field_names):
            yield Change(f"Revised {what}", partial(Stage.with_stock, **revised))

    revised_fleets = _by_name(after.fleets)
    if revised_fleets.keys() != _by_name(before.fleets).keys():
        yield Change("The catch in its new fleets", partial(_with_fleets, new=new, revised=after))
    else:
        for fleet in before.fleets:
            if differ(_fitted_data(fleet), _fitted_data(revised_fleets[fleet.name])):
                yield Change(f"Revised data of {fleet.name}", partial(_with_data, source=revised_fleets[fleet.name]))

    revised_surveys = _by_name(after.surveys)
    for survey in before.surveys:
        if survey.name in revised_surveys and differ(_fitted_data(survey), _fitted_data(revised_surveys[survey.name])):
            make = partial(_with_data, source=revised_surveys[survey.name])
            yield Change(f"Revised data of {survey.name}", make, if_it_matters=not survey.use)
    for survey in _only_in(before.surveys, after.surveys):
        yield Change(f"Survey {survey.name} dropped", partial(_without_survey, new=new, name=survey.name))


def _new_years(old: Stage, new: Stage, first: int, last: int) -> Iterator[Change]:
    """The changes that add the years outside `first` to `last`: the catch and biology, and then each survey.

    All fleets come at once, as a year without its catch has no F to speak of.
    """
    is_new = (new.stock.years < first) | (new.stock.years > last)
    if not is_new.any():
        return
    name = f"Catch and biology of {spans(new.stock.years[is_new])}"
    yield Change(name, partial(_with_new_years, new=new.stock, is_new=is_new))
    for survey in new.stock.surveys:
        is_observed = is_new & ((survey.index.total > 0) | survey.index.is_sampled)
        if is_observed.any() and survey.name in _by_name(old.stock.surveys):
            name = f"{survey.name} in {spans(new.stock.years[is_observed])}"
            yield Change(name, partial(_with_data, source=survey), if_it_matters=not survey.use)


# Making a change


def _with_catch(fleet: Fleet, other: Fleet) -> Fleet:
    return replace(fleet, catch=other.catch, discards=other.discards, release=other.release)


def _with_data(stage: Stage, source: Fleet | Survey) -> Stage:
    """The stage with this source's observations, under the stage's own settings for it."""
    stock = stage.stock
    if isinstance(source, Fleet):
        fleets = [_with_catch(fleet, source) if fleet.name == source.name else fleet for fleet in stock.fleets]
        return stage.with_stock(fleets=tuple(fleets))
    surveys = [
        replace(survey, index=source.index) if survey.name == source.name else survey for survey in stock.surveys
    ]
    return stage.with_stock(surveys=tuple(surveys))


def _with_fleets(stage: Stage, new: Stage, revised: Stock) -> Stage:
    """The stage with the `revised` stock's fleets and their blocks, and with the `new` stage's settings for them."""
    blocks = dict(stage.stock.blocks)
    for fleet in revised.fleets:
        blocks.update({name: revised.blocks[name] for name in fleet.blocks})
    stage = stage.with_stock(revised, fleets=revised.fleets, blocks=blocks)
    return stage.with_settings(new, ("fleets",))


def _without_survey(stage: Stage, new: Stage, name: str) -> Stage:
    """The stage without this survey or its settings."""
    surveys = tuple(survey for survey in stage.stock.surveys if survey.name != name)
    return stage.with_stock(surveys=surveys).with_settings(new, ("surveys", name))


def _with_survey(stage: Stage, new: Stage, survey: Survey) -> Stage:
    """The stage with one of the `new` stage's surveys, its block and its settings."""
    blocks = {**stage.stock.blocks, survey.block: new.stock.blocks[survey.block]}
    stage = stage.with_stock(new.stock, surveys=(*stage.stock.surveys, survey), blocks=blocks)
    return stage.with_settings(new, ("surveys", survey.name))


def _with_new_years(stage: Stage, new: Stock, is_new: np.ndarray) -> Stage:
    """The stage with the `new` stock's years, catch and biology.

    The surveys have nothing yet in the years that `is_new` flags, and each fleet's nearest selectivity block is
    extended to them. Earlier steps have revised the shared years already, and taken out the surveys that are dropped.
    """
    old = stage.stock
    nearest_old_year = np.clip(new.years - old.first_year, 0, len(old.years) - 1)  # [new years], as positions
    fleets = []
    for fleet in old.fleets:
        blocks = tuple(fleet.blocks[year] for year in nearest_old_year)
        fleets.append(replace(_with_catch(fleet, _by_name(new.fleets)[fleet.name]), blocks=blocks))
    surveys = []
    for survey in old.surveys:
        index = _by_name(new.surveys)[survey.name].index
        surveys.append(replace(survey, index=_blanked(index, is_new)))
    biology = {}
    for field_names in _BIOLOGY.values():
        biology.update({field: getattr(new, field) for field in field_names})
    return stage.with_stock(new, first_year=new.first_year, fleets=tuple(fleets), surveys=tuple(surveys), **biology)


def _blanked(series: Series, is_blank: np.ndarray) -> Series:
    """The series without its observations in the years that `is_blank` flags."""
    lengths = series.lengths
    if lengths is not None:
        counts = np.where(is_blank[:, None], np.nan, lengths.counts)
        lengths = lengths.with_aged(lambda aged: np.where(is_blank[:, None, None], 0.0, aged), counts=counts)
    total = np.where(is_blank, np.nan, series.total)
    at_age = np.where(is_blank[:, None], np.nan, series.at_age)
    return replace(series, total=total, at_age=at_age, lengths=lengths)
