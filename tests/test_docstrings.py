"""`help()` explains every parameter of the public functions and classes, and their signatures have real types."""

import inspect
import re

import pytest

import irslib
import irslib.study
from irslib import baselines
from irslib.algorithm1 import algorithm1
from irslib.alternating import alternating


def public():
    things = [getattr(module, name) for module in (irslib, irslib.study) for name in module.__all__]
    things += [algorithm1, alternating, baselines.random_mrt, baselines.random_modes, baselines.no_surface]
    for thing in things:
        if inspect.isclass(thing):
            members = (getattr(thing, name) for name in vars(thing) if not name.startswith("_"))
            yield from (member for member in members if inspect.isroutine(member) and callable(member))
        if inspect.isfunction(thing) or (inspect.isclass(thing) and not issubclass(thing, Exception)):
            yield thing


@pytest.mark.parametrize("thing", list(public()), ids=lambda thing: thing.__qualname__)
def test_every_parameter_has_an_entry_and_a_real_type(thing):
    signature, text = inspect.signature(thing), inspect.getdoc(thing)
    section = re.search(r"Parameters\n-+\n(.*?)(\n\n\w[\w ]*\n-+\n|\Z)", text, re.DOTALL)
    entries = re.findall(r"(?m)^([*\w, ]+?)(?: :.*)?$", section[1] if section else "")
    explained = {name.strip("*") for entry in entries if not entry.startswith(" ") for name in entry.split(", ")}
    assert set(signature.parameters) - {"self"} == explained
    annotations = [parameter.annotation for parameter in signature.parameters.values()] + [signature.return_annotation]
    assert not [one for one in annotations if re.fullmatch(r"(typing\.)?Any( \| None)?", str(one))]
