"""Playing and scoring runs. Start with `runner`, which plays and scores a batch of seeds.

`scheduling` cuts the work into tasks, and `backends` runs them. `training` comes before, `checks`
after, and `replay` later.
"""
