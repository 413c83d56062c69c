"""The benchmark: its challenges never change, and its scores are what the formula gives."""

import math
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from agents.experiments import AgentFailure, bench, compare, load
from agents.experiments.analysis.statistics import interval
from agents.experiments.benchmark.challenges import VERSIONS
from agents.experiments.benchmark.scoring import score
from agents.experiments.cli import main
from tests.agents.experiments.pages import HOSTILE, Page, assert_fits_a_browser

pytestmark = pytest.mark.slow

# Never edit these: published scores rest on them. For each challenge: its notion, its seeds, a
# checksum of f, and random play's total reward and regret, summed over the first and last seed.
PINNED = {
    1: {
        "commitment": ("pseudo", range(1000, 1600), 4530725.3698, 7865.1115578, 19146.559827),
        "variety": ("pseudo", range(2000, 2600), 1686922.0429, 23177.389278, 1040.9413156),
        "rotation": ("pseudo", range(3000, 3600), 2083.6746164, 27445.450624, 5442.9504837),
        "long-coupons": ("pseudo", range(4000, 4600), 1462.4502296, 8413, 4331.4637836),
        "switching-costs": (
            "single_arm",
            range(5000, 5600),
            3463945.5801,
            16986.259462,
            14032.478949,
        ),
        "near-equal": ("pseudo", range(6000, 6600), 745467.14037, 12077, 758.759011),
        "many-arms": ("pseudo", range(7000, 7600), 59211810.299, 9786.0338534, 14849.963534),
        "tiny-means": ("pseudo", range(8000, 8600), 3017006.8885, 184.01056106, 1169.499617),
        "heavy-noise": ("pseudo", range(9000, 9600), 692906.46192, 9334.2156616, 8926.4124776),
        "late-change": ("single_arm", range(10000, 10600), 3463824.1538, 17013, 20688),
        "cliff": ("periodic", range(11000, 11600), 5138.084689, 30000, 9600),
        "window": ("pseudo", range(12000, 12600), 1040.0498871, 25358.5, 4576.1434123),
        "growth": ("pseudo", range(13000, 13200), 9281.6497537, 556087.14521, 85101.256358),
    }
}

MINE = """
class Mine:
    def __init__(self, env, seed):
        pass
    def act(self, observation):
        return 0
    def observe(self, action, reward, info):
        pass

def crashes(env, seed):
    if seed == 2001:
        raise KeyError("no luck")
    return Mine(env, seed)
"""


def measured(challenge):
    seeds, keywords = challenge.seeds, challenge.env_kwargs
    fidelity = gymnasium.make(challenge.env, **keywords).unwrapped.problem.fidelity.ravel()
    ends = [seeds[0], seeds[-1]]
    final = compare(challenge.env, "random", ends, keywords, notion=challenge.notion).final
    sums = fidelity @ np.sqrt(1 + np.arange(len(fidelity))), *final[["reward", "regret"]].sum()
    return challenge.notion, seeds, *sums


@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_version_never_changes(version):
    assert [challenge.name for challenge in VERSIONS[version]] == list(PINNED[version])
    for challenge in VERSIONS[version]:
        now, pinned = measured(challenge), PINNED[version][challenge.name]
        assert now[:2] == pinned[:2]
        assert_allclose(now[2:], pinned[2:], 1e-9, err_msg=challenge.name)
        assert challenge.quick().seeds == challenge.seeds[: len(challenge.seeds) // 25]
    seeds = [seed for challenge in VERSIONS[version] for seed in challenge.seeds]
    assert len(set(seeds)) == len(seeds)  # the overall interval takes challenges as independent


@pytest.mark.parametrize(
    ("regret", "expected"), [(9, 0.5), (0, 1), (-5, 1), (99, 0), (1000, 0), (10**0.5 - 1, 0.75)]
)
def test_the_score_by_hand(regret, expected):
    assert score((regret,) * 3, (99,) * 3) == pytest.approx((expected,) * 3)


def test_a_score_has_the_interval_of_its_regret():
    assert score((9, 0, 99), (9999,) * 3) == pytest.approx((0.75, 0.5, 1))
    assert score((9, 9, 9), (999, 99, 9999)) == pytest.approx((2 / 3, 0.5, 0.75))


def test_the_interval_covers_the_true_score():
    rng, truth, hits = np.random.default_rng(0), 1 - math.log(201) / math.log(1001), 0
    for _ in range(1000):
        own, random = (interval(rng.gamma(6, mean / 6, 24)) for mean in (200, 1000))
        _, low, high = score(own, random)
        hits += low <= truth <= high
    assert 930 <= hits <= 980


def add_small_version(patch):
    """Three of the challenges, for 60 rounds and 75 seeds."""
    patch.setitem(
        VERSIONS,
        0,
        tuple(
            each._replace(env_kwargs=each.env_kwargs | {"horizon": 60}, seeds=each.seeds[:75])
            for each in VERSIONS[1]
            if each.name in ("variety", "cliff", "window")
        ),
    )


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    add_small_version(monkeypatch)
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)

    def run(*flags, status=0):
        assert main(["bench", "--suite", "0", "--workers", "1", "--out", "o", *flags]) == status
        return capsys.readouterr()

    return run


def scores():
    return pd.read_csv("o/scores.csv").set_index(["agent", "challenge"])


