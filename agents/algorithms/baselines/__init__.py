"""Baselines that ignore fidelity: UCB and EXP3 on total rewards, and random play."""
