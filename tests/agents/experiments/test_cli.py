import shlex
import sys
from functools import partial
from pathlib import Path

import numba
import pytest

from agents.experiments import compare, load
from agents.experiments.cli import main
from agents.experiments.execution.progress import announce_compiling
from fidelity_gym import ENV_IDS, __version__, models
from fidelity_gym.rewards import Gaussian, TwoCase, Uniform
from fidelity_gym.rewards.adversaries import ADVERSARIES
from fidelity_gym.shapes import Coupon
from tests.agents.experiments.players import STAY, Stay, assert_same_results
from tests.helpers import run_python


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        assert main(shlex.split(command)) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def test_compare_prints_a_table_and_writes_a_plot_and_a_summary(run):
    printed = run("compare LoyaltyDecreasing-v0 --seeds 3")
    for words in ("paper (raw-ucb)", "auto (kl-ucb:look", "blind-ucb", "pseudo", "95% interval"):
        assert words in printed
    (folder,) = Path("runs").iterdir()
    assert {"regret.png", "summary.csv"} <= {path.name for path in folder.iterdir()}
    assert run(f"report {folder} --format svg").splitlines()[:6] == printed.splitlines()[:6]
    assert (folder / "regret.svg").exists()


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        (
            "--means 0.2,0.7 --noise gaussian:sd=0.2 --fidelity coupon:period=3,bonus=0.5",
            {
                "means": [0.2, 0.7],
                "noise": {"kind": "gaussian", "sd": 0.2},
                "fidelity": Coupon(3, 0.5),
            },
        ),
        (
            "--means uniform:low=0,high=1 --noise beta,gaussian:sd=1,clip=false",
            {"means": Uniform(0, 1), "noise": ["beta", Gaussian(1, clip=False)]},
        ),
        ("--adversary two-case:case=2,delta=1", {"base_rewards": TwoCase(2, 1)}),
        ("--adversary mine.py:uniform", {"base_rewards": lambda t, k, rng: rng.random((t, k))}),
    ],
)
def test_flags_equal_keywords(run, flags, keywords):
    Path("mine.py").write_text("def uniform(t, k, rng): return rng.random((t, k))")
    agents = ["ucb:alpha=1", "random"]
    run(f"compare Loyalty-v0 --agents {','.join(agents)} --seeds 4,8 --horizon 30 --out o {flags}")
    expected = compare("Loyalty-v0", agents, [4, 8], keywords | {"horizon": 30})
    assert_same_results(load("o"), expected)


def test_it_says_what_it_read_and_arm_names_reach_the_plots(run):
    rows = "2020-01-01,10,20\n2020-01-02,11,19\n2020-01-03,12,22\n2020-01-06,9,21\n"
    Path("prices.csv").write_text("date,tea,coffee\n" + rows)
    flags = "--rewards prices.csv --transform ratio --scale minmax --format svg --out o"
    printed = run(f"compare LoyaltyCoupon-v0 --agents ucb {flags}")
    assert all(words in printed for words in ("3 rounds", "tea", "coffee", "date"))
    assert ">coffee<" in Path("o/plays.svg").read_text()


def test_users_code_instances_notions_and_a_window(run):
    Path("mine.py").write_text(STAY)
    env, flags = "WindowDecreasingAdversarial-v0", "--instances random --notion mean,hindsight"
    agents = {"mine.py:Stay:arm=1": partial(Stay, arm=1), f"{Stay.__module__}:Stay": Stay}
    sizes = "--horizon 20 --window 3 --seeds 2 --workers 1"
    assert "m = 3" in run(f"compare {env} --agents {','.join(agents)} {flags} {sizes} --out o")
    options = {"instances": "random", "notion": ["mean", "hindsight"]}
    assert_same_results(load("o"), compare(env, agents, 2, {"horizon": 20, "window": 3}, **options))


