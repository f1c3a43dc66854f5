import numpy as np
import pytest

import study
from study.base.status import WORDS


@pytest.mark.parametrize("method", ["refined", "dyadic", "output_locus"])
def test_replay_gives_the_stored_values(reference, method):
    ds = study.open_results(reference).sel(algorithm=method).load()
    for case, plant in [(0, 0), (1, 699), ("1", 333), (str(ds.case.values[1]), np.int64(17))]:
        design = study.replay(reference, case, method, plant)
        stored = ds.isel(case=1 if case else 0, plant=plant)
        assert design.status == WORDS[int(stored.status)]
        for name in (name for name in ds.data_vars if "better" in ds[name].attrs):
            np.testing.assert_array_equal(design.metrics[name], stored[name])
        np.testing.assert_array_equal(design.gain, stored.gain[tuple(map(slice, design.gain.shape))])


@pytest.mark.parametrize(
    ("case", "method", "plant", "message"),
    [
        (2, "dyadic", 0, "case: must be a whole number from 0 to 1, not 2"),
        ("nothing", "dyadic", 0, 'case: unknown "nothing"'),
        (0, "diadic", 0, 'did you mean "dyadic"'),
        (0, "dyadic", 700, "plant: must be a whole number from 0 to 699"),
        (0, "dyadic", -1, "plant: must be"),
    ],
)
def test_bad_requests(reference, case, method, plant, message):
    with pytest.raises(study.StudyError, match=message):
        study.replay(reference, case, method, plant)
