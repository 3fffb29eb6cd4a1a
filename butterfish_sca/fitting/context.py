"""What is known when a run's parameters are declared, and the bounds that they share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.guesses import Guess, rough_guess
from butterfish_sca.data.stock import Block
from butterfish_sca.fitting.layout import Layout
from butterfish_sca.fitting.samples import Samples

RATE = (1e-8, 50.0)
SD = (1e-3, 10.0)  # below this a process is as good as absent, and rounding spoils the Hessian
RHO = (-0.9999, 0.9999)
STEP = (float(np.exp(-15)), float(np.exp(15)))
BOTH = "lower upper"


@dataclass(frozen=True)
class Context:
    config: schema.Config
    inputs: Inputs
    layout: Layout
    samples: Samples
    active: np.ndarray  # [years]
    stepped: np.ndarray  # [removers]: whether its rate is ASAP3's, a first value and steps
    guess: Guess

    def phased(self, name: str) -> dict[str, Any]:
        """Whether ASAP3 estimates this kind of parameter, and in which phase."""
        phase = int(self.inputs.stock.asap3[f"phase_{name}"]) if self.layout.structure.asap3 else 1
        return {"free": phase > 0, "phase": abs(phase)}

    def start(self, name: str, from_data: np.ndarray) -> np.ndarray:
        """ASAP3's objective starts from the file's guess, as ASAP3 does, unless the file says not to."""
        settings = self.inputs.stock.asap3
        if not self.layout.structure.asap3 or (settings["ignore_guesses"] and self.phased(name)["free"]):
            return from_data
        return settings[f"guess_{name}"]


def data_guess(config: schema.Config, inputs: Inputs, samples: Samples) -> Guess:
    ages = np.arange(1, len(inputs.stock.ages) + 1)

    def curve(block: Block) -> np.ndarray:
        if block.form == "by-age":
            return np.where(block.phase < 0, block.value, np.clip(block.value, 0.05, 1))
        rising = 0.5 + 0.5 * np.tanh((ages - block.value[0]) / (2 * block.value[1]))
        return 1 - rising if block.form == "decreasing-logistic" else rising

    sources = [*(r.name for r in inputs.removers), *(s.name for s in inputs.stock.surveys)]
    curves = {
        name: curve(samples.blocks[blocks[0]]) for name, blocks in zip(sources, inputs.blocks_by_year, strict=True)
    }
    known = {
        name: s.q.value
        for name, s in config.surveys.items()
        if s.q.value and (s.q.fixed or s.q.prior_cv) and name in curves
    }
    return rough_guess(inputs.stock, curves, known)
