"""Users' reward tables.

`files` and `text` turn a file into rows of cells, `layout` finds the header among them, `cells`
reads the numbers, `grid` gathers them in columns, `arms` says which columns are arms, and `load`
makes the `table`.
"""

from fidelity_gym.rewards.tables.load import as_table, load_rewards
from fidelity_gym.rewards.tables.table import RewardTable

__all__ = ["RewardTable", "as_table", "load_rewards"]
