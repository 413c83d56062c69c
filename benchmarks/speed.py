"""Our speed beside that of other implementations. Prints the first tables of docs/performance.md.

Contenders take turns, so that a slow spell of the machine falls on all alike. A peer that isn't
installed is reported as not run.
"""

import argparse
import ctypes
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from peers.task import MEANS, OFFSETS

import agents
from agents.experiments import compare

ENV, PEERS = "LoyaltyCoupon-v0", Path(__file__).parent / "peers"
RATIOS = (
    ("compare, one worker", "C", "1/3", "0.8"),
    ("compare, two workers", "JAX, both cores", "3", "10"),
    ("compare, two workers", "compare, one worker", "1.7", ""),
    ("two separate comparisons at once", "compare, one worker", "", ""),
    ("compare, short runs", "compare, one worker", "1/4", "1/2"),
    ("step", "CartPole step", "1.2", "2"),
    ("vector step", "CartPole vector step", "2", "5"),
    ("vector step, adversarial", "CartPole vector step", "2", "5"),
    ("act, step, observe", "SMPyBandits", "1", "2"),
    ("act, step, observe", "river", "", ""),
)


def seconds(work, *arguments, **keywords):
    start = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - start


def our_compare(seeds, horizon, workers=1):
    def work():
        results = compare(ENV, ["ucb"], seeds, {"n_arms": 10, "horizon": horizon}, workers)
        return results.final, results.curves

    return seeds * horizon / seconds(work)


def two_at_once(seeds, horizon):
    """A control for two workers: two whole comparisons, in two threads of this process."""
    with ThreadPoolExecutor(2) as pool:
        return 2 * min(pool.map(our_compare, [seeds] * 2, [horizon] * 2))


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


def command(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        line = [Path(sys.executable).with_name("fidelity-gym"), *arguments]
        return seconds(subprocess.run, line, cwd=folder, check=True, capture_output=True)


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    parser.add_argument("--smpybandits", metavar="PYTHON", default=sys.executable)
    options = parser.parse_args()
    share, repeats = (100, 1) if options.quick else (1, 15)
    seeds, rounds, calls = 300 // share, 50_000 // share, 3003 // share
    with tempfile.TemporaryDirectory() as folder:
        contenders = {
            "C": partial(bare_c, seeds, 10**5, folder),
            "compare, one worker": partial(our_compare, seeds, 10**5),
            "compare, two workers": partial(our_compare, seeds, 10**5, workers=2),
            "two separate comparisons at once": partial(two_at_once, seeds, 10**5),
            "compare, short runs": partial(our_compare, 10_000 // share, 10**3),
            "JAX, both cores": partial(peer, "ucb_jax.py", seeds * 10**5),
            "step": partial(steps, ENV, rounds),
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

    print("| Ours | M rounds/s | Against | M rounds/s | Ratio | Must reach | Aim |")
    print("|---|---:|---|---:|---:|---:|---:|")
    for ours, theirs, must, aim in RATIOS:
        ratio = f"{rates[ours] / rates[theirs]:.2f}" if theirs in rates else ""
        print(f"| {shown(ours)} | {shown(theirs)} | {ratio} | {must} | {aim} |")

    lines = ("--help", "compare LoyaltyDecreasing-v0")
    print("\n| Command | Seconds, warm |\n|---|---:|")
    for line, taken in medians({x: partial(command, *x.split()) for x in lines}, repeats).items():
        print(f"| `fidelity-gym {line}` | {taken:.2f} |")


if __name__ == "__main__":
    main()
