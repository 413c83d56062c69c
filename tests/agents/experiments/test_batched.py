"""Agents that play many seeds at once."""

import inspect
import warnings
from functools import partial

import gymnasium
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from scipy import stats

from agents import BatchGenerator
from agents.experiments import AgentFailure, compare, load, sweep
from agents.experiments.cli import main
from agents.experiments.execution import runner

pytestmark = pytest.mark.filterwarnings("error")

ID, SHORT = "LoyaltyDecreasing-v0", {"horizon": 40}


class Plain:
    def __init__(self, env, seed, prior=1):
        self.problem, self.prior = env.unwrapped.problem, prior
        self.counts, self.sums = np.zeros((2, self.problem.n_arms))

    def act(self, observation):
        means = (self.sums + self.prior) / (self.counts + 1)
        return int(np.argmax(means + self.problem.next_bonus(**observation)))

    def observe(self, arm, reward, info):
        self.counts[arm] += 1
        self.sums[arm] += info["base_reward"]

    def trace(self):
        return {"sum": self.sums[0]}


class Batched:
    batched = True

    def __init__(self, envs, rng, prior=1):
        self.envs, self.rng, self.rows, self.prior = envs, rng, np.arange(envs.num_envs), prior
        self.sums = np.zeros((envs.num_envs, envs.problem.n_arms))

    def means(self, counts):
        return (self.sums + self.prior) / (counts + 1)

    def act(self, observations):
        return np.argmax(self.means(observations["counts"]) + self.envs.next_bonus(), axis=1)

    def observe(self, arms, rewards, info):
        self.sums[self.rows, arms] += info["base_reward"]

    def trace(self):
        return {"sum": self.sums[:, 0]}


class Thompson(Batched):
    def means(self, counts):
        return self.rng.beta(self.sums + 1, counts - self.sums + 1)


def assert_same(first, second):
    for table in "final", "curves", "plays":
        pd.testing.assert_frame_equal(
            getattr(first, table), getattr(second, table), check_exact=True
        )


def sizes_vary(rng):
    return {"means": rng.random(rng.integers(2, 4)), "noise": "bernoulli"}


@pytest.mark.parametrize(
    ("env_id", "keywords", "instances"),
    [
        (ID, {}, None),
        (ID, {"means": "random"}, None),
        (ID, {"noise": ["beta", "gaussian", "gaussian:clip=false"]}, None),
        (ID, {"noise": "bernoulli:total=true", "fidelity": "linear:start=0.3,end=0"}, None),
        (ID, {}, "random"),
        (ID, {}, sizes_vary),
        ("LoyaltyCouponAdversarial-v0", {}, None),
        ("LoyaltyCouponAdversarial-v0", {"base_rewards": "drift"}, "random"),
        ("Subscription-v0", {}, None),
        ("Window-v0", {}, None),
        ("Delay-v0", {}, "random"),
        ("Satiation-v0", {"horizon": 8, "retention": 0.7}, None),
        (ID, {"reward_range": (-5, 20), "means": [3, 1, 8], "fidelity": "linear:end=-9"}, None),
    ],
)
def test_a_batched_agent_equals_its_plain_twin(env_id, keywords, instances):
    plain, batched = (
        compare(env_id, {"greedy": agent}, 7, SHORT | keywords, instances=instances)
        for agent in (Plain, Batched)
    )
    assert_same(plain, batched)
    for (_, one), (_, other) in zip(
        plain.replays("greedy"), batched.replays("greedy"), strict=True
    ):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert "sum" in other


def test_a_run_does_not_depend_on_its_batch(tmp_path, monkeypatch):
    whole = compare(ID, [Thompson], 9, SHORT)
    compare(ID, [Thompson], [4], SHORT, out=tmp_path)
    monkeypatch.setattr(runner, "_BYTES_BATCHED", 1300)
    assert_same(whole, compare(ID, [Thompson], 9, SHORT, out=tmp_path))
    assert load(tmp_path).replay(Thompson, 5).equals(whole.replay("Thompson", 5))