def test_a_model_that_a_file_registers_can_be_listed_and_compared_by_reward(run):
    Path("mine.py").write_text(
        "from fidelity_gym import models\nfrom fidelity_gym.models.delay import Delay\n"
        "models.register(type('Resting', (Delay,), {'name': 'resting', '__doc__': 'A < b'}))"
    )
    try:
        assert "The resting model" in run("list mine.py")
        assert "resting model, general fidelity" in run("list mine.py:Resting-v0")
        flags = "--agents random --notion reward --seeds 2 --horizon 20 --workers 1 --out o"
        run(f"compare mine.py:Resting-v0 {flags}")
        assert "The resting model: A &lt; b" in Path("o/report.html").read_text()
        with pytest.warns(UserWarning, match="lacks: problem, run.*run the comparison again"):
            run("report o")
    finally:
        models.unregister("resting")
    expected = compare("Delay-v0", ["random"], 2, {"horizon": 20}).final["reward"]
    assert load("o").final["reward"].tolist() == expected.tolist()


def test_pivot(run):
    rows = (f"{day},{shop},0.{day + len(shop)}" for day in (1, 2, 3) for shop in ("a", "bb"))
    Path("long.csv").write_text("day,shop,takings\n" + "\n".join(rows))
    run("compare Loyalty-v0 --agents random --rewards long.csv --pivot day,shop,takings --out o")
    assert load("o").settings["arm_names"] == ["a", "bb"]


def test_all_cores_work_unless_told_otherwise(run, monkeypatch):
    asked = []

    def backend(workers, client):
        asked.append(workers)
        raise ValueError

    monkeypatch.setattr("loky.cpu_count", lambda: 7)
    monkeypatch.setattr("agents.experiments._compare.Backend", backend)
    run("compare Loyalty-v0 --agents random", status=2)
    run("compare Loyalty-v0 --agents random --workers 3", status=2)
    assert asked == [7, 3]


def test_it_says_once_that_it_is_compiling(capsys):
    announce_compiling.__wrapped__()
    for _ in range(2):
        numba.njit(lambda: 1)()
        assert ("Compiling" in capsys.readouterr().err) == (_ == 0)


def test_sweep(run):
    plan = 'envs = ["Loyalty-v0"]\nagents = ["ucb"]\nseeds = 2\ngrid.horizon = [10, 20]'
    Path("grid.toml").write_text(plan)
    assert "scaling.png" in run("sweep grid.toml")
    assert len(load("runs/grid").final) == 4


def test_list(run):
    printed = run("list")
    assert all(name in printed for name in (*ENV_IDS, *(each.kind for each in ADVERSARIES)))
    assert "paper (exp4), auto (" in printed


