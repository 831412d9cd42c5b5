import pytest

from dyepack import InputError
from dyepack.evaluation import Run


@pytest.mark.parametrize("setting", [{"seed": -1}, {"trials": 0}, {"processes": 0}])
def test_an_impossible_run_is_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        Run(**setting)


def test_trials_override_the_quick_and_the_full_size():
    runs = Run(), Run(quick=True), Run(quick=True, trials=7)
    assert [run.size(990, 20) for run in runs] == [990, 20, 7]


def test_progress_can_cancel():
    def cancel(done, step):
        if done:
            raise KeyboardInterrupt

    started = []
    with pytest.raises(KeyboardInterrupt):
        Run(processes=1, progress=cancel).map(started.append, 5, "counting")
    assert started == [0]
