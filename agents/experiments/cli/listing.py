"""The `list` command: everything, or one id, or one agent."""

import inspect
import textwrap
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import gymnasium

import agents
from agents._choice import CHOOSERS
from agents._registry import fits, resolved, spec_text
from agents._runtime.oracle import OracleRecipe
from agents.algorithms import ALGORITHMS
from agents.experiments.cli import show
from agents.experiments.usercode.loading import load_module, split_reference
from fidelity_gym._core import Form, one_of, unwrapped_env
from fidelity_gym.envs import PRESETS, FidelityEnv
from fidelity_gym.models import MODELS
from fidelity_gym.regret import available_notions, headline_notion
from fidelity_gym.rewards import ADVERSARIES
from fidelity_gym.shapes import SHAPES

_CHOOSERS = {
    "paper": "the paper's algorithm",
    "auto": "our best algorithm",
    "anytime": "an algorithm that doesn't know the horizon",
    "blind": "an algorithm that doesn't know the fidelity functions",
}
_MAIN_GROUPS = {
    "paper": "The paper's algorithms, and those that it cites",
    "baselines": "Baselines that ignore fidelity",
}
_OTHER_GROUPS = {
    "stochastic": "Ours for stochastic base rewards",
    "adversarial": "Ours for adversarial base rewards",
    "anytime": "Ours for an unknown horizon",
    "blind": "Ours for unknown fidelity functions",
    "_legacy": "Superseded; they work as they were released",
}
"""By their folders in `agents/algorithms`."""


def run(arguments: Namespace) -> int:
    name = (arguments.name or "").removeprefix("fidelity_gym:")
    if name.endswith(".py"):  # A user's file, which may register models.
        load_module(name)
        name = ""
    elif name.partition(":")[0] not in agents.names() and (reference := split_reference(name)):
        where, name, _ = reference
        load_module(where)
    if not name:
        _overview(arguments.all)
    elif one_of("environment or agent", name, [*PRESETS, *agents.names()]) in PRESETS:
        _environment(name)
    else:
        _agent(name)
    return 0


def _overview(shows_all: bool) -> None:
    envs = _environments()
    for model in MODELS:
        rows = {i: _outline(env) for i, env in envs.items() if PRESETS[i].model == model}
        _table(f"The {model} model", rows)
    groups = _MAIN_GROUPS | (_OTHER_GROUPS if shows_all else {})
    folders = {name: each.start.__module__.split(".")[2] for name, each in ALGORITHMS.items()}
    sections = {
        title: [name for name in ALGORITHMS if folders[name] == folder]
        for folder, title in groups.items()
    }
    others = [name for name in agents.names() if name not in (*CHOOSERS, *ALGORITHMS)]
    sections["The optimal plan, and reinforcement learning"] = others
    sections["Adversaries (--adversary)"] = list(map(_signature, ADVERSARIES))
    sections["Shapes (--fidelity)"] = list(map(_signature, SHAPES))
    _table("Names that choose an algorithm for the setting", _CHOOSERS)
    for title, items in sections.items():
        show(f"\n{title}:\n{_wrapped(', '.join(items))}")
    show("\nFor defaults, parameters and which agents fit: fidelity-gym list ID, or list AGENT")
    if not shows_all:
        show("For our own algorithms, among which those names choose: fidelity-gym list --all")


def _outline(env: FidelityEnv) -> str:
    """An id's headline regret, and what `paper` and `auto` mean there."""
    chosen = [
        f"{name} ({resolved(name, env)[0].name})" for name in ("paper", "auto") if fits(name, env)
    ]
    headline = f"{headline_notion(env.problem, env.ledger.game.adversarial)} regret"
    return f"{headline}; {', '.join(chosen)}" if chosen else headline


