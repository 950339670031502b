import io
from dataclasses import replace

import pytest
from msgspec import structs
from pypdf import PdfReader

from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.calibration.rows import PAPER_ROWS
from temcal.daemon.config.lab import Lab
from temcal.daemon.core.errors import JobError
from temcal.daemon.reports.certificate import make_certificate
from temcal.daemon.reports.figures import rounded_up, to_uncertainty
from tests.support.sweeps import SETUP, altered, resonance_db, sweep

LAB = Lab(
    name="電磁界計測研究室",
    address="Rue de l'Étalon 1",
    traceability="Through the sensors' certificates.",
    authorised_by="技術管理者",
    customer='Łódź & <b>Co</b> <img src="x.png"/>',
    item="Optical probe",
    condition="Good",
)
OWN_ROWS = tuple(
    structs.replace(row, value=1.1 * row.value, origin="lab") for row in PAPER_ROWS if row.value
)


def own_sweep(*arguments, rows=OWN_ROWS, **changes):
    return sweep(*arguments, setup=structs.replace(SETUP, budget=rows), simulated=False, **changes)


def front_of(certificate):
    return " ".join(pages_of(certificate)[0].extract_text().split())


def pages_of(certificate):
    return PdfReader(io.BytesIO(certificate.pdf)).pages


def test_a_complete_certificate():
    calibration = evaluate(own_sweep(extra_db=resonance_db))
    certificate = make_certificate(calibration, LAB, number="C-17")
    pages = pages_of(certificate)
    texts = [page.extract_text() for page in pages]
    whole = " ".join(" ".join(texts).split())
    assert certificate.draft_reasons == ()
    assert "DRAFT" not in whole and "SIMULATED" not in whole
    assert all(detail in whole for detail in vars(LAB).values())
    for words in ("Standing wave", "lab's own", "higher mode", "23.80 to 24.20 °C", "50.00 Ω"):
        assert words in whole
    for number, text in enumerate(texts, 1):
        assert "C-17" in text and f"Page {number} of {len(pages)}" in text
    assert "End of certificate" in texts[-1]
    assert sum(len(page.images) for page in pages) == 2
    for font in pages[0]["/Resources"]["/Font"].values():
        assert "/FontFile2" in font["/FontDescriptor"]


def test_a_draft_of_simulated_data_is_marked_on_every_page():
    calibration = evaluate(sweep([1e6 * f for f in range(10, 600, 10)], repeats=2))
    lab = replace(LAB, customer=" ", operator="한", remarks="line\n" * 90)
    certificate = make_certificate(calibration, lab)
    assert "customer" in certificate.draft_reasons[0] and "U+D55C" in certificate.draft_reasons[1]
    for page in pages_of(certificate):
        text = page.extract_text()
        assert "DRAFT" in text and "SIMULATED DATA" in text


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (own_sweep([1e8], complete=False), "stopped before its end"),
        (altered(own_sweep([1e8, 2e8]), 2e8, through_dbm=None), "checked the power at 1 of the 2"),
        (own_sweep([1e8], rows=OWN_ROWS[1:]), "the paper's values for power."),
        (own_sweep([1e8], rows=OWN_ROWS[:-1], repeats=1), "values for Repeatability."),
    ],
    ids=["stopped", "unchecked", "paper", "one repeat"],
)
def test_a_run_that_cannot_bear_a_signature_gives_a_draft(raw, words):
    certificate = make_certificate(evaluate(raw), LAB)
    [reason] = certificate.draft_reasons
    assert words in reason and reason in front_of(certificate)
    assert all("DRAFT" in page.extract_text() for page in pages_of(certificate))


def test_an_invalid_point_makes_no_draft():
    raw = altered(own_sweep([1e8, 2e8]), 2e8, through_dbm=None, noise_floor_dbm=-60.0)
    assert make_certificate(evaluate(raw), LAB).draft_reasons == ()


@pytest.mark.parametrize(
    ("run", "given", "printed", "note"),
    [
        (("Dipole", "D-1"), {}, "Dipole Serial number D-1", ""),
        (("Dipole", ""), {}, "Dipole", ""),
        (("Optical probe", "P-1"), {}, "Optical probe Serial number P-1", ""),
        (("Optical probe", ""), {}, "Optical probe", ""),
        (("", "D-1"), {}, "not given Serial number D-1", ""),
        (("", "TODAY-9"), {}, "Optical probe Serial number TODAY-9", ""),
        (("", ""), {}, "Optical probe Serial number TODAY-9", "recorded no item"),
        (("", ""), {"serial": "P-1"}, "Optical probe Serial number P-1", "recorded no item"),
        (("", ""), {"item": "Dipole"}, "Dipole", ""),
        (("Dipole", ""), {"item": "dipole", "serial": "D-1"}, "dipole Serial number D-1", ""),
        (("Dipole", "D-1"), {"serial": "D-2"}, "Dipole Serial number D-2", "serial number D-1"),
        (("<b>Loop", ""), {"item": "Optical probe"}, "Optical probe", "“<b>Loop”"),
    ],
)
def test_item_and_serial_are_the_runs(run, given, printed, note):
    calibration = evaluate(own_sweep([1e8], item=run[0], serial=run[1]))
    certificate = make_certificate(calibration, replace(LAB, serial="TODAY-9"), **given)
    front = front_of(certificate)
    assert f"Item {printed} {'Identification' if note else 'Condition'}" in front
    assert ("TODAY-9" in front) == ("TODAY-9" in printed)
    assert bool(certificate.draft_reasons) == ("not given" in printed)
    if note:
        assert note in front and note in certificate.warnings[0]


def test_nothing_valid_gets_no_certificate():
    with pytest.raises(JobError, match="no valid point"):
        make_certificate(evaluate(altered(sweep([1e8]), 1e8, overload=True)), LAB)


def test_figures_are_rounded_to_their_uncertainty_which_is_never_rounded_down():
    assert [rounded_up(u) for u in (4.31, 4.3, 0.0123, 123)] == ["4.4", "4.3", "0.013", "130"]
    assert to_uncertainty(12.3456, 0.73) == "12.35"
    assert to_uncertainty(402150, 17000) == "402\u202f000"
