"""Our speed beside that of other implementations and earlier releases, and that of users' code.

Contenders take turns, so that a slow spell of the machine falls on all alike. A peer that isn't
installed, or a release that git can't give, is reported as not run.
"""

import ctypes
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from common.script import parser, print_header, print_row
from peers import greedy
from peers.task import MEANS, OFFSETS

import agents
from agents.experiments import bench, compare

ENV, PEERS = "LoyaltyCoupon-v0", Path(__file__).parent / "peers"
ROOT = PEERS.parents[1]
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

RELEASES = {"0.2": "862e06d", "0.3": "7edcba6"}
README_COMMAND = "compare LoyaltyDecreasing-v0"
OWN_CODE = (
    ("batched, 100 seeds", "plain, 100 seeds", "20"),
    ("batched, 1,000 seeds", "plain, 1,000 seeds", "50"),
    ("batched, 1,000 instances", "plain, 1,000 instances", "10"),
    ("batched, 1,000 seeds", "bare NumPy, 1,000 seeds", "0.5"),
    ("compiled, 1,000 seeds", "plain, 1,000 seeds", ""),
    ("batched, the benchmark", "plain, the benchmark", "10"),
    ("own kernel, second process", "own kernel, first process", "5"),
    ("own model, second process", "own model, first process", "5"),
    ("plain, 20 seeds", "plain, 20 seeds, 0.3", "1.2"),
    ("ucb, T = 100", "ucb, T = 100, 0.3", "2.5"),
    ("ucb, T = 10⁵", "ucb, T = 10⁵, 0.3", "1"),
    ("the command", "the command, 0.2", "1"),
    ("the command, no report", "the command, 0.2", "2"),
)
"""Each contender, what it is set against, and how many times as fast it is meant to be."""
TIMED = """
import time
from agents.experiments import compare
from peers import greedy
for _ in range(2):
    start = time.perf_counter()
    compare({}).final
print(time.perf_counter() - start)
"""
OWN_KERNEL = """
from agents.experiments import compare
from peers import greedy
compare("LoyaltyDecreasing-v0", [greedy.compiled], 10)
"""
OWN_MODEL = """
from agents.experiments import compare
import peers.fading
compare("Fading-v0", ["auto", "ucb"], 10)
"""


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


def python(code, variables, *arguments):
    """The seconds that a new process takes in an empty folder, and what it prints."""
    with tempfile.TemporaryDirectory() as folder:
        line, start = [sys.executable, "-c", code, *arguments], time.perf_counter()
        done = subprocess.run(
            line, cwd=folder, env=os.environ | variables, check=True, capture_output=True
        )
        return time.perf_counter() - start, done.stdout


def importing(tree):
    return {"PYTHONPATH": os.pathsep.join([str(tree), str(PEERS.parent)])}


def compare_in(tree, arguments):
    return float(python(TIMED.format(arguments), importing(tree))[1])


def command_in(tree, *flags):
    code = "from agents.experiments.cli import main; main()"
    return python(code, importing(tree), *README_COMMAND.split(), *flags)[0]


def own_process(code, cache=None):
    """With no `cache`, the user's code has never been compiled. Ours always has."""
    with tempfile.TemporaryDirectory() as empty:
        return python(code, importing(ROOT) | {"FIDELITY_GYM_CACHE_DIR": cache or empty})[0]


def release(version, folder):
    """A copy of an earlier release, or None if this is no clone that has it."""
    try:
        line = ["git", "archive", RELEASES[version], "agents", "fidelity_gym"]
        archive = subprocess.run(line, cwd=ROOT, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(Path(folder, version), filter="data")
    return Path(folder, version)


def own_code_table(quick):
    horizon, repeats = (10, 1) if quick else (1000, 5)

    def greedy_compare(agent, seeds, instances=None):
        keywords = {"env_kwargs": {"horizon": horizon}, "instances": instances}
        return seconds(lambda: compare("LoyaltyDecreasing-v0", [agent], seeds, **keywords).final)

    contenders = {"bare NumPy, 1,000 seeds": partial(seconds, greedy.bare_script, 1000, horizon)}
    for kind, agent in ("plain", greedy.Plain), ("batched", greedy.Batched):
        contenders[f"{kind}, 100 seeds"] = partial(greedy_compare, agent, 100)
        contenders[f"{kind}, 1,000 seeds"] = partial(greedy_compare, agent, 1000)
        contenders[f"{kind}, 1,000 instances"] = partial(greedy_compare, agent, 1000, "random")
    contenders["compiled, 1,000 seeds"] = partial(greedy_compare, greedy.compiled, 1000)
    with tempfile.TemporaryDirectory() as folder:
        times = medians(contenders | ({} if quick else in_new_processes(folder)), repeats)
    if not quick:
        whole_benchmark = partial(seconds, bench, baselines=(), progress=False)
        times["batched, the benchmark"] = whole_benchmark([greedy.Batched])
        # A plain agent's time is proportional to the seeds, and a quick run has a 25th of them.
        times["plain, the benchmark"] = 25 * whole_benchmark([greedy.Plain], quick=True)

    def shown(name):
        return f"{name} | {times[name]:.3g}" if name in times else f"{name} | not run"

    print_header("Ours", "Seconds", "Against", "Seconds", "Times as fast", "Target")
    for ours, theirs, target in OWN_CODE:
        ratio = f"{times[theirs] / times[ours]:.3g}" if theirs in times else ""
        print_row(shown(ours), shown(theirs), ratio, target)


def in_new_processes(folder):
    contenders = {
        "the command": partial(command_in, ROOT),
        "the command, no report": partial(command_in, ROOT, "--no-report"),
    }
    for name, code in ("own kernel", OWN_KERNEL), ("own model", OWN_MODEL):
        contenders[f"{name}, first process"] = partial(own_process, code)
        contenders[f"{name}, second process"] = partial(own_process, code, folder)
    if tree := release("0.2", folder):
        contenders["the command, 0.2"] = partial(command_in, tree)
    tree = release("0.3", folder)
    for name, arguments in {
        "plain, 20 seeds": '"LoyaltyDecreasing-v0", [greedy.Plain], 20',
        "ucb, T = 100": f'"{ENV}", ["ucb"], 10_000, dict(n_arms=10, horizon=100)',
        "ucb, T = 10⁵": f'"{ENV}", ["ucb"], 300, dict(n_arms=10, horizon=10**5)',
    }.items():
        contenders[name] = partial(compare_in, ROOT, arguments)
        if tree:
            contenders[f"{name}, 0.3"] = partial(compare_in, tree, arguments)
    return contenders


def peers_table(options):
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

    lines = {"`fidelity-gym --help`": partial(command, "--help")}
    if not options.quick:
        lines[f"`fidelity-gym {README_COMMAND}`"] = partial(command, README_COMMAND)
        lines["The same, with a cold cache"] = partial(command, README_COMMAND, cold=True)
    print_header("Command", "Seconds")
    for line, taken in medians(lines, min(repeats, 3)).items():
        print_row(line, f"{taken:.2f}")


def main():
    flags = parser(__doc__, tables=["peers", "own-code"])
    flags.add_argument("--smpybandits", metavar="PYTHON", default=sys.executable)
    options = flags.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    if "peers" in options.tables:
        peers_table(options)
    if "own-code" in options.tables:
        own_code_table(options.quick)


if __name__ == "__main__":
    main()
