"""Public names of functions that their own modules still call otherwise."""

from butterfish_sca.management.advice.catch import catch_advice
from butterfish_sca.studies.diagnostics.history import historical_retrospective
from butterfish_sca.studies.diagnostics.residuals import one_step_ahead

advice = catch_advice
history = historical_retrospective
residuals = one_step_ahead
