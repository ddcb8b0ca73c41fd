"""The Markov renewal toolkit: measures of repairable systems from their state diagrams.

The names in `__init__.pyi`, and those in `mrt.features`, are the public interface. Submodules are
internal. Each name is imported on first use, so that a command pays only for what it needs.
"""

import threading

import lazy_loader

# Importing it lets a law be found among the plug-ins.
import mrt.io.plugins  # noqa: F401

__version__ = "0.1.0"
_import, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_importing = threading.RLock()


def __getattr__(name: str) -> object:
    # NumPy and SciPy can be left half made if two threads are the first to import them.
    with _importing:
        return _import(name)
