"""What the plots draw, and where."""

import io
from functools import partial

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from agents import experiments
from agents.experiments import compare, plot_plays, plot_regret, plot_scaling, sweep

ENV = "LoyaltyCoupon-v0"
AGENTS = {"_mine": "ucb", "$5 or $x^": "random"}


@pytest.fixture(scope="module")
def compared():
    return compare(ENV, AGENTS, 20, {"horizon": 200})


def swept(agents=AGENTS, seeds=5, **grid):
    return sweep({"envs": [ENV], "agents": agents, "seeds": seeds, "grid": grid})


@pytest.fixture(params=["plot_regret", "plot_plays", "plot_distribution", "plot_scaling"])
def plot(request, compared):
    results = swept(horizon=[100, 200]) if request.param == "plot_scaling" else compared
    return partial(getattr(experiments, request.param), results)


def svg(figure):
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    return file.getvalue()


def texts(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_the_curve_is_the_mean_and_one_seed_has_no_band():
    results = compare(ENV, ["ucb"], 4)
    figure = plot_regret(results)
    assert isinstance(figure, Figure)
    (panel,) = figure.axes
    mean = results.curves.groupby("round")["regret"].mean()
    assert_allclose(panel.lines[0].get_xydata(), mean.reset_index())
    assert len(panel.collections) == 1
    assert not plot_regret(compare(ENV, ["ucb"], 1)).axes[0].collections


def test_an_agent_keeps_its_colour():
    def colours(names):
        results = compare(ENV, dict.fromkeys(names, "random"), 1, {"horizon": 5})
        lines = plot_regret(results).axes[0].lines
        return dict(zip(names, (line.get_color() for line in lines), strict=True))

    many, few = colours(["paper", "auto", "blind-ucb", "random"]), colours(["random", "blind-ucb"])
    assert few.items() <= many.items()
    assert len(set(many.values())) == 4


def test_the_notion_mean_does_not_read_as_an_average():
    plan = {"envs": ["LoyaltyDecreasingAdversarial-v0"], "agents": ["random"], "seeds": 2}
    results = sweep(plan | {"grid": {"horizon": [10, 20]}})
    for figure in (plot_regret(results), plot_scaling(results)):
        assert figure.axes[0].get_ylabel() == "regret (notion: mean)"


def test_plays_show_the_share_of_seeds_on_each_arm():
    keywords = {"means": [0.1, 0.9, 0.2], "fidelity": np.zeros(7)}
    image = plot_plays(compare(ENV, ["oracle"], 2, keywords)).axes[0].images[0]
    assert image.get_array().tolist() == [[0] * 7, [1] * 7, [0] * 7]


class Alternate:
    def __init__(self, env, seed):
        self.arm = 1

    def act(self, observation):
        self.arm = 1 - self.arm
        return self.arm

    def observe(self, action, reward, info):
        pass


def test_plays_draw_no_streak_that_was_not_played():
    figure = plot_plays(compare(ENV, [Alternate], 1, {"horizon": 1000, "n_arms": 2}))
    figure.set_size_inches(60, 2)  # several pixels a round
    canvas, panel = FigureCanvasAgg(figure), figure.axes[0]
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    for arm, height in enumerate(panel.get_yticks()):
        places = panel.transData.transform([(t, height) for t in range(2, 1000)]).astype(int)
        inked = np.arange(2, 1000)[pixels[places[:, 1], places[:, 0], 0] < 128]
        assert len(inked) > 30
        assert set((inked - 1) % 2) == {arm}


def test_scaling_is_log_log_with_the_slope():
    (panel,) = plot_scaling(swept(["random"], 50, horizon=[10**3, 10**4])).axes
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "log")
    assert texts(panel.get_legend()) == ["random: slope 1.00"]
    assert panel.get_xlabel() == "horizon T"


def test_scaling_draws_whole_intervals_and_marks_what_a_log_axis_cannot_show():
    results = swept(["ucb", "oracle"], 2, horizon=[10, 30, 100, 300])
    rows = results.summary().query("agent == 'ucb'")
    assert 0 < sum(rows["low"] <= 0) < len(rows)
    (panel,) = plot_scaling(results).axes
    assert_allclose(np.array(panel.collections[0].get_segments())[:, :, 1], rows[["low", "high"]])
    marks = [line for line in panel.lines if line.get_transform() is panel.get_xaxis_transform()]
    assert [list(line.get_xdata()) for line in marks] == [
        rows["horizon"][rows["low"] <= 0].tolist(),
        [10, 30, 100, 300],
    ]
    assert "reaches 0" in panel.get_xlabel()
    assert texts(panel.get_legend())[1].startswith("oracle")


def test_a_sweep_is_plotted_against_any_key():
    results = swept(["random"], horizon=[50, 100], n_arms=[5, 2, 3])
    panels = plot_scaling(results, "n_arms", bounds={"9K": lambda arms: 9 * arms}).axes
    for panel, horizon in zip(panels, (50, 100), strict=True):
        sizes = [{"horizon": horizon, "n_arms": n_arms} for n_arms in (2, 3, 5)]
        regrets = [compare(ENV, ["random"], 5, size).final["regret"].mean() for size in sizes]
        assert_allclose(panel.lines[0].get_data(), [[2, 3, 5], regrets])
        assert_allclose(panel.lines[-1].get_data(), [[2, 3, 5], [18, 27, 45]])
        assert (panel.get_xlabel(), texts(panel.get_legend())) == ("arms K", ["random", "9K"])
    with pytest.raises(ValueError, match="n_arms"):
        plot_scaling(results, "arms")


