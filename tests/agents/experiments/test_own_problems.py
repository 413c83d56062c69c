"""Users' environments and instances, several notions, and replays."""

import json
import pickle
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import agents
from agents.experiments import AgentFailure, compare, load, random_instances, sweep
from fidelity_gym import ENV_IDS
from fidelity_gym.envs import PRESETS, FidelityEnv
from fidelity_gym.regret import regrets
from fidelity_gym.shapes import Coupon
from tests.agents.experiments.players import (
    STAY,
    Stay,
    Sticky,
    arms,
    assert_same_results,
    stored_agents,
)
from tests.helpers import play

ENV, SHORT = "LoyaltyCoupon-v0", {"horizon": 20}
make = partial(gymnasium.make, ENV, **SHORT)


class LastArm(gymnasium.ActionWrapper):
    def action(self, action):
        return 2


class LastArmEnv(FidelityEnv):
    def step(self, action):
        return super().step(2)


class Named(FidelityEnv):
    def __init__(self, size=20):
        super().__init__(ENV, horizon=size)


def draw(rng):
    return {"means": rng.random(3), "fidelity": Coupon(rng.integers(2, 5))}


@pytest.fixture
def register(monkeypatch):
    def register(entry_point, **options):
        spec = gymnasium.envs.registration.EnvSpec("Mine-v0", entry_point, **options)
        monkeypatch.setitem(gymnasium.registry, spec.id, spec)
        return spec.id

    return register


def test_plain_environments_keep_the_compiled_path(register, monkeypatch):
    expected = compare(ENV, ["ucb"], 3, SHORT)
    monkeypatch.setattr(FidelityEnv, "step", lambda *_: pytest.fail("a step was taken"))
    for env in (make, Named, register(Named, max_episode_steps=20)):
        assert_same_results(compare(env, ["ucb"], 3), expected)
    swept = sweep({"envs": ["Mine-v0"], "agents": ["ucb"], "seeds": 3, "grid": {"size": [9, 20]}})
    assert_same_results(swept["Mine-v0 size=20", 20], expected)


def test_no_agent_gets_past_a_wrapper_or_an_overridden_step(register):
    wrapper = gymnasium.envs.registration.WrapperSpec("LastArm", f"{__name__}:LastArm", {})
    expected = compare(ENV, [partial(Stay, arm=2)], 2, SHORT).final["regret"].tolist()
    for env in (
        lambda: LastArm(make()),
        lambda: LastArmEnv(ENV, **SHORT),
        register(Named, additional_wrappers=(wrapper,)),
    ):
        results = compare(env, ["ucb", "oracle", Stay], 2)
        assert results.final["regret"].tolist() == 3 * expected
        assert results.replay("ucb", 1)["arm"].tolist() == [2] * 20


def test_regret_is_that_of_the_episode_that_was_really_dealt():
    class Shifted(gymnasium.Wrapper):
        def reset(self, *, seed=None, options=None):
            return super().reset(seed=seed + 7)

    shifted = compare(lambda: Shifted(make(means="random")), [Stay, "oracle"], [0, 1])
    expected = compare(ENV, [Stay, "oracle"], [7, 8], SHORT | {"means": "random"})
    assert shifted.final["regret"].tolist() == expected.final["regret"].tolist()


def test_a_wrapper_remembers_no_other_run():
    class Late(gymnasium.ActionWrapper):
        steps = 0

        def action(self, action):
            self.steps += 1
            return int(self.steps > 20)

    assert arms(compare(lambda: Late(make()), [Stay], 30)) == {"Stay": {0}}


def doubled():
    return gymnasium.wrappers.TransformReward(make(), lambda reward: 2 * reward)


def test_changed_rewards_get_a_warning_each_time(tmp_path):
    plain = compare(make, [Stay], 2).final
    run = partial(compare, doubled, [Stay], 2, out=tmp_path)
    for use in (run, run, partial(load, tmp_path)):
        with pytest.warns(UserWarning, match="regret is that of its arms under the unchanged"):
            final = use().final
        assert final["reward"].tolist() == pytest.approx(2 * plain["reward"])
        assert final["regret"].equals(plain["regret"])


