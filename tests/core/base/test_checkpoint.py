import numpy as np
import pytest

from krylov_core.base import checkpoint
from krylov_core.base.options import Options
from krylov_core.iteration.driver import Cancelled, Monitor, drive
from krylov_core.iteration.problem import Step


def one_step_then_a_long_one():
    yield Step(np.ones(3))
    for _ in range(100):
        checkpoint.checkpoint()
    yield Step(np.zeros(3))


@pytest.fixture
def second_call_cancels(monkeypatch):
    monkeypatch.setattr(checkpoint, "_SECONDS", 0)
    answers = iter([False, True])
    return Monitor(lambda progress: next(answers))


def test_cancelling_within_an_iteration_keeps_the_last_iterate(second_call_cancels):
    outcome = drive(one_step_then_a_long_one(), Options(), second_call_cancels)
    assert (outcome.stop_reason, len(outcome.history)) == ("cancelled", 1)
    assert outcome.step.x.all()


def test_cancelling_within_a_trial_unwinds_the_search(second_call_cancels):
    with pytest.raises(Cancelled):
        drive(one_step_then_a_long_one(), Options(), second_call_cancels, trial=True)
