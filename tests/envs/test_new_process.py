import shutil

import gymnasium
import pytest

from tests.conftest import ROOT
from tests.helpers import ADVERSARIAL_IDS, STOCHASTIC_IDS, follow, run_python


def test_a_seed_gives_the_same_run_whatever_the_global_seed():
    code = f"""
import gymnasium, numpy
numpy.random.seed(99)
for env_id in {STOCHASTIC_IDS + ADVERSARIAL_IDS}:
    env = gymnasium.make("fidelity_gym:" + env_id)
    env.reset(seed=7)
    print([env.step(t % 3)[1] for t in range(50)])
"""
    arms = [t % 3 for t in range(50)]
    envs = map(gymnasium.make, STOCHASTIC_IDS + ADVERSARIAL_IDS)
    expected = [[step[1] for step in follow(env, arms, 7)] for env in envs]
    assert run_python(code, PYTHONHASHSEED="5").splitlines() == list(map(str, expected))


@pytest.mark.parametrize(
    ("env_ids", "needed"),
    [
        ([env_id for env_id in STOCHASTIC_IDS if env_id != "Satiation-v0"], set()),
        (["Satiation-v0"], {"numba", "scipy"}),  # a formula is always played compiled
    ],
)
def test_playing_a_stochastic_preset_loads_nothing_heavy(env_ids, needed):
    code = f"""
import sys, gymnasium, fidelity_gym
for env_id in {env_ids}:
    for means in (None, "random"):
        env = fidelity_gym.wrappers.FeatureObservation(gymnasium.make(env_id, means=means))
        env.reset(seed=0), env.step(0), env.reset(), env.step(1)
print(*(name.split('.')[0] for name in sys.modules))
"""
    heavy = {"agents", "matplotlib", "numba", "pandas", "scipy", "torch"}
    assert heavy & set(run_python(code).split()) <= needed


def test_it_runs_where_nothing_can_be_written(tmp_path):
    # Permissions don't stop root, so a file stands wherever a cache folder would go.
    for package in ("fidelity_gym", "agents"):
        skip = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, tmp_path / package, ignore=skip)
    for folder in [path for path in tmp_path.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    code = """
import agents, fidelity_gym, gymnasium
env = gymnasium.make("LoyaltyDecreasing-v0", means=[1, 1])
observation, _ = env.reset(seed=0)
print(env.step(agents.make("random", env).act(observation))[1], fidelity_gym.__file__)
"""
    nowhere = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
    reward, source = run_python(code, tmp_path, **nowhere).split(maxsplit=1)
    assert reward == "2.0"
    assert source.startswith(str(tmp_path))
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_damaged_cache_is_rebuilt_and_old_files_are_cleared(tmp_path):
    code = """
from fidelity_gym._core import uniform
print(uniform(1, 2, 3), sum(uniform.dispatcher.stats.cache_hits.values()))
"""

    def run():
        return run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).split()

    value, hits = run()
    files = sorted(tmp_path.rglob("*.nbc"))
    assert hits == "0"
    assert max(len(file.name) for file in files) < 80
    for file in files:
        content = bytearray(file.read_bytes())
        content[len(content) // 3] ^= 255
        file.write_bytes(content)
        *name, _, key, suffix = file.name.split(".")
        file.with_name(".".join([*name, "older", key, suffix])).touch()
    files[0].with_name("_random.uniform_0123abcd-47.py311.nbi").touch()
    assert [run(), run()] == [[value, "0"], [value, "1"]]
    assert sorted(path for path in tmp_path.rglob("*") if path.is_file()) == files


@pytest.mark.slow
def test_cached_code_runs_without_the_imports_of_the_compiler():
    code = """
import sys
from agents.experiments import compare
for keywords in ({}, {"noise": "beta"}):
    print(compare("LoyaltyCoupon-v0", ["auto", "thompson"], 2, keywords).final["regret"].tolist())
print("numba.np.polynomial.polynomial_functions" in sys.modules)
"""
    first, second = (run_python(code).splitlines() for _ in range(2))
    assert second == [*first[:2], "False"]
