"""A MkDocs hook that typesets the manual's LaTeX as MathML, so that the site needs no script or network for it."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **context: object) -> str:
    def typeset(formula: re.Match[str]) -> str:
        element, latex = formula.groups()
        mathml = convert(html.unescape(latex), display="block" if element == "div" else "inline")
        return f'<{element} class="arithmatex">{mathml}</{element}>'

    return _FORMULA.sub(typeset, content)
