"""The Markov renewal toolkit: measures of repairable systems from their state diagrams.

The names in `__init__.pyi`, and those in `mrt.features`, are the public interface. Submodules are
internal. Each name is imported on first use, so that a command pays only for what it needs.
"""

import lazy_loader

# Importing it lets a law be found among the plug-ins.
import mrt.io.plugins  # noqa: F401

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
