import torch
from sb3_contrib import RecurrentPPO

from agents.rl import FidelityVecEnv
from agents.rl._recurrent import LstmPolicy


def test_the_faster_policy_trains_as_sb3_contribs_own_does():
    def weights(policy):
        # Episodes end within rollouts, and rollouts within episodes.
        env = FidelityVecEnv("Subscription-v0", 3, features=True, horizon=7)
        small = {"n_steps": 10, "batch_size": 15, "n_epochs": 1, "learning_rate": 0.01, "seed": 0}
        model = RecurrentPPO(policy, env, policy_kwargs={"lstm_hidden_size": 4}, **small)
        return torch.nn.utils.parameters_to_vector(model.learn(90).policy.parameters())

    torch.testing.assert_close(weights(LstmPolicy), weights("MlpLstmPolicy"), atol=1e-4, rtol=0)
