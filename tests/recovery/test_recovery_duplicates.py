"""find_duplicate and `spcam duplicate`."""

import json
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from spcam.cli import duplicate
from spcam.errors import SpcamError
from spcam.recovery import find_duplicate

STREAMS = {
    "one duplicate": lambda rng, n: rng.permutation(np.append(np.arange(1, n), rng.integers(1, n))),
    "random": lambda rng, n: rng.integers(1, n, n),
    "one value": lambda rng, n: np.full(n, rng.integers(1, n)),
    "half one value": lambda rng, n: np.minimum(np.arange(1, n + 1), n // 2),
}


@pytest.mark.parametrize("kind", STREAMS)
def test_finds_a_duplicate_in_few_passes(kind):
    for seed in range(5):
        items, passes = STREAMS[kind](np.random.default_rng(seed), 20_001), []

        def stream(items=items, passes=passes):
            passes.append(1)
            return np.array_split(items, 7)

        assert np.count_nonzero(items == find_duplicate(stream, len(items), seed=seed)) > 1
        assert len(passes) <= 5


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(2, 200).flatmap(lambda n: st.lists(st.integers(1, n - 1), min_size=n, max_size=n)))
def test_any_short_stream_of_plain_ints(items):
    assert items.count(find_duplicate(lambda: iter(items), len(items), delta=1e-3)) > 1


def test_a_miss_is_none_and_never_a_wrong_value():
    items = STREAMS["half one value"](None, 3000)
    assert {find_duplicate(lambda: items, 3000, delta=0.9, seed=seed) for seed in range(100)} == {1500, None}


def test_memory_does_not_grow_with_n():
    n = 2_000_000

    def stream():
        for start in range(1, n, 4096):
            yield np.arange(start, min(start + 4096, n))
        yield 77

    tracemalloc.start()
    try:
        assert find_duplicate(stream, n, delta=0.5) == 77
        assert tracemalloc.get_traced_memory()[1] < n / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("items", "error", "words"),
    [
        ([1, 2, 3], ValueError, "value 3 is out of range"),
        ([0, 1, 1], ValueError, "value 0 is out of range"),
        ([1, 1, 10**30], ValueError, "out of range"),
        ([np.full(5000, -1)], ValueError, "value -1 is out of range"),
        ([1, 1.5, 2], TypeError, "whole numbers"),
        ([1, 1], ValueError, "had 2 items"),
        ([1, 1, 1, 1], ValueError, "more than n = 3"),
    ],
)
def test_bad_streams(items, error, words):
    with pytest.raises(error, match=words):
        find_duplicate(lambda: items, 3)


def test_a_stream_that_cannot_restart():
    items = iter([1] * 100)
    with pytest.raises(ValueError, match="start afresh"):
        find_duplicate(lambda: items, 100)


@pytest.mark.parametrize(("separator", "encoding"), [("\r\n", "utf-8-sig"), (", ", "ascii"), ("\t", "utf-16")])
def test_command_on_text(tmp_path, monkeypatch, separator, encoding):
    monkeypatch.setattr(duplicate, "BLOCK_CHARACTERS", 37)
    (tmp_path / "ids").write_bytes(separator.join(map(str, [*range(1, 500), 123])).encode(encoding))
    assert CliRunner().invoke(duplicate.command, [str(tmp_path / "ids")]).output == "123\n"


def test_command_on_an_array(tmp_path):
    np.save(tmp_path / "ids.npy", np.append(np.arange(1, 5000, dtype=np.uint16), 9))
    output = CliRunner().invoke(duplicate.command, [str(tmp_path / "ids.npy"), "--json"]).output
    assert json.loads(output) == {"duplicate": 9, "items": 5000, "passes": 5}


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a", b"", "at least 2"),
        ("a", b"1 two 1", "'two' is not an integer"),
        ("a", b"\x89PNG\x00\xff", "not an integer"),
        ("a", b"1 7 1", "7 is out of range"),
        ("a.npy", b"1 1", "not a complete .npy"),
        ("a", None, "no such file"),
    ],
)
def test_command_errors(tmp_path, name, content, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    error = CliRunner().invoke(duplicate.command, [str(tmp_path / name)]).exception
    assert isinstance(error, SpcamError) and words in str(error)
