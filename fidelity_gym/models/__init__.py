"""The models, one a file. Nothing outside this folder asks which one it has."""

from fidelity_gym.models import loyalty, subscription, window
from fidelity_gym.models.model import Model

__all__ = ["MODELS", "Model"]

MODELS: dict[str, Model] = {
    model.name: model for model in (loyalty.Loyalty(), subscription.Subscription(), window.Window())
}
"""Each model by the name that `Problem.model` holds."""
