"""The report in headless Chromium: offline, without errors, and with its tools at work."""

import shutil

import numpy as np
import pytest

import gridfall as gf

from support.cli import as_json

NAMES = ("<script>window.ran = 1</script>", '"><img src=x onerror="window.ran = 1">', *"CDEFGHI")


@pytest.fixture(scope="module")
def browser():
    names = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("needs Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    page, problems = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or problems.append(r.url))
    yield page
    assert (problems, page.evaluate("window.ran")) == ([], None)
    page.close()


def shown_width(page):
    return page.evaluate("document.querySelector('.map').viewBox.baseVal.width")


def test_hover_zoom_and_sorting(page, tmp_path):
    grid = gf.load_case("case9").with_buses(name=NAMES)
    result = gf.dispatch(grid, gf.DispatchOptions(model="dcopf"))
    page.goto(gf.write_report(result, tmp_path).as_uri())
    assert page.locator("h1").inner_text().startswith("The dispatch costs")
    page.set_viewport_size({"width": 1280, "height": 1400})
    middles = page.locator(".branches path").evaluate_all(
        "paths => paths.map(p => p.getBoundingClientRect())"
        ".map(b => [b.x + b.width / 2, b.y + b.height / 2])"
    )
    tips = set()
    for x, y in middles:
        page.mouse.move(x, y)
        tips.add(page.locator(".tip").inner_text())
    assert len(tips) == 9
    assert any(tip.startswith(f"Branch 1, bus 1 ({NAMES[0]}) to bus 4") for tip in tips)
    page.mouse.wheel(0, -100)
    page.wait_for_function("() => document.querySelector('.map').viewBox.baseVal.width < 900")
    page.get_by_role("button", name="Reset").click()
    assert shown_width(page) == 900
    table = page.locator("table").first
    for expected in (["1", "3", "2"], ["2", "3", "1"]):  # 86.6, 94.1 and 134.4 MW
        table.get_by_text("Output, MW").click()
        assert table.locator("td:first-child").all_inner_texts() == expected
    assert (tmp_path / "figures" / "loading_map.png").read_bytes().startswith(b"\x89PNG")


def test_the_slider_steps_through_a_cascade(page, tmp_path):
    result = as_json("cascade", "case39", "--outage", "35,23", "--out", tmp_path)
    (cascade,) = result["cascades"]
    page.goto((tmp_path / "report.html").as_uri())
    last = f"{2 + len(cascade['trips'])} branches open, {cascade['lost_mw']:,.1f} MW lost"
    assert last in page.locator("output").inner_text()
    for step, opened in (("0", 0), ("1", 2)):
        page.get_by_label("Step").fill(step)
        assert page.locator(".branches [stroke='#000000']").count() == opened


@pytest.mark.slow
def test_a_branch_can_be_found_among_ten_thousand_buses(page, tmp_path):
    grid = gf.load_case("ACTIVSg10k")
    result = gf.dispatch(grid, gf.DispatchOptions(model="proportional", contingencies=()))
    report = gf.write_report(result, tmp_path)
    assert report.stat().st_size < 5e6
    page.goto(report.as_uri())
    row = int(np.argmax(result.branches["flow_mva"])) + 1
    page.get_by_placeholder("Find a branch").fill(str(row))
    page.keyboard.press("Enter")
    assert f"{result.branches['flow_mva'].max():,.1f} MVA" in page.locator(".tip").inner_text()
    assert shown_width(page) < 450
