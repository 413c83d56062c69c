"""A clear error for a version of Stable-Baselines3 that lacks a private name which we use."""

import stable_baselines3


def require(owner: object, *names: str) -> None:
    """Raise ImportError unless `owner`, a class or an object of SB3's, has all these attributes."""
    if missing := [name for name in names if not hasattr(owner, name)]:
        raise ImportError(
            f"Stable-Baselines3 {stable_baselines3.__version__} has no {missing[0]}, which "
            "we need here; versions 2.7 to 2.9 work: pip install 'stable-baselines3<2.10'"
        )
