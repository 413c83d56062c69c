"""The models, one a file, and `register` for your own. No other code asks which one it has."""

from fidelity_gym.models import _registry, delay, loyalty, satiation, subscription, window
from fidelity_gym.models._registry import MODELS, register, unregister
from fidelity_gym.models.model import Model

__all__ = ["MODELS", "Model", "register", "unregister"]

# Separate calls, so that ids keep their places in `ENV_IDS` from one release to the next.
_registry.add(loyalty.Loyalty(), subscription.Subscription())
_registry.add(window.Window())
_registry.add(delay.Delay())
register(satiation.Satiation)
