"""A program or a command line that was written for any release still fits. See releases.py."""

import inspect
from inspect import Parameter

import pytest
from releases import Surface, recorded

BY_PLACE = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
BY_NAME = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


@pytest.fixture(scope="module")
def today():
    return Surface()


def signature_of(text):
    return inspect.signature(eval(f"lambda {text[1:-1]}: None"))


def takes_every_call(new, old):
    """The fullest call and the barest, each by place and by name, reach the same parameters."""
    given = list(old.parameters.values())
    any_number = {each.kind for each in given} - {*BY_PLACE, *BY_NAME}
    if not any_number <= {each.kind for each in new.parameters.values()}:
        return False
    for used in (given, [each for each in given if each.default is each.empty]):
        for kinds in (BY_PLACE, [Parameter.POSITIONAL_ONLY]):
            placed = [each for each in used if each.kind in kinds]
            named = {
                each.name: each for each in used if each.kind in BY_NAME and each not in placed
            }
            try:
                bound = new.bind(*placed, **named).arguments
            except TypeError:
                return False
            if any(each.kind in BY_NAME and bound.get(each.name) != each for each in placed):
                return False
    return True


def lines_of(kind):
    lines = [(subject, rest) for subject, own, rest in recorded() if own == kind]
    assert lines
    return lines


def test_every_released_call_still_fits(today):
    broken = [
        subject + text
        for subject, text in lines_of("call")
        if subject not in today.calls
        or not takes_every_call(today.calls[subject], signature_of(text))
    ]
    assert broken == []


def test_every_released_name_option_and_flag_is_still_there(today):
    lost = [
        f"{subject}: {word}"
        for subject, words in lines_of("has")
        for word in words.split()
        if word not in today.has[subject]
    ]
    assert lost == []


def test_no_command_or_subclass_needs_more_than_it_did(today):
    needs = lines_of("needs")
    concrete = {subject for subject, _ in lines_of("call")} - set(dict(needs))
    added = [
        f"{subject}: {word}"
        for subject, words in [*needs, *((subject, "") for subject in concrete)]
        for word in today.needs.get(subject, set()) - set(words.split())
    ]
    assert added == []


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("(a, b=1, *, c=1)", True),
        ("(a=1, b=1, c=1, d=1)", True),
        ("(a, b=1, **others)", True),
        ("(a, b=1)", False),
        ("(a, b, *, c=1)", False),
        ("(a, b=1, *, c=1, d)", False),
        ("(a, *, b=1, c=1)", False),
        ("(a, /, b=1, *, c=1)", False),
        ("(a, d=1, b=1, *, c=1)", False),
        ("(b=1, a=1, *, c=1)", False),
    ],
)
def test_which_changes_count_as_breaks(new, fits):
    assert takes_every_call(signature_of(new), signature_of("(a, b=..., *, c=...)")) == fits
