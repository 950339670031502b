"""The rule that tells an addition from a loss."""

import pytest

from tests.release.compare import losses

FIRST = {"kind": "positional or keyword", "position": 0, "default": 1}
REQUIRED = {"kind": "positional or keyword", "position": 0, "required": True}


def function(**parameters):
    return {"parameters": parameters}


def answer(**paths):
    return {"json": paths}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (function(a=FIRST), function(a=FIRST, b=FIRST | {"position": 1})),
        (function(a=REQUIRED), function(a=FIRST)),
        (answer(a=["string"]), answer(a=["string"], b=["integer"])),
        (answer(a=["null"]), answer(a=["string"])),
        (answer(a=["number"]), answer(a=["integer", "number"])),
        ({"includes": ["a"]}, {"includes": ["b", "a"]}),
        ({"columns": ["a"]}, {"columns": ["a", "b"]}),
    ],
)
def test_an_addition_is_no_loss(old, new):
    assert losses({"x": old}, {"x": new, "y": {}}) == []


@pytest.mark.parametrize(
    ("old", "new", "loss"),
    [
        (function(a=FIRST), function(b=FIRST), "a is gone"),
        (function(a=FIRST), function(a=FIRST | {"position": 1}), "position was 0"),
        (function(a=FIRST), function(a=FIRST | {"default": 2}), "default was 1"),
        (function(a=FIRST), function(a=FIRST | {"kind": "keyword-only"}), "kind was"),
        (function(a=FIRST), function(a=REQUIRED), "now required"),
        (function(), function(a=REQUIRED), "new and required"),
        (answer(a=["null"]), answer(), "a is gone"),
        (answer(a=["string"]), answer(a=["null"]), "was string"),
        (answer(a=["integer"]), answer(a=["number"]), "was integer"),
        ({"includes": ["a"]}, {"includes": ["b"]}, "a is gone"),
        ({"columns": ["a"]}, {"columns": ["b", "a"]}, "columns were"),
    ],
)
def test_a_removal_or_change_is_named(old, new, loss):
    assert loss in "\n".join(losses({"x": old}, {"x": new}))
