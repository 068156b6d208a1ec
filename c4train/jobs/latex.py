"""Plain text as LaTeX, and the table of results. Both are ASCII, and need no package."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from c4dask.core import VERSION
from c4train.quoting import Answer

# The only markup in C-4's own words: a power such as 10^3.7 or e^±0.25, and the subscripts of A_V and R_V.
SCRIPTS = re.compile(r"(?:(?<=\b10)|(?<=\be))\^(?P<sup>[±−]?\d+(?:\.\d+)?)|(?<=\b[AR])_(?P<sub>V)\b")

SIGNS = {sign: f"\\{sign}" for sign in "&%$#_{}"}
SIGNS |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''", "`": "{`}"}
SIGNS |= {"⁄": "/", "–": "--", "—": "---", "‘": "{`}", "’": "'", "“": "``", "”": "''"}
SIGNS |= {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}", "Æ": r"\AE{}"}
MATH = {"−": "-", "±": r"\pm", "×": r"\times", "·": r"\cdot", "√": r"\surd", "≈": r"\approx", "∝": r"\propto"}
MATH |= {"<": "<", ">": ">", "≤": r"\leq", "≥": r"\geq", "|": "|", "→": r"\rightarrow", "∞": r"\infty"}
MATH |= {"☉": r"_\odot", "″": "''", "′": "'", "°": r"^\circ", "µ": r"\mu"}
# The Greek letters that TeX has a command for.
MATH |= {
    letter: f"\\{name}"
    for letter, name in zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi "
            "psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
        ),
        strict=True,
    )
}
# The lines of a table that a page holds, and the characters in a line of its notes.
PAGE_LINES = 45
NOTE_WIDTH = 90
# Unicode's combining accents, with TeX's command for each.
ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def literal(text: str) -> str:
    """LaTeX that prints ``text`` on one line, whatever it holds."""
    characters = unicodedata.normalize("NFC", re.sub(r"\s+", " ", text))
    # Two hyphens would print as a dash.
    return "".join(map(_character, re.findall(r"-(?=-)-*|.", characters)))


def prose(text: str) -> str:
    """The same, with C-4's own powers and subscripts set as such."""
    parts = []
    end = 0
    for match in SCRIPTS.finditer(text):
        script = "".join(MATH.get(each, each) for each in match["sup"] or match["sub"])
        parts += [literal(text[end : match.start()]), f"${'^' if match['sup'] else '_'}{{{script}}}$"]
        end = match.end()
    return "".join([*parts, literal(text[end:])])


def _character(character: str) -> str:
    if len(character) > 1:
        return "{}".join(character)
    if character in SIGNS:
        return SIGNS[character]
    if character in MATH:
        return f"${MATH[character]}$"
    if character.isascii() and character.isprintable():
        return character
    base, *accents = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and set(accents) <= ACCENTS.keys():
        for accent in accents:
            base = f"\\{ACCENTS[accent]}{{{base}}}"
        return base
    if (simpler := unicodedata.normalize("NFKC", character)) != character:
        kind = unicodedata.decomposition(character).partition(" ")[0]
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind, "")
        return f"{command}{{{literal(simpler)}}}"
    # No font of plain LaTeX has it. Its number lets the author put it right.
    return f"(U+{ord(character):04X})"


def latex_table(
    title: str,
    answers: Sequence[Answer],
    remarks: Sequence[str],
    notes: Sequence[str] = (),
    groups: Mapping[str, Sequence[Answer]] | None = None,
) -> str:
    """The ``remarks`` go in the caption, each of the ``groups`` under its heading, and the ``notes`` at the foot."""
    caption = prose(f"Results of C-4 {VERSION} for {title}. Errors are 68% intervals. {' '.join(remarks)}")
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"]
    lines += [r"\begin{tabular}{p{0.58\linewidth}p{0.32\linewidth}}", r"\hline", r"Quantity & Value \\", r"\hline"]
    lines += map(_row, answers)
    for heading, rows in (groups or {}).items():
        lines += [r"\hline", rf"\multicolumn{{2}}{{l}}{{\textit{{{prose(heading)}}}}} \\", *map(_row, rows)]
    lines += [r"\hline", r"\end{tabular}"]
    feet = [rf"\par\smallskip\noindent\parbox{{\linewidth}}{{\footnotesize {prose(note)}}}" for note in notes]
    # A table cannot break across pages, so notes that would not fit follow it.
    has_room = len(lines) + sum(len(note) // NOTE_WIDTH + 1 for note in notes) <= PAGE_LINES
    ending = [*feet, r"\end{table}"] if has_room else [r"\end{table}", *feet]
    return "\n".join([*lines, *ending, ""])


def _row(answer: Answer) -> str:
    value = answer.text + (f" ({answer.note})" if answer.note else "")
    # The end of the row above would take either sign for its own argument.
    guard = "{}" if answer.label.startswith(("[", "*")) else ""
    return rf"{guard}{prose(answer.label)} & {prose(value)} \\"
