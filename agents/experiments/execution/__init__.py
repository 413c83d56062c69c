"""Playing and scoring runs. Start with `runner`.

`scheduling` cuts the work into tasks, and `backends` runs them. In a task, `runner` has `episodes`
play each run and `scoring` score it. `training` comes before, `checks` after, and `replay` later.
"""
