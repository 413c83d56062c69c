"""`against=`: each agent's shortfall from another, paired seed by seed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from agents.experiments import compare, load, plot_regret, plot_scaling, sweep

ENV, KEYWORDS = "LoyaltyCoupon-v0", {"means": "random"}


def paired(results, agent, against, notion):
    """The mean shortfall and its interval, by SciPy's paired test."""
    column = "reward" if notion == "reward" else "regret"
    final = results.final.pivot(index="seed", columns="agent", values=column).dropna()
    first, second = (against, agent) if notion == "reward" else (agent, against)
    interval = stats.ttest_rel(final[first], final[second]).confidence_interval()
    return (final[first] - final[second]).mean(), *interval


@pytest.mark.parametrize("notion", ["pseudo", "reward"])
def test_a_curve_ends_at_the_paired_difference_on_the_shared_seeds(notion, tmp_path):
    for agent, seeds in (("random", range(12)), ("ucb", range(4, 20))):
        compare(ENV, [agent], seeds, KEYWORDS | {"horizon": 50}, out=tmp_path, notion=notion)
    results = load(tmp_path)
    (panel,) = plot_regret(results, against="ucb").axes
    mean, low, high = paired(results, "random", "ucb", notion)
    assert_allclose(panel.lines[0].get_ydata()[-1], mean)
    x, y = panel.collections[0].get_paths()[0].vertices.T
    assert_allclose([y[x == 50].min(), y[x == 50].max()], [low, high])
    assert not np.any(panel.lines[1].get_ydata())
    assert panel.get_ylabel() == "shortfall from ucb, paired"


def test_scaling_is_paired_within_each_cell():
    plan = {"envs": [ENV], "agents": ["random", "ucb"], "seeds": 8, "env_kwargs": KEYWORDS}
    results = sweep(plan | {"grid": {"horizon": [40], "agents.ucb.alpha": [0.1, 5]}})
    (panel,) = plot_scaling(results, against="ucb").axes
    expected = np.array([paired(cell, "random", "ucb", "pseudo") for cell in results.values()])
    assert_allclose(panel.lines[0].get_ydata(), expected[:, 0])
    assert_allclose(np.array(panel.collections[0].get_segments())[:, :, 1], expected[:, 1:])
    for plot in (plot_regret, plot_scaling):
        with pytest.raises(ValueError, match="Did you mean 'ucb'"):
            plot(results, against="ucbb")
