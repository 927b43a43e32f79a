import numpy as np
import pytest

import epigas
from tests.support.reference import assert_share


def test_communities_show_the_aggregation_bias():
    places = [
        {"name": "dense", "density": 50, "area": 2, "seed_time": 7},
        {"name": "thin", "density": 20, "seed_time": 1e5},
    ]
    rates = {"pair_rate": 1.2e-6, "recovery_rate": 2e-5, "duration": 4e5, "output_step": 5e4}
    result = epigas.communities({**rates, "communities": places, "runs": 20_000, "seed": 1})
    assert_share(result.early_end_share, 20_000, 0.334, slack=0.001)
    assert result.critical_density.from_densest == pytest.approx(50 * result.early_end_share)
    assert result.critical_density.from_mean_density == pytest.approx(40 * result.early_end_share)
    dense, thin = (each.series["R"].mean for each in result.communities.values())
    np.testing.assert_allclose(result.aggregate.series["R"].mean, np.add(dense, thin))
    assert result.communities["thin"].series["I"].mean[:3] == [0, 0, 1]
    assert result.aggregate.summary.peak_infected.mean >= result.communities["dense"].summary.peak_infected.mean
    assert result.pooled.parameters["pair_rate"] == pytest.approx(4e-7)
