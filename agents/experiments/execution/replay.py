"""Playing a stored run again, to see every round of it."""

import sys
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import pandas as pd

from agents._runtime.trainable import TrainableRecipe, Training
from agents.experiments.execution.threads import interruptible
from agents.experiments.records import Runs
from agents.experiments.setup.describing import is_complete, json_form
from agents.experiments.setup.experiment import Experiment
from agents.experiments.setup.line_up import Entry, is_built_in
from agents.experiments.usercode.fingerprint import fingerprint, playing
from agents.experiments.usercode.loading import is_library
from fidelity_gym import ENV_IDS
from fidelity_gym._core import Episode, Game, Ints, base_rewards, regret_gap

ARRAYS = "arrays.npz"


class Inputs(NamedTuple):
    """What `compare` was given. Whatever is None comes from the stored description."""

    env: Any = None
    agents: Mapping[str, Entry] | None = None
    env_kwargs: Mapping[str, Any] | None = None
    instances: Any = None


def replay(
    header: dict[str, Any],
    run: Runs,
    given: Inputs,
    folder: Path | None,
    trainings: Mapping[int, Training],
) -> pd.DataFrame:
    """The rounds of `run`, which has one row. Raises ValueError unless it comes out the same."""
    name, seed, stored = run.agent, int(run.seeds[0]), header["agents"][run.agent]
    env, keywords, instances = _environment(header, run, given, folder)
    entry = (given.agents or {}).get(name) or _stored_entry(name, stored)
    parameters = {name: stored.get("parameters", {})}
    notion = header["settings"]["notion"]
    experiment = Experiment(env, {name: entry}, keywords, notion, instances, parameters)
    # What a built-in agent makes of one instance doesn't show what it made of the others.
    varies = run.instances is not None and is_built_in(entry)
    if not varies and experiment.agents[name]["fingerprint"] != stored["fingerprint"]:
        raise ValueError(
            f"the agent {name!r} has changed since this run, so a replay wouldn't show it; run the "
            "comparison again, or undo the change"
        )
    if isinstance(recipe := experiment.recipes[name], TrainableRecipe):
        experiment.recipes[name] = recipe.with_trainings(trainings)
    with playing(experiment.user_code):
        stage = experiment.stage([name], seed)
        episode, (play,) = stage.game.first_episode(seed), stage.players
        is_compiled = experiment.is_compiled(name)
        try:
            total = interruptible(play, episode, seed) if is_compiled else play(episode, seed)
        finally:
            experiment.stop()
    episode, arms = stage.dealt or episode, stage.record.arms
    curve = regret_gap(stage.best(episode), stage.record.values)
    found, kept = (total, curve, arms[experiment.play_rounds - 1]), (c[0] for c in run[2:5])
    if not all(map(_is_same, found, kept)):
        raise ValueError(
            f"{name!r} on seed {seed} no longer comes out as it did: the agent or the environment "
            "has changed, or one of them depends on more than the seed"
        )
    return _rounds(stage.game, episode, arms)


def _is_same(found: Any, kept: Any) -> bool:
    return np.shape(found) == np.shape(kept) and np.allclose(found, kept, 1e-9, 1e-9)


def _rounds(game: Game, episode: Episode, arms: Ints) -> pd.DataFrame:
    history, fidelity, rounds = game.problem.history(), game.problem.fidelity, np.arange(len(arms))
    bonuses = []
    for arm in arms.tolist():
        bonuses.append(fidelity.item(arm, history.plays.item(arm)))
        history.advance(arm)
    base = base_rewards(episode, 0, len(arms))[rounds, arms]
    columns = {"round": rounds + 1, "arm": arms, "base_reward": base, "fidelity_reward": bonuses}
    return pd.DataFrame(columns)


def _environment(
    header: dict[str, Any], run: Runs, given: Inputs, folder: Path | None
) -> tuple[Any, Mapping[str, Any], Any]:
    env, keywords = given.env, header.get("env_kwargs", {})
    if env is None and "preset" in header:
        env, keywords = header["preset"]["env"], header["preset"]["env_kwargs"]
    elif env is None:
        env = header["settings"]["env"]
    lacks_wrappers = "wrappers" in header["settings"] and env in ENV_IDS
    # Only the caller may name a file or a module to run.
    if given.env is None and (lacks_wrappers or env not in gymnasium.registry or ":" in env):
        raise _needs("the environment", "env")
    if given.env_kwargs is not None:
        keywords = given.env_kwargs
    elif not is_complete(keywords := keywords | _arrays(folder, keywords)):
        raise _needs("a function or a large table among the keywords", "env_kwargs")
    if run.instances is None or given.instances is not None:
        return env, keywords, given.instances
    if is_complete(run.instances[0]):
        return env, {**keywords, **run.instances[0]}, None
    if header["settings"]["instances"].startswith("random "):
        return env, keywords, "random"
    raise _needs("the function that drew this instance", "instances")


def _arrays(folder: Path | None, keywords: dict[str, Any]) -> dict[str, Any]:
    if folder is None or not (folder / ARRAYS).exists():
        return {}
    try:
        with np.load(folder / ARRAYS, allow_pickle=False) as stored:
            return {name: stored[name] for name in stored.files if name in keywords}
    except (ValueError, EOFError, zipfile.BadZipFile):
        raise ValueError(f"{folder / ARRAYS} is damaged; delete it, and run again") from None


def _stored_entry(name: str, stored: dict[str, Any]) -> Entry:
    given = stored["given"]
    if is_built_in(given) or (given == name and is_complete(given)):  # the caller has named it
        return given
    # A factory may be at hand, among what the user's program has already defined or imported.
    modules = [module for key, module in [*sys.modules.items()] if module and not is_library(key)]
    namesakes = [
        value
        for module in modules
        for value in [*vars(module).values()]
        if callable(value) and json_form(value) == given
    ]
    if not namesakes:
        raise _needs(f"the agent {name!r}", "factory")
    return max(namesakes, key=lambda value: fingerprint(value) == stored["fingerprint"])


def _needs(what: str, keyword: str) -> ValueError:
    return ValueError(
        f"stored results don't hold {what}; pass it, as in replay(..., {keyword}=...)"
    )
