"""report.html: one file that works offline. page.html is its template."""

import base64
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import jinja2

from butterfish_sca.config.run import toml_text
from butterfish_sca.report.catalogue import MODEL, FigureSpec
from butterfish_sca.report.headlines import bridge_headline, comparison_headline, fit_headline
from butterfish_sca.report.statement import statement
from butterfish_sca.report.tables import TABLES, ShownTable, shown_table
from butterfish_sca.results.fit import Fit, Study, origin, stocks_of

Figures = Mapping[str, tuple[FigureSpec, bytes]]  # by name, each with its PNG image

# Settings of projections and advice that say nothing, and so are not shown.
_BLANK_SETTINGS = [("share", 1.0), ("fleets", {}), ("stocks", {}), ("interim_catch", [])]


@dataclass
class PageSection:
    text: list[str] = field(default_factory=list)  # paragraphs
    tables: list[ShownTable] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)  # each is a caption, and an image in base 64


def page(result: Fit | Study, figures: Figures, notices: list[str], figures_by_stock: Mapping[str, Figures]) -> bytes:
    """The report of a fit, a comparison or a bridge. `notices` are shown after the result's own."""
    summary = result.summary
    sections = _sections(result, figures)
    for stock, stock_result in stocks_of(result).items():
        for heading, section in _sections(stock_result, figures_by_stock[stock]).items():
            sections[f"{stock}: {heading}"] = section

    if isinstance(result, Fit):
        title = f"{summary['name']}: stock assessment"
        headline = fit_headline(result)
        runs = {"Versions, settings and inputs": {**summary, "settings": _settings_as_run(result)}}
    elif result.kind == "bridge":
        title = f"{summary['name']}: from the old assessment to the new"
        headline = bridge_headline(result)
        runs = summary["runs"]
    else:
        title = f"{summary['name']}: comparison of runs"
        headline = comparison_headline(result)
        runs = summary["runs"]

    template_text = files(__package__).joinpath("page.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template_text)
    return template.render(
        title=title,
        headline=headline,
        converged=summary["converged"],
        warnings=result.warnings,
        notices=result.notices + notices,
        sections=sections,
        runs={name: run | {"settings": toml_text(run["settings"])} for name, run in runs.items()},
    ).encode()


def _sections(result: Fit | Study, figures: Figures) -> dict[str, PageSection]:
    """The sections by heading. Those with figures come first, in the figures' order."""
    tables = result.tables
    sections: dict[str, PageSection] = defaultdict(PageSection)
    for figure_spec, image in figures.values():
        sections[figure_spec.section].figures.append((figure_spec.caption, base64.b64encode(image).decode()))
    for name, table_spec in TABLES.items():
        has_rows = name in tables and len(tables[name]) > 0
        is_shown_by_stock = any(name in stock.tables for stock in stocks_of(result).values())
        if has_rows and not (is_shown_by_stock and "stock" in tables[name]):
            sections[table_spec.section].tables.append(shown_table(name, tables, result.summary))
    if isinstance(result, Fit):
        sections[MODEL].text = statement(result)
    return dict(sections)


def _settings_as_run(fit: Fit) -> dict[str, Any]:
    """The run file's settings, with what was projected or advised, which may have come from the command line."""
    settings = dict(origin(fit).run.settings)
    for key in ("projection", "advice", "system_points"):
        if key in fit.summary:
            settings[key] = _without_blanks(fit.summary[key])
    return settings


def _without_blanks(settings: Any) -> Any:
    if isinstance(settings, list):
        return [_without_blanks(item) for item in settings]
    if isinstance(settings, dict):
        return {key: _without_blanks(value) for key, value in settings.items() if (key, value) not in _BLANK_SETTINGS}
    return settings
