import shutil

import gymnasium

from fidelity_gym import ENV_IDS
from tests.conftest import ROOT
from tests.helpers import follow, run_python


def test_a_seed_gives_the_same_run_whatever_the_global_seed():
    code = f"""
import gymnasium, numpy
numpy.random.seed(99)
for env_id in {ENV_IDS}:
    env = gymnasium.make("fidelity_gym:" + env_id)
    env.reset(seed=7)
    print([env.step(t % 3)[1] for t in range(50)])
"""
    arms = [t % 3 for t in range(50)]
    expected = [[step[1] for step in follow(gymnasium.make(each), arms, 7)] for each in ENV_IDS]
    assert run_python(code, PYTHONHASHSEED="5").splitlines() == list(map(str, expected))


def test_importing_loads_nothing_heavy():
    code = "import sys, fidelity_gym; print(*{name.split('.')[0] for name in sys.modules})"
    assert not {"agents", "matplotlib", "pandas", "torch"} & set(run_python(code).split())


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
    assert not list(tmp_path.rglob("*.nbi"))
