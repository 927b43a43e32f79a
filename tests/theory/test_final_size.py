import math

import numpy as np
import pytest
from scipy.optimize import brentq

from epigas.theory.final_size import final_size
from tests.support.reference import final_sizes
from tests.support.scenarios import disease, risk, scenario


@pytest.mark.parametrize(
    ("kind", "flow"),
    [
        ("sir", lambda s, i: 0.5 * s * i / 90),
        ("ideal_gas", lambda s, i: 0.5 * s * i / 89),
        ("saturating", lambda s, i: -0.1 * math.expm1(-5 * i / 90) * s),
    ],
)
def test_final_size_is_that_of_the_jump_chain(kind, flow):
    found, expected = (
        risk(scenario(disease(kind), 90, initial={"I": 2, "R": 8})).final_size,
        final_sizes(flow, 0.2, 80, 2),
    )
    np.testing.assert_allclose(found.probabilities, expected, rtol=1e-10)
    assert found.mean == pytest.approx(2 + expected @ np.arange(81))


def test_final_size_keeps_its_digits_at_20_000_people():
    chances = np.array(risk(scenario(population=20_000)).final_size.probabilities)
    assert chances.sum() == pytest.approx(1, abs=1e-11)
    assert chances[:1000].sum() == pytest.approx(1 / 2.5, abs=1e-4)
    assert chances[0] == pytest.approx(1 / (1 + 2.5 * 19_999 / 20_000))


@pytest.mark.parametrize("infected", [1e-11, 1e-6, 0.01, 0.5])
@pytest.mark.parametrize("reproduction", [0.3, 0.999, 1, 1.01, 2, 50, 1e15])
def test_the_deterministic_final_size_is_the_root_that_scipy_finds(reproduction, infected):
    def excess(size):
        return (infected - (1 - infected) * math.expm1(-reproduction * size)) / size - 1

    expected = brentq(excess, infected, 2, xtol=1e-30, maxiter=1000)
    assert final_size(reproduction, 1 - infected, infected) == pytest.approx(expected, rel=1e-9, abs=0)
