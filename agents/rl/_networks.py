"""A network that scores every arm with the same weights, and SB3's policies around it."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from agents.rl._sb3_internals import require

_ARM_UNITS, _CRITIC_UNITS = 48, 64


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
    """An actor-critic policy whose logits are the `ArmScores`."""

    def __init__(self, *arguments: Any, common: list[int], **keywords: Any) -> None:
        self._common = common
        require(ActorCriticPolicy, "_build_mlp_extractor")
        keywords["ortho_init"] = False
        super().__init__(*arguments, **keywords)
        self.action_net = nn.Identity()

    def _build_mlp_extractor(self) -> None:
        n_arms = int(self.action_space.n)  # type: ignore[attr-defined]
        self.mlp_extractor = _ActorAndCritic(self.features_dim, n_arms, self._common)  # type: ignore[assignment]


class ArmValues(DQNPolicy):
    """A DQN policy whose action values are the `ArmScores`."""

    def __init__(self, *arguments: Any, common: list[int], **keywords: Any) -> None:
        self._common = common
        super().__init__(*arguments, **keywords)

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        network.q_net = ArmScores(network.features_dim, int(network.action_space.n), self._common)  # type: ignore[assignment]
        return network
