"""The bandit that every peer plays. A peer takes a number of rounds, and prints rounds a second."""

import sys

MEANS = [0.65 - arm / 30 for arm in range(10)]
OFFSETS = [0.02, 0.15, 0.125, 0.35, 0.225, 0.5, 0.25, 0.5, 0.25, 0.5]
"""The means and average bonuses of LoyaltyCoupon-v0 with ten arms."""


def rounds():
    return int(sys.argv[1])
