"""What fits and studies return. Plain data: reading or plotting a result needs no JAX."""

import html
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
        table = [self.table.to_string(**formats(self.table), max_rows=60)] if self.tables else []
        return "\n".join([repr(self), *table, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        table = self.table.to_html(**formats(self.table), max_rows=24) if self.tables else ""
        return _messages(self.warnings) + table


class Origin(NamedTuple):
    """What a fit was made from, and all that a study needs to rebuild it."""

    run: "Run"
    estimates: Mapping[str, Any]  # the optimum by name; see docs/outputs.md
    device: str | None = None
    is_loaded: bool = False  # from a file, which anyone may have written


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A fitted assessment. `tables` and `summary` hold what the output folder's CSV files and summary.json do."""

    _own: Study
    _origin: Origin
    _studies: Mapping[str, Study] = field(default_factory=dict)

    @property
    def _parts(self) -> list[Study]:
        return [self._own, *self._studies.values()]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for part in self._parts for name, table in part.tables.items()}

    @property
    def summary(self) -> dict[str, Any]:
        merged = {key: value for part in self._parts for key, value in part.summary.items()}
        if self._own._stocks:
            merged["stocks"] = {name: own.summary for name, own in self.stocks.items()}
        return merged | {"warnings": self.warnings, "notices": self.notices}

    @property
    def warnings(self) -> list[str]:
        return [text for part in self._parts for text in part.warnings]

    @property
    def notices(self) -> list[str]:
        return list(dict.fromkeys(text for part in self._parts for text in part.notices))

    @property
    def converged(self) -> bool:
        return bool(self._own.summary["converged"])

    @property
    def nll(self) -> float:
        return float(self._own.summary["nll"])

    @property
    def timeseries(self) -> pd.DataFrame:
        return self._own.tables["timeseries"]

    @property
    def parameters(self) -> pd.DataFrame:
        return self._own.tables["parameters"]

    @property
    def reference_points(self) -> pd.DataFrame:
        return self._own.tables["reference_points"]

    @cached_property
    def stocks(self) -> dict[str, "Fit"]:
        """Of a joint fit: each stock's own results, by name, as a fit of one stock has them."""
        if not self._own._stocks:
            return {}
        from butterfish_sca.config.stocks import stock_runs

        runs = stock_runs(self._origin.run)
        return {
            name: Fit(
                own,
                Origin(runs[name], {}),
                {kind: study._stocks[name] for kind, study in self._studies.items() if name in study._stocks},
            )
            for name, own in self._own._stocks.items()
        }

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
        return f"<Fit {self.summary['name']}: {'converged' if self.converged else 'NOT CONVERGED'}, nll {self.nll:.3f}>"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in headline(self.summary))
        columns = ["stock", "year", "ssb", "ssb_cv", "f", "f_cv", "recruitment", "recruitment_cv", "m2"]
        recent = (self.timeseries.groupby("stock").tail(1) if self.stocks else self.timeseries.tail(5)).filter(columns)
        tables = "".join(t.to_html(index=False, float_format=number) for t in (self.reference_points, recent))
        return f"<h4>{html.escape(self.summary['name'])}</h4>{lines}{_messages(self.warnings)}{tables}"


# The package's own way into fits and studies. These are functions so that they stay off the classes' public face.


def origin(fit: Fit) -> Origin:
    return fit._origin


def parts(fit: Fit) -> list[Study]:
    """Its own tables, and then each study's."""
    return fit._parts


@contextmanager
def blaming(fit: Fit) -> Iterator[None]:
    """Not all of a saved fit can be checked when it is opened, so what then goes wrong with it is bad input."""
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, AssertionError) as error:
        if isinstance(error, InputError) or not fit._origin.is_loaded:
            raise
        cause = f"{type(error).__name__}: {error}"
        raise InputError(
            f"{fit._origin.run.label}: this saved fit can't be used, and may be damaged ({cause})"
        ) from error


def on_device(fit: Fit, device: str | None) -> Fit:
    return replace(fit, _origin=fit._origin._replace(device=device))


def study_of(
    fit: Fit,
    kind: str,
    tables: Mapping[str, pd.DataFrame],
    summary: Mapping[str, Any],
    warnings: Sequence[str],
    notices: Sequence[str] = (),
) -> Study:
    return Study(kind, tables, summary, list(warnings), list(notices), fit)


def joined(kind: str, stocks: Mapping[str, Study], stacked: Collection[str], fit: Fit | None = None) -> Study:
    """One study of several stocks, from each one's own. The tables to be `stacked` get a column for the stock."""
    tables = {}
    for key in stacked:
        if found := {name: own.tables[key] for name, own in stocks.items() if key in own.tables}:
            tables[key] = pd.concat(found, names=["stock"]).reset_index(level=0).reset_index(drop=True)

    def said(texts: Mapping[str, list[str]]) -> list[str]:
        """What all say is said once."""
        shared = [text for text in next(iter(texts.values()), []) if all(text in each for each in texts.values())]
        return shared + [f"{name}: {text}" for name, each in texts.items() for text in each if text not in shared]

    warnings = said({name: own.warnings for name, own in stocks.items()})
    notices = said({name: own.notices for name, own in stocks.items()})
    summary = {"stocks": {name: own.summary for name, own in stocks.items()}}
    return Study(kind, tables, summary, warnings, notices, fit, _stocks=dict(stocks))


def stocks_of(result: Fit | Study) -> Mapping[str, Fit | Study]:
    """Empty unless it is of a joint fit."""
    return result.stocks if isinstance(result, Fit) else result._stocks


def studied(study: Study) -> Fit | None:
    """The fit that it is a study of."""
    return study._fit


def with_its_fit(study: Study) -> Fit:
    """Which may hold further studies that this one needed."""
    if study._fit is None:
        raise InputError(f"this {study.kind} study is not one of a fit")
    return study._fit.including(study)


def is_same_fit(first: Fit, second: Fit) -> bool:
    (run, estimates, *_), other = first._origin, second._origin
    is_same_optimum = estimates.get("parameters") == other.estimates.get("parameters")
    return (
        is_same_optimum and run.digest == other.run.digest and first.summary["versions"] == second.summary["versions"]
    )


def with_studies_of(fit: Fit, other: Fit, but_not: Collection[str]) -> Fit:
    """Those of the same fit as it was saved elsewhere."""
    theirs = {kind: study for kind, study in other._studies.items() if kind not in but_not or kind not in fit._studies}
    together = {**fit._studies, **theirs}
    checked = {
        kind: staleness.checked(study, other._studies if kind in theirs else fit._studies, together)
        for kind, study in together.items()
    }
    return replace(fit, _studies=checked)


def stale_studies(fit: Fit) -> dict[str, str]:
    """By kind, with what has been done anew since each was made."""
    return {kind: study._outdated_by for kind, study in fit._studies.items() if study._outdated_by}


def without_studies(fit: Fit, kinds: Collection[str]) -> Fit:
    return replace(fit, _studies={kind: study for kind, study in fit._studies.items() if kind not in kinds})


def overfished_below(summary: Mapping[str, Any]) -> float:
    """SSB over its reference point. Fits that were saved without it all used a half."""
    return float(summary.get("overfished_below", 0.5))


def draws_of(result: Fit | Study) -> Draws | None:
    study = result._studies.get("posterior") if isinstance(result, Fit) else result
    return study._draws if study else None


def _messages(warnings: list[str]) -> str:
    return "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in warnings)
