"""Which unit a title, a note or the corner gives to which quantity.

A sentence is cut down to its subjects (shifts, J, T1...) and its units. A unit belongs to the
subjects before it, and several in a row belong to as many subjects in turn. Frequencies and times
are followed separately. What does not fit this pattern is refused.
"""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from .cells import Cell
from .frequencies import without_frequencies
from .headings import SHIFT_SYMBOL, T1, T2, T2_STAR, TIMES
from .units import SECONDS, UNIT, USUAL_UNITS, plain, unit_named

FREQUENCIES = ("shift", "J")
HOW_TO_STATE = 'Write, for example, "shifts in kHz; J in Hz; T1 and T2 in ms".'

_SAFE_UNITS = (*USUAL_UNITS, "ppm")  # it does not matter if these also apply to a second quantity
_VALUES = "(?:values|numbers|entries|data|parameters|quantities|frequencies|units)"
_SUBJECTS = {
    "all": rf"all(?: the)? {_VALUES}|all(?= in | are )|everything",
    "J": r"couplings?|splittings?|j(?:_?(?:[ijkl]{2}|[chfnp]{2}))?"
    r"|off[- ]?diagonals?|(?:off|below|above|under|beside) the diagonal",
    "shift": rf"shifts?|offsets?|detunings?|diagonals?|larmor|resonances?|zeeman|{SHIFT_SYMBOL}",
    "frequency": r"frequenc(?:y|ies)|freqs?",
    "rest": r"others?|rest|otherwise|remaining",
    "t2*": T2_STAR,
    "t1": T1,
    "t2": T2,
    "times": r"times?|relaxation|(?:de)?coherence|lifetimes?",
    # Things that are not in the table.
    "unrelated": r"(?:line ?|band)?widths?|pulses?|delays?|rf|power|decoupling|acquisition|dwell"
    r"|gates?|durations?|rates?|uncertaint(?:y|ies)|errors?|resolution",
}
_UNRELATED_TIMES = re.compile(rf"({_SUBJECTS['unrelated']}) (?:times?|frequenc(?:y|ies))")
_SUBJECT = "|".join(f"({form})" for form in _SUBJECTS.values())
_MENTION = re.compile(rf"(?<![a-z'\u2019])(?:{UNIT}|(?:{_SUBJECT})(?![a-z]))")
# A unit after a number, as in "TMS at 0 ppm", is not about the table.
_MEASURE = re.compile(rf"(?<![\w.^*])(?<!table )(?<!s-)\d[\d.]* ?-?{UNIT}")
_TWO_PI = r"2 ?[*\u00d7]? ?(?:pi|\u03c0)"
_TIMES_SIGN = r"[x*\u00d7\u00b7]"
# Such as "in 100 Hz", "10^3 rad/s", "2 pi Hz", "Hz x 1000" and "omega/2pi in rad/s".
_FACTOR = re.compile(
    rf"(?:(?:units|multiples) of|\bin|(?<![a-z]){_TIMES_SIGN}) ?10+ ?{UNIT}"
    rf"|(?:10\^\S+|1e[-+]?\d+|(?:tens|hundreds|thousands) of|(?<![/(])(?<!/ ){_TWO_PI}"
    rf"|\((?<!/\(){_TWO_PI}|units of [\d.]+)[ )]*{_TIMES_SIGN}? ?{UNIT}"
    rf"|(?:(?<![a-z]){UNIT}|values|shifts|couplings)[ (]*(?:{_TIMES_SIGN}|/) ?\(?(?:10|{_TWO_PI})"
    rf"|/ ?\(?{_TWO_PI}[ )(\[,]*(?:in )?k?rad"
)


class Statement(NamedTuple):
    quantity: str  # one of FREQUENCIES or TIMES
    unit: str
    origin: Cell
    # "definite": all such statements must agree.
    # "general", as in the title "Parameters (Hz)": it yields to a definite one.
    # "ambiguous": the table is refused, unless another statement gives the unit.
    # "unrelated": it seems to be about something else, and is never applied.
    strength: str


