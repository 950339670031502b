"""The page in Chromium. Every visit also checks that the console stays clean."""

import csv
import io
import json
import re
import time

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families
from pypdf import PdfReader

from temcal.daemon.bench import datadir
from temcal.daemon.core.readings import Reading, event
from temcal.daemon.core.times import NS_PER_S
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.tools.simulation import config_text
from temcal.drivers.simulator import SimulatedBench
from tests.support.browser import LAB_HOST, chromium, fetch, serve, visit
from tests.support.cli import TEMCAL
from tests.support.daemon import Bench
from tests.support.services import Process, free_port, port_is_open, wait_until

MARKUP = '<img src=x onerror="window.ran=1"><a href="/x">%{y}</a>&amp;'
VIEWS = ("Shield room", "Drift", "Calibration", "Health")


@pytest.fixture(scope="module")
def browser():
    with chromium() as it:
        yield it


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def go_to(page, view):
    page.get_by_role("navigation").get_by_role("link", name=view).click()


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def plot(page, title):
    found = card(page, title).locator(".frame:not(.blank) .js-plotly-plot")
    expect(found.locator(".ytitle")).to_be_visible()
    return found


def drawn(page, title, name):
    """The values of a chart's line or points."""
    find = "(plot, name) => plot.data.find((t) => t.name === name && !t.fill)?.y"
    return wait_until(lambda: plot(page, title).evaluate(find, name), f"{name} in {title}")


def downloaded(page, name):
    with page.expect_download() as download:
        button(page, name).click()
    return download.value.path().read_bytes()


def test_the_demo(browser, tmp_path):
    port = free_port()
    with Process([*TEMCAL, "demo", "--data", tmp_path, "--port", port], tmp_path / "log"):
        wait_until(lambda: port_is_open(port), "the demo")
        token = (tmp_path / "data" / "token").read_text().strip()
        with visit(browser, f"http://127.0.0.1:{port}/#token={token}") as page:
            see_the_first_screen(page)
            assert token not in page.url
            see_the_drift(page)
            see_a_calibration_and_its_files(page, port)
            see_the_health(page, port)
            page.set_viewport_size({"width": 360, "height": 800})
            for view in VIEWS:
                go_to(page, view)
                expect(page.locator(".js-plotly-plot").first).to_be_visible()
                assert page.evaluate("document.documentElement.scrollWidth") <= 360, view


def see_the_first_screen(page):
    expect(page.locator("#simulated")).to_contain_text("Simulated")
    expect(page.locator("#verdict-room")).to_contain_text("Room in its band")
    expect(page.locator('[data-stat="Drift coefficient"] b')).to_have_text(re.compile(r"−0\.1[12]"))
    expect(page.locator('[data-stat="C_r corrected"] b')).to_have_text(re.compile(r"31\d\s\d{3}"))
    assert max(filter(None, drawn(page, "Temperature", "Room"))) > 27

    def swing(name):
        values = list(filter(None, drawn(page, "C_r before and after correction", name)))
        return max(values) / min(values) - 1

    wait_until(lambda: swing("As read") > 0.05, "the day's C_r")
    assert swing("Corrected") < 0.01


def see_the_drift(page):
    go_to(page, "Drift")
    warm, cool = sorted(drawn(page, "Probe against temperature", "Straight line"))
    assert 0.4 < cool - warm < 0.9
    assert drawn(page, "The coefficient's history", "In use")[-1] == pytest.approx(-0.12, abs=0.01)
    assert drawn(page, "Probe over time", "Model")
    expect(card(page, "The model in use")).to_contain_text("Usable")


def see_a_calibration_and_its_files(page, port):
    wait_until(lambda: fetch(port, "/api/calibrations/latest").json.get("join"), "the demo's run")
    go_to(page, "Calibration")
    assert drawn(page, "C_r over frequency", "Not valid")
    for title in ("Match", "Through check", "The field in the cell"):
        plot(page, title)
    expect(card(page, "Uncertainty budget")).to_contain_text("Repeatability")

    rows = list(csv.DictReader(io.StringIO(downloaded(page, "CSV").decode())))
    shown = list(filter(None, drawn(page, "C_r over frequency", "Mean ± sd")))
    assert [float(row["c_r"]) for row in rows if row["valid"] == "true"] == shown
    certificate = PdfReader(io.BytesIO(downloaded(page, "Certificate")))
    assert rows[0]["calibration"] in certificate.pages[0].extract_text()

    assert drawn(page, "Joined with the anechoic chamber", "TEM cell") == shown
    assert b"chamber" in downloaded(page, "Joined CSV")


