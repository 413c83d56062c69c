"""RL beside `paper` and `auto` at the default horizon, and beside `bayes` at a short one.

Prints the RL tables of docs/results.md. Every RL entry stands for five training seeds.
"""

import time
from pathlib import Path

import gymnasium
import numpy as np
from common.script import parser, print_header, print_row, short

import agents
from agents.experiments import compare, plot_learning
from fidelity_gym import ENV_IDS
from fidelity_gym.regret import best_sequence

PRESETS = [env_id for env_id in ENV_IDS if "Adversarial" not in env_id]
PICTURED = "LoyaltyDecreasing-v0"
# Both arms share a function, or the bonus alone would tell which is best.
EXPLORED = {
    "LoyaltyIncreasing-v0": "linear:start=0,end=0.5",
    "SubscriptionDecreasing-v0": "geometric:rate=0.7",
    "SubscriptionStep-v0": "step:m=3,bonus=0.5",
}
PRIOR = {"kind": "uniform", "low": 0, "high": 1}


class Runner:
    """Calls `compare` with the script's flags, and with tiny sizes under --quick."""

    def __init__(self, options):
        self.options = options
        self.budget = "train_seeds=2,steps=40,n_envs=4" if options.quick else "train_seeds=5"

    def __call__(self, folder, env_id, line_up, seeds, **keywords):
        out = self.options.out and Path(self.options.out, f"{folder}-{env_id}")
        if self.options.quick:
            seeds, keywords = 2, keywords | {"horizon": 10}
        return compare(env_id, line_up, seeds, keywords, self.options.workers, out)


def cell(row, digits):
    """The mean with its 95% interval, and the interquartile mean."""
    figures = row["regret"], row["high"] - row["regret"], row["iqm"]
    return "{} ± {} ({})".format(*(f"{figure:z.{digits}f}" for figure in figures))


def worst_share(results, means):
    """The share of the optimal return that the worst of `ppo`'s training seeds earns."""
    env = gymnasium.make(results.settings["env"], **results.env_kwargs)
    best = best_sequence(env.unwrapped.problem, means).value
    regrets = results.final.query("agent == 'ppo'").groupby("train_seed")["regret"].mean()
    return f"{1 - regrets.max() / best:.1%}"


def preset_table(run, env_ids):
    columns = "`ppo`", "Worst share", "On nearby means", "Seconds", "`ppo` online", "`auto`"
    print_header("Environment", *columns, "`paper`")
    rng, trained, kept = np.random.default_rng(0), {"ppo": f"ppo:{run.budget}"}, {}
    for env_id in env_ids:
        env = gymnasium.make(env_id)
        means = env.reset(seed=0)[1]["means"]
        nearby = means + rng.uniform(-0.05, 0.05, len(means))
        started = time.perf_counter()
        moved = run("nearby", env_id, trained, 20, means=nearby)
        seconds = (time.perf_counter() - started) * min(run.options.workers, 5) / 5
        others = {"one episode": "ppo:protocol=online"}
        others |= {name: name for name in ("auto", "paper") if name in agents.names(env)}
        kept[env_id] = results = run("preset", env_id, trained | others, 20)
        rows = {name: cell(row, 1) for name, row in results.summary().set_index("agent").iterrows()}
        shares = worst_share(results, means), worst_share(moved, nearby)
        later = (rows.get(name, "") for name in ("one episode", "auto", "paper"))
        print_row(short(env_id), rows["ppo"], *shares, seconds, *later)
    return kept


def algorithm_table(run, env_ids):
    line_up = {name: f"{name}:{run.budget}" for name in ("a2c", "dqn")}
    print_header("Environment", *(f"`{name}`" for name in line_up))
    for env_id in env_ids:
        summary = run("others", env_id, line_up, 20).summary()
        print_row(short(env_id), *(cell(row, 1) for _, row in summary.iterrows()))


def exploring_table(run, env_ids):
    line_up = {name: name for name in ("bayes", "auto", "paper")}
    line_up |= {name: f"{name}:{run.budget}" for name in ("ppo", "recurrent-ppo")}
    line_up |= {"blind": "blind", "ppo:blind=true": f"ppo:blind=true,{run.budget}"}
    keywords = {"n_arms": 2, "horizon": 50, "means": PRIOR}
    summaries = [
        run("meta", env_id, line_up, 2000, fidelity=EXPLORED[env_id], **keywords).summary()
        for env_id in env_ids
    ]
    print_header("Agent", *map(short, env_ids))
    for i, name in enumerate(line_up):
        ratios = (each["regret"][i] / each["regret"][0] for each in summaries)
        cells = (cell(each.iloc[i], 2) for each in summaries)
        print_row(f"`{name}`", *map("**{:.2f}**: {}".format, ratios, cells))


def main():
    flags = parser(__doc__, ["presets", "algorithms", "exploring"])
    flags.add_argument("--workers", type=int, default=1)
    flags.add_argument("--out", help="a folder that keeps the work, and from which it resumes")
    flags.add_argument("--figure", metavar="FILE", help="where to save the learning curves")
    options = flags.parse_args()
    run, only = Runner(options), ["SubscriptionDecreasing-v0"] if options.quick else None
    if "presets" in options.tables:
        kept = preset_table(run, only or PRESETS)
        if options.figure:
            plot_learning(kept[only[0] if only else PICTURED]).savefig(options.figure, dpi=100)
    if "algorithms" in options.tables:
        algorithm_table(run, only or EXPLORED)
    if "exploring" in options.tables:
        exploring_table(run, only or EXPLORED)


if __name__ == "__main__":
    main()
