"""Figures of a posterior."""

from matplotlib.figure import Figure

from butterfish_sca.report.style import BLUE, VERMILION, Source, band, finish, groups, legend_below, panels


def beside_the_fit(source: Source) -> Figure:
    posterior, fitted = source["posterior_timeseries"], source["timeseries"]
    names = [name for name in ("ssb", "f", "recruitment", "m2") if name in posterior]
    figure, axes = panels(len(names), height=2.2, share_x=True)
    for each, name in zip(axes, names, strict=True):
        band(each, posterior, name, colour=BLUE, label="Posterior median")
        each.set_ylim(each.get_ylim())
        each.plot(fitted["year"], fitted[name], color=VERMILION, label="The fit")
        for side, label in (("lower", "Its interval, by the delta method"), ("upper", None)):
            each.plot(fitted["year"], fitted[f"{name}_{side}"], ":", color=VERMILION, linewidth=1, label=label)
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
