"""Users' reward tables.

`files` and `text` turn a file into rows of `cells`, `layout` finds the table among them, `grid`
gathers it in columns, `arms` says which are arms or `long` pivots them, and `load` does the rest.
"""

from fidelity_gym.rewards.tables.load import as_table, load_rewards
from fidelity_gym.rewards.tables.table import RewardTable

__all__ = ["RewardTable", "as_table", "load_rewards"]
