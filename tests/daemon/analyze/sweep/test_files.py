"""The logbook and the RF marker, as a crash or a newer temcal may leave them."""

import pytest

from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.errors import InputError
from temcal.daemon.acquire.rf.state_file import FILE_NAME, PendingUndo, RfStateFile
from temcal.daemon.analyze.sweep.logbook import Entry, Logbook
from temcal.daemon.analyze.sweep.results import raw_sweep
from temcal.daemon.core.errors import JobError, UsageError
from tests.support.frozen import FORMATS

LOGBOOK = (FORMATS / "logbook-v1.jsonl").read_bytes()


def test_a_frozen_logbook_is_read():
    logbook = Logbook.load(FORMATS / "logbook-v1.jsonl")
    assert logbook.unfinished == [3]
    calibration = evaluate(raw_sweep(logbook))
    assert calibration.raw.simulated and not calibration.raw.complete
    assert [point.c_r for point in calibration.points] == pytest.approx([3.15e5, 3.19e5], rel=0.01)


def test_a_logbook_cut_anywhere_keeps_its_whole_lines_and_goes_on(tmp_path):
    file, whole = tmp_path / "logbook", Logbook.load(FORMATS / "logbook-v1.jsonl")
    for size in range(LOGBOOK.index(b"\n") + 1, len(LOGBOOK), 97):
        file.write_bytes(LOGBOOK[:size])
        added = Entry(index=3, measurement=whole.measured[0])
        Logbook.load(file).add(added)
        stored = whole.entries[: LOGBOOK[:size].count(b"\n") - 1]
        assert Logbook.load(file).entries == [*stored, added]


def test_a_spoilt_line_costs_only_its_own_point(tmp_path):
    (tmp_path / "logbook").write_bytes(LOGBOOK.replace(b'{"index":1,', b"\xff\0\0"))
    assert Logbook.load(tmp_path / "logbook").unfinished == [1, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [(b'{"version":3}\n', "newer"), (LOGBOOK[:50], "damaged"), (b"", "damaged")],
)
def test_a_logbook_that_cannot_be_trusted_is_refused(tmp_path, content, message):
    (tmp_path / "logbook").write_bytes(content)
    with pytest.raises((UsageError, InputError), match=message):
        Logbook.load(tmp_path / "logbook")


def test_the_marker_is_read_and_doubt_means_on(tmp_path):
    (tmp_path / FILE_NAME).write_bytes((FORMATS / "rf-state-v1.json").read_bytes())
    assert RfStateFile(tmp_path).pending == PendingUndo(rf_on=True, auto_alignment="ON")
    (tmp_path / FILE_NAME).write_bytes(b"\0\0")
    assert RfStateFile(tmp_path).pending.rf_on
    (tmp_path / FILE_NAME).write_text('{"version": 2}')
    with pytest.raises(UsageError, match="newer"):
        RfStateFile(tmp_path)


async def test_a_marker_that_cannot_be_written_is_an_error(tmp_path):
    with pytest.raises(JobError, match="cannot be written"):
        await RfStateFile(tmp_path / "missing").note(rf_on=True)
