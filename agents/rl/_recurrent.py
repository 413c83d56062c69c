"""sb3-contrib's recurrent PPO. Only `recurrent-ppo` imports this."""

from typing import Any

import torch

try:
    from sb3_contrib.ppo_recurrent import MlpLstmPolicy, RecurrentPPO
except ModuleNotFoundError as error:
    raise ImportError('recurrent-ppo needs sb3-contrib; run pip install ".[rl]"') from error

__all__ = ["LstmPolicy", "RecurrentPPO"]


class LstmPolicy(MlpLstmPolicy):
    """`MlpLstmPolicy`, without its slow loop over the rounds of sequences that start an episode.

    With an sb3-contrib that has no `_process_sequence`, this is just `MlpLstmPolicy`.
    """

    @staticmethod
    def _process_sequence(features: Any, lstm_states: Any, episode_starts: Any, lstm: Any) -> Any:
        # The buffer cuts sequences where episodes start, so only a first round can be a start.
        kept = 1 - episode_starts.reshape(lstm_states[0].shape[1], -1)[:, :1]
        states = kept * lstm_states[0], kept * lstm_states[1]
        no_starts = torch.zeros_like(episode_starts)
        return MlpLstmPolicy._process_sequence(features, states, no_starts, lstm)
