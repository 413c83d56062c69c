"""Networks that score every arm with the same weights, and SB3's policies around them."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from agents.rl._sb3_internals import require

_ARM_UNITS, _CRITIC_UNITS = 48, 64
_POOLED_LAYERS = [32, 32]


class ArmScores(nn.Module):
    """Scores each arm from its own features, all the features, and a learnt embedding of the arm.

    The weights are shared, so what is learnt on one arm, such as to leave it when its bonus drops,
    carries over to the others. Features come in blocks of one number for each arm, apart from
    those at the indices `common`, such as the share of the rounds that is left.
    """

    def __init__(self, size: int, n_arms: int, common: list[int]) -> None:
        super().__init__()
        per_arm = sorted(set(range(size)) - set(common))
        self._columns = torch.tensor(per_arm).view(-1, n_arms).T
        self.own = nn.Linear(len(per_arm) // n_arms, _ARM_UNITS)
        self.context = nn.Linear(size, _ARM_UNITS)
        self.identity = nn.Parameter(torch.zeros(n_arms, _ARM_UNITS))
        self.score = nn.Parameter(torch.zeros(_ARM_UNITS))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        centred = 2 * features - 1
        hidden = self.own(centred[:, self._columns]) + self.context(centred)[:, None]
        return torch.relu(hidden + self.identity) @ self.score


class _ActorAndCritic(nn.Module):
    def __init__(self, size: int, n_arms: int, common: list[int]) -> None:
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf = n_arms, _CRITIC_UNITS
        self.forward_actor = ArmScores(size, n_arms, common)
        self.critic = nn.Sequential(
            nn.Linear(size, _CRITIC_UNITS),
            nn.ReLU(),
            nn.Linear(_CRITIC_UNITS, _CRITIC_UNITS),
            nn.ReLU(),
        )

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self.critic(2 * features - 1)

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)


class ArmActorCritic(ActorCriticPolicy):
    """The policy with which `ppo` and `a2c` learn one problem, on `FeatureObservation`.

    One network scores every arm, from the arm's features, all the features, and a learnt embedding
    of the arm. Its `policy_kwargs` take `blind=True` for blind features.
    """

    def __init__(
        self, *arguments: Any, blind: bool = False, common: list[int] | None = None, **keywords: Any
    ) -> None:
        self._blind, self._common = blind, common
        require(ActorCriticPolicy, "_build_mlp_extractor")
        keywords["ortho_init"] = False
        super().__init__(*arguments, **keywords)
        self.action_net = nn.Identity()

    def _build_mlp_extractor(self) -> None:
        n_arms = int(self.action_space.n)  # type: ignore[attr-defined]
        common = self._common or self._common_features(n_arms)
        self.mlp_extractor = _ActorAndCritic(self.features_dim, n_arms, common)  # type: ignore[assignment]

    def _common_features(self, n_arms: int) -> list[int]:
        size, rounds_left = self.features_dim, (5 if self._blind else 7) * n_arms
        if len(self.observation_space.shape or ()) != 1 or size <= rounds_left:
            raise ValueError(
                "ArmActorCritic needs FeatureObservation, as FidelityVecEnv's features=True "
                'gives, and for blind features policy_kwargs={"blind": True}'
            )
        return list(range(rounds_left, size if (size - 1) % n_arms else rounds_left + 1))


class ArmValues(DQNPolicy):
    """A DQN policy whose action values are the `ArmScores`."""

    def __init__(self, *arguments: Any, common: list[int], **keywords: Any) -> None:
        self._common = common
        super().__init__(*arguments, **keywords)

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        network.q_net = ArmScores(network.features_dim, int(network.action_space.n), self._common)  # type: ignore[assignment]
        return network


class _PooledScores(nn.Module):
    """Embeds each arm's row of features, and scores it beside the maximum over the arms.

    The first layer is the embedding. A linear term lets it start as an index policy.
    """

    def __init__(self, width: int, layers: list[int], activation: type[nn.Module]) -> None:
        super().__init__()
        first, second, *later = layers
        self.embed = nn.Linear(width, first)
        self.own, self.pooled = nn.Linear(first, second), nn.Linear(first, second, bias=False)
        self.activation = activation()
        self.later = nn.Sequential(*create_mlp(second, 0, later, activation))
        self.score = nn.Parameter(torch.zeros(layers[-1]))
        self.index = nn.Parameter(torch.zeros(width))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        rows = features.unflatten(1, (-1, len(self.index)))
        embedded = self.activation(self.embed(rows))
        hidden = self.own(embedded) + self.pooled(embedded.amax(dim=1, keepdim=True))
        return self.later(self.activation(hidden)) @ self.score + rows @ self.index


class _PooledActorAndCritic(nn.Module):
    def __init__(self, shape: tuple[int, ...], net_arch: Any, activation: type[nn.Module]) -> None:
        super().__init__()
        n_arms, self._width = shape
        first, *later = critic = _layers(net_arch, "vf")
        self.latent_dim_pi, self.latent_dim_vf = n_arms, critic[-1]
        self.forward_actor = _PooledScores(self._width, _layers(net_arch, "pi"), activation)
        self.embed = nn.Sequential(nn.Linear(self._width, first), activation())
        self.critic = nn.Sequential(*create_mlp(first, 0, later, activation))

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self.critic(self.embed(features.unflatten(1, (-1, self._width))).mean(dim=1))

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)


class PooledActorCritic(ActorCriticPolicy):
    """The policy with which `ppo` and `a2c` learn many problems. No weight depends on K.

    It takes `FeatureObservation(env, per_arm=True)`. The first layer of `net_arch`, by default
    [32, 32], embeds each arm, and the others score it beside the maximum over the arms.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        require(ActorCriticPolicy, "_build_mlp_extractor")
        defaults: Any = {"net_arch": _POOLED_LAYERS, "activation_fn": nn.ReLU, "ortho_init": False}
        super().__init__(*arguments, **defaults | keywords)
        self.action_net = nn.Identity()

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _PooledActorAndCritic(_shape(self), self.net_arch, self.activation_fn)  # type: ignore[assignment]


class PooledValues(DQNPolicy):
    """A DQN policy with the actor of `PooledActorCritic`."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        keywords.setdefault("net_arch", _POOLED_LAYERS)
        super().__init__(*arguments, **keywords)

    def make_q_net(self) -> QNetwork:
        network, layers = super().make_q_net(), _layers(self.net_arch, "qf")
        network.q_net = _PooledScores(_shape(self)[1], layers, self.activation_fn)  # type: ignore[assignment]
        return network


def _shape(policy: Any) -> tuple[int, ...]:
    shape = tuple(policy.observation_space.shape or ())
    if len(shape) != 2 or shape[0] != policy.action_space.n:
        raise ValueError(
            f"{type(policy).__name__} needs a row of features for each arm, as in "
            "FidelityVecEnv(..., per_arm=True)"
        )
    return shape


def _layers(net_arch: Any, part: str) -> list[int]:
    layers = net_arch.get(part, _POOLED_LAYERS) if isinstance(net_arch, dict) else net_arch
    if len(layers) < 2:
        raise ValueError(
            f"net_arch needs a layer that embeds each arm and at least one more; got {net_arch}"
        )
    return layers
