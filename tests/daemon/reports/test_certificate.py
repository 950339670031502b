import io
from dataclasses import replace

import pytest
from pypdf import PdfReader

from temcal.analysis.calibration.evaluate import evaluate
from temcal.daemon.config.lab import Lab
from temcal.daemon.core.errors import JobError
from temcal.daemon.reports.certificate import make_certificate
from temcal.daemon.reports.figures import rounded_up, to_uncertainty
from tests.support.sweeps import altered, resonance_db, sweep

LAB = Lab(
    name="電磁界計測研究室",
    address="Rue de l'Étalon 1",
    traceability="Through the sensors' certificates.",
    authorised_by="技術管理者",
    customer='Łódź & <b>Co</b> <img src="x.png"/>',
    item="Optical probe",
    condition="Good",
)


def pages_of(certificate):
    return PdfReader(io.BytesIO(certificate.pdf)).pages


def test_a_complete_certificate():
    calibration = evaluate(sweep(extra_db=resonance_db, simulated=False))
    certificate = make_certificate(calibration, LAB, number="C-17")
    pages = pages_of(certificate)
    texts = [page.extract_text() for page in pages]
    whole = " ".join(" ".join(texts).split())
    assert certificate.draft_reasons == ()
    assert "DRAFT" not in whole and "SIMULATED" not in whole
    assert all(detail in whole for detail in vars(LAB).values())
    for words in ("Standing wave", "paper's value", "higher mode", "23.80 to 24.20 °C", "50.00 Ω"):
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


def test_nothing_valid_gets_no_certificate():
    with pytest.raises(JobError, match="no valid point"):
        make_certificate(evaluate(altered(sweep([1e8]), 1e8, overload=True)), LAB)


def test_figures_are_rounded_to_their_uncertainty_which_is_never_rounded_down():
    assert [rounded_up(u) for u in (4.31, 4.3, 0.0123, 123)] == ["4.4", "4.3", "0.013", "130"]
    assert to_uncertainty(12.3456, 0.73) == "12.35"
    assert to_uncertainty(402150, 17000) == "402\u202f000"
