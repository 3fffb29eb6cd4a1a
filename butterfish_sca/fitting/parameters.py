"""Named parameters: where each sits in θ, its scale, its bounds, and whether it is estimated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from butterfish_sca.config.run import Run
from butterfish_sca.errors import suggest
from butterfish_sca.inference.trust_region import Box
from butterfish_sca.model.structure import Structure

LOG_OF_ZERO = -60.0  # stands for a rate or a selectivity of exactly zero
Link = Callable[[Any], Any]
# From the natural scale to θ's, back again, and the slope of the way back as a function of the natural value.
LINKS: dict[str, tuple[Link, Link, Link]] = {
    "log": (lambda v: np.log(v) if v else LOG_OF_ZERO, lambda x: np.exp(x) * (x > LOG_OF_ZERO), lambda v: v),
    "identity": (float, float, lambda v: 1.0),
    "atanh": (np.arctanh, np.tanh, lambda v: 1 - v**2),
    "logit": (logit, expit, lambda v: v * (1 - v)),
}


@dataclass(frozen=True)
class Parameter:
    """Values are in the model's units; users see value · scale + shift."""

    name: str
    position: int
    link: str
    value: float
    lower: float
    upper: float
    free: bool = True
    phase: int = 1
    limits: str = ""  # which bounds, of "lower upper", are real; the others only stop a runaway
    scale: float = 1.0
    shift: float = 0.0
    process: bool = False  # a deviation or correlation of a random process
    may_be_zero: bool = False
    cut: bool = False  # fixed only because its data are masked

    @property
    def allowed(self) -> tuple[float, float]:
        """The range in which a user may fix it, which can be wider than that searched."""
        if self.link != "log" or self.process:
            return self.lower, self.upper
        return 0.0 if self.may_be_zero else min(self.lower, 1e-20), self.upper if "upper" in self.limits else 1e30

    def to_theta(self, shown: float) -> float:
        return float(LINKS[self.link][0]((shown - self.shift) / self.scale))

    def shown(self, theta: float) -> float:
        return float(LINKS[self.link][1](theta)) * self.scale + self.shift

    def slope(self, theta: float) -> float:
        return float(LINKS[self.link][2](LINKS[self.link][1](theta))) * self.scale


class Parameters(dict[str, Parameter]):
    def __init__(self, structure: Structure) -> None:
        super().__init__()
        self.positions, self.size = structure.parameter_positions, structure.n_parameters

    def add(
        self,
        name: str,
        array: str,
        at: Any,
        link: str,
        value: float,
        bounds: tuple[float, float] | None = None,
        **more: Any,
    ) -> None:
        """Without `bounds`, a positive parameter may move by a factor of a million million either way."""
        lower, upper = bounds or (value * 1e-12, value * 1e12)
        self[name] = Parameter(name, int(self.positions[array][at]), link, float(value), lower, upper, **more)

    def apply(self, run: Run, is_peel: bool) -> None:
        """The run file's [parameters]: `start` frees a parameter at a value, and `fixed` holds it there."""
        for table in ("start", "fixed"):
            for name, shown in getattr(run.config.parameters, table).items():
                key = f"parameters.{table}.{name}"
                if is_peel and (name not in self or (table == "start" and self[name].cut)):
                    continue
                if name not in self:
                    raise run.fault(
                        key,
                        f"this model has no such parameter. {suggest(name, self)} parameters.csv of a fit lists them",
                    )
                old = self[name]
                value = (shown - old.shift) / old.scale
                low, high = old.allowed
                value = low if old.process and old.link == "log" and value == 0 else value
                slack = 1e-5 * abs(value)  # for a bound that we printed and the user copied
                if not low - slack <= value <= high + slack:
                    low, high = (bound * old.scale + old.shift for bound in (low, high))
                    raise run.fault(key, f"{shown:g} is outside this parameter's range, {low:.3g} to {high:.3g}")
                value = float(np.clip(value, low, high))
                lower, upper = min(old.lower, value or old.lower), max(old.upper, value)
                self[name] = replace(old, value=value, free=table == "start", lower=lower, upper=upper)

    @property
    def free(self) -> list[Parameter]:
        return sorted((p for p in self.values() if p.free), key=lambda p: p.position)

    def box(self) -> Box:
        free = self.free
        bounds = [[LINKS[p.link][0](getattr(p, side)) for p in free] for side in ("lower", "upper")]
        return Box(np.array([p.position for p in free], int), *np.array(bounds, float))

    def theta(self, shown: Mapping[str, float] | None = None) -> np.ndarray:
        """The starting θ, with the free parameters that `shown` names at those values."""
        theta = np.zeros(self.size)
        for p in self.values():
            theta[p.position] = (
                p.to_theta(shown[p.name]) if shown and p.free and p.name in shown else LINKS[p.link][0](p.value)
            )
        box = self.box()
        return box.moved(theta, np.zeros(len(box.free)))
