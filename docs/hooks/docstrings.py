"""A Griffe extension for the parts of a NumPy docstring that mkdocstrings would show wrongly."""

import re

import griffe

CHOICES = re.compile(r"^(\w+) : \{(.+)\}", re.MULTILINE)
SEE_ALSO = re.compile(r"(?<=See Also\n--------\n).*?(?=\n\n|\Z)", re.DOTALL)
NEIGHBOURS = re.compile(r"^(\w[\w.]*(?:, [\w.]+)*)( :)?", re.MULTILINE)


class NumpyDetails(griffe.Extension):
    """Edit each docstring before it is parsed."""

    def on_instance(self, *, obj: griffe.Object, **context: object) -> None:
        """Write out a set of choices, and make a list of the names under "See Also"."""
        if obj.docstring:
            # Griffe would take the first choice as the default, and drop what follows the braces.
            text = CHOICES.sub(r"\1 : one of \2", obj.docstring.value)
            text = text.replace("::\n", ":\n")  # reStructuredText's mark for a block of code
            obj.docstring.value = SEE_ALSO.sub(lambda box: NEIGHBOURS.sub(_item, box[0]), text)


def _item(match: re.Match[str]) -> str:
    names = ", ".join(f"`{name}`" for name in match[1].split(", "))
    return f"- {names}{':' if match[2] else ''}"
