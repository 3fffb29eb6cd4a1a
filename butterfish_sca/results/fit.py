"""What fits and studies return. Plain data: reading or plotting a result needs no JAX."""

import html
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from butterfish_sca.errors import InputError
from butterfish_sca.results import staleness
from butterfish_sca.results.draws import Draws
from butterfish_sca.results.numbers import number
from butterfish_sca.results.words import formats, headline

if TYPE_CHECKING:
    from butterfish_sca.config.run import Run

# What code may raise when a value is missing, or is not of the kind that it expects.
SIGNS_OF_DAMAGE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, AssertionError)

# The columns of two tables that not every method has, with their types.
_PARAMETER_COLUMNS = {"name": str, "estimate": float, "se": float, "lower": float, "upper": float, "status": str}
_REFERENCE_POINT_COLUMNS = {"name": str, "estimate": float, "cv": float, "lower": float, "upper": float}


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of a diagnostic, a projection, a comparison or an estimator."""

    kind: str
    tables: Mapping[str, pd.DataFrame]
    summary: Mapping[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    _fit: "Fit | None" = None  # the fit that it is a study of
    _draws: Draws | None = None  # of a posterior
    _stocks: Mapping[str, "Study"] = field(default_factory=dict)  # of a joint fit: each stock's own part
    _outdated_by: str = ""  # what it rests on that has since been done anew; see `staleness`

    @property
    def table(self) -> pd.DataFrame:
        """The main table, which is the first of `tables`."""
        return next(iter(self.tables.values()))

    def __repr__(self) -> str:
        return f"<Study {self.kind}: tables {', '.join(self.tables)}>"

    def __str__(self) -> str:
        lines = [repr(self)]
        if self.tables:
            lines.append(self.table.to_string(**formats(self.table), max_rows=60))
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        table = self.table.to_html(**formats(self.table), max_rows=24) if self.tables else ""
        return _warnings_as_html(self.warnings) + table


class Origin(NamedTuple):
    """What a fit was made from, and all that a study needs to rebuild it."""

    run: "Run"
    estimates: Mapping[str, Any]  # the optimum by name; see docs/outputs.md
    device: str | None = None
    is_loaded: bool = False  # from a file, which anyone may have written


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A fitted assessment. `tables` and `summary` hold what the output folder's CSV files and summary.json do."""

    _own: Study  # the tables and summary of the fit itself
    _origin: Origin
    _studies: Mapping[str, Study] = field(default_factory=dict)  # by kind

    @property
    def _parts(self) -> list[Study]:
        return [self._own, *self._studies.values()]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of the fit and of its studies, by name."""
        tables: dict[str, pd.DataFrame] = {}
        for part in self._parts:
            tables.update(part.tables)
        return tables

    @property
    def summary(self) -> dict[str, Any]:
        """The single values of the fit and of its studies, with the warnings and notices."""
        summary: dict[str, Any] = {}
        for part in self._parts:
            summary.update(part.summary)
        if self._own._stocks:
            summary["stocks"] = {name: stock.summary for name, stock in self.stocks.items()}
        return summary | {"warnings": self.warnings, "notices": self.notices}

    @property
    def warnings(self) -> list[str]:
        """The reasons why a result may be wrong."""
        return [text for part in self._parts for text in part.warnings]

    @property
    def notices(self) -> list[str]:
        """What was done with the input."""
        return list(dict.fromkeys(text for part in self._parts for text in part.notices))

    @property
    def converged(self) -> bool:
        """Whether its numbers can be used."""
        return bool(self._own.summary["converged"])

    @property
    def nll(self) -> float:
        """The negative log-likelihood. It is NaN if the method has none."""
        nll = self._own.summary.get("nll")
        return math.nan if nll is None else float(nll)

    @property
    def timeseries(self) -> pd.DataFrame:
        """SSB, F and recruitment by year, with whatever else the method gives."""
        return self._own.tables["timeseries"]

    @property
    def parameters(self) -> pd.DataFrame:
        """The parameters, on their natural scale. It has no rows if the method has none."""
        return self._table_or_empty("parameters", _PARAMETER_COLUMNS)

    @property
    def reference_points(self) -> pd.DataFrame:
        """The reference points. It has no rows if the method gives none."""
        return self._table_or_empty("reference_points", _REFERENCE_POINT_COLUMNS)

    def _table_or_empty(self, name: str, columns: Mapping[str, type]) -> pd.DataFrame:
        if name in self._own.tables:
            return self._own.tables[name]
        return pd.DataFrame(columns=list(columns)).astype(columns)

    @cached_property
    def stocks(self) -> dict[str, "Fit"]:
        """Each stock's own results, by name, as a fit of one stock has them. It is empty unless the fit is joint."""
        if not self._own._stocks:
            return {}
        from butterfish_sca.config.stocks import stock_runs

        runs = stock_runs(self._origin.run)
        stocks = {}
        for name, stock_part in self._own._stocks.items():
            studies = {kind: study._stocks[name] for kind, study in self._studies.items() if name in study._stocks}
            stocks[name] = Fit(stock_part, Origin(runs[name], {}), studies)
        return stocks

    def including(self, *studies: Study) -> "Fit":
        """This fit with the studies' tables, for saving and reporting. A study replaces an earlier one of its kind."""
        for study in studies:
            if study._fit is None or study._fit._origin.estimates != self._origin.estimates:
                raise InputError(f"this {study.kind} study is not one of this fit")
        added = {study.kind: study for study in studies}
        together = {**self._studies, **added}
        kept = {kind: staleness.checked(study, self._studies, together) for kind, study in self._studies.items()}
        return replace(self, _studies={**kept, **added})

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT CONVERGED"
        nll = "" if math.isnan(self.nll) else f", nll {self.nll:.3f}"
        return f"<Fit {self.summary['name']}: {verdict}{nll}>"

    def _repr_html_(self) -> str:
        pieces = [f"<h4>{html.escape(self.summary['name'])}</h4>"]
        pieces += [f"<p>{html.escape(line)}</p>" for line in headline(self.summary)]
        pieces.append(_warnings_as_html(self.warnings))
        if len(self.reference_points):
            pieces.append(self.reference_points.to_html(index=False, float_format=number))
        recent = self.timeseries.groupby("stock").tail(1) if self.stocks else self.timeseries.tail(5)
        columns = ["stock", "year", "ssb", "ssb_cv", "f", "f_cv", "recruitment", "recruitment_cv", "m2"]
        pieces.append(recent.filter(columns).to_html(index=False, float_format=number))
        return "".join(pieces)