class Tiring(gymnasium.Wrapper):
    """Reacts to the player: halves the reward of a repeated arm, and says so in the info."""

    last = None

    def step(self, action):
        observation, reward, *ends, info = super().step(action)
        is_repeat, self.last = action == self.last, action
        info = info | {"is_repeat": is_repeat, "arm": 10 + action, "text": "no number"}
        return observation, reward / (1 + is_repeat), *ends, info


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("env", "entry"), [(make, "random"), (make, Sticky), (lambda: Tiring(make()), Sticky)]
)
def test_the_notion_reward_keeps_the_rewards_of_the_gym_loop(env, entry, tmp_path):
    by_hand, rewards, bonuses = env(), [], []
    agent = agents.make(entry, by_hand, 3) if entry == "random" else entry(by_hand, 3)
    observation = by_hand.reset(seed=3)[0]
    for _ in range(20):
        observation, reward, *_, info = by_hand.step(action := agent.act(observation))
        agent.observe(action, reward, info)
        rewards.append(reward)
        bonuses.append(info["fidelity_reward"])

    run = partial(compare, env, {"a": entry}, [3], notion="reward", out=tmp_path)
    for results in (run(), run(), load(tmp_path)):
        assert results.final["reward"].tolist() == pytest.approx([sum(rewards)])
        assert results.final["regret"].isna().all()
    header = json.loads((tmp_path / "experiment.json").read_text())
    (row,) = [json.loads(path.read_text()) for path in tmp_path.glob("runs/*")]
    assert header["format"] == 2  # 0.2 would take these rewards for regrets
    totals = np.cumsum(rewards)[np.array(header["curve_rounds"]) - 1]
    assert (row["reward_curve"], row["bonus"]) == (
        pytest.approx(totals),
        pytest.approx(sum(bonuses)),
    )


def test_the_notion_reward_plays_where_the_optimum_is_out_of_reach():
    arguments = "Window-v0", ["random"], 2, {"window": 40, "n_arms": 9, "horizon": 100}
    with pytest.raises(ValueError, match="not available"):
        compare(*arguments)
    assert (compare(*arguments, notion="reward").final["reward"] > 0).all()


class Counting(Sticky):
    plays = 0

    def observe(self, action, reward, info):
        super().observe(action, reward, info)
        self.plays += 1

    def trace(self):
        return {"plays": self.plays, "round": -1} | ({"late": 0.5} if self.plays > 18 else {})


def test_a_replay_has_the_agents_trace_and_the_wrappers_numbers(tmp_path):
    def tiring():
        return Tiring(make())

    live = compare(tiring, [Counting], 2, notion="reward", out=tmp_path)
    frame = live.replay("Counting", 1)
    assert frame.equals(load(tmp_path).replay(Counting, 1, env=tiring))
    assert list(frame)[4:] == ["reward", "is_repeat", "info_arm", "plays", "trace_round", "late"]
    assert frame["plays"].tolist() == frame["round"].tolist() == list(range(1, 21))
    assert frame["late"].isna().tolist() == [True] * 18 + [False] * 2
    is_repeat = frame["arm"].diff() == 0
    assert frame["is_repeat"].tolist() == is_repeat.tolist()
    unchanged = frame["base_reward"] + frame["fidelity_reward"]
    assert frame["reward"].tolist() == (unchanged / (1 + is_repeat)).tolist()


