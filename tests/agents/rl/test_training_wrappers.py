import gymnasium
import numpy as np
import pytest

from agents.rl import BonusShaping, RegretShaping
from agents.rl._training_wrappers import StaggeredStarts
from agents.rl._vec_env import make_copies
from fidelity_gym.regret import total_reward


def shaped(env_id, steps, **keywords):
    env = make_copies(env_id, 1, means=[0, 0], **keywords)
    env = BonusShaping(env, steps)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize("env_id", ["Loyalty-v0", "Subscription-v0", "Window-v0"])
@pytest.mark.parametrize("seed", range(3))
def test_after_the_warm_up_shaping_keeps_an_episodes_total(env_id, seed):
    rng = np.random.default_rng(seed)
    env = shaped(env_id, 1, horizon=20, fidelity=rng.random((2, 5 if "Window" in env_id else 20)))
    steps = [env.step([arm]) for arm in rng.integers(2, size=20)]
    paid, true = np.array([(reward, info["fidelity_reward"]) for _, reward, *_, info in steps]).T[0]
    assert not np.allclose(paid, true)
    assert paid.sum() == pytest.approx(true.sum())


@pytest.mark.parametrize(("steps", "on_leaving"), [(10**6, 0.5), (1, -0.5)])
def test_a_late_bonus_shows_at_once_and_a_broken_streak_loses_it(steps, on_leaving):
    # Four plays collect 2, so each is paid 0.5. After two, the potential is 1.
    env = shaped("Subscription-v0", steps, horizon=1000, fidelity=[0, 0, 1, 1] + [0] * 996)
    paid = [env.step([arm])[1].item() for arm in (0, 0, 1)]
    assert paid == pytest.approx([0.5, 0.5, on_leaving])


@pytest.mark.parametrize("env_id", ["Subscription-v0", "Delay-v0"])
def test_regret_shaping_totals_the_expected_gain_over_the_best_single_arm(env_id):
    env, rng = (
        RegretShaping(make_copies(env_id, 4, instances="random", horizon=12)),
        np.random.default_rng(0),
    )
    for seed in 0, None:
        means, arms = env.reset(seed=seed)[1]["means"], rng.integers(3, size=(12, 4))
        totals = sum(env.step(each)[1] for each in arms)
        for i, problem in enumerate(env.unwrapped.problems):
            best = max(total_reward(problem, means[i], [arm] * 12) for arm in range(3))
            assert totals[i] == pytest.approx(total_reward(problem, means[i], arms[:, i]) - best)


@pytest.mark.parametrize("wrapper", [RegretShaping, lambda env: BonusShaping(env, 1)])
def test_shaping_refuses_copies_that_reset_themselves(wrapper):
    with pytest.raises(ValueError, match='autoreset_mode="Disabled"'):
        wrapper(gymnasium.make_vec("Loyalty-v0", 2))


def test_staggered_copies_end_evenly_spread_and_then_play_whole_episodes():
    env, ends = StaggeredStarts(make_copies("Loyalty-v0", 4, horizon=8), 8), []
    env.reset(seed=0)
    for played in range(1, 17):
        _, _, terminated, truncated, _ = env.step(np.zeros(4, int))
        if (done := terminated | truncated).any():
            ends.append((played, *np.flatnonzero(done)))
            env.reset(options={"reset_mask": done})
    assert ends == [(2 * i + 2, i % 4) for i in range(8)]
