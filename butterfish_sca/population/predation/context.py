"""Predation as context: M2 = 0 and the fit is left alone. The output sets consumption beside catch and biomass."""

from dataclasses import replace

from butterfish_sca.config import predators, schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import SelectivityBlocks
from butterfish_sca.population.context import Context
from butterfish_sca.population.predation.base import Mode, PredatorGroup


class ContextMode(Mode):
    name = "context"
    keys = {"consumption", "column", "consumption_multiplier"}

    def add_predators(
        self, run: Run, predation: schema.PredationSettings, inputs: Inputs, blocks: SelectivityBlocks
    ) -> Inputs:
        consumption = {}
        for entry in predators.predator_entries(run, predation, inputs):
            idle_keys = sorted(entry.settings.model_fields_set - self.keys)
            if idle_keys:
                run.files.note(
                    f'mode = "context" leaves the fit alone, so these keys of [{entry.key}] have no effect: '
                    f"{', '.join(idle_keys)}."
                )
            consumption[entry.name] = entry.consumption(needs_cv=False).total
        if predation.residual_mortality is not None:
            run.files.note('mode = "context" keeps the data\'s M, so residual_mortality has no effect.')
        return replace(inputs, consumption=consumption)

    def declare(self, context: Context, positions: list[int], may_integrate: bool) -> list[PredatorGroup]:
        return []
