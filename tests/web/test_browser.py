"""The page in a real Chromium."""

import re
import shutil
import signal
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from receiver.archive.store import store
from receiver.network.frames import Frame, frame_of
from receiver.settings.survey import Occupancy
from receiver.survey.findings import frame_for
from receiver.survey.occupancy import Analyser
from tests.network_support import eventually, running_hub
from tests.support import EPOCH_S, as_parts, blocks_of, free_endpoint, noise
from tests.web.bench import FREQUENCY_HZ, SOUNDER, STATION, column, fetch, page_of, sounding
from timing.instants import format_instant

FLAGS = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
DESKTOP = {"viewport": {"width": 1440, "height": 900}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
expect.set_options(timeout=180_000)


@pytest.fixture(scope="module")
def browser():
    executable = shutil.which("chromium") or pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Afterwards: no script failed, the policy refused nothing, and all came from the server."""
    pages, faults = [], []

    def open_page(url, device):
        page = browser.new_page(**device)
        page.set_default_timeout(180_000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda m: "Failed to load" in m.text or faults.append(m.text))
        page.on("request", lambda r: r.url.startswith(url.split("#")[0]) or faults.append(r.url))
        page.goto(url)
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not faults


def read_out(page, canvas, output, across, up=0.5):
    """The numbers that the cursor shows at a share of the canvas's width and height."""
    box = page.locator(canvas).bounding_box()
    position = {"x": across * box["width"], "y": (1 - up) * box["height"]}
    page.locator(canvas).hover(position=position)
    return [float(n) for n in re.findall(r"-?\d+\.?\d*", page.locator(output).text_content())]


def test_the_demo_on_a_desktop_and_a_phone(visit, spawn, tmp_path):
    demo = spawn("demo", "--web", "--port", 0, "--out", tmp_path, stdout=subprocess.PIPE)
    try:
        url = re.search(r"http://127\.0\.0\.1:\d+/", demo.stdout.readline())[0]
        page = visit(url, DESKTOP)
        expect(page.locator("#state")).to_have_text("receiving")
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator(".path b")).to_have_text(["Baltic", "Ionian", "Overhead"])
        expect(page.locator("#scope-state")).to_have_text("Live")
        picture = page.evaluate("document.getElementById('scope').toDataURL()")
        eventually(lambda: page.evaluate("document.getElementById('scope').toDataURL()") != picture)
        page.close()

        phone = visit(f"{url}#sounder=Ionian&time=latest", PHONE)
        expect(phone.locator("#modes")).to_contain_text("2F")
        # For 1,740 km, the secant law puts the MOF at about 2.3 times the foF2 of 7.2 MHz.
        assert 15 < float(phone.locator("#headlines strong").first.text_content()) < 18
        phone.locator("#scope").tap()
        expect(phone.locator("#cursor")).to_contain_text("km")
        assert phone.evaluate("document.documentElement.scrollWidth") == 360
    finally:
        demo.send_signal(signal.SIGINT)
        status = demo.wait(120)
        demo.stdout.close()
    assert (status, list(tmp_path.iterdir())) == (0, [])
    expect(phone.locator("#alerts")).to_contain_text("STALE DATA: no contact")


