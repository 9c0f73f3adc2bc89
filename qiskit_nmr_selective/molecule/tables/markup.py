"""Takes the LaTeX, Markdown and HTML out of a table, and leaves what a reader would see."""

import html
import re
from collections.abc import Iterator

# Raised digits stay raised, so that a footnote's mark never joins the number before it.
_RAISED = str.maketrans(
    "0123456789", "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
)
_SYMBOLS = {
    "alpha": "\u03b1", "beta": "\u03b2", "gamma": "\u03b3", "delta": "\u03b4", "nu": "\u03bd",
    "pi": "\u03c0", "omega": "\u03c9", "pm": "\u00b1", "ast": "*", "star": "*", "prime": "'",
    "textminus": "-", "textendash": "-", "textemdash": "-", "quad": " ", "qquad": " ",
    "hertz": "Hz", "kilo": "k", "mega": "M", "second": "s", "milli": "m", "micro": "\u03bc",
    "mu": "\u03bc", "upmu": "\u03bc", "textmu": "\u03bc", "radian": "rad", "per": "/", "ppm": "ppm",
    "Hz": "Hz", "kHz": "kHz", "MHz": "MHz", "ms": "ms", "us": "us", "s": "s", "times": "\u00d7",
    "cdot": "\u00b7", "Omega": "\u03a9", "Delta": "\u0394", "lt": "<", "textless": "<",
    "le": "\u2264", "leq": "\u2264", "lesssim": "\u2264",
}  # fmt: skip
_ARGUMENT = r"(?:\s*\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})"  # braces, nested up to three deep
_OPTIONAL = r"(?:\[[^\]]*\])?"
_PLAIN, _WITH_WIDTH = r"\{(?:tabular|array|longtable)\}", r"\{tabular[*x]\}"
_OPENING = re.compile(rf"\\begin(?:{_PLAIN}|{_WITH_WIDTH}{_ARGUMENT}){_OPTIONAL}{_ARGUMENT}")
_CLOSING = re.compile(rf"\\end(?:{_PLAIN}|{_WITH_WIDTH})")
_ROW_END = re.compile(rf"\\\\\*?{_OPTIONAL}|\\tabularnewline")
_UNSEEN = re.compile(
    rf"\\(?:hline|toprule|midrule|bottomrule|colrule|botrule|addlinespace)\b{_OPTIONAL}"
    rf"|\\(?:cline|cmidrule|cellcolor|rowcolor|color|textcolor|phantom|hphantom|hspace|noalign"
    rf"|label|cite)\b{_OPTIONAL}(?:\([lr]+\))?{_ARGUMENT}"
)
_COMMENT = re.compile(r"(?<!\\)%(.*)")
_FLOAT = re.compile(r"\\(?:begin|end)\{(?:(?:sideways)?table\*?|document)\}")
_SPAN = re.compile(rf"\\multicolumn\s*\{{(\d{{1,2}})\}}{_ARGUMENT}")
_STYLE = re.compile(
    r"\\(?:math(?:rm|bf|it|sf)|text(?:rm|bf|it|sf|subscript)?|bf|rm|it|bfseries|bm|boldmath"
    r"|boldsymbol|emph|mbox|underline|num|SI|si|qty|unit|ce)\b\s*"
)


def is_latex(text: str) -> bool:
    """A tabular, or its rows alone."""
    return bool(_OPENING.search(text) or re.search(r"&.*\\\\", text))


def latex_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """The caption and the notes, and then each row, with the line on which it starts."""
    text = _COMMENT.sub("", text)
    openings = list(_OPENING.finditer(text))
    if len(openings) > 1:
        raise ValueError(f"holds {len(openings)} tabular environments; keep the molecule's alone")
    start = openings[0].end() if openings else 0
    closing = _CLOSING.search(text, start)
    if openings:
        before = _FLOAT.split(text[: openings[0].start()])[-1]
        yield 1, [_latex_prose(before)]
    if closing:
        after = _FLOAT.split(text[closing.end() :])[0]
        yield 1 + text.count("\n", 0, closing.end()), [_latex_prose(after)]
    body = text[start : closing.start() if closing else None]
    body = _UNSEEN.sub(lambda match: "\n" * match[0].count("\n"), body)
    line = 1 + text.count("\n", 0, start)
    for row in _ROW_END.split(body):
        cells = []
        for cell in re.split(r"(?<!\\)&", row):
            span = _SPAN.search(cell)
            cells += [_plain_latex(_SPAN.sub("", cell))] + [""] * (int(span[1]) - 1 if span else 0)
        yield line + row.removesuffix(row.lstrip()).count("\n"), cells
        line += row.count("\n")


def latex_comments(text: str) -> Iterator[tuple[int, str]]:
    for comment in _COMMENT.finditer(text):
        yield 1 + text.count("\n", 0, comment.start()), comment[1].strip()


def without_markup(cell: str) -> str:
    """A Markdown cell without its emphasis, HTML tags and inline mathematics."""
    cell = re.sub(r"<sup>(.*?)</sup>", lambda match: _raised(match[1]), cell)
    cell = re.sub(r"</?(?:sub|b|i|em|strong)>", "", cell)
    cell = re.sub(r"&\w+;", lambda match: html.unescape(match[0]), cell).replace("\\<", "<")
    cell = re.sub(r"\$(.+?)\$", lambda match: _plain_latex(match[1]), cell)
    cell = re.sub(r"(?<!\w)(\*{1,3}|_{1,3}|`)(?=\S)(.+?)(?<=\S)\1(?![\w*])", r"\2", cell)
    return " ".join(cell.replace("\\*", "*").split())


def _latex_prose(text: str) -> str:
    """The words alone, without the commands that lay them out."""
    text = re.sub(r"\\(?:begin|end)\{\w*\}|\\\\|\\item\b", "; ", _UNSEEN.sub("", text))
    text = re.sub(
        r"\\([A-Za-z]+)",
        lambda match: match[0] if match[1] in (*_SYMBOLS, "textsuperscript") else " ",
        _STYLE.sub("", re.sub(r"^\[[htbpH!]*\]", "", text)),
    )
    return " ".join(_plain_latex(text).split()).strip("; ")


def _plain_latex(cell: str) -> str:
    """A command that is not known stays, so that a cell which holds one is refused."""
    cell = _STYLE.sub("", cell).replace("\\textsuperscript", "^")
    cell = re.sub(r"\\([A-Za-z]+)", lambda match: _SYMBOLS.get(match[1], match[0]), cell)
    cell = re.sub(
        r"\^(?:\{([^{}]*)\}|(.))", lambda match: _raised(match[1] or match[2] or ""), cell
    )
    cell = re.sub(r"\\[,;: ]|~", " ", cell)
    return re.sub(r"-{2,3}", "-", re.sub(r"\\[!()]|[${}_]", "", cell))


def _raised(text: str) -> str:
    return text.translate(_RAISED)
