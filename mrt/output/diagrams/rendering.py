"""Runs Graphviz, with a font that is there on every system.

Graphviz finds fonts through fontconfig, which takes its settings once, from the environment, and
complains straight to standard error. A process of its own keeps both away from the user's.
"""

import html
import os
import tempfile
from pathlib import Path

from mrt.errors import MrtError
from mrt.output.diagrams.own_process import ProgramFailed, run_python
from mrt.output.diagrams.svg import with_mended_text

_PROGRAM = """
import pygraphviz
format = sys.stdin.buffer.readline().decode().strip()
graph = pygraphviz.AGraph(string=sys.stdin.buffer.read().decode("utf-8"))
if format == "png":
    graph.graph_attr["dpi"] = "200"
sys.stdout.buffer.write(graph.draw(format=format, prog="dot"))
"""
_FONT_SETTINGS = """<fontconfig>
  <include ignore_missing="yes">{system}</include>
  <dir>{fonts}</dir>
  <match><edit name="family" mode="append_last"><string>DejaVu Sans</string></edit></match>
</fontconfig>
"""


def _font_settings() -> str:
    """The system's own settings, and then matplotlib's DejaVu Sans for whatever they lack."""
    import matplotlib

    return _FONT_SETTINGS.format(
        system=html.escape(os.environ.get("FONTCONFIG_FILE") or "fonts.conf"),
        fonts=html.escape(str(Path(matplotlib.get_data_path(), "fonts", "ttf"))),
    )


def rendered(dot: str, format: str) -> bytes:
    try:
        with tempfile.TemporaryDirectory() as folder:
            settings = Path(folder, "mrt-fonts.conf")
            settings.write_text(_font_settings(), encoding="utf-8")
            given = f"{format}\n{dot}".encode()
            drawn = run_python(_PROGRAM, given, {"FONTCONFIG_FILE": str(settings)})
    except (ProgramFailed, OSError) as reason:
        raise MrtError(
            f"Graphviz could not draw this as {format} ({reason}); try svg or dot"
        ) from None
    return with_mended_text(drawn.decode("utf-8")).encode("utf-8") if format == "svg" else drawn
