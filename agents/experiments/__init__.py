"""Run agents side by side, keep the results, and turn them into tables and figures."""

import lazy_loader

# Names load on first use, so that `fidelity-gym --help` needn't import pandas or Matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
