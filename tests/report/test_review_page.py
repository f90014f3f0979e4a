"""The review's page, used in Chromium as a cardiologist would use it."""

import re
from dataclasses import replace

import follow_up
import numpy as np
import pytest
from follow_up import episode, model
from PIL import Image

import ecg2ecg
from ecg2ecg.follow_up import strips

HOSTILE = "</script><img src=x onerror=alert(1)>{{7*7}}.hea"


@pytest.fixture(scope="module")
def expect(browser):
    from playwright.sync_api import expect

    return expect


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("review") / "report.html"
    follow_up.review().save_page(path)
    return path


@pytest.fixture
def visit(browser):
    """Open a page. It must raise no error, and ask for no other file."""
    complaints, contexts = [], []

    def visit(path, width=1440, **options):
        contexts.append(
            browser.new_context(viewport={"width": width, "height": 1000}, offline=True, **options)
        )
        page = contexts[-1].new_page()
        page.on("pageerror", complaints.append)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("request", lambda request: request.url == path.as_uri() or complaints.append(request.url))
        page.goto(path.as_uri())
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not complaints


def names(page):
    return page.locator(".list tbody button").all_text_contents()


def points(page, selector):
    """The corners of a path, in mm."""
    path = page.locator(selector).first.get_attribute("d")
    return np.array(re.findall(r"([\d.-]+) ([\d.-]+)", path), dtype=float)


def test_it_opens_on_the_onset_of_the_first_finding(visit, report, expect):
    page = visit(report)
    expect(page.locator("#paper .heading")).to_have_text("vt_lateral")
    expect(page.locator("#paper")).to_contain_text(re.compile(r"mean rate 1\d\d/min"))
    shapes = [beat.get_attribute("data-shape") for beat in page.locator("#paper .beat").all()]
    assert shapes[0] == "A" and len({*shapes}) == 2
    assert page.locator("#paper .lead").all_text_contents() == [*model().targets, *model().inputs]
    assert {"AS", "VS"} == {*page.locator("#paper .marker").all_text_contents()}
    assert points(page, "#paper .drawn")[:, 0].max() < points(page, "#paper .doubted")[:, 0].min() + 1


def test_the_paper_shows_the_models_ecg(visit, report, expect):
    page = visit(report)
    page.get_by_role("button", name="sinus").click()
    page.get_by_role("button", name="3×4").click()
    expect(page.locator("#paper")).to_contain_text("10 mm/mV")
    drawn = points(page, "#paper .drawn")
    x, y = drawn[np.flatnonzero(np.diff(drawn[:, 0]) < -100)[-1] + 1 :].T  # The last row is lead II.
    ecg = model().synthesize(episode("sinus"))
    millivolts = np.interp(follow_up.START + (x - 21) / 25, ecg.time, ecg["II"])
    assert len(x) > 2000 and np.ptp(y + 10 * millivolts) < 0.5


def test_episodes_can_be_sorted_searched_and_filtered(visit, report, expect):
    page = visit(report)
    page.get_by_role("button", name="Episode", exact=True).click()
    assert names(page) == sorted(follow_up.review().episodes.episode)
    page.get_by_role("button", name="Rate", exact=True).click()
    assert names(page)[0] == "vt_lateral"
    page.get_by_role("searchbox").fill("without a beat")
    assert names(page) == ["loss_of_capture"]
    expect(page.locator("#paper .heading")).to_have_text("loss_of_capture")
    assert page.locator("#paper .spike").first.get_attribute("d")
    page.get_by_role("searchbox").fill("")
    page.locator("#filter").select_option("run")
    assert names(page) == ["vt_lateral"]


def test_the_keyboard_moves_through_time_and_episodes(visit, report, expect):
    page = visit(report)
    page.keyboard.press("Shift+ArrowLeft")
    expect(page.locator("#paper")).to_contain_text("26.0–36.0 s")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#paper")).to_contain_text("27.0–37.0 s")
    page.keyboard.press("l")
    expect(page.locator("#paper .lead")).to_have_count(13 + len(model().inputs))
    page.keyboard.press("j")
    expect(page.locator("#paper .heading")).to_have_text("loss_of_capture")
    page.locator(".list [aria-current] button").focus()
    page.keyboard.press("ArrowUp")
    expect(page.locator(".list [aria-current] button")).to_be_focused()
    expect(page.locator("#paper .heading")).to_have_text("vt_lateral")


