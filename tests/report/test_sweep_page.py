"""A sweep's page in Chromium."""

import pytest

from ecg2ecg.report.sweep import write_sweep_report
from ecg2ecg.study.results import write_results

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    usual = {
        "recording": "</script><b>a",
        "patient": "a",
        "model": "tdnn_direct",
        "status": "ok",
        "evidence": "simulated",
    }
    rows = (
        usual
        | {"model.k": k, "model.hidden": hidden, "validation": k / 50, "correlation": (hidden - k) / 100}
        for k in range(1, 41)
        for hidden in range(1, 11)
    )
    write_results(folder, ["model", "frontend", "model.k", "model.hidden", "seed"], rows)
    write_sweep_report(folder)
    return folder / "report.html"


@pytest.fixture
def ranking(browser, report):
    page, errors = browser.new_page(), []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.goto(report.as_uri())
    yield page.locator("details", has=page.get_by_role("heading", name="Ranking"))
    page.close()
    assert not errors


def column(table, number):
    return table.locator(f"tbody tr:visible td:nth-child({number})").all_inner_texts()


def test_the_page_opens_on_the_answer_and_folds_the_rest(ranking):
    page = ranking.page
    assert page.locator("h3").all_inner_texts()[:2] == ["What each setting is worth", "Ranking"]
    assert len(column(ranking, 1)) == 15 and not page.get_by_text("Holm p", exact=True).is_visible()


def test_a_long_ranking_is_sorted_by_number_over_all_its_rows(ranking):
    ranking.get_by_role("button", name="Test r").click()
    assert column(ranking, 3)[:3] == ["0.090", "0.080", "0.080"]
    ranking.get_by_role("button", name="Test r").click()
    assert column(ranking, 3)[:2] == ["−0.390", "−0.380"]
    ranking.get_by_role("button", name="Show more").click()
    assert len(column(ranking, 1)) == 215


def test_a_long_ranking_is_filtered_by_its_settings(ranking):
    ranking.get_by_role("searchbox").fill("k=4")
    assert {label.split(",")[0] for label in column(ranking, 1)} == {"4 taps"}
    assert ranking.locator("output").inner_text() == "10 of 10 rows"
    ranking.get_by_role("searchbox").fill("k=4 hidden=1")
    assert column(ranking, 1) == ["4 taps, 1 hidden unit"]


def test_a_users_text_stays_text_when_a_table_is_sorted(ranking):
    recordings = ranking.page.locator("details", has_text="Each recording with")
    recordings.locator("summary").click()
    recordings.get_by_role("button", name="Test r").click()
    assert column(recordings, 1) == ["</script><b>a"]
