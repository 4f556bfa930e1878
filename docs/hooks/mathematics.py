"""A MkDocs hook that typesets LaTeX as MathML, which browsers draw without any script."""

import html
import re

from math_core import LatexError, LatexToMathML
from mkdocs.exceptions import PluginError

# This is how the arithmatex extension marks what stood between dollar signs. Any punctuation that
# follows is taken too, to keep it on the formula's line.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>([,.;:]?)', re.DOTALL)


def on_page_content(content, page, **context):
    """Replace each formula by its MathML. A mistake in the LaTeX fails the build."""
    converter = LatexToMathML()

    def typeset(match):
        tag, latex = match[1], html.unescape(match[2])
        try:
            mathml = converter.convert_with_local_state(latex, displaystyle=tag == "div")
        except LatexError as error:
            raise PluginError(f"{page.file.src_uri} has a mistake in {latex}\n{error}") from error
        style = "equation" if tag == "div" else "formula"
        return f'<{tag} class="{style}">{mathml}{match[3]}</{tag}>'

    return FORMULA.sub(typeset, content)