@pytest.mark.parametrize("width", [1440, 768])
def test_calipers_measure_what_the_grid_shows(visit, report, expect, width):
    page = visit(report, width)
    expect(page.locator("#paper svg")).to_be_visible()
    page.get_by_role("button", name="Calipers").click()
    box = page.locator("#paper svg").bounding_box()
    millimetre = box["width"] / 272
    page.mouse.move(box["x"] + 150 * millimetre, box["y"] + 60 * millimetre)
    page.mouse.down()
    page.mouse.move(box["x"] + 175 * millimetre, box["y"] + 55 * millimetre)
    page.mouse.up()
    expect(page.locator("#reading")).to_have_text("1000 ms · 60/min · 1.00 mV")
    page.get_by_role("slider", name="Caliper leg 2").focus()
    page.keyboard.press("Shift+ArrowLeft")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#reading")).to_contain_text("956 ms")


def test_a_shape_leads_to_its_beats_and_lies_over_the_calibrations(visit, report, expect):
    page, beats = visit(report), follow_up.review().beats
    rows = beats[(beats.episode == "premature") & ~beats["shape"].isin(["", "A"])]
    card = page.locator(f".card[data-shape={rows['shape'].iloc[0]}]")
    expect(card.locator(".compared")).to_have_count(15)
    page.get_by_role("checkbox").uncheck()
    expect(card.locator(".compared")).to_have_count(0)
    card.get_by_role("button", name="Go to its beats").click()
    page.keyboard.press("n")
    expect(page.locator("#followed")).to_contain_text(f"beat 2 of {len(rows)}")
    expect(page.locator("#paper .focus")).to_be_in_viewport()
    start = float(page.locator("#timeline").get_attribute("aria-valuenow"))
    left = float(page.locator("#paper .focus").get_attribute("x"))
    assert names(page) == ["premature"]
    assert start + (left + 3 - 21) / 25 == pytest.approx(rows.time.iloc[1], abs=0.2)


def test_it_fits_a_tablet_and_answers_to_touch(visit, report, expect):
    page = visit(report, 768, has_touch=True)
    page.get_by_role("button", name="loss_of_capture").tap()
    expect(page.locator("#paper .heading")).to_have_text("loss_of_capture")
    page.locator("#timeline").tap(position={"x": 730, "y": 8})
    expect(page.locator("#paper")).to_contain_text("32.0–42.0 s")
    assert page.evaluate("document.documentElement.scrollWidth") <= 768


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_a_strip_prints_on_one_page_true_to_scale(visit, report, expect, poppler, tmp_path, paper):
    page = visit(report, 800)
    expect(page.locator("#paper svg")).to_be_visible()
    page.pdf(path=tmp_path / "strip.pdf", format=paper, landscape=True)
    assert re.search(rb"Pages: +1\n", poppler("pdfinfo", tmp_path / "strip.pdf"))
    assert b"vt_lateral" in poppler("pdftotext", tmp_path / "strip.pdf", "-")
    poppler("pdftoppm", "-r", 254, "-png", "-singlefile", tmp_path / "strip.pdf", tmp_path / "strip")
    with Image.open(tmp_path / "strip.png") as picture:
        red, green, _ = np.moveaxis(np.array(picture.convert("RGB"), dtype=int), -1, 0)
    bold = (red > 200) & (red - green > 40)
    across, down = (np.flatnonzero(bold.sum(axis=axis) > 700) / 10 for axis in (0, 1))
    assert np.ptp(across) == pytest.approx(250, abs=0.3)
    assert np.median(np.diff(down)[np.diff(down) > 1]) == pytest.approx(5, abs=0.2)


def test_names_stay_text_and_a_failed_episode_says_why(visit, tmp_path, expect):
    sound = episode("sinus").crop(stop=31)
    episodes = {HOSTILE: sound, "other": replace(sound, names=["<b>x</b>", "y", "z"])}
    ecg2ecg.review(model(), episodes).save_page(tmp_path / "page.html")
    page = visit(tmp_path / "page.html")
    expect(page.locator("#paper .heading")).to_have_text(HOSTILE)
    page.keyboard.press("j")
    expect(page.locator("#findings")).to_contain_text(re.compile("other failed.*<b>x</b>"))
    assert names(page) == [HOSTILE, "other"] and not page.locator("img").count()


def test_it_says_what_it_had_no_room_for(visit, tmp_path, expect, monkeypatch):
    monkeypatch.setattr(strips, "BUDGET_BYTES", 70_000)
    episodes = {name: episode(name) for name in ("sinus", "as_vp", "vt_lateral")}
    ecg2ecg.review(model(), episodes).save_page(tmp_path / "page.html")
    page = visit(tmp_path / "page.html")
    expect(page.locator("#left-out")).to_contain_text(re.compile("of the [12] listed episodes"))
    assert len(points(page, "#paper .doubted")) > 1000
    page.locator(".list tbody button").last.click()
    expect(page.locator("#paper")).to_contain_text("This stretch is left out")