def see_the_health(page, port):
    go_to(page, "Health")
    expect(page.locator("#verdict-c_r")).to_contain_text("can be trusted")
    expect(page.locator("#verdict-health")).to_contain_text("Nothing is broken")
    expect(card(page, "Instruments")).to_contain_text("N9020A")
    expect(card(page, "Events")).to_contain_text("Acquisition started")
    plot(page, "Backlog")

    families = text_string_to_metric_families(fetch(port, "/metrics").body.decode())
    samples = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert 21 < samples["temcal_reading", "demo", "room", "degC"] < 25
    assert samples["temcal_instrument_up", "demo", "logger"] == 1
    assert samples["temcal_model_coefficient", "demo", "estimate", "probe"] < -0.1
    assert samples["temcal_alerts", "demo", "firing"] == 0
    assert samples["temcal_last_stored_age_seconds", "demo"] < 60


def test_a_calibration_and_an_alert_are_worked_from_the_page(browser, tmp_path):
    with SimulatedBench() as simulated, Bench(tmp_path) as bench:
        text = config_text(simulated, alert_after="0s").replace("above = 25.0", "above = 24.0")
        control = f'simulator = "127.0.0.1:{simulated.ports["control"]}"'
        bench.file.write_text(f'{text}\n[web]\nlisten = "127.0.0.1:{bench.web_port}"\n{control}')
        serve(bench)
        with visit(browser, f"http://127.0.0.1:{bench.web_port}/#calibration") as page:
            expect(page.locator("#verdict-c_r")).to_contain_text("not corrected")
            expect(card(page, "Calibrations")).to_contain_text("no calibration yet")
            start_follow_and_abort(page, simulated.world, datadir.token(bench.config))
            heat_acknowledge_and_silence(page, simulated.world)


def test_the_form_shows_the_defaults_and_the_run_keeps_its_item(browser, tmp_path):
    with SimulatedBench() as simulated, Bench(tmp_path) as bench:
        own = 'frequencies = ["300MHz", "100MHz"]\nrepeats = 2\nfield = "12V/m"\nstart = "20MHz"'
        bench.file.write_text(f"""{config_text(simulated).replace('start = "1MHz"', own)}
            [web]
            listen = "127.0.0.1:{bench.web_port}"
            [lab]
            item = "Probe"
            serial = "TODAY-9"
            """)
        serve(bench)
        url = f"http://127.0.0.1:{bench.web_port}/"
        with visit(browser, f"{url}#token={datadir.token(bench.config)}") as page:
            expect(page.locator("#verdict-c_r")).to_contain_text("not corrected")
            go_to(page, "Calibration")
            form = card(page, "Run a calibration")

            def shows(**defaults):
                for label, text in defaults.items():
                    expect(form.get_by_label(label)).to_have_attribute("placeholder", text)

            shows(From="100", Step="as listed", Repeats="2", Field="12", Item="Probe")
            shows(Serial="TODAY-9")
            expect(form).to_contain_text("100 MHz, 300 MHz")
            form.get_by_label("Step").fill("100")
            shows(From="20")
            form.get_by_label("Step").fill("")
            form.get_by_label("Item").fill(MARKUP)
            shows(Serial="none")
            form.get_by_label("Serial").fill("B-18")
            button(page, "Check and start…").click()
            expect(page.get_by_role("dialog")).to_contain_text(f"{MARKUP}, serial number B-18")
            button(page, "Start").click()

            expect(page.get_by_label("Calibration", exact=True)).to_contain_text("B-18")
            expect(page.locator("#item")).to_contain_text(f"{MARKUP}, serial number B-18")
            assert page.locator("#view img, #view a").count() == 0
            front = PdfReader(io.BytesIO(downloaded(page, "Certificate"))).pages[0].extract_text()
            assert "B-18" in front and "TODAY-9" not in front and "the paper's values" in front


def start_follow_and_abort(page, world, token):
    page.get_by_label("Repeats").fill("10")
    button(page, "Check and start…").click()
    page.get_by_label("Token", exact=True).fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("That is not the token")
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("10 repeats")
    button(page, "Start").click()
    wait_until(lambda: page.locator("progress").evaluate("bar => bar.value") > 0, "progress")
    assert world.generator.on
    button(page, "Abort").click()
    expect(card(page, "Run a calibration")).to_contain_text("aborted")
    assert not world.generator.on
    button(page, "Allow the tone again").click()
    wait_until(lambda: world.generator.on, "the tone")


def heat_acknowledge_and_silence(page, world):
    go_to(page, "Shield room")
    button(page, "Heat the room").click()
    wait_until(lambda: world.set_point_c == 28, "the set point")
    world.clock = lambda: time.time() + 1200  # the room takes its time
    expect(page.locator("#verdict-room")).to_contain_text("Room above its band")

    alerts = card(page, "Alerts")
    button(alerts, "Acknowledge").focus()
    world.clock = lambda: time.time() + 1260
    expect(alerts).not_to_have_text(alerts.text_content())  # the focus outlasts an update
    page.keyboard.press("Enter")
    page.get_by_label("Your name").fill("tester")
    page.get_by_role("textbox", name="Note").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(alerts).to_contain_text(f"acknowledged by tester: {MARKUP}")
    button(alerts, "Silence").click()
    button(page.get_by_role("dialog"), "Silence").click()
    expect(alerts).to_contain_text("silenced until")
    button(alerts, "End silence").click()
    expect(alerts).not_to_contain_text("silenced until")
    assert drawn(page, "Temperature", "Alert")

    button(page, "Back to 23 °C").click()
    wait_until(lambda: world.set_point_c == 23, "the set point")


