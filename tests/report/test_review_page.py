"""The review's page, used in Chromium as a cardiologist would use it."""

import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlencode

import follow_up
import numpy as np
import pytest
from follow_up import episode, model
from PIL import Image

import ecg2ecg
from ecg2ecg.follow_up import strips

pytestmark = pytest.mark.slow
HOSTILE = "</script><img src=x onerror=alert(1)>{{7*7}}.hea"


@pytest.fixture(scope="module")
def expect(browser):
    from playwright.sync_api import expect

    expect.set_options(
        timeout=60_000
    )  # On a busy machine, the browser's first drawing can take many seconds.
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

    def visit(path, width=1440, fragment="", **options):
        contexts.append(
            browser.new_context(viewport={"width": width, "height": 1000}, offline=True, **options)
        )
        page = contexts[-1].new_page()
        page.on("pageerror", complaints.append)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("request", lambda request: request.url == path.as_uri() or complaints.append(request.url))
        page.goto(path.as_uri() + fragment)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not complaints


@pytest.fixture
def visit_review(visit, tmp_path):
    """Review some episodes, with these values in the model's assessment, and open the page."""

    def visit_review(episodes, **assessment):
        changed = replace(model(), assessment=replace(model().assessment, **assessment))
        ecg2ecg.review(changed, episodes).save_page(tmp_path / "page.html")
        page = visit(tmp_path / "page.html")
        page.wait_for_selector("#paper svg")
        return page

    return visit_review


def names(page):
    return page.locator(".list tbody button").all_text_contents()


def points(page, selector):
    """The corners of a path, in mm."""
    path = page.locator(selector).first.get_attribute("d")
    return np.array(re.findall(r"([\d.-]+) ([\d.-]+)", path), dtype=float).reshape(-1, 2)


def drag(page, first, second):
    """Drag between two points of the paper, in mm."""
    box = page.locator("#paper svg").bounding_box()
    corner, millimetre = np.array([box["x"], box["y"]]), box["width"] / 272
    page.mouse.move(*corner + millimetre * np.array(first))
    page.mouse.down()
    page.mouse.move(*corner + millimetre * np.array(second))
    page.mouse.up()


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


def test_the_last_of_thousands_of_episodes_can_be_reached(visit, tmp_path, expect):
    empty = episode("sinus").crop(stop=26.1)
    ecg2ecg.review(model(), [empty] * 2000).save_page(tmp_path / "page.html")
    page = visit(tmp_path / "page.html", fragment="#episode=recording+1999")
    expect(page.locator(".list [aria-current]")).to_be_in_viewport(ratio=0.9)
    page.keyboard.press("j")
    expect(page.locator(".list [aria-current] button")).to_have_text("recording 2000")
    expect(page.locator(".list [aria-current]")).to_be_in_viewport(ratio=0.9)
    expect(page.get_by_role("button", name="Next episode")).to_be_disabled()
    assert page.locator(".list [tabindex='0']").all_text_contents() == ["recording 2000"]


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
    drag(page, (150, 60), (175, 55))
    expect(page.locator("#reading")).to_have_text("1000 ms · 60/min · 1.00 mV")
    page.get_by_role("slider", name="Caliper leg 2").focus()
    page.keyboard.press("Shift+ArrowLeft")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#reading")).to_contain_text("956 ms")


@pytest.mark.parametrize("channel", range(len(follow_up.INPUTS)))
def test_calipers_measure_an_electrogram_at_its_own_scale(visit, report, expect, channel):
    page, name = visit(report, fragment="#episode=sinus&start=26"), follow_up.INPUTS[channel]
    expect(page.locator("#paper .heading")).to_have_text("sinus")
    page.keyboard.press("c")
    trace = points(page, f"#paper .egm >> nth={channel}")
    drag(page, trace[trace[:, 1].argmax()], trace[trace[:, 1].argmin()])
    millivolts = re.search(rf"([\d.]+) mV in {name}$", page.locator("#reading").text_content())[1]
    assert float(millivolts) == pytest.approx(np.ptp(episode("sinus").crop(stop=36)[name]), rel=0.03)


def test_calipers_stay_on_their_waves_when_the_gain_changes(visit, report, expect):
    page = visit(report)
    expect(page.locator("#paper")).to_contain_text("5 mm/mV")
    page.keyboard.press("c")
    drag(page, (150, 60), (175, 55))
    page.locator("#gain").select_option("10")
    expect(page.locator("#paper")).to_contain_text("10 mm/mV")
    expect(page.locator("#reading")).to_have_text("1000 ms · 60/min · 1.00 mV")
    first, second = (float(leg.get_attribute("cy")) for leg in page.locator(".caliper circle").all())
    assert first - second == pytest.approx(10, abs=0.05)


def test_a_failed_episode_has_no_reading_and_prints_its_cause(visit_review, expect):
    page = visit_review({"sound": episode("sinus"), "empty": episode("sinus").crop(stop=26.1)})
    page.keyboard.press("c")
    expect(page.locator("#reading")).to_contain_text("/min")
    page.keyboard.press("j")
    expect(page.locator("#findings")).to_contain_text("empty failed")
    expect(page.locator("#reading")).to_have_text("")
    page.emulate_media(media="print")
    expect(page.get_by_text("empty failed")).to_be_visible()
    page.keyboard.press("k")
    expect(page.locator("#reading")).to_contain_text("/min")


