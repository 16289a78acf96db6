"""A solver's decks and listings, and the journal's lines."""

import io
import math

import pytest

from pipeline.programs.outputs import Output, json_in, to_number
from pipeline.programs.templates import Template
from pipeline.reading.journal_file import to_line, whole_lines
from samplers import Refusal
from samplers.model.external import CallFailed


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[
            ("1.5D-03", 1.5e-3),
            ("-1.0-100", -1e-100),
            ("2.5+101", 2.5e101),
            (".5q1", 5),
            ("12.,", 12),
        ],
        *[("-Infinity", -math.inf), ("******", None), ("1,5", None), ("1.2m", None), ("3-2", None)],
    ],
)
def test_numbers(text, value):
    assert to_number(text) == value


def test_the_last_match_counts():
    assert Output("tip", pattern=r"^U (\S+)$").within("U 1\nU 2\nV 3\n") == 2


def test_json_among_other_printing():
    text = 'License {ok}\n{"step": 1}\n{\n "v": [1, 2],\n "own":\n {"a": 1}\n}\nBye\n'
    assert json_in(text, "")["v"] == [1, 2]


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_a_deck_keeps_its_bytes_and_a_number_its_digits(encoding, tmp_path):
    (tmp_path / "deck").write_bytes("* 20 °C\r\nE={{ E }}\r\n".encode(encoding))
    Template.read(tmp_path / "deck").write(tmp_path / "filled", {"E": 0.1 + 0.2})
    assert (tmp_path / "filled").read_bytes() == "* 20 °C\r\nE=0.30000000000000004\r\n".encode(
        encoding
    )


def test_a_slip_in_a_deck_is_named_with_its_line():
    with pytest.raises(Refusal, match=r"deck, line 2: lode is neither.*load"):
        Template("deck", "a\n{{ lode }}").names(["load"])
    with pytest.raises(CallFailed, match="deck, line 2") as raised:
        Template("deck", "a\n{{ v[3] }}").filled({"v": [1]})
    assert raised.value.lasting


def test_any_damaged_byte_loses_no_more_than_the_lines_beside_it():
    written = [{"number": 1234567 * k} for k in range(4)]
    data = b"".join(map(to_line, written))
    for place in range(len(data)):
        damaged = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
        found = [each["number"] for _, _, each in whole_lines(io.BytesIO(damaged))]
        assert len(found) in (2, 3) and set(found) <= {each["number"] for each in written}


@pytest.mark.parametrize("pattern", [r"g = ([\d.]+)", r"g = (\d+)"])
def test_a_pattern_that_cuts_a_number_short(pattern):
    with pytest.raises(CallFailed, match="leaves out"):
        Output("g", pattern=pattern).within("g = 5.25D+02")