def test_a_tilde_is_the_home_folder_in_every_path(run, monkeypatch):
    (home := Path("home").resolve()).mkdir()
    monkeypatch.setenv("HOME", str(home))
    (home / "table.csv").write_text("a,b\n0.5,0.2\n0.1,0.9\n")
    (home / "plan.toml").write_text(
        'envs = ["Loyalty-v0"]\nagents = ["random"]\nseeds = 2\n'
        'env_kwargs.base_rewards = {path = "~/table.csv"}'
    )
    run("sweep ~/plan.toml --out ~/swept --workers 1")
    run("compare Loyalty-v0 --agents random --seeds 2 --rewards ~/table.csv --out ~/compared")
    assert {path.parent.name for path in home.glob("*/report.html")} == {"swept", "compared"}
    assert not Path("~").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare LoyaltyDecresing-v0", "Did you mean 'LoyaltyDecreasing-v0'?"),
        ("compare Loyalty-v0 --agents atuo", "Did you mean 'auto'?"),
        ("compare Loyalty-v0 --agents exp4", "These agents can:"),
        ("compare Loyalty-v0 --seeds many", "seeds must be a whole number"),
        ("compare Loyalty-v0 --horizon 1e12", "past the limit"),
        ("compare Loyalty-v0 --n-arms 1e7 --horizon 10", "past the limit"),
        ("compare Loyalty-v0 --fidelity '{oops'", "not valid JSON"),
        ("compare Loyalty-v0 --adversary absent.py:f", "absent.py"),
        ("compare Loyalty-v0 --adversary bad.py:f", "(horizon, n_arms, rng)"),
        ("compare Loyalty-v0 --adversary bad.py", "bad.py:NAME"),
        ("compare Loyalty-v0 --agents ucb --agents ucb", "two agents are called"),
        ("compare Loyalty-v0 --agents absent.py:A", "there is no file absent.py"),
        ("compare Loyalty-v0 --agents absent:A", "No module named 'absent'"),
        ("compare Loyalty-v0 --agents bad.py", "bad.py:NAME"),
        ("compare Loyalty-v0 --agents bad.py:g", "unknown name in bad.py 'g'"),
        ("compare Loyalty-v0 --agents bad.py:f:arm=1", "unexpected keyword argument 'arm'"),
        ("compare Loyalty-v0 --agents broken.py:f", "ZeroDivisionError at line 2"),
        ("compare Loyalty-v0 --notion rewards", "Did you mean 'reward'"),
        ("compare fidelity_gym.models.delay:Delay", "Delay is a model; name one of its ids"),
        ("sweep alpha.toml", "write agents.ucb.alpha"),
        ("compare CartPole-v1", "not a fidelity environment"),
        ("compare Loyalty-v0 --window 3", "has no window"),
        ("compare Loyalty-v0 --rewards absent.csv", "absent.csv"),
        ("compare Loyalty-v0 --rewards wide.csv", "reward_range"),
        ("compare Loyalty-v0 --scale minmax", "--scale needs --rewards"),
        ("compare Loyalty-v0 --out wide.csv", "is a file"),
        ("sweep absent.toml", "absent.toml"),
        ("sweep wide.csv", "not valid TOML"),
        ("report .", "holds no results"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(run, command, message):
    Path("wide.csv").write_text("a,b\n5,9\n7,2\n3,3\n")
    Path("alpha.toml").write_text('envs = ["Loyalty-v0"]\ngrid = {"ucb.alpha" = [1, 2]}')
    Path("bad.py").write_text("def f(horizon): return []")
    Path("broken.py").write_text("\n1 / 0")
    assert message in run(command, status=2)


def test_a_failing_agent_is_named_and_the_status_is_not_zero(run):
    Path("mine.py").write_text("def fail(env, seed): return 1 / 0")
    printed = run("compare Loyalty-v0 --agents mine.py:fail,ucb --seeds 2 --workers 1 --out o", 1)
    assert "agent 'mine.py:fail' failed on seed 0 and 1 more: ZeroDivisionError" in printed
    assert load("o").final["agent"].tolist() == ["ucb", "ucb"]


def test_a_terminal_gets_a_progress_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    compare("Loyalty-v0", ["ucb"], 7)
    assert "0/7" in capsys.readouterr().err


def test_help_loads_nothing_heavy():
    code = "import sys, agents.experiments.cli; print({'numpy', 'gymnasium'} & set(sys.modules))"
    assert run_python(code).strip() == "set()"


def test_the_version_is_the_one_that_results_store(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["--version"])
    assert (stop.value.code, capsys.readouterr().out) == (0, f"fidelity-gym {__version__}\n")
    assert compare("Loyalty-v0", "random", 1).versions[0]["fidelity-gym"] == __version__


@pytest.mark.parametrize(("flag", "shows_tables"), [("--help", False), ("--help-tables", True)])
def test_the_flags_for_tables_are_shown_on_request(flag, shows_tables, capsys):
    with pytest.raises(SystemExit):
        main(["compare", flag])
    text = capsys.readouterr().out
    assert "--horizon" in text
    assert ("--date-order" in text) == ("{first,last,mean,sum}" in text) == shows_tables


def test_no_report_keeps_only_the_runs(run):
    assert "random" in run("compare Loyalty-v0 --agents random --seeds 2 --no-report --out o")
    assert {path.name for path in Path("o").glob("[!.]*")} == {"experiment.json", "runs"}