@pytest.mark.parametrize("silent", [(29.2, 42), (26, 32.8), (27.6, 34.4)])
def test_a_strip_with_a_standstill_gives_its_length_and_no_rate(visit_review, expect, silent):
    sinus = episode("sinus").crop(stop=36)
    still = (sinus.time >= silent[0]) & (sinus.time < silent[1])
    noise = np.random.default_rng(0).normal(0, 0.01, sinus.signals.shape)
    page = visit_review(replace(sinus, signals=np.where(still, noise, sinus.signals), annotations=[]))
    beats = [time for time in follow_up.times("sinus", "N") if time < 36 and not silent[0] < time < silent[1]]
    seconds = re.search(r"none counted for ([\d.]+) s", page.locator("#paper").text_content())[1]
    assert float(seconds) == pytest.approx(np.diff([26, *beats, 36]).max(), abs=0.15)
    expect(page.locator("#paper")).not_to_contain_text("mean rate")


@pytest.mark.parametrize(("share", "last_blue_s"), [(0.1, 0.05), (0.5, 0.05), (0.9, 0.68)])
def test_a_card_draws_in_grey_what_was_not_measured(visit_review, share, last_blue_s):
    sees = {"P": 0.1, "QRS": 0.1, "ST-T": share}
    card = (
        visit_review(episode("ischaemia_anterior"), sees=sees).locator(".card", has_text="changed ST-T").first
    )
    centre = 4 + 25 * 80 / 256  # mm from the left edge to the centre of the QRS complex
    blue, p_wave = ((points(card, style)[[0, -1], 0] - centre) / 25 for style in (".drawn", ".doubted"))
    assert blue == pytest.approx([-0.05, last_blue_s], abs=0.02)
    assert p_wave == pytest.approx([-0.31, -0.05], abs=0.02)
    if share < 0.6:
        st_t = (points(card, ".doubted >> nth=1")[[0, -1], 0] - centre) / 25
        assert st_t == pytest.approx([0.05, 0.68], abs=0.02)
    assert "grey: not measured" in card.text_content()
    assert ("Only the electrograms show this change" in card.text_content()) == (share < 0.6)


def test_nothing_of_a_poor_model_is_blue_or_called_believed(visit_review, expect):
    with pytest.warns(UserWarning, match="verdict is poor"):
        page = visit_review({name: episode(name) for name in ("sinus", "as_vp")}, verdict="poor")
    expect(page.locator("#paper")).to_contain_text("the model is poor: do not rely on this ECG")
    expect(page.locator("#paper")).not_to_contain_text("can be believed")
    expect(page.locator(".list thead")).not_to_contain_text("Believed")
    assert not any(path.get_attribute("d") for path in page.locator("path.drawn").all())
    assert len(points(page, "#paper .doubted")) > 10_000


def test_each_pace_without_a_beat_is_marked(visit, report, expect):
    page = visit(report, fragment="#episode=loss_of_capture&start=32")
    expect(page.locator("#paper")).to_contain_text("✕ pace without a beat")
    paces, beats = (np.array(follow_up.times("loss_of_capture", labels)) for labels in (["VP"], "/NVE"))
    lost = [pace for pace in paces if 32 < pace < 41.7 and np.abs(beats - pace).min() > 0.3]
    marked = [32 + (float(mark.get_attribute("x")) - 21) / 25 for mark in page.locator("#paper .mark").all()]
    assert len(lost) > 1 and marked == pytest.approx(lost, abs=0.01)


def test_a_short_episode_has_all_twelve_leads_in_3x4(visit_review, expect):
    page = visit_review(episode("sinus").crop(stop=29))
    page.keyboard.press("l")
    expect(page.locator("#paper .lead")).to_have_count(13 + len(follow_up.INPUTS))
    trace = np.vstack([points(page, f"#paper .{style}") for style in ("drawn", "doubted")])
    left = float(page.locator("#paper .lead", has_text="V4").get_attribute("x"))
    assert left == pytest.approx(21 + 25 * 2.25 + 1)
    assert np.sum(trace[:, 0] > left) > 4 * 0.7 * 256  # V4 to V6, and the rhythm strip


def test_the_key_explains_every_flag(visit, report):
    page = visit(report)
    page.get_by_text("What the flags mean").click()
    documented = (Path(__file__).parents[2] / "docs" / "trust.md").read_text(encoding="utf-8")
    reasons = re.findall(r"^\| `(\w+)` \|", documented.split("## Flags")[1].split("##")[0], re.MULTILINE)
    assert reasons and {*reasons} == {*page.locator("#flags b").all_inner_texts()}
    assert re.search("blue.*grey.*black.*purple", page.locator("#paper").text_content())


