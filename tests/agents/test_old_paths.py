"""Import paths of earlier releases give the very modules and classes that have replaced them."""

import importlib

import pytest

from tests.helpers import run_python


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("agents.algorithms.ucb", "agents.algorithms.paper.ucb"),
        ("agents.algorithms.tsallis_inf", "agents.algorithms.adversarial.tsallis_inf"),
        ("agents.algorithms.blind_ucb", "agents.algorithms.baselines.blind_ucb"),
        ("agents.algorithms.tsallis_plan", "agents.algorithms._legacy.tsallis_plan"),
        ("agents.algorithms.stochastic.quota_ucb", "agents.algorithms._legacy.quota_ucb"),
        ("agents.algorithms._parts.audit", "agents.algorithms.adversarial.trust.audit"),
        ("agents.algorithms._parts.tsallis", "agents.algorithms.adversarial._tsallis"),
        ("agents._algorithm", "agents._runtime.algorithm"),
        ("agents.experiments.running.runs", "agents.experiments.records"),
    ],
)
def test_an_old_path_gives_the_same_module(old, new):
    module = importlib.import_module(old)
    assert module is importlib.import_module(new)
    assert module.__name__ == module.__spec__.name == new


def test_old_paths_work_in_each_form_of_import_in_a_new_process():
    code = """
import agents.algorithms.ucb
from agents.algorithms import ALGORITHMS, exp3
from agents.algorithms._tally import Tally
print(agents.algorithms.ucb.ALGORITHM is ALGORITHMS["ucb"], exp3.ALGORITHM.name, Tally.__name__)
"""
    assert run_python(code).split() == ["True", "exp3", "ArmStats"]


def test_a_module_that_never_existed_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("agents.algorithms.absent")