def _environment(env_id: str) -> None:
    env = unwrapped_env(gymnasium.make(env_id), FidelityEnv)
    problem, game = env.problem, env.ledger.game
    defaults: dict[str, Any] = {
        "horizon": problem.horizon,
        "n_arms": problem.n_arms,
        "window": problem.window,
    }
    if game.adversarial:
        defaults["base_rewards"] = _as_flag(game.source)
    else:
        means = game.base(game.first_episode(0)).tolist()
        defaults |= {"means": _as_flag(means), "noise": _as_flag(game.noise)}
    defaults |= {name: _as_flag(value) for name, value in problem.parameters.items()}
    if problem.has_table:
        shapes = PRESETS[env_id].fidelity(problem.n_arms, problem.window or problem.horizon)
        each = {f"fidelity[{arm}]": _as_flag(shape) for arm, shape in enumerate(shapes)}
        defaults |= each if len(set(shapes)) > 1 else {"fidelity": _as_flag(shapes[0])}
    headline = headline_notion(problem, game.adversarial)
    others = [name for name in available_notions(problem, game.adversarial) if name != headline]

    rewards = "adversarial" if game.adversarial else "stochastic"
    bonus = f"{problem.family} fidelity" if problem.has_table else "bonus from a formula"
    show(f"{env_id}: {problem.model} model, {bonus}, {rewards} base rewards")
    _table("Defaults", {name: value for name, value in defaults.items() if value is not None})
    _table("Notions of regret", {"headline": headline, "others": ", ".join(others) or "none"})
    names = (f"{n} ({_chosen(n, env)})" if n in CHOOSERS else n for n in agents.names(env))
    show(f"\nAgents:\n{_wrapped(', '.join(names))}")


def _agent(name: str) -> None:
    envs = {env_id: env for env_id, env in _environments().items() if fits(name, env)}
    if name in CHOOSERS:
        show(inspect.getdoc(inspect.getmodule(CHOOSERS[name])) or "")
        show("\nIt takes the parameters of the algorithm that it chooses.")
        _table("It plays", {env_id: _chosen(name, env) for env_id, env in envs.items()})
        return
    if name in ALGORITHMS:
        _describe(ALGORITHMS[name].start)
    elif name == "oracle":
        _describe(OracleRecipe)
    else:
        _describe_learner(name, next(iter(envs.values())))
    ids = "all" if len(envs) == len(PRESETS) else ", ".join(envs) or "none at their default sizes"
    show(f"\nEnvironments:\n{_wrapped(ids)}")


def _describe(start: Callable[..., Any]) -> None:
    """Show the docstring of an agent's module, and the parameters of `start` but the first."""
    show(inspect.getdoc(inspect.getmodule(start)) or "")
    _, *parameters = inspect.signature(start).parameters.values()
    _table("Parameters", {each.name: _as_flag(each.default) for each in parameters})


def _describe_learner(name: str, env: FidelityEnv) -> None:
    from agents.rl import _saved, _settings  # slow, and needs the `rl` extra

    if name == "sb3":
        _describe(_saved.SavedRecipe)
        return
    show(f"{name}: from Stable-Baselines3. docs/rl.md explains its protocols and parameters.")
    defaults = {"protocol": "trained"} | _settings.checked_settings(
        name, "trained", env.problem, {}
    )
    title = f"Parameters, at T = {env.problem.horizon:,}"
    _table(title, {key: _as_flag(value) for key, value in defaults.items()})


def _environments() -> dict[str, FidelityEnv]:
    return {env_id: unwrapped_env(gymnasium.make(env_id), FidelityEnv) for env_id in PRESETS}


def _chosen(name: str, env: FidelityEnv) -> str:
    algorithm, parameters = resolved(name, env)
    return _spec(algorithm.name, parameters)


def _signature(form: Any) -> str:
    return f"{form.kind}({', '.join(form.__match_args__)})"


def _spec(name: str, parameters: dict[str, Any]) -> str:
    return spec_text(name, {k: _as_flag(v) for k, v in parameters.items() if v is not None})


def _as_flag(value: Any) -> str:
    """As the command line takes it."""
    if isinstance(value, Form):
        parameters = value.to_json()
        return _spec(parameters.pop("kind"), parameters)
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_as_flag, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None:
        return "(not set)"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _table(title: str, rows: dict[str, Any]) -> None:
    width = max(map(len, rows), default=0)
    lines = [f"  {name:{width}}  {value}" for name, value in rows.items()]
    show("\n".join([f"\n{title}:", *(lines or ["  none"])]))


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
    )
