"""Internals. `agents` may import the names in `__init__.pyi`; users have no need to."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
