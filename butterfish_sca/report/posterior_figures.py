"""Figures of a posterior."""

from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.sketch import Sketch
from butterfish_sca.report.style import BLUE, HIGHEST_BAND, VERMILION, band, groups, label_axes, new_figure


def beside_the_fit(data: FigureData) -> Sketch:
    """The posterior's series with their intervals, and the fit's over them."""
    posterior = data["posterior_timeseries"]
    fitted = data["timeseries"]
    names = [name for name in ("ssb", "f", "recruitment", "m2") if name in posterior]
    figure, panels = new_figure(len(names), height=2.2, share_x=True)
    for panel, name in zip(panels, names, strict=True):
        band(panel, posterior, name, colour=BLUE, label="Posterior median")
        panel.line(fitted["year"], fitted[name], VERMILION, "The fit")
        top = HIGHEST_BAND * fitted[name].max()
        lower = fitted[f"{name}_lower"]
        upper = fitted[f"{name}_upper"]
        label = "Its interval, by the delta method"
        panel.line(fitted["year"], lower.where(lower <= top), VERMILION, label, dashes=":", width=1)
        panel.line(fitted["year"], upper.where(upper <= top), VERMILION, dashes=":", width=1)
        if upper.max() > top:
            panel.notes.append("The fit's interval is left out where it is far above this panel")
        label_axes(panel, "Year", data.label(name))
    figure.keys = panels[0].keys
    return figure


def trace(data: FigureData) -> Sketch:
    """Each chain's draws of the main quantities, and of the parameter that mixes most slowly."""
    in_last_year = f"In {data['timeseries']['year'].iloc[-1]}"
    labels_and_titles = {
        "ssb": (data.label("ssb"), in_last_year),
        "f": (data.label("f"), in_last_year),
        "recruitment": (data.label("recruitment"), in_last_year),
        "b_spr": (data.label("b_spr"), ""),
        "nll": ("Negative log density", ""),
        "slowest": ("Slowest parameter", data.summary["posterior"]["slowest"]),
    }
    figure, panels = new_figure(len(labels_and_titles), 2, height=2.2)
    for panel, (name, (label, title)) in zip(panels, labels_and_titles.items(), strict=True):
        for chain, rows, look in groups(data["posterior_trace"], "chain"):
            panel.line(rows["draw"], rows[name], look["colour"], f"Chain {chain}", width=0.5, alpha=0.8)
        label_axes(panel, "Draw", label, title, from_zero=False)
    figure.keys = panels[0].keys
    return figure