def test_values_that_are_not_numbers_get_a_tick_each():
    results = swept(noise=["bernoulli", "gaussian:sd=0.1"])
    (panel,) = plot_scaling(results).axes
    assert [tick.get_text() for tick in panel.get_xticklabels()] == ["bernoulli", "gaussian:sd=0.1"]
    with pytest.raises(ValueError, match="fit=False"):
        plot_scaling(results, fit=True)


def test_the_distribution_shows_every_run_and_the_average(compared):
    (panel,) = experiments.plot_distribution(compared).axes
    markers = panel.get_legend_handles_labels()[0]
    for name, dots, marker in zip(AGENTS, panel.collections, markers, strict=True):
        regrets = compared.final["regret"][compared.final["agent"] == name]
        assert_allclose(dots.get_offsets()[:, 0], sorted(regrets))
        assert_allclose(marker.get_xdata(), regrets.mean())


def test_thinned_dots_keep_the_best_and_the_worst_run():
    results = compare(ENV, ["random"], 1500, {"horizon": 20, "means": "random"})
    dots = experiments.plot_distribution(results).axes[0].collections[0].get_offsets()[:, 0]
    assert [len(dots), dots[0], dots[-1]] == [1000, *results.final["regret"].agg(["min", "max"])]


@pytest.mark.parametrize("count", [20, 60])
def test_a_long_legend_stays_in_the_figure_and_leaves_the_plot_its_size(count, compared):
    names = [f"sb3:path=/home/me/{'deep/' * 20}{i}/model.zip" for i in range(2)]
    names += [f"agent number {i}" for i in range(count - 2)]
    results = compare(ENV, dict.fromkeys(names, "random"), 2, {"horizon": 5})
    figure, usual = plot_regret(results), plot_regret(compared)
    for each in (figure, usual):
        each.draw_without_rendering()
    (panel,) = figure.axes
    legend = panel.get_legend().get_window_extent()
    assert all(figure.bbox.contains(*corner) for corner in legend.corners())
    assert not legend.overlaps(panel.bbox)
    assert (panel.bbox.size > 0.9 * usual.axes[0].bbox.size).all()
    shown = texts(panel.get_legend())
    assert len(set(shown)) == count
    assert max(len(line) for text in shown for line in text.splitlines()) <= 48
    looks = {(line.get_color(), line.get_linestyle(), line.get_marker()) for line in panel.lines}
    assert len(looks) == count

    own = Figure((5, 4))
    plot_regret(results, ax=own.add_subplot()).draw_without_rendering()
    legend = own.axes[0].get_legend().get_window_extent()
    assert all(own.bbox.contains(*corner) for corner in legend.corners())
    assert own.get_size_inches().tolist() == [5, 4]


def test_a_plot_draws_on_the_users_axes_and_a_later_legend_lists_the_agents(plot):
    figure = Figure()
    other, panel = figure.subplots(1, 2)
    panel.set_title("mine")
    assert plot(ax=panel) is figure
    assert panel.has_data()
    assert not other.has_data()
    assert panel.get_title() == "mine"
    before = svg(figure).count("$5 or $x^") - bool(panel.get_legend())
    assert [text.strip()[:5] for text in texts(panel.legend())] == ["_mine", r"\$5 o"]
    assert svg(figure).count("$5 or $x^") == before + 1


def test_a_plot_follows_the_users_style(plot):
    style = {
        "axes.prop_cycle": matplotlib.cycler(color=["#67000d", "#654321"]),
        "image.cmap": "Reds",  # which ends at the same colour
        "font.size": 17,
        "axes.titlesize": 23,
    }
    with matplotlib.rc_context(style):
        figure = plot()
        assert "#67000d" in svg(figure)
    panel = figure.axes[0]
    assert (panel.title.get_fontsize(), panel.xaxis.label.get_fontsize()) == (23, 17)
    assert panel.spines["top"].get_visible()
    assert not panel.xaxis.get_gridlines()[0].get_visible()


def test_labels_rename_and_are_mathtext_only_when_asked(plot):
    labels = {"_mine": r"$\alpha$"}
    plain, typeset = svg(plot(labels=labels)), svg(plot(labels=labels, mathtext=True))
    assert "_mine" not in plain + typeset
    assert r">$\alpha$" in plain
    assert r">$\alpha$" not in typeset
    assert "α" in typeset
    assert ">$5 or $x^" in typeset  # a name that wasn't renamed


def test_a_bound_lies_over_the_curves(compared):
    (panel,) = plot_regret(compared, bounds={"root": np.sqrt, "level": 7}).axes
    rounds = np.unique(compared.curves["round"])
    assert_allclose(panel.lines[-2].get_data(), [rounds, rounds**0.5])
    assert set(panel.lines[-1].get_ydata()) == {7}
    assert texts(panel.get_legend()) == [*AGENTS, "root", "level"]


def test_a_sweep_takes_an_axes_for_each_panel():
    results, figure = swept(horizon=[10, 20]), Figure()
    plot_regret(results, ax=figure.subplots(2))
    assert [panel.get_title()[-6:] for panel in figure.axes] == ["T = 10", "T = 20"]
    with pytest.raises(ValueError, match="2 panel"):
        plot_regret(results, ax=figure.axes[0])
