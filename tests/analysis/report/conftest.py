"""Chromium, for the tests of the report."""

import os
import shutil

import pytest

import analysis

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=QUIET)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens the report of some traces. Any error in the console, or any request, fails the test."""
    page, path, faults = browser.new_page(), tmp_path / "report.html", []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("request", lambda r: r.url == path.as_uri() or r.url.startswith("data:") or faults.append(r.url))

    def open_report(traces, **options):
        page.goto(analysis.write_report(traces, path, overwrite=True, **options).as_uri())
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        return page

    yield open_report
    page.close()
    assert not faults


@pytest.fixture
def plain_figures(monkeypatch):
    """Spares the time of drawing, in tests of other things."""
    monkeypatch.setattr("analysis.report.pictures.of_run", lambda *_: [])
    monkeypatch.setattr("analysis.report.pictures.of_runs", lambda *_: [])
