"""What fits and studies return. Plain data: reading or plotting a result needs no JAX."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from butterfish_sca.errors import InputError

if TYPE_CHECKING:
    from butterfish_sca.config.run import Run

OVERFISHED_BELOW = 0.5  # SSB over its reference point


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of a diagnostic, a projection, a comparison or an estimator."""

    kind: str
    tables: Mapping[str, pd.DataFrame]
    summary: Mapping[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    _fit: "Fit | None" = None  # the fit that it is a study of

    @property
    def table(self) -> pd.DataFrame:
        """The main table, which is the first of `tables`."""
        return next(iter(self.tables.values()))

    def __repr__(self) -> str:
        return f"<Study {self.kind}: tables {', '.join(self.tables)}>"

    def _repr_html_(self) -> str:
        return _messages(self.warnings) + self.table.to_html(index=False, max_rows=24, float_format=number)


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A fitted assessment. `tables` and `summary` hold what the output folder's CSV files and summary.json do."""

    _own: Study
    _run: "Run"
    _estimates: Mapping[str, Any]  # the optimum by name; see docs/outputs.md
    _studies: Mapping[str, Study] = field(default_factory=dict)
    _device: str | None = None

    @property
    def _parts(self) -> list[Study]:
        return [self._own, *self._studies.values()]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for part in self._parts for name, table in part.tables.items()}

    @property
    def summary(self) -> dict[str, Any]:
        merged = {key: value for part in self._parts for key, value in part.summary.items()}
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

    def _study(
        self,
        kind: str,
        tables: Mapping[str, pd.DataFrame],
        summary: Mapping[str, Any],
        warnings: list[str],
        notices: Sequence[str] = (),
    ) -> Study:
        return Study(kind, tables, summary, warnings, list(notices), self)

    def including(self, *studies: Study) -> "Fit":
        """This fit with the studies' tables, for saving and reporting. A study replaces an earlier one of its kind."""
        for study in studies:
            if study._fit is None or study._fit._estimates != self._estimates:
                raise InputError(f"this {study.kind} study is not one of this fit")
        return replace(self, _studies={**self._studies, **{study.kind: study for study in studies}})

    def __repr__(self) -> str:
        return f"<Fit {self.summary['name']}: {'converged' if self.converged else 'NOT CONVERGED'}, nll {self.nll:.3f}>"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in headline(self.summary))
        recent = self.timeseries.filter(
            ["year", "ssb", "ssb_cv", "f", "f_cv", "recruitment", "recruitment_cv", "m2"]
        ).tail(5)
        tables = "".join(t.to_html(index=False, float_format=number) for t in (self.reference_points, recent))
        return f"<h4>{html.escape(self.summary['name'])}</h4>{lines}{_messages(self.warnings)}{tables}"


def _messages(warnings: list[str]) -> str:
    return "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in warnings)


def number(value: float | None) -> str:
    """Three significant digits, or whole numbers from a hundred up."""
    if value is None or pd.isna(value):
        return "n/a"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def headline(summary: Mapping[str, Any]) -> list[str]:
    """Convergence and stock status in plain words."""
    facts = (
        f"nll {summary['nll']:.3f}, {summary['n_parameters']} parameters, largest gradient "
        f"{summary['max_gradient']:.1e}"
    )
    if not summary["converged"]:
        return [f"The fit did NOT converge ({facts}). Do not use its numbers for advice."]
    status, points = summary["status"], summary["reference_points"]
    percent, unit, year = f"{summary['spr_percent']:g}%", summary["units"]["biomass"], status["year"]
    lines = [f"The fit converged ({facts})."]
    if points["f_spr"] is None:
        return [*lines, f"F{percent} can't be reached, so the stock's status is unknown."]

    def ratio(name: str) -> str:
        return (
            f"{number(status[name])} (95% interval {number(status[f'{name}_lower'])} to "
            f"{number(status[f'{name}_upper'])})"
        )

    return [
        *lines,
        f"In {year} the stock was {'' if status['overfished'] else 'not '}overfished, "
        f"and overfishing was {'' if status['overfishing'] else 'not '}occurring.",
        f"F{percent} = {number(points['f_spr'])}; F in {year} was {number(status['f'])}, a ratio of "
        f"{ratio('f_over_f_spr')}.",
        f"B{percent} = {number(points['b_spr'])} {unit}; SSB in {year} was {number(status['ssb'])} {unit}, "
        f"a ratio of {ratio('ssb_over_b_spr')}.",
    ]
