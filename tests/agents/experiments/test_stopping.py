"""Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from agents.experiments import compare, load
from tests.agents.experiments.players import STAY, Stay

pytestmark = pytest.mark.slow

ENV = "LoyaltyCoupon-v0"

# Its episodes would take days, so a command that waits for one fails by the test's timeout.
ENDLESS = f"""
import time
import numpy as np
from agents.compiled import Algorithm, kernel, learn_nothing, uniform
{STAY}
def start(problem, *, spins=10**15):
    return np.array([spins, 0.0])

@kernel
def choose(state, t, key):
    for i in range(int(state[0])):
        state[1] += uniform(key, t, i)
    return 0

spin = Algorithm("spin", start, choose, learn_nothing)

def sleep(env, seed):
    open("asleep", "w").close()
    time.sleep(10**6)
"""


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
@pytest.mark.parametrize(
    ("flags", "sign"),
    [
        ("--agents mine.py:spin --workers 1", "out/experiment.json"),
        ("--agents mine.py:Stay,mine.py:sleep --workers 2", "asleep"),
    ],
)
def test_the_command_exits_with_130_and_leaves_no_process(flags, sign, tmp_path):
    (tmp_path / "mine.py").write_text(ENDLESS)
    code = (
        "import signal, sys; from agents.experiments.cli import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    command = [sys.executable, "-c", code, *f"compare {ENV} --seeds 2 --out out {flags}".split()]
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=tmp_path, **options) as process:
        try:
            while not (tmp_path / sign).exists() and process.poll() is None:
                time.sleep(0.05)
            time.sleep(3 if "spin" in flags else 0)
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            # Workers share the pipe, so it closes only when they have gone too.
            assert "Traceback" not in process.communicate(timeout=60)[1]
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 130


SIGNALS_ITSELF = f"""
import signal
{STAY}
def signalled(env, seed):
    signal.raise_signal(signal.SIGINT)
    # Only the mask, which a process inherits, covers the time that it takes to start.
    assert signal.SIGINT in signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    return Stay(env, seed)
"""


@pytest.mark.skipif(os.name != "posix", reason="reads the signal mask")
def test_the_first_workers_of_a_process_never_hear_it(tmp_path):
    (tmp_path / "mine.py").write_text(SIGNALS_ITSELF)
    code = (
        "import signal; from agents.experiments import compare;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"print(len(compare({ENV!r}, ['mine.py:signalled'], 4, workers=2).final))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"4"], done.stderr


@pytest.mark.usefixtures("project")
def test_a_compiled_episode_stops_and_the_runs_beside_it_are_kept(monkeypatch):
    Path("mine.py").write_text(ENDLESS)
    line_up = {"quick": "mine.py:spin:spins=0", "slow": "mine.py:spin:spins=100000"}
    compare(ENV, line_up, 1, {"horizon": 1})
    before = set(threading.enumerate())

    def ctrl_c(futures):
        time.sleep(1)
        raise KeyboardInterrupt

    monkeypatch.setattr("agents.experiments.execution.scheduling.first_done", ctrl_c)
    monkeypatch.setattr("agents.experiments.execution.scheduling._GRACE_SECONDS", 60)
    with pytest.raises(KeyboardInterrupt):
        compare(ENV, line_up, 5, {"horizon": 10**5}, out="out")
    assert load("out").final["agent"].tolist() == ["quick"]
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()


def test_a_python_agents_finished_runs_are_kept(tmp_path):
    def stopped_on_seed_5(env, seed):
        if seed == 5:
            raise KeyboardInterrupt
        return Stay(env, seed)

    with pytest.raises(KeyboardInterrupt):
        compare(ENV, [stopped_on_seed_5], 20, {"horizon": 5}, out=tmp_path)
    assert load(tmp_path).final["seed"].tolist() == [0, 1, 2, 3, 4]
