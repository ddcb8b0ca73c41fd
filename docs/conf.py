"""Settings of the manual's site. CONTRIBUTING.md gives the command that builds it.

The source folder is the whole repository, so that links lead where they do on GitHub.
"""

import sys
from pathlib import Path

import mrt

sys.path.insert(0, str(Path(__file__).parent))

project = "mrt"
release = mrt.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "site_pages",
    "site_mathml",
]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md", "docs/api/*.rst"]
exclude_patterns = [".*", "build"]

# Markdown as GitHub reads it.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_dmath_double_inline = True
myst_fence_as_directive = ["math"]
myst_heading_anchors = 6
smartquotes = False

# A `name` in a docstring is set as code, and is a link if the reference has it.
default_role = "py:obj"
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autosummary_generate = False
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mrt {release}"
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
