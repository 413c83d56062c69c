import gymnasium
import numpy as np
import pytest
from scipy import stats

import agents
from agents.experiments import AgentFailure, compare
from fidelity_gym import ENV_IDS, Problem
from fidelity_gym.regret import regrets
from tests.agents.experiments.players import Sticky, fails_on_seed_2
from tests.helpers import play

ENV = "LoyaltyCoupon-v0"


def test_rows_are_ordered_by_agent_as_given_then_by_seed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = compare(ENV, ["ucb:alpha=1", Sticky, "random"], [9, 4], {"horizon": 50})
    assert list(results.final) == ["agent", "seed", "reward", "regret"]
    assert list(results.curves) == ["agent", "seed", "round", "regret"]
    assert results.final[["agent", "seed"]].to_numpy().tolist() == [
        [name, seed] for name in ("ucb:alpha=1", "Sticky", "random") for seed in (4, 9)
    ]
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("entry", ["random", Sticky])
def test_a_curves_point_is_the_regret_of_the_first_rounds_alone(env_id, entry):
    horizon = 40 if gymnasium.make(env_id).unwrapped.problem.has_table else 7
    results = compare(env_id, [entry], [5], {"horizon": horizon})
    env, notion, table = gymnasium.make(env_id, horizon=horizon), results.settings["notion"], []
    agent = agents.make(entry, env, 5) if entry == "random" else entry(env, 5)
    arms = play(env, agent, 5, lambda info: table.append(info.get("base_rewards")) or info)[0]
    problem, means = env.unwrapped.problem, env.reset(seed=5)[1].get("means")
    for t, regret in results.curves[["round", "regret"]].itertuples(index=False):
        fidelity = problem.fidelity[:, :t] if problem.has_table else None
        shorter = Problem(problem.model, fidelity, n_arms=problem.n_arms, horizon=t)
        base = table[1 : t + 1] if means is None else means
        assert regret == pytest.approx(regrets(shorter, base, arms[:t], [notion])[notion], abs=1e-9)


def test_the_summary_is_students_interval_and_the_paired_one():
    results = compare(ENV, ["random", "oracle", "ucb"], 10, {"horizon": 200, "means": "random"})
    regret, summary = (
        results.final.pivot(index="seed", columns="agent")["regret"],
        results.summary(),
    )
    alone = stats.ttest_1samp(regret["random"], 0).confidence_interval()
    # The oracle knows more, so it isn't the best that others are measured against.
    paired = stats.ttest_rel(regret["random"], regret["ucb"]).confidence_interval()
    assert summary.loc[0, ["low", "high"]].tolist() == pytest.approx(alone)
    assert summary.loc[0, ["behind_low", "behind_high"]].tolist() == pytest.approx(paired)


def test_one_seed_gives_no_interval():
    results = compare(ENV, ["random"], 1)
    assert results.summary()[["low", "high", "behind_low"]].isna().all(axis=None)
    assert "n/a" in results.table()


def test_a_failure_names_its_agent_and_seed_and_keeps_the_rest():
    with pytest.raises(
        AgentFailure, match=r"'fails_on_seed_2' failed on seed 2.*no luck"
    ) as caught:
        compare(ENV, [fails_on_seed_2, "ucb"], 4, {"horizon": 20})
    assert caught.value.results.final["seed"].tolist() == [0, 1, 3, 0, 1, 2, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"env_id": "LoyaltyCupon-v0"}, "Did you mean 'LoyaltyCoupon-v0'"),
        ({"agents": []}, "agents is empty"),
        ({"agents": ["ucb", "ucb"]}, "two agents are called 'ucb'"),
        ({"agents": [3]}, "a name or a factory"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": [1, 1]}, "distinct"),
        ({"seeds": [2**62]}, "below 2"),
        ({"seeds": range(10**30)}, "too large"),
        ({"notion": ["pseudo", "reward"]}, "can't be listed with regrets"),
        ({"out": 3}, "text or as a Path"),
        ({"workers": 0}, "workers must be"),
        ({"client": "localhost"}, "distributed.Client"),
        ({"env_kwargs": {"horizn": 5}}, "Did you mean 'horizon'"),
        ({"env_kwargs": {"max_episode_steps": 5}}, "set horizon instead"),
        ({"notion": "mean"}, "needs adversarial"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        compare(**{"env_id": ENV, "out": tmp_path / "out"} | arguments)
    assert not any(tmp_path.iterdir())


def test_a_run_does_not_depend_on_the_seeds_before_it():
    class Sampler(Sticky):
        def __init__(self, env, seed):
            super().__init__(env, env.np_random.integers(100))
            self.space = env.action_space

        def act(self, observation):
            return (self.arm + self.space.sample()) % self.n_arms

    last = [compare(ENV, [Sampler], [first, 4], {"horizon": 50}).plays[50:] for first in (0, 1)]
    assert last[0].equals(last[1])


def test_the_environments_generator_is_not_the_agents():
    class Uniform(Sticky):
        def act(self, observation):
            return int(3 * self.rng.random())

    def borrowing(env, seed):
        agent = Uniform(env, seed)
        agent.rng = env.np_random
        return agent

    def sticky_actions():
        return gymnasium.wrappers.StickyAction(gymnasium.make(ENV, horizon=100), 1 / 3)

    plays = compare(sticky_actions, [Uniform, borrowing], 40).plays
    shares = plays.groupby("agent")["arm"].value_counts(normalize=True)
    assert shares.tolist() == pytest.approx([1 / 3] * 6, abs=0.04)


def test_torchs_generator_is_seeded_and_then_restored():
    torch = pytest.importorskip("torch")

    def drawing(env, seed):
        return Sticky(env, int(torch.randint(10**6, ())))

    before = torch.get_rng_state()
    last = [compare(ENV, [drawing], [first, 4], {"horizon": 50}).plays[50:] for first in (0, 1)]
    assert torch.equal(torch.get_rng_state(), before)
    torch.rand(1)
    assert last[0].equals(last[1])
    assert last[0]["arm"].equals(
        compare(ENV, [drawing], [4], {"horizon": 50}).plays["arm"].set_axis(last[0].index)
    )


def test_all_agents_meet_the_same_rewards():
    def first_arm(env, seed):
        agent = Sticky(env, seed)
        agent.n_arms = 1
        return agent

    keywords = {"means": [0.5, 0.1], "fidelity": np.zeros(100)}
    rewards = compare(ENV, [first_arm, "oracle"], 5, keywords).final["reward"]
    assert rewards[:5].tolist() == rewards[5:].tolist()
    assert rewards.nunique() > 1
