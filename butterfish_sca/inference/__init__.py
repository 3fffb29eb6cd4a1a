"""The Laplace approximation, optimisers, the delta method and the sampler. Nothing here knows of fish."""

from butterfish_sca.runtime import jax_setup as jax_setup
