import gymnasium
import numpy as np
import pandas as pd

from fidelity_gym.shapes import Geometric
from tests.helpers import follow


def played(mode, arms):
    table = pd.DataFrame({"$tea_": [0.2, 0.4, 0.1, 0.3], "coffee": [0.5, 0.1, 0.9, 0.3]})
    env = gymnasium.make(
        "SubscriptionDecreasing-v0", base_rewards=table, fidelity=Geometric(0.5), render_mode=mode
    )
    follow(env, arms)
    return env.render()


def test_text_shows_plays_streaks_and_the_next_bonus():
    assert [line.split() for line in played("ansi", [0, 1, 1]).splitlines()[1:]] == [
        ["plays", "streak", "next", "bonus"],
        ["$tea_", "1", "0", "1.000"],
        ["coffee", "2", "2", "0.250"],
    ]


def test_frames_keep_their_size_and_show_the_state():
    first, last = played("rgb_array", [0]), played("rgb_array", [0, 1, 1, 1])
    assert (first.shape, first.dtype) == (last.shape, np.uint8) == ((224, 800, 3), last.dtype)
    assert (first != last).mean() > 0.01