def test_what_the_station_says_is_shown_as_text_and_in_its_place(visit, station):
    page = visit(station.url, DESKTOP)
    expect(page.locator("h1")).to_have_text(STATION)
    expect(page.locator("#scope-title")).to_have_text(f"{SOUNDER} → {STATION}")
    expect(page.locator("#schedule td").first).to_have_text(SOUNDER)
    expect(page.locator("#health")).to_contain_text("hardware pps, ±2 µs")
    expect(page.locator("#health")).to_contain_text("1,000 (0.100%)")

    # The archive's latest, which came before the page started.
    expect(page.locator("#modes")).to_contain_text("12.00")
    mhz, ms, km, db = read_out(page, "#scope", "#cursor", 0.3, 0.52)
    assert (mhz < 12, abs(ms - 6) < 0.09, db) == (True, True, 30)
    assert km == pytest.approx(ms * 299.79, abs=1)
    mhz, _, _, db = read_out(page, "#scope", "#cursor", 0.8, 0.52)
    assert (mhz > 12.1, db) == (True, 0)

    # A new sweep covers the old one as far as it has come.
    for first, last, across in ((0, 30, 0.2), (30, 60, 0.5)):
        for frequency_hz in FREQUENCY_HZ[first:last]:
            station.send(column(EPOCH_S - 50, frequency_hz, 17))
        eventually(lambda x=across: read_out(page, "#scope", "#cursor", x)[3:] == [17])
    assert [read_out(page, "#scope", "#cursor", x)[3] for x in (0.2, 0.8)] == [17, 0]
    station.send(frame_of(sounding(EPOCH_S - 50, 13e6)))
    expect(page.locator("#modes")).to_contain_text("13.00")
    expect(page.locator("#scope-state")).to_contain_text("ago")

    choice = {"name": "<u>ch", "frequency_hz": 10.15e6, "verdict": "good", "reason": "<s>why"}
    advice = {"status": "fresh", "valid_until": format_instant(EPOCH_S + 900), "choices": [choice]}
    station.send(Frame({"kind": "advice", "station": STATION, "sounder": SOUNDER, **advice}))
    station.send(occupancy_with_a_carrier())
    expect(page.locator("#advice")).to_have_text("10.150 MHz<u>chgood<s>why")
    expect(page.locator("#occupancy-note")).to_contain_text("dBFS/Hz")
    mhz, _, noise_db, busy = eventually(
        lambda: read_out(page, "#occupancy", "#occupancy-cursor", 0.3)
    )
    assert (abs(mhz - 9.955) < 0.02, abs(noise_db + 100) < 3, busy < 20) == (True, True, True)
    assert page.locator("body i, body u, body s, h1 b, h2 b").count() == 0

    page.locator("#earlier").click()
    expect(page.locator("#modes")).to_contain_text("12.00")
    page.locator("#earlier").click()
    expect(page.locator("#modes")).to_contain_text(">11.00")
    page.locator("#days").select_option("2026-09-19")
    expect(page.locator("#modes")).to_contain_text("9.00")
    expect(page.locator("#scope-state")).to_have_text("Archive")

    page.locator("#show-live").click()
    station.status = {"stream_time": format_instant(EPOCH_S + 7200)}
    expect(page.locator("#scope-state")).to_have_text("Stale: 2 h old")
    expect(page.locator("#advice-state")).to_have_text("expired")
    expect(page.locator("#occupancy-note")).to_contain_text("STALE")
    expect(page.locator("#alerts")).to_contain_text("no ionogram has come")


def test_a_hub_shows_the_archives_of_stations_that_are_away(visit, tmp_path):
    for name, mof_hz in (("North", 8e6), ("South", 14e6)):
        store(tmp_path / "all", sounding(EPOCH_S, mof_hz, name))
    feed = free_endpoint()
    sections = {"publish": {"bind": feed}, "archive": {"path": "all"}}
    with running_hub(tmp_path, hub={"bind": free_endpoint()}, **sections), page_of(feed) as url:
        page = visit(url, DESKTOP)
        expect(page.locator("#modes")).to_contain_text("8.00")
        page.locator("#stations").select_option("South")
        expect(page.locator("#modes")).to_contain_text("14.00")
        expect(page.locator("#alerts")).to_contain_text("STALE DATA")
        assert [fetch(f"{url}healthz", **q)[0] for q in ({}, {"station": "South"})] == [200, 503]


def occupancy_with_a_carrier():
    signal = noise(200_000, 200e3, 1e-10) + 0.1 * np.exp(2j * np.pi * 0.25 * np.arange(200_000))
    stream, blocks = blocks_of(as_parts(signal), 200e3, 10e6, EPOCH_S - 10)
    analyser = Analyser(Occupancy(), STATION, stream)
    for block in blocks:
        analyser.feed(block)
    return frame_for(analyser.finish()[0])
