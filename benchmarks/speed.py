"""Our speed beside that of other implementations. See docs/results.md.

Contenders take turns, so that a slow spell of the machine falls on all alike. A peer that isn't
installed is reported as not run.
"""

import ctypes
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from common.script import parser, print_header, print_row
from peers.task import MEANS, OFFSETS

import agents
from agents.experiments import compare

ENV, PEERS = "LoyaltyCoupon-v0", Path(__file__).parent / "peers"
RATIOS = (
    ("compare, one worker", "C"),
    ("compare, two workers", "JAX, both cores"),
    ("compare, two workers", "compare, one worker"),
    ("compare, short runs", "compare, one worker"),
    ("C, short runs", "C"),
    ("step", "CartPole step"),
    ("step, window", "CartPole step"),
    ("vector step", "CartPole vector step"),
    ("vector step, adversarial", "CartPole vector step"),
    ("act, step, observe", "SMPyBandits"),
    ("act, step, observe", "river"),
)
FIRST_STEP = "import gymnasium; env = gymnasium.make({!r}); env.reset(seed=0); env.step(0)"


def seconds(work, *arguments, **keywords):
    start = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - start


def our_compare(seeds, horizon, workers=1):
    def work():
        results = compare(ENV, ["ucb"], seeds, {"n_arms": 10, "horizon": horizon}, workers)
        return results.final, results.curves

    return seeds * horizon / seconds(work)


def bare_c(seeds, horizon, folder):
    library, flags = Path(folder, "ucb.so"), "-O3 -march=native -fno-math-errno -shared -fPIC"
    if not library.exists():
        subprocess.run(["cc", *flags.split(), PEERS / "ucb.c", "-o", library, "-lm"], check=True)
    arrays = ((ctypes.c_double * 10)(*values) for values in (MEANS, OFFSETS))
    return seeds * horizon / seconds(ctypes.CDLL(library).ucb, seeds, horizon, 10, *arrays)


def peer(script, rounds, python=sys.executable):
    done = subprocess.run([python, PEERS / script, str(rounds)], check=True, capture_output=True)
    return float(done.stdout.split()[-1])


def steps(env_id, rounds):
    env = gymnasium.make(env_id)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=rounds).tolist()

    def work():
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return rounds / seconds(work)


def vector_steps(env_id, calls):
    envs = gymnasium.make_vec(env_id, 1024, vectorization_mode="vector_entry_point")
    actions = np.random.default_rng(0).integers(envs.single_action_space.n, size=(calls, 1024))
    envs.reset(seed=0)

    def work():
        for batch in actions:
            envs.step(batch)

    return actions.size / seconds(work)


def gym_loop(rounds):
    env = gymnasium.make(ENV, n_arms=10, horizon=rounds)
    agent = agents.make("ucb", env, seed=0)

    def work():
        observation, _ = env.reset(seed=0)
        for _ in range(rounds):
            action = agent.act(observation)
            observation, reward, _, _, info = env.step(action)
            agent.observe(action, reward, info)

    return rounds / seconds(work)


def process(line, cold=False):
    """Seconds for a new process, in an empty folder. If `cold`, Numba's cache is empty too."""
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        return seconds(
            subprocess.run, line, cwd=folder, env=variables, check=True, capture_output=True
        )


def first_step(env_id):
    return process([sys.executable, "-c", FIRST_STEP.format(env_id)], cold=True)


def command(line, cold=False):
    return process([Path(sys.executable).with_name("fidelity-gym"), *line.split()], cold)


def medians(contenders, repeats):
    """The first turn only warms up, and finds out which peers are there."""
    samples = {}
    for name, measure in contenders.items():
        try:
            measure()
            samples[name] = []
        except (OSError, subprocess.CalledProcessError):
            if measure.func not in (peer, bare_c):
                raise
    for _ in range(repeats):
        for name in samples:
            samples[name].append(contenders[name]())
    return {name: statistics.median(values) for name, values in samples.items()}


def main():
    flags = parser(__doc__)
    flags.add_argument("--smpybandits", metavar="PYTHON", default=sys.executable)
    options = flags.parse_args()
    share, repeats = (100, 1) if options.quick else (1, 15)
    seeds, rounds, calls = 300 // share, 50_000 // share, 3003 // share
    with tempfile.TemporaryDirectory() as folder:
        contenders = {
            "C": partial(bare_c, seeds, 10**5, folder),
            "compare, one worker": partial(our_compare, seeds, 10**5),
            "compare, two workers": partial(our_compare, seeds, 10**5, workers=2),
            "compare, short runs": partial(our_compare, 10_000 // share, 10**3),
            "C, short runs": partial(bare_c, 10_000 // share, 10**3, folder),
            "JAX, both cores": partial(peer, "ucb_jax.py", seeds * 10**5),
            "step": partial(steps, ENV, rounds),
            "step, window": partial(steps, "WindowDecreasing-v0", rounds),
            "CartPole step": partial(steps, "CartPole-v1", rounds),
            "vector step": partial(vector_steps, ENV, calls),
            "vector step, adversarial": partial(vector_steps, "LoyaltyCouponAdversarial-v0", calls),
            "CartPole vector step": partial(vector_steps, "CartPole-v1", calls),
            "act, step, observe": partial(gym_loop, rounds),
            "SMPyBandits": partial(peer, "ucb_smpybandits.py", rounds, options.smpybandits),
            "river": partial(peer, "ucb_river.py", rounds),
        }
        rates = medians(contenders, repeats)

    def shown(name):
        return f"{name} | {rates[name] / 1e6:.3g}" if name in rates else f"{name} | not run"

    print_header("Ours", "M rounds/s", "Against", "M rounds/s", "Ratio")
    for ours, theirs in RATIOS:
        ratio = f"{rates[ours] / rates[theirs]:.2f}" if theirs in rates else ""
        print_row(shown(ours), shown(theirs), ratio)

    ids = "CartPole-v1", f"fidelity_gym:{ENV}", "fidelity_gym:WindowDecreasing-v0"
    starts = medians({each: partial(first_step, each) for each in ids}, repeats)
    print_header("Start, make and step, cold", "Seconds", "Against CartPole")
    for env_id, taken in starts.items():
        print_row(env_id.split(":")[-1], f"{taken:.2f}", f"{taken / starts[ids[0]]:.2f}")

    readme = "compare LoyaltyDecreasing-v0"
    lines = {"`fidelity-gym --help`": partial(command, "--help")}
    if not options.quick:
        lines[f"`fidelity-gym {readme}`"] = partial(command, readme)
        lines["The same, with a cold cache"] = partial(command, readme, cold=True)
    print_header("Command", "Seconds")
    for line, taken in medians(lines, min(repeats, 3)).items():
        print_row(line, f"{taken:.2f}")


if __name__ == "__main__":
    main()
