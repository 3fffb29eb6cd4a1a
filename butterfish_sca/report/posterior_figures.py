"""Figures of a posterior."""

from butterfish_sca.report.drawing.sketch import Sketch
from butterfish_sca.report.style import BLUE, VERMILION, Source, band, finish, groups, panels


def beside_the_fit(source: Source) -> Sketch:
    posterior, fitted = source["posterior_timeseries"], source["timeseries"]
    names = [name for name in ("ssb", "f", "recruitment", "m2") if name in posterior]
    figure, axes = panels(len(names), height=2.2, share_x=True)
    for each, name in zip(axes, names, strict=True):
        band(each, posterior, name, colour=BLUE, label="Posterior median")
        each.line(fitted["year"], fitted[name], VERMILION, "The fit")
        top = 4 * fitted[name].max()
        for side, label in (("lower", "Its interval, by the delta method"), ("upper", "")):
            edge = fitted[f"{name}_{side}"]
            each.line(fitted["year"], edge.where(edge <= top), VERMILION, label, dashes=":", width=1)
        if edge.max() > top:
            each.notes.append("The fit's interval is left out where it is far above this panel")
        finish(each, "Year", source.label(name))
    figure.keys = axes[0].keys
    return figure


def trace(source: Source) -> Sketch:
    table, year = source["posterior_trace"], source["timeseries"]["year"].iloc[-1]
    labels = {name: (source.label(name), f"In {year}") for name in ("ssb", "f", "recruitment")} | {
        "b_spr": (source.label("b_spr"), ""),
        "nll": ("Negative log density", ""),
        "slowest": ("Slowest parameter", source.summary["posterior"]["slowest"]),
    }
    figure, axes = panels(len(labels), 2, height=2.2)
    for each, (name, (label, title)) in zip(axes, labels.items(), strict=True):
        for chain, own, look in groups(table, "chain"):
            each.line(own["draw"], own[name], look["colour"], f"Chain {chain}", width=0.5, alpha=0.8)
        finish(each, "Draw", label, title, from_zero=False)
    figure.keys = axes[0].keys
    return figure
