"""The agents. `make` builds one by name; `agents.experiments` compares them."""

import lazy_loader

from agents._compat import keep_old_paths

keep_old_paths()

# Names load on first use, so that `fidelity-gym --help` needn't import Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