def plain_bench(folder, simulated):
    """No cell, and a channel of the user's own."""
    return Bench(
        folder,
        f"""
        hosts = ["{LAB_HOST}"]
        [instruments.logger]
        driver = "scpi"
        resource = "{simulated.resources["keysight-3497x"]}"
        channels.room = {{ query = "MEAS:TEMP? TC,J,(@101)", unit = "degC" }}
        channels.constructor = {{ query = "*OPC?", unit = {json.dumps(MARKUP[:25] + ">")} }}
        """,
    )


def test_a_plain_bench_from_no_data_until_the_daemon_has_gone(browser, tmp_path):
    with SimulatedBench() as simulated, plain_bench(tmp_path, simulated) as bench:
        web = serve(bench, "web", "record")
        url = f"http://{LAB_HOST}:{bench.web_port}/"
        with visit(browser, url, allowed=["net::ERR_"]) as page:
            button(page, "Enter the token").click()
            page.get_by_label("Token", exact=True).fill(datadir.token(bench.config))
            page.keyboard.press("Enter")
            expect(page.locator("#verdict-room")).to_contain_text("No temperature yet")
            expect(page.locator("#verdict-health")).to_contain_text("acquire is not running")
            expect(card(page, "Temperature")).to_contain_text("No readings in this range")
            for view in ("Drift", "Calibration"):
                go_to(page, view)
                expect(page.locator("#view")).to_contain_text("[cell]")

            go_to(page, "Shield room")
            bench.start("acquire", wait=False)
            assert drawn(page, "constructor", "constructor")[0] == 1
            expect(card(page, "constructor").locator(".ytitle")).to_contain_text(MARKUP[:25])
            room = page.locator('[data-stat="Room"]')
            expect(room).to_contain_text("logger")

            web.kill()
            expect(page.get_by_role("alert")).to_contain_text("The daemon does not answer")
            expect(room).to_contain_text("stale")
            expect(page.locator(".verdict:not([data-level=unknown])")).to_have_count(0)
            serve(bench, "web", "record")
            expect(room).to_contain_text("logger")

            simulated.twins["keysight-3497x"].inject("refuse", once=False)
            expect(room).to_contain_text("stale")
            expect(page.locator("#verdict-health")).to_contain_text("logger is down")
            assert b"temcal_reading{" not in fetch(bench.web_port, "/metrics").body


def test_history_by_keyboard_and_mouse_with_notes_as_text(browser, tmp_path):
    now_s = int(time.time())
    times_s = [s for s in range(now_s - 3000, now_s, 5) if not 1000 < now_s - s < 1500]
    readings = [Reading("oven", s * NS_PER_S, 80.0, "degC") for s in times_s]
    with Bench(tmp_path) as bench:
        with open_store(bench.config) as store:
            note = event("note", MARKUP, (now_s - 600) * NS_PER_S)
            store.write(WriteBatch(bench.name, readings, [note]))
        serve(bench, "web")
        url = f"http://127.0.0.1:{bench.web_port}/"
        with visit(browser, url, timezone_id="Asia/Tokyo") as page:
            assert drawn(page, "Temperature", "oven").count(None) == 1
            expect(page.locator("#range")).to_contain_text("UTC+09:00")
            chart = plot(page, "Temperature")

            def shown_s():
                ends = "plot => plot.layout.xaxis.range.map((end) => Date.parse(end) / 1000)"
                return chart.evaluate(ends)

            def span_s():
                start_s, end_s = shown_s()
                return round(end_s - start_s)

            assert (span_s(), shown_s()[1]) == (3600, pytest.approx(time.time(), abs=100))
            box = chart.locator(".overplot .point").first.bounding_box()
            page.mouse.move(box["x"] + 4, box["y"] + 60)
            expect(chart.locator(".hoverlayer")).to_contain_text("%{y}</a>&amp;")
            assert page.locator("#view img, #view a").count() == 0

            page.mouse.down()
            page.mouse.move(box["x"] - 200, box["y"] + 62, steps=4)
            page.mouse.up()
            expect(page.locator("#range")).not_to_contain_text("to now")
            assert shown_s()[1] == pytest.approx(now_s - 600, abs=30)

            button(page, "Last 30 d").focus()
            for key in ("Enter", "Tab", "Tab", "Tab", "Space"):
                page.keyboard.press(key)
            wait_until(lambda: span_s() == 15 * 86400, "half a month")
            button(page, "Use the dark theme").press("Enter")
            expect(page.locator("html")).to_have_attribute("data-theme", "dark")
            page.keyboard.press("Shift+Tab")
            page.keyboard.press("Enter")
            expect(card(page, "Events")).to_contain_text(MARKUP)
            button(page, "Last 1 h").click()
            assert downloaded(page, "Readings as CSV").count(b",oven,") == len(readings)
