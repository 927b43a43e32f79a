import numpy as np

from epigas.summaries.chunks import Rows, Total, pack, unpack
from epigas.summaries.quantiles import Digest

rng = np.random.default_rng(1)


def test_a_chunks_result_survives_packing():
    partial = {
        "a": Digest.of(rng.integers(0, 900, (30, 200)) * 1.0, 50),
        "b": Total(rng.random(2000)),
        "c": Rows(-np.ones((2, 900))),
    }
    for key, part in unpack(pack(partial)).items():
        for got, wanted in zip(part, partial[key], strict=True):
            np.testing.assert_array_equal(got, wanted, strict=True)
