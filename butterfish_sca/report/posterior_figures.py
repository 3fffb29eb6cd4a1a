"""Figures of a posterior."""

from matplotlib.figure import Figure

from butterfish_sca.report.style import BLUE, VERMILION, Source, band, finish, groups, legend_below, note, panels


def beside_the_fit(source: Source) -> Figure:
    posterior, fitted = source["posterior_timeseries"], source["timeseries"]
    names = [name for name in ("ssb", "f", "recruitment", "m2") if name in posterior]
    figure, axes = panels(len(names), height=2.2, share_x=True)
    for each, name in zip(axes, names, strict=True):
        band(each, posterior, name, colour=BLUE, label="Posterior median")

        each.plot(fitted["year"], fitted[name], color=VERMILION, label="The fit")
        top = 4 * fitted[name].max()
        for side, label in (("lower", "Its interval, by the delta method"), ("upper", None)):
            edge = fitted[f"{name}_{side}"]
            each.plot(fitted["year"], edge.where(edge <= top), ":", color=VERMILION, linewidth=1, label=label)
        if edge.max() > top:
            note(each, "The fit's interval is left out where it is far above this panel")
        finish(each, "Year" if name == names[-1] else "", source.label(name))
    legend_below(figure, axes[0])
    return figure


def trace(source: Source) -> Figure:
    table, year = source["posterior_trace"], source["timeseries"]["year"].iloc[-1]
    labels = {name: (source.label(name), f"In {year}") for name in ("ssb", "f", "recruitment")} | {
        "b_spr": (source.label("b_spr"), ""),
        "nll": ("Negative log density", ""),
        "slowest": ("Slowest parameter", source.summary["posterior"]["slowest"]),
    }
    figure, axes = panels(len(labels), 2, height=2.2)
    for each, (name, (label, title)) in zip(axes, labels.items(), strict=True):
        for chain, own, look in groups(table, "chain"):
            each.plot(own["draw"], own[name], linewidth=0.5, alpha=0.8, color=look["color"], label=f"Chain {chain}")
        finish(each, "Draw", label, title, from_zero=False)
    legend_below(figure, axes[0], 6)
    return figure
