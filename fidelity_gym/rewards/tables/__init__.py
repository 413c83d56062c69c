"""Users' reward tables.

A file passes through these modules in turn: `files` and `text` split it into rows of `cells`,
`layout` finds the table among them and `header` its names, `grid` holds its columns, `arms` says
which are arms or `long` pivots them, `order` sorts the rounds, and `load` applies the options.
"""

from fidelity_gym.rewards.tables.load import as_table, load_rewards
from fidelity_gym.rewards.tables.table import RewardTable

__all__ = ["RewardTable", "as_table", "load_rewards"]