def test_a_trace_that_is_not_numbers_is_refused():
    class Listing(Stay):
        def trace(self):
            return {"indices": [0.1, 0.2]}

    with pytest.raises(ValueError, match="dict of single numbers"):
        compare(ENV, [Listing], 1, SHORT).replay("Listing", 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"env_id": "CartPole-v1"}, "not a fidelity environment"),
        ({"env_id": lambda: 3}, "not a fidelity environment"),
        ({"env_id": lambda: gymnasium.make_vec(ENV)}, "not a fidelity environment"),
        ({"env_id": make()}, "give a function that makes"),
        ({"env_id": lambda: make(max_episode_steps=5)}, "set horizon instead"),
        ({"env_id": lambda: make(), "env_kwargs": SHORT}, "must take the keywords"),
        ({"env_id": lambda: make(means=np.random.default_rng().random(3))}, "wouldn't repeat"),
        ({"instances": lambda _: draw(np.random.default_rng())}, "wouldn't repeat"),
        ({"instances": lambda rng: {"horizon": rng.integers(5, 99)}}, "share one horizon"),
        ({"instances": lambda rng: [1]}, "must return a dict"),
        ({"instances": lambda: {}}, "on seed 0, raised TypeError"),
        ({"instances": "randon"}, 'must be "random"'),
        ({"instances": "random", "env_kwargs": draw(np.random.default_rng(0))}, "nothing to draw"),
        ({"notion": []}, "a name or a list"),
        ({"agents": [partial(Stay, amr=1)]}, "unexpected keyword argument 'amr'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        compare(**{"env_id": ENV, "agents": ["ucb"], "out": tmp_path / "out"} | arguments)
    assert not any(tmp_path.iterdir())


def test_each_seed_plays_its_own_instance_and_resumes(tmp_path):
    given = SHORT | {"means": [0.5] * 3}
    compare(ENV, ["ucb"], [2], given, instances=draw, out=tmp_path)
    results = compare(ENV, ["ucb", Sticky], 4, given, instances=draw, out=tmp_path)
    assert stored_agents(tmp_path) == {"ucb": 4, "Sticky": 4}
    instances = [load(tmp_path).instance(seed) for seed in range(4)]
    assert len({tuple(each["means"]) for each in instances}) == 4
    for seed, instance in enumerate(instances):
        alone = compare(ENV, ["ucb", Sticky], [seed], SHORT | instance).final
        assert results.final.query("seed == @seed").reset_index(drop=True).equals(alone)


def test_a_seed_keeps_its_random_instance():
    instance = compare(ENV, ["random"], [5], SHORT, instances="random").instance(5)
    assert instance["means"] == pytest.approx([0.697277, 0.432328, 0.435173], abs=1e-6)


@pytest.mark.parametrize("env_id", [i for i in ENV_IDS if not i.startswith("Satiation")])
def test_random_instances_stay_in_the_family(env_id):
    drawn = map(random_instances(env_id, n_arms=4), map(np.random.default_rng, range(5)))
    games = [gymnasium.make(env_id, horizon=30, **each).unwrapped.ledger.game for each in drawn]
    assert len({game.problem.fidelity.tobytes() for game in games}) == 5
    for game in games:
        assert game.problem.is_all(PRESETS[env_id].family)
        assert (game.problem.n_arms, game.adversarial) == (4, PRESETS[env_id].adversarial)


def test_an_agent_that_does_not_fit_one_instance_fails_there_alone():
    def either(rng):
        return {"fidelity": "linear:start=1,end=0" if rng.random() < threshold else "linear"}

    threshold = compare(ENV, ["random"], 1, instances=lambda r: {"means": r.random(2)})
    threshold = threshold.instance(0)["means"][0] + 1e-9
    with pytest.raises(AgentFailure, match="raw-ucb can't play") as caught:
        compare("Loyalty-v0", ["raw-ucb", "random"], 30, SHORT, instances=either)
    counts = caught.value.results.final["agent"].value_counts()
    assert 0 < counts["raw-ucb"] < counts["random"] == 30


def test_a_title_claims_no_k_that_varies():
    results = compare(ENV, ["random"], 9, SHORT, instances=lambda r: {"n_arms": r.integers(2, 9)})
    assert results.title == f"{ENV}, T = 20, random instances"


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ({}, {"instances": "random"}, "instances"),
        ({"instances": draw}, {"instances": lambda rng: draw(rng) | {}}, "instances"),
        ({"env_id": lambda: make()}, {"env_id": lambda: LastArm(make())}, "wrappers"),
        ({"env_kwargs": {"window": 3}}, {"env_kwargs": {"window": 4}}, "window is 3 there"),
    ],
)
def test_a_folder_refuses_another_problem(first, second, named, tmp_path):
    shared = {"env_id": "Window-v0", "agents": [Stay], "seeds": 1, "out": tmp_path}
    compare(**shared | first)
    with pytest.raises(ValueError, match=f"different settings.*{named}"):
        compare(**shared | second)


