"""Drawing the random effects afresh."""

from jax import Array

from butterfish_sca.model import fields
from butterfish_sca.model.population import population, propagate
from butterfish_sca.model.structure import Arrays, Structure


def simulate_effects(structure: Structure, theta: Array, normals: Array, arrays: Arrays) -> list[Array]:
    """Each field's values, from standard `normals` laid out as u is."""
    parameters = structure.unpack_parameters(theta)
    effects = [
        fields.generate(fields.process(structure, number, parameters, arrays), own)
        for number, own in enumerate(structure.unpack_effects(normals))
    ]
    if structure.numbers != "none":
        # The field drawn is of deviations, and the effects are the log numbers that they lead to.
        state = population(structure, parameters, effects, arrays)
        deviations = effects[0].at[:, 0].add(state.log_recruitment_effect[1:])
        log_numbers = propagate(structure, arrays, state.curve, state.log_numbers[0], state.mortality.z, deviations)
        effects[0] = log_numbers[1:, : deviations.shape[1]]
    return effects
