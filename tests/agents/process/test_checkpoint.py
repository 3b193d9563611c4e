from dataclasses import replace

import msgpack
import pytest

from agents.process.checkpoint import Checkpoint, CheckpointFile


def written(folder, **fields):
    file = CheckpointFile(folder)
    saved = [
        Checkpoint("inputs", round=n, response=bytes(40), snapshot=(b"x" * n,), **fields) for n in range(3)
    ]
    for checkpoint in saved:
        file.save(checkpoint)
    return file, saved


def test_a_record_that_is_cut_zeroed_or_changed_leaves_the_one_before(tmp_path):
    file, saved = written(tmp_path)
    assert file.read() == (saved[2], False)
    whole = file.path.read_bytes()
    for lost in range(1, len(whole) // 3):
        for tail in (b"", bytes(lost), bytes([whole[-lost] ^ 1]) + whole[len(whole) - lost + 1 :]):
            file.path.write_bytes(whole[:-lost] + tail)
            assert file.read() == (saved[1], True)


@pytest.mark.parametrize(("masked", "rounds_left"), [(False, 1), (True, None)])
def test_damage_is_kept_aside_and_masks_are_never_used_again(tmp_path, masked, rounds_left):
    file, _ = written(tmp_path, masked=masked)
    damaged = file.path.read_bytes()[:-5]
    file.path.write_bytes(damaged)
    assert getattr(CheckpointFile(tmp_path).recover(), "round", None) == rounds_left
    (aside,) = tmp_path.glob("*.damaged-1")
    assert (aside.read_bytes(), aside.stat().st_mode & 0o077, file.read()[1]) == (damaged, 0, False)


@pytest.mark.parametrize("content", [b"", bytes(500), b"\xdb\xff\xff\xff\xff", msgpack.packb({"a": 1})])
def test_nothing_is_made_of_a_file_that_is_no_checkpoint(tmp_path, content):
    (file := CheckpointFile(tmp_path)).path.write_bytes(content)
    assert file.read() == (None, True)


def test_writing_grows_with_what_changes_and_the_file_stays_small(tmp_path):
    file, checkpoint, total, size = CheckpointFile(tmp_path), Checkpoint("inputs", snapshot=(b"",)), 0, 0
    for number in range(600):
        window = (bytes(100_000),) if number % 20 == 0 else ()
        live = number.to_bytes(2) * 5000
        checkpoint = replace(checkpoint, round=number, snapshot=(live, *checkpoint.snapshot[1:], *window))
        file.save(checkpoint)
        before, size = size, file.path.stat().st_size
        total += size - before if size > before else size
    assert file.read() == (checkpoint, False)
    assert size < 2.2 * 30 * 100_000
    assert total < 2 * (600 * 10_000 + 30 * 100_000)