@pytest.mark.slow
def test_workers_change_nothing():
    assert_same(compare(ID, [Thompson], 9, SHORT), compare(ID, [Thompson], 9, SHORT, workers=2))


@pytest.mark.slow
def test_dask_changes_nothing():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with warnings.catch_warnings(action="ignore"), Client(n_workers=1, **options) as client:
        on_dask = compare(ID, [Thompson], 9, SHORT, client=client)
    assert_same(compare(ID, [Thompson], 9, SHORT), on_dask)


def test_the_command_line_takes_it_with_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("import numpy as np\n" + inspect.getsource(Batched))
    line = f"compare {ID} --agents mine.py:Batched:prior=3 --seeds 4 --horizon 40 --out out"
    assert main([*line.split(), "--workers", "1", "--no-report"]) == 0
    expected = compare(ID, [partial(Plain, prior=3)], 4, SHORT)
    assert load("out").final["regret"].equals(expected.final["regret"])


def test_a_measure_sees_its_trace():
    results = compare(ID, [Plain, Batched], 3, SHORT)
    last = results.measure(last=lambda run: run["sum"].iloc[-1])["last"].tolist()
    assert last[:3] == last[3:]
    assert sum(last) > 0


def test_ctrl_c_keeps_the_finished_batches(tmp_path, monkeypatch):
    def stopped_at_seed_10(envs, rng):
        if 10 in rng.seeds:
            raise KeyboardInterrupt
        return Thompson(envs, rng)

    stopped_at_seed_10.batched = True
    monkeypatch.setattr(runner, "_BYTES_BATCHED", 4000)
    with pytest.raises(KeyboardInterrupt):
        compare(ID, {"Thompson": stopped_at_seed_10}, 18, SHORT, out=tmp_path)
    assert_same(load(tmp_path), compare(ID, [Thompson], 9, SHORT))


@pytest.mark.parametrize(("memory", "largest"), [(2**28, 50), (4000, 9)])
def test_batches_start_as_large_as_memory_allows(memory, largest, monkeypatch):
    sizes = []

    def noting(envs, rng):
        sizes.append(envs.num_envs)
        return Batched(envs, rng)

    noting.batched = True
    monkeypatch.setattr(runner, "_BYTES_BATCHED", memory)
    compare(ID, [noting], 50, SHORT)
    assert sizes[0] == max(sizes) == largest


def test_a_sweep_sets_its_parameters():
    plan = {"envs": [ID], "seeds": 3, "env_kwargs": SHORT, "grid": {"agents.prior": [0, 2]}}
    plain, batched = (sweep(plan | {"agents": {"greedy": each}}) for each in (Plain, Batched))
    assert_same(plain, batched)
    assert batched.summary()["regret"].nunique() == 2


def test_under_a_wrapper_it_plays_the_same_and_says_why_it_is_slow():
    with pytest.warns(
        UserWarning, match="'Thompson' is batched, but the environment has a wrapper"
    ):
        wrapped = compare(lambda: gymnasium.Wrapper(gymnasium.make(ID, **SHORT)), [Thompson], 4)
    plain = compare(ID, [Thompson], 4, SHORT)
    assert wrapped.final["regret"].equals(plain.final["regret"])
    assert wrapped.replay("Thompson", 2).equals(plain.replay("Thompson", 2))


def test_a_factory_that_resets_is_warned_of_and_plays_its_own_seeds():
    def resetting(envs, rng):
        envs.reset()
        return Batched(envs, rng)

    resetting.batched = True
    with pytest.warns(UserWarning, match="shows the means"):
        results = compare(ID, {"Batched": resetting}, 3, SHORT)
    assert_same(results, compare(ID, [Batched], 3, SHORT))


def test_a_plain_factory_finds_the_first_state_on_every_seed():
    first_bonuses = set()

    def noting(env, seed):
        first_bonuses.add(tuple(env.unwrapped.next_bonus()))
        return Plain(env, seed)

    compare(ID, [noting], 4, SHORT)
    assert first_bonuses == {(1, 1, 1)}