def test_each_notion_equals_its_own_comparison(tmp_path):
    arguments = "LoyaltyDecreasingAdversarial-v0", ["random", Sticky], 3, SHORT
    notions = ["mean", "hindsight", "single_arm"]
    for results in (compare(*arguments, out=tmp_path, notion=notions), load(tmp_path)):
        assert results.final["regret"].equals(results.final["mean"])
        for notion in notions:
            alone = compare(*arguments, notion=notion)
            assert results.final[notion].tolist() == pytest.approx(alone.final["regret"].tolist())
            assert results.table(notion=notion) == alone.table()
            assert notion in str(results)


@pytest.mark.parametrize("env_id", ["SubscriptionCoupon-v0", "WindowDecreasingAdversarial-v0"])
def test_a_replay_is_the_gym_loop(env_id):
    results, env, infos = (
        compare(env_id, ["random"], [4], SHORT),
        gymnasium.make(env_id, **SHORT),
        [],
    )
    played = play(env, agents.make("random", env, 4), 4, lambda info: infos.append(info) or info)[0]
    assert results.replay("random", 4).to_dict("list") == {
        "round": list(range(1, 21)),
        "arm": played,
        **{key: [info[key] for info in infos[1:]] for key in ("base_reward", "fidelity_reward")},
    }
    base = infos[0].get("means", [info.get("base_rewards") for info in infos[1:]])
    notion = results.notions[0]
    expected = regrets(env.unwrapped.problem, base, played, [notion])[notion]
    assert results.final["regret"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "arguments",
    [
        {"env_kwargs": {"horizon": 150, "fidelity": lambda n: 1 / n}},
        {"env_kwargs": {"base_rewards": np.random.default_rng(0).random((150, 3))}},
        {"env_id": "Window-v0", "env_kwargs": {"horizon": 3, "fidelity": lambda n: 1 / n}},
        {"env_kwargs": SHORT, "instances": draw},
        {"env_kwargs": {"horizon": 5, "n_arms": 101}, "instances": "random"},
        {"env_id": lambda: make(fidelity=lambda n: n % 2 == 0)},
    ],
)
def test_a_replay_works_after_load(arguments, tmp_path):
    arguments = {"env_id": "Loyalty-v0", "agents": ["random", Sticky], "seeds": 3} | arguments
    live = compare(**arguments, out=tmp_path)
    for results in (load(tmp_path), pickle.loads(pickle.dumps(live))):
        for agent in ("random", "Sticky", Sticky):
            assert results.replay(agent, 2).equals(live.replay(agent, 2))
    total = live.replay("random", 2)[["base_reward", "fidelity_reward"]].sum(axis=None)
    assert np.sum(total) == pytest.approx(live.final["reward"][2])


def test_a_replay_asks_for_the_code_that_a_folder_does_not_hold(tmp_path, project):
    project(unrelated="double = lambda x: 2 * x")
    env, mine = lambda: LastArm(make()), lambda env, seed: Stay(env, seed)
    compare(env, {"mine": mine}, 1, out=tmp_path)
    with pytest.raises(ValueError, match=r"factory=\.\.\."):
        load(tmp_path).replay("mine", 0, env=env)
    with pytest.raises(ValueError, match=r"env=\.\.\."):
        load(tmp_path).replay("mine", 0, factory=mine)
    assert len(load(tmp_path).replay("mine", 0, env=env, factory=mine)) == 20
    with pytest.raises(ValueError, match="no longer comes out"):
        load(tmp_path).replay("mine", 0, env=make, factory=mine)


@pytest.mark.usefixtures("project")
def test_a_replay_refuses_a_changed_agent_and_runs_no_file_unasked():
    Path("own.py").write_text(STAY)
    live = compare(ENV, {"own.py:Stay": "own.py:Stay", "a": "own.py:Stay"}, 1, SHORT, out="out")
    assert set(load("out").replay("own.py:Stay", 0)["arm"]) == {0}
    Path("own.py").write_text(f"open('ran', 'w').close()\n{STAY}".replace("arm=0", "arm=1"))
    with pytest.raises(ValueError, match=r"factory=\.\.\."):
        load("out").replay("a", 0)
    assert not Path("ran").exists()
    for results in (live, load("out")):
        with pytest.raises(ValueError, match="has changed since this run"):
            results.replay("own.py:Stay", 0)
