"""The Laplace approximation, optimisers, the delta method and the sampler. Nothing here knows of fish.

    Here                          In TMB
    f(u, θ), `Laplace.joint`      what the template returns: the joint negative log-likelihood
    û, `mode`                     the random effects at the end of the inner optimisation
    H                             f's Hessian in u, `obj$env$spHess(random = TRUE)`
    `Likelihood.at`               `obj$fn` and `obj$gr` together
    `trust_region`, `optimum`     `nlminb`, and the Newton steps that follow it
    `hessian`                     `optimHess`
    `delta`                       `sdreport`
    `nuts`                        `tmbstan`

Subscripts are derivatives: f_u is f's gradient in u, and f_θu its second derivatives in θ and u. ⟨A, B⟩ is the sum of
the products of two matrices' entries.

The marginal nll has two parts, f at the mode and ½ log det H. So has its Hessian in θ. The first part, which is cheap
and usually most of it, is called the `curvature`. The second is called the log-determinant's `share`. The
`sensitivity` is dû/dθ: how the mode moves with the parameters.

Start with laplace.py, and then read likelihood.py, trust_region.py and optimum.py.
"""

from butterfish_sca.runtime import jax_setup as jax_setup
