"""The laws that users add by name. `io.plugins` adds a finder here, so laws know no plug-ins."""

from collections.abc import Callable

#: Each takes keyword arguments, and gives a `Law` or a SciPy distribution.
factories: dict[str, Callable[..., object]] = {}
#: Each is asked about a name that is unknown, and may register a law under it.
finders: list[Callable[[str], None]] = []
#: Each is told of a built-in name in use, and raises ModelError if another law may be meant.
guards: list[Callable[[str], None]] = []
