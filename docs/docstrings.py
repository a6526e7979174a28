"""How the Python reference reads docstrings: an extension of mkdocstrings' parser, Griffe."""

import re

import griffe


class BareExamples(griffe.Extension):
    """Give a heading to a doctest that has none, or Markdown would take it for a quotation."""

    def on_instance(self, *, obj, **_):
        if obj.docstring and "Examples\n---" not in obj.docstring.value:
            heading = "Examples\n--------\n"
            obj.docstring.value = re.sub("(?m)^(?=>>> )", heading, obj.docstring.value, count=1)
