"""Sealed runs of real processes that are killed, resumed and islanded."""

import pytest

from protocol.errors import InputError
from protocol.wire.keys import read_keyring, write_key_pairs
from tests.support.builders import saved
from tests.support.cli import tieline
from tests.support.runs import upsetting
from tests.support.sealed import sealed, towns
from tieline.audit.privacy.audit import audit
from tieline.audit.traces.replay import replay_trace
from tieline.audit.verification import verify
from tieline.results.run_folder import read_result


@pytest.mark.slow
def test_a_run_that_islands_one_disco_and_loses_another_is_resumed(tmp_path):
    case, out = saved(towns(4), tmp_path / "case"), tmp_path / "run"
    environment = upsetting(tmp_path, "town2", "always-kill", ["dispatch"])
    tieline("run", case, "--sealed", "--island", "town3@6", "--out", out, env=environment, expect=4)
    said = tieline("run", "--resume", "--out", out).stdout
    result = read_result(out)
    assert (result.ok, result.islanded, "sealed" in said) == (True, ("town3",), True)
    assert 1 <= result.summary["openings"] <= 3
    assert verify(case, out).passed
    assert audit(out, case).scan.alarms == []
    assert replay_trace(out / "coordinator/trace.msgpack").difference is None
    assert (out / "report.html").is_file()


def test_an_agent_needs_the_others_public_keys_only_if_sealed(tmp_path):
    write_key_pairs(tmp_path, ["iso", "town1", "town2"])
    assert read_keyring(tmp_path, towns(3).terms, "town1", bytes(32)) is None
    with pytest.raises(InputError, match=r"lacks town3\.public"):
        read_keyring(tmp_path, sealed(towns(3)).terms, "town1", bytes(32))