class _Mention(NamedTuple):
    meaning: str  # a unit, or a key of _SUBJECTS
    is_unit: bool
    start: int
    end: int


def statements_in(note: Cell) -> list[Statement]:
    """All that one title or note says about units."""
    named, general = [], []
    sentences = _sentences(note)
    for sentence in sentences:
        for quantities in (FREQUENCIES, TIMES):
            for subjects, unit in _pairs(sentence, quantities, note):
                if own := [subject for subject in subjects if subject in quantities]:
                    named += [Statement(quantity, unit, note, "definite") for quantity in own]
                elif unit == "ppm" and subjects != ["unrelated"]:
                    named.append(Statement("shift", unit, note, "definite"))
                else:
                    strength = _strength(subjects, quantities, sentence)
                    general += [Statement(q, unit, note, strength) for q in quantities]
    # As in "All values in kHz, but J in Hz".
    exceptions = {statement.quantity for statement in named}
    general = [statement for statement in general if statement.quantity not in exceptions]
    return named + general + _ambiguities(named, " ".join(sentences))


def _ambiguities(named: list[Statement], text: str) -> list[Statement]:
    """In "Shifts (kHz) and couplings", the unit may be meant for the couplings too."""
    mentioned = {_meaning(match) for match in _MENTION.finditer(text)}
    if re.search(rf", (?:the )?{_VALUES}", text):
        mentioned.update(FREQUENCIES)
    return [
        statement._replace(quantity=other, strength="ambiguous")
        for statement in named
        if statement.unit not in _SAFE_UNITS
        for pair in (FREQUENCIES, ("t1", "t2"))
        for other in pair
        if statement.quantity in pair and other in mentioned
    ]


def _meaning(word: re.Match[str]) -> str:
    return list(_SUBJECTS)[word.lastindex - 1] if word.lastindex else unit_named(word[0])


def _sentences(note: Cell) -> list[str]:
    """The sentences in lower case, without the phrases whose units are not those of the table."""
    text = re.sub("10(?=[-\u207b]?[\u00b9\u00b2\u00b3\u2074-\u2079])", "10^", note.text)
    if not text.isupper():
        text = re.sub(r"(?<![(\[])(?<!in )\b(MS|NS|US)\b", "", text)  # abbreviations
    if "angular freq" in plain(text) and not re.search(r"rad|2 ?(pi|\u03c0)", plain(text)):
        raise note.error(f"angular frequencies need the unit rad/s or krad/s. {HOW_TO_STATE}")
    if factor := _FACTOR.search(plain(text)):
        raise note.error(
            f"the factor in {factor[0]!r} leaves the unit in doubt. "
            "Give the values in plain Hz, kHz or rad/s, and times in s or ms."
        )
    sentences = (without_frequencies(plain(part)) for part in re.split(r";|\. (?=[A-Z])", text))
    return [_UNRELATED_TIMES.sub(r"\1", _MEASURE.sub("", sentence)) for sentence in sentences]


def _strength(subjects: list[str], quantities: tuple[str, ...], sentence: str) -> str:
    if subjects == ["unrelated"]:
        return "unrelated"
    is_definite = "all" in subjects or quantities == TIMES
    return (
        "definite" if is_definite and not re.search("unless|except|other", sentence) else "general"
    )


