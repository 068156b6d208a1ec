"""A paragraph with citations, for the page and for LaTeX. Names are never parsed, so they stay text in both."""

import re
from dataclasses import dataclass

from markupsafe import Markup, escape

from c4train.jobs.latex import SCRIPTS, literal, prose
from c4train.jobs.references import REFERENCES


class Cite:
    """Keys of ``REFERENCES``, to stand in parentheses."""

    def __init__(self, *keys: str) -> None:
        self.keys = keys


@dataclass(frozen=True)
class Code:
    """A command, a setting or a file's name."""

    text: str


Piece = str | Cite | Code


def cited(pieces: list[Piece]) -> list[str]:
    return sorted({key for piece in pieces if isinstance(piece, Cite) for key in piece.keys})


def as_latex(pieces: list[Piece]) -> str:
    parts = []
    for piece in pieces:
        if isinstance(piece, Cite):
            parts.append(rf" \citep{{{','.join(piece.keys)}}}")
        elif isinstance(piece, Code):
            # A long path may break after these signs.
            words = map(literal, re.split(r"(?<=[/=_,])", piece.text))
            parts.append(r"\texttt{" + r"\allowbreak{}".join(filter(None, words)) + "}")
        else:
            parts.append(prose(piece))
    return "".join(parts).strip()


def as_html(pieces: list[Piece]) -> Markup:
    parts = []
    for piece in pieces:
        if isinstance(piece, Cite):
            parts.append(escape(f" ({'; '.join(REFERENCES[key].short for key in piece.keys)})"))
        elif isinstance(piece, Code):
            parts.append(Markup("<code>{}</code>").format(piece.text))
        else:
            parts.append(with_scripts(piece))
    return Markup("").join(parts)


def with_scripts(text: str) -> Markup:
    """Escaped for the page, with C-4's own powers and subscripts set as such."""
    return Markup(SCRIPTS.sub(lambda match: f"<{match.lastgroup}>{match[0][1:]}</{match.lastgroup}>", escape(text)))


def as_sentence(text: str) -> str:
    """With a full stop and a capital, unless it opens with a name such as that of a file."""
    opens_with_word = text.partition(" ")[0].rstrip(",:").replace("'", "").isalpha()
    stop = "" if "\n" in text or text.endswith(".") else "."
    return (text[0].upper() + text[1:] if opens_with_word else text) + stop


def listing(items: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def number(value: float) -> str:
    return f"{value:.4g}".replace("-", "−")