def test_any_kind_of_finding_can_be_filtered(visit, report, tmp_path):
    text = report.read_text(encoding="utf-8").replace('"kind": "run"', '"kind": "a new kind"')
    (tmp_path / "page.html").write_text(text, encoding="utf-8")
    page = visit(tmp_path / "page.html")
    page.locator("#filter").select_option(label="Finding: a new kind (1)", timeout=5000)
    assert names(page) == ["vt_lateral"]


def test_the_keys_work_after_a_menu_or_the_search_is_used(visit, report, expect):
    page = visit(report, fragment="#start=26")
    page.locator("#speed").focus()
    page.keyboard.press("ArrowDown")
    expect(page.locator("#paper")).to_contain_text(re.compile("27.5–32.5 s.*50 mm/s"))
    page.keyboard.press("ArrowRight")
    expect(page.locator("#paper")).to_contain_text(re.compile("28.0–33.0 s.*50 mm/s"))
    page.keyboard.press("j")
    expect(page.locator("#paper .heading")).to_have_text("loss_of_capture")
    page.get_by_role("searchbox").press_sequentially("l")
    page.keyboard.press("Enter")
    page.keyboard.press("k")
    expect(page.locator("#paper .heading")).to_have_text("vt_lateral")
    expect(page.get_by_role("searchbox")).to_have_value("l")


def test_the_address_holds_the_view(visit, report, expect):
    page = visit(report)
    page.locator("#filter").select_option("findings")
    page.get_by_role("searchbox").fill("beat")
    page.get_by_role("button", name="Rate", exact=True).click()
    page.get_by_role("button", name="loss_of_capture").click()
    page.locator("#speed").select_option("50")
    page.locator("#gain").select_option("20")
    page.keyboard.press("l")
    page.locator("#timeline").press("End")

    def check(other):
        expect(other.locator("#paper")).to_contain_text(
            re.compile("loss_of_capture37.0–42.0 s.*50 mm/s · 20 mm/mV")
        )
        expect(other.get_by_role("button", name="3×4")).to_have_attribute("aria-pressed", "true")
        values = [other.locator(f"#{name}").input_value() for name in ("filter", "search", "speed", "gain")]
        assert values == ["findings", "beat", "50", "20"] and names(other) == listed

    listed = names(page)
    check(page)
    check(visit(report, fragment="#" + page.url.partition("#")[2]))
    page.goto("about:blank")
    page.go_back()
    check(page)
    page.go_back()
    expect(page.locator("#paper")).to_contain_text(re.compile("vt_lateral.*25 mm/s · 5 mm/mV"))
    assert [page.locator(f"#{name}").input_value() for name in ("speed", "gain")] == ["25", "5"]
    page.go_forward()
    check(page)


@pytest.mark.parametrize("value", [HOSTILE, "constructor", "-1", "Infinity"])
def test_a_wrong_address_opens_the_usual_view_and_stays_text(visit, report, expect, value):
    keys = ("episode", "start", "layout", "speed", "gain", "filter", "sort", "descending")
    page = visit(report, fragment="#" + urlencode(dict.fromkeys(keys, value)))
    expect(page.locator("#findings")).to_contain_text(f"This page has no episode {value}")
    expect(page.locator("#paper")).to_contain_text(re.compile("vt_lateral.*25 mm/s · 5 mm/mV"))
    assert names(page) == [*follow_up.review().episodes.episode] and not page.locator("img").count()
    assert (
        page.locator("#paper").text_content() == visit(report).wait_for_selector("#paper svg").text_content()
    )


def test_dragging_the_paper_survives_a_reload(visit, report, expect):
    page = visit(report, fragment="#start=30")
    expect(page.locator("#paper")).to_contain_text("30.0–40.0 s")
    drag(page, (100, 60), (150, 60))
    page.reload()
    expect(page.locator("#paper")).to_contain_text("28.0–38.0 s")


def test_an_address_can_still_name_a_part_of_the_page(visit, report, expect):
    page = visit(report, fragment="#shapes")
    expect(page.locator("#paper .heading")).to_have_text("vt_lateral")
    expect(page.get_by_role("heading", name="Shapes of beat")).to_be_in_viewport()
    assert page.url.endswith("#shapes")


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
    text = poppler("pdftotext", tmp_path / "strip.pdf", "-")
    assert b"vt_lateral" in text and b"Model: tcn from COIL1, COIL2, BIPOVD" in text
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


def test_the_bar_of_the_whole_episode_shows_continuous_activity(visit_review, expect):
    sinus = episode("sinus")
    knots = np.arange(sinus.start, sinus.stop + 1, 0.15)
    phase = np.interp(sinus.time, knots, np.random.default_rng(0).uniform(-1, 1, len(knots)))
    waves = 0.2 * np.abs(sinus.signals).max(axis=1, keepdims=True) * np.sin(33 * sinus.time + phase)
    page = visit_review(replace(sinus, signals=np.where(sinus.time > follow_up.ONSET, waves, sinus.signals)))
    bar = page.locator("#timeline .continuous")
    expect(bar).to_have_count(1)
    assert float(bar.get_attribute("width")) == pytest.approx(250 * 10 / 16, rel=0.1)
