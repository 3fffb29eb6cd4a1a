import numpy as np
from helpers import evaluated


def test_a_double_normal_peaks_at_a_true_age_and_has_two_widths():
    own = {"form": "double-normal", "fixed": {"peak": 1, "width_rising": 0.5, "width_falling": 2}}
    selected = evaluated({"surveys": {"neamap_fall": {"selectivity": own}}}).population.mortality.selectivity
    np.testing.assert_allclose(selected[3, 0], np.exp([-2, 0, -1 / 8, -4 / 8, -9 / 8]))