# The package's own way into fits and studies. These are functions so that they stay off the classes' public face.


def origin(fit: Fit) -> Origin:
    """The run and the estimates that the fit was made from."""
    return fit._origin


def parts(fit: Fit) -> list[Study]:
    """The part that holds the fit's own tables, and then each of its studies."""
    return fit._parts


@contextmanager
def blaming(fit: Fit, errors: tuple[type[Exception], ...] = SIGNS_OF_DAMAGE) -> Iterator[None]:
    """Within this, any of these `errors` is taken as a fault in the file that the fit was loaded from, if it was.

    Not all of a saved fit can be checked when it is opened. Put this only around code that reads what the file held.
    """
    try:
        yield
    except errors as error:
        if isinstance(error, InputError) or not fit._origin.is_loaded:
            raise
        cause = f"{type(error).__name__}: {error}"
        raise InputError(
            f"{fit._origin.run.label}: this saved fit can't be used, and may be damaged ({cause})"
        ) from error


def on_device(fit: Fit, device: str | None) -> Fit:
    """The same fit, whose studies will run on this device."""
    return replace(fit, _origin=fit._origin._replace(device=device))


def study_of(
    fit: Fit,
    kind: str,
    tables: Mapping[str, pd.DataFrame],
    summary: Mapping[str, Any],
    warnings: Sequence[str],
    notices: Sequence[str] = (),
) -> Study:
    """A study that remembers its fit, and so can be saved with it."""
    return Study(kind, tables, summary, list(warnings), list(notices), fit)