def test_a_users_agent_is_scored_beside_the_baselines(run):
    printed = run("--quick", "--agents", "mine.py:Mine,oracle")
    table = scores()
    mine, *others = table.index.unique("agent")
    assert others == ["oracle", "paper", "auto", "blind", "random"]
    assert len(table) == 6 * 3
    assert set(table.loc["oracle", "score"]) == {1}
    assert not table.loc["random", ["score", "low", "high"]].any(axis=None)
    assert table.loc[("paper", "window"), "status"] == "can't play"
    assert table["score"].isna().sum() == 1
    for name in ("variety", "cliff", "window"):
        regret = load(f"o/{name}").final.groupby("agent")["regret"].mean()
        expected = (1 - np.log1p(regret.clip(0)) / np.log1p(regret["random"])).clip(0, 1)
        found = table.xs(name, level="challenge").loc[regret.index]
        assert_allclose(found[["regret", "score"]].T, [regret, expected], atol=1e-12)
    assert "Mine" in mine
    assert "2 of 3" in printed.out
    assert "3/3 window" in printed.err
    assert "fidelity-gym bench --suite 0" in Page(Path("o")).text


def test_a_full_run_plays_only_what_the_quick_one_left(run):
    def stored():
        return sum(len(path.read_text().splitlines()) for path in Path("o").rglob("*.jsonl"))

    run("--quick", "--baselines", "ucb")
    quick = scores()
    assert stored() == 2 * 3 * 3
    run("--baselines", "ucb")
    assert stored() == 2 * 3 * 75
    assert scores()[["seeds", "suite"]].drop_duplicates().values.tolist() == [[75, "v0"]]
    run("--quick", "--baselines", "ucb")
    assert scores().equals(quick)


def test_a_crash_costs_one_score_and_stops_nothing(run):
    printed = run("--quick", "--baselines", "", "--agents", "mine.py:crashes", status=1)
    assert "seed 2001: KeyError: 'no luck' (in variety)" in printed.err
    table = scores()
    assert table["status"].tolist() == ["failed", *["ok"] * 5]
    assert table.iloc[0][["score", "regret"]].isna().all()
    assert "No score: failed. KeyError: 'no luck'" in Page(Path("o")).text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--agents", "atuo"], "Did you mean 'auto'?"),
        (["--agents", "fewa:alfa=1"], "Did you mean 'alpha'?"),
        (["--agents", "absent.py:Mine"], "absent.py"),
        (["--suite", "7"], "no version 7"),
        (["--out", "mine.py"], "is a file"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(run, flags, message):
    assert message in run(*flags, status=2).err
    assert not Path("o").exists()


def test_another_commands_report_is_not_overwritten(run):
    compare("Loyalty-v0", "random", 1, {"horizon": 5}, out="o")
    assert "use another folder" in run(status=2).err


def test_random_cannot_be_replaced():
    with pytest.raises(ValueError, match="name of a baseline"):
        bench({"random": "ucb"}, baselines=[])


def declines(env, seed):
    raise NotImplementedError(HOSTILE)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    agents = {HOSTILE: "oracle", "=1+1": "raw-ucb", "x" * 200: declines, "broken": lambda *_: 1 / 0}
    with pytest.MonkeyPatch.context() as patch:
        add_small_version(patch)
        with pytest.raises(AgentFailure) as raised:
            bench(agents, True, out=folder, baselines=["ucb"], version=0, command=HOSTILE)
    assert {failure.agent for failure in raised.value.failures} == {"broken"}
    return raised.value.results, folder


def test_agents_with_fewer_scores_are_not_ranked_above_the_others(mixed):
    results, _ = mixed
    summary = results.summary().set_index("agent")
    assert summary["challenges"].tolist() == [3, 3, 1, 0, 0, 3]
    assert summary.index[[0, 2, 5]].tolist() == [HOSTILE, "=1+1", "random"]
    own = results.scores.query("agent == 'ucb'")
    above = math.sqrt(sum((own["high"] - own["score"]) ** 2)) / 3
    assert_allclose(
        summary.loc["ucb", ["score", "high"]], own["score"].mean() + np.array([0, above])
    )
    assert "nan" not in repr(results)


def test_averages_stand_side_by_side_only_over_the_same_challenges(mixed):
    results, folder = mixed
    lines = {line.split("  ")[0]: line.split()[-6:] for line in repr(results).splitlines()}
    variety = results.scores.query("challenge == 'variety'").set_index("agent")["score"]
    ucb, raw_ucb = (f"{variety[agent]:.2f}" for agent in ("ucb", "=1+1"))
    assert lines["overall"][2:] == ["n/a", "n/a", "n/a", "0.00"]
    assert lines["on the 1 that =1+1 plays"] == ["1.00", ucb, raw_ucb, "n/a", "n/a", "0.00"]
    assert "On the 1 that =1+1 plays" in Page(folder).text


def test_the_report_says_why_a_score_is_missing_and_names_stay_text(mixed):
    results, folder = mixed
    page = Page(folder)
    page.assert_is_inert_and_whole()
    assert "raw-ucb can't play decreasing window" in page.text
    assert f"No score: can't play. {HOSTILE}" in page.text
    assert page.rows[1][:2] == [HOSTILE, "1.00"]
    order = ["Overall", *(challenge.question for challenge in results.challenges), "numba"]
    assert sorted(order, key=page.text.index) == order
    assert "\n'=1+1," in (folder / "scores.csv").read_text()


def test_the_report_fits_a_browser(mixed):
    assert_fits_a_browser(mixed[1], images=3)