class SharesAGenerator(Batched):
    def means(self, counts):
        return np.random.default_rng(counts[0].sum()).random(counts.shape)


class MixesRows(Batched):
    def means(self, counts):
        return super().means(counts).mean(axis=0)


@pytest.mark.parametrize("seeds", [1, 2, 20])
@pytest.mark.parametrize("agent", [SharesAGenerator, MixesRows])
def test_dependence_on_the_batch_is_found(agent, seeds):
    with pytest.warns(UserWarning, match="does not repeat.*another batch"):
        compare(ID, [agent], seeds, SHORT)


class Errs(Batched):
    def __init__(self, envs, rng, mistake):
        super().__init__(envs, rng)
        self.mistake = mistake

    def act(self, observations):
        return (
            self.mistake(self) if observations["counts"].sum() == 8 else super().act(observations)
        )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda self: 0, r"in round 3, Errs.act must return an integer array of shape \(4,\)"),
        (lambda self: np.zeros((4, 1), int), r"shape \(4,\).* got shape \(4, 1\)"),
        (lambda self: np.array([0, 1, 3, 0]), "round 3.*from 0 to 2 for each seed; got .*3, 0"),
        (lambda self: np.zeros(4), "round 3.*integer array"),
        (lambda self: self.rng.random(3), "first axis .* envs.num_envs = 4; got shape \\(3,\\)"),
        (lambda self: self.envs.step([0] * 4) and [0] * 4, "stepped the environment"),
        (lambda self: self.envs.reset() and [0] * 4, "reset or stepped the environment"),
        (lambda self: self.envs._fields[0].fill(0) or [0] * 4, "the episode paid"),
    ],
)
def test_a_mistake_is_named_and_costs_only_that_agent(mistake, message):
    with pytest.raises(AgentFailure, match=message) as failure:
        compare(ID, [partial(Errs, mistake=mistake), Batched], 4, SHORT)
    assert sorted(each.seed for each in failure.value.failures) == [0, 1, 2, 3]
    assert failure.value.results.final["agent"].tolist() == ["Batched"] * 4


@pytest.mark.parametrize(
    ("method", "arguments", "distribution"),
    [
        ("random", (), stats.uniform()),
        ("uniform", (-1, 3), stats.uniform(-1, 4)),
        ("normal", (1, 2), stats.norm(1, 2)),
        ("beta", (0.5, 3), stats.beta(0.5, 3)),
        ("gamma", (0.7, 2), stats.gamma(0.7, scale=2)),
    ],
)
def test_the_generator_has_numpys_distributions(method, arguments, distribution):
    rng = BatchGenerator(range(2000))
    draws = [getattr(rng, method)(*arguments, size=(2000, 2)) for _ in range(2)]
    rng.next_round()
    columns = np.column_stack([*draws, getattr(rng, method)(*arguments)])
    assert stats.kstest(columns.ravel(), distribution.cdf).pvalue > 0.001
    assert np.abs(np.corrcoef(columns.T) - np.eye(5)).max() < 0.09
    alone = getattr(BatchGenerator([17]), method)(*arguments, size=(1, 2))
    assert np.array_equal(alone[0], draws[0][17])


def test_the_generators_integers_and_edge_cases():
    rng = BatchGenerator(range(3000))
    assert stats.chisquare(np.bincount(rng.integers(2, 6, endpoint=True))[2:]).pvalue > 0.001
    assert rng.integers(np.full((3000, 2), [1, 3])).max(axis=0).tolist() == [0, 2]
    assert rng.beta(1e-5, 3e-5).mean() == pytest.approx(0.25, abs=0.03)
    assert rng.random(dtype=np.float32).dtype == np.float32
    for bad in (rng.beta, np.nan, 1), (rng.gamma, -1), (rng.normal, 0, -1), (rng.integers, 0):
        with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="needs"):
            bad[0](*bad[1:])