def joined(kind: str, stocks: Mapping[str, Study], stacked: Collection[str], fit: Fit | None = None) -> Study:
    """One study of several stocks, from each one's own. The tables to be `stacked` get a column for the stock."""
    tables = {}
    for table_name in stacked:
        by_stock = {name: study.tables[table_name] for name, study in stocks.items() if table_name in study.tables}
        if by_stock:
            tables[table_name] = pd.concat(by_stock, names=["stock"]).reset_index(level=0).reset_index(drop=True)
    warnings = _merged_messages({name: study.warnings for name, study in stocks.items()})
    notices = _merged_messages({name: study.notices for name, study in stocks.items()})
    summary = {"stocks": {name: study.summary for name, study in stocks.items()}}
    return Study(kind, tables, summary, warnings, notices, fit, _stocks=dict(stocks))


def _merged_messages(by_stock: Mapping[str, list[str]]) -> list[str]:
    """The messages that all stocks share, said once; and then the others, each after its stock's name."""
    shared = next(iter(by_stock.values()), [])
    for texts in by_stock.values():
        shared = [text for text in shared if text in texts]
    merged = list(shared)
    for name, texts in by_stock.items():
        merged += [f"{name}: {text}" for text in texts if text not in shared]
    return merged


def stocks_of(result: Fit | Study) -> Mapping[str, Fit | Study]:
    """Each stock's part of the result, by name. There are none unless it is of a joint fit."""
    return result.stocks if isinstance(result, Fit) else result._stocks


def studied(study: Study) -> Fit | None:
    """The fit that it is a study of."""
    return study._fit


def with_its_fit(study: Study) -> Fit:
    """The study's fit, including the study. That fit may hold further studies that this one needed."""
    if study._fit is None:
        raise InputError(f"this {study.kind} study is not one of a fit")
    return study._fit.including(study)


def is_same_fit(first: Fit, second: Fit) -> bool:
    """Whether the same versions made both from the same run, and found the same optimum."""
    return (
        first._origin.estimates.get("parameters") == second._origin.estimates.get("parameters")
        and first._origin.run.digest == second._origin.run.digest
        and first.summary["versions"] == second.summary["versions"]
    )


def with_studies_of(fit: Fit, other: Fit, but_not: Collection[str]) -> Fit:
    """The fit with the studies of `other`, which is the same fit as it was saved elsewhere.

    Where both have a kind of study, that of `other` is taken, unless the kind is in `but_not`.
    """
    taken = {kind: study for kind, study in other._studies.items() if kind not in but_not or kind not in fit._studies}
    together = {**fit._studies, **taken}
    checked = {}
    for kind, study in together.items():
        made_beside = other._studies if kind in taken else fit._studies
        checked[kind] = staleness.checked(study, made_beside, together)
    return replace(fit, _studies=checked)


def stale_studies(fit: Fit) -> dict[str, str]:
    """The kinds of the fit's stale studies, each with what has been done anew since it was made."""
    return {kind: study._outdated_by for kind, study in fit._studies.items() if study._outdated_by}


def without_studies(fit: Fit, kinds: Collection[str]) -> Fit:
    """The fit without its studies of these kinds."""
    return replace(fit, _studies={kind: study for kind, study in fit._studies.items() if kind not in kinds})


def overfished_below(summary: Mapping[str, Any]) -> float:
    """The share of its target below which SSB is overfished. Fits that were saved without it all used a half."""
    return float(summary.get("overfished_below", 0.5))


def draws_of(result: Fit | Study) -> Draws | None:
    """The draws of the result's posterior, if it has one."""
    study = result._studies.get("posterior") if isinstance(result, Fit) else result
    return study._draws if study else None


def _warnings_as_html(warnings: list[str]) -> str:
    return "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in warnings)