def _pairs(
    sentence: str, quantities: tuple[str, ...], note: Cell
) -> Iterator[tuple[list[str], str]]:
    """Each unit of these quantities, with its subjects."""
    words = _mentions(sentence, quantities, note)
    runs = [list(run) for _, run in groupby(words, key=lambda word: word.is_unit)]
    if _units_come_first(runs, sentence):
        groups = list(zip(runs[1::2], runs[::2], strict=True))
    else:
        runs = [[], *runs] if runs and runs[0][0].is_unit else runs
        groups = list(zip(runs[::2], runs[1::2], strict=False))
        tail = sentence[groups[-1][1][-1].end :] if groups else ""
        if re.search("except|but not|apart from", tail) and words[-1].meaning in quantities:
            raise note.error(f"this does not give the unit of {words[-1].meaning}. {HOW_TO_STATE}")

    settled: set[str] = set()
    for subject_words, unit_words in groups:
        subjects = _subjects(subject_words, quantities, settled)
        units = list(dict.fromkeys(word.meaning for word in unit_words))
        settled.update(subjects)
        if len(units) == 1 or not set(subjects) & {*quantities, "unrelated"}:
            if units[0] not in _SAFE_UNITS and _has_unknown_partner(subject_words, sentence):
                raise note.error(f"it is not clear what is in {units[0]}. {HOW_TO_STATE}")
            yield from ((subjects, unit) for unit in units)
        elif len(units) == len(subjects):
            yield from (([subject], unit) for subject, unit in zip(subjects, units, strict=True))
        elif subjects != ["unrelated"]:
            raise note.error(
                f"it is not clear what is in {' and what in '.join(units)}. {HOW_TO_STATE}"
            )


def _mentions(sentence: str, quantities: tuple[str, ...], note: Cell) -> list[_Mention]:
    """The subjects and the units that bear on these quantities."""
    words = [_Mention(_meaning(m), not m.lastindex, *m.span()) for m in _MENTION.finditer(sentence)]
    about_times = [word.meaning in (*SECONDS, *TIMES, "times") for word in words]
    if about_times == [True, False] and words[0].meaning in TIMES and words[1].is_unit:
        raise note.error(f"{words[1].meaning} is no unit of time. {HOW_TO_STATE}")
    names_times = any(word.meaning in (*TIMES, "times") for word in words)
    kept = []
    for word, is_time in zip(words, about_times, strict=True):
        # These may be plain words too, as in "spin(s)" or "ask us".
        if sentence[word.start : word.end] in ("s", "us", "min") and not names_times:
            continue
        if is_time == (quantities == TIMES) or word.meaning in ("all", "rest", "unrelated"):
            kept.append(word)
    return kept


def _units_come_first(runs: list[list[_Mention]], sentence: str) -> bool:
    """As in "kHz for shifts, Hz for J"."""
    if not runs or not runs[0][0].is_unit or runs[-1][0].is_unit:
        return False
    between = sentence[runs[0][-1].end : runs[1][0].start]
    return len(runs) > 2 or bool(re.fullmatch(r"\)? ?(for|on|\() ?(the )?(chemical )?", between))


def _subjects(words: list[_Mention], quantities: tuple[str, ...], settled: set[str]) -> list[str]:
    subjects = list(dict.fromkeys(word.meaning for word in words))
    if subjects and subjects[-1] in ("all", "rest") and "unrelated" not in subjects:
        return subjects[-1:]
    if "J" in subjects:  # alone, "frequencies" may mean J too
        subjects = list(dict.fromkeys("shift" if s == "frequency" else s for s in subjects))
    # In "shifts (kHz) on the diagonal, and J (Hz)", the diagonal has its unit already.
    fresh = [subject for subject in subjects if subject not in settled]
    subjects = fresh if set(fresh) & set(quantities) else subjects
    return [s for s in subjects if s in quantities] or subjects


def _has_unknown_partner(words: list[_Mention], sentence: str) -> bool:
    """As in "Positions and couplings in kHz", where only one of the two is understood."""
    if {word.meaning for word in words} not in ({"shift"}, {"J"}):
        return False
    before = re.search(r"(\S+) (?:and|&) (?:[\w-]+[ -])?$", sentence[: words[0].start])
    after = re.match(r"(?: constants)? (?:and|&) (\S+(?: \S+)?)", sentence[words[-1].end :])
    partners = [match[1] for match in (before, after) if match]
    return any(not _MENTION.search(p) and not re.match(r"\d", p) for p in partners)
