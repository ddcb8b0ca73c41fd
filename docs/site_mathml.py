"""A Sphinx extension that writes formulas as MathML, so that the site reads with no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def write_formula(writer: HTML5Translator, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    # latex2mathml knows this environment only by its other name.
    latex = node.astext().replace("{aligned}", "{align*}")
    mathml = convert(latex, display="block" if block else "inline")
    # It passes a command that it does not know through as text.
    for command in re.findall(r"\\[A-Za-z]+", mathml):
        logging.getLogger(__name__).warning(f"unknown LaTeX command {command}", location=node)
    # Chromium ignores the attribute, and would centre the sides of aligned equations.
    mathml = re.sub(r'<mtd columnalign="(\w+)"', r'\g<0> style="text-align: -webkit-\1"', mathml)
    writer.body.append(f"<p>{mathml}</p>" if block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
