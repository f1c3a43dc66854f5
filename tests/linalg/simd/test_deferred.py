import numba

from study.linalg.simd import deferred
from study.linalg.simd.jit import routine


def test_a_routine_gets_no_machine_code_of_its_own_and_still_runs(monkeypatch):
    assert deferred._is_working()  # Now, since the trial makes a routine too.
    made, finalize = [], deferred._Unfinished._finalize_final_module
    monkeypatch.setattr(
        deferred._Unfinished, "_finalize_final_module", lambda self: (made.append(self), finalize(self))
    )

    @routine
    def twice(x):
        return 2 * x

    assert numba.njit(lambda x: twice(x) + 1)(3) == 7
    assert [library.name.rpartition(".")[2] for library in made] == ["twice"]
