"""What the page makes of each kind of data: a sensor table, a map, spectra and a sparse tensor."""

import gzip
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from app.store.backup import restore
from tests.api.calls import ok, solve, upload
from tests.support.tables import device_log
from tests.web.steps import (
    MARKUP,
    button,
    choose_file,
    downloaded,
    figure,
    open_job,
    overlapping,
    read_out,
    rows,
    section,
    settle,
    start_job,
    verdict,
)

HOURS, LATER = 120, 24
OUTAGE = slice(50, 62)


def as_json(data, dims):
    return json.dumps({"data": np.where(np.isnan(data), None, data).tolist(), "dims": dims})


def as_csv(table):
    return table.to_csv(date_format="%d.%m.%Y %H:%M").encode()


@pytest.fixture(scope="module")
def readings():
    random, hours = np.random.default_rng(0), np.arange(HOURS + LATER)
    day = np.sin(hours * 2 * np.pi / 24)[:, None] + random.normal(0, 0.05, (len(hours), 3))
    values = ([20, 900, -4] + day * [2, 300, 0.5]).round(2)
    values[3:-3][random.random(values.shape)[3:-3] < 0.08] = np.nan
    values[OUTAGE, 1] = values[:8, 2] = np.nan
    times = pd.date_range("2024-03-13", periods=len(hours), freq="h", name="time")
    return pd.DataFrame(values, times, ["temp", "co2", MARKUP])


@pytest.fixture(scope="module")
def sensors(service, readings):
    tensor = upload(service.client, as_csv(readings[:HOURS]), name="sensors.csv")
    return solve(service.client, tensor, method="auto", parafac_components=2, seed=7)


def test_a_table_leads_with_each_variables_error_and_shows_its_series(
    open_page, service, sensors, readings
):
    page, result = open_job(open_page, service, sensors), sensors["result"]
    errors = result["validation"]["by_variable"]
    expect(verdict(page).get_by_role("heading")).to_contain_text("all 3 variables")
    expect(verdict(page)).to_contain_text(result["description"])
    for (label, gaps, rmse, simple, _), error in zip(rows(verdict(page)), errors, strict=True):
        size, name = simple.strip().split("\n")
        assert (label, int(gaps), name) == (error["label"], error["gaps"], error["baseline"])
        wanted = [error["rmse"], error["baseline_rmse"]]
        assert [figure(rmse), figure(size)] == pytest.approx(wanted, rel=0.01)
    assert page.locator("main img, main canvas").count() == 0
    own = page.locator(".series header", has_text="co2").inner_text()
    assert figure(re.search(r"about (\S+)", own)[1]) == pytest.approx(errors[1]["rmse"], rel=0.05)

    for number, name in enumerate(readings):
        ticks = page.locator(f"#series-{number} text.upright").all_text_contents()
        low, high = readings[name].min(), readings[name].max()
        assert len(ticks) > 1
        assert all(abs(figure(tick) - (low + high) / 2) < high - low for tick in ticks)
    title, (value,) = read_out(page.locator("#series-1"), "ArrowRight")
    assert (title, figure(value)) == ("13.03.2024 00:00", readings["co2"].iloc[0])

    explained = figure(page.locator(".figures dd").first.inner_text().split("\n")[0])
    assert explained == pytest.approx(100 * result["parafac"]["explained_variation"], abs=0.06)
    expect(page.locator(".figures")).to_contain_text(
        result["parafac"]["reasons"]["core_consistency"]
    )
    filled = downloaded(page, "Download filled file").decode().splitlines()
    assert set(as_csv(readings[:HOURS].dropna()).decode().splitlines()) < set(filled)
    assert all(all(line.split(",")) for line in filled)


def test_a_log_counts_the_gaps_in_its_own_rows(open_page, service):
    _, log = device_log(np.random.default_rng(0))
    tensor = upload(service.client, log.to_csv(index=False).encode())
    page = open_job(open_page, service, solve(service.client, tensor, method="auto"))
    blanks = log[["temp", "rh"]].dropna(how="all").isna().to_numpy().sum()
    expect(verdict(page)).to_contain_text(f"{blanks} gaps in rows that hold a reading")
    expect(verdict(page)).not_to_contain_text("stay empty")


def test_series_zoom_together_down_to_hours_and_stay_so_on_reload(open_page, service, sensors):
    page = open_job(open_page, service, sensors)
    plot, ticks = page.locator("#series-1"), page.locator(".ruler text")
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    page.mouse.move(box["x"] + 0.45 * box["width"], box["y"] + 40)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.62 * box["width"], box["y"] + 40)
    page.mouse.up()
    expect(page).to_have_url(re.compile("zoom="))
    first, last = map(int, re.search(r"zoom=(\d+),(\d+)", page.url).groups())
    assert 45 < first < 55 < 68 < last < 78
    page.reload()
    settle(page)
    assert read_out(page.locator("#series-0"), "Home")[0] == f"15.03.2024 {first % 24:02}:00"
    assert {"15 Mar", "12:00", "18:00"} <= set(ticks.all_text_contents())

    _, (value, interval) = read_out(plot, *["ArrowRight"] * (1 + 56 - first))
    cell = ok(service.client.post(sensors["links"]["entries"], json={"indices": [[56, 1]]}))
    shown = [figure(text) for text in (value, *interval.split(" to "))]
    assert shown == pytest.approx([*cell["values"], *cell["lower"], *cell["upper"]], rel=1e-4)
    expect(plot.locator(".mark.band path")).to_have_attribute("d", re.compile("^M"))
    button(page, "Show all").click()
    for width in (1280, 700, 360):
        page.set_viewport_size({"width": width, "height": 700})
        room = str(page.locator(".ruler").evaluate("ruler => ruler.clientWidth"))
        expect(page.locator(".ruler svg")).to_have_attribute("width", room)
        assert not overlapping(ticks)
    expect(page.locator("html")).to_have_js_property("scrollWidth", 360)


def test_a_long_series_is_drawn_with_few_points_and_keeps_its_peak_and_its_gap(open_page, service):
    marks = open_page(service).evaluate("""async () => {
        const { traceMarks } = await import("/page/js/plots/trace.js");
        const x = Array.from({ length: 35000 }, (_, i) => i);
        const values = x.map((i) => (i === 12345 ? 99 : Math.sin(i)));
        const [lower, upper] = [-5, 5].map((margin) => values.map((value) => value + margin));
        return traceMarks(x, { values, filled: x.map((i) => i === 23456), lower, upper }, true);
    }""")
    band, observed, filled = marks
    assert max(len(mark["x"]) for mark in marks) <= 1000
    assert max(observed["upper"]) == 99
    ((at, value),) = [point for point in zip(filled["x"], filled["y"], strict=True) if point[1]]
    assert (at, value) == (pytest.approx(23456, abs=60), pytest.approx(np.sin(23456)))
    assert list(filter(None, band["upper"])) == pytest.approx([value + 5])


def test_ticks_follow_the_local_clock_through_daylight_saving(open_page, service):
    times = pd.date_range("2024-03-30 20:00", periods=12, freq="h", tz="Europe/Berlin")
    table = pd.DataFrame({"a": np.arange(12.0), "b": 1.5}, times.rename("time"))
    tensor = upload(service.client, table.to_csv().encode())
    ticks = open_page(service).evaluate(
        """async (id) => {
            const { loadTensor, range } = await import("/page/js/tensor.js");
            const { modeAxis } = await import("/page/js/plots/axes.js");
            return modeAxis((await loadTensor(id)).dims[0], range(12)).axis.ticks(1000, true);
        }""",
        tensor["id"],
    )
    shown = [(tick["value"], tick["text"]) for tick in ticks]
    assert shown[: len(times)] == [(time.timestamp(), f"{time:%H:%M}") for time in times]


def test_a_warning_has_a_button_that_does_what_it_proposes(open_page, service, sensors):
    job = start_job(open_job(open_page, service, sensors), service, "Leave them empty")
    service.client.delete(job["links"]["self"])
    assert job["settings"] == sensors["settings"] | {"fill": "inside"}


def test_a_warning_leads_to_its_control_and_the_other_settings_stay(open_page, service, sensors):
    page = open_job(open_page, service, sensors)
    page.get_by_role("link", name="Set max_gap").click()
    expect(page.get_by_label("max_gap")).to_be_focused()
    page.keyboard.type("6h")
    page.get_by_label("Cycles periods").fill("1d, 12")
    page.get_by_label("Where to fill").select_option("inside")
    page.get_by_label("Kind of bounds").select_option("own")
    page.get_by_label("Low bound for co2").fill("400")
    page.get_by_role("group", name="angles").get_by_label("temp").check()
    page.get_by_label("split_half").select_option("0")
    page.get_by_label("Kind of values").select_option("absolute")
    job = start_job(page, service, "Run with these settings")
    service.client.delete(job["links"]["self"])
    assert job["settings"] == sensors["settings"] | {
        "max_gap": "6h",
        "periods": ["1d", 12],
        "fill": "inside",
        "bounds": {"co2": [400, None]},
        "angles": ["temp"],
        "split_half": 0,
        "loss": "absolute",
    }


def test_a_model_is_saved_and_fills_new_data_read_as_a_warning_offers(
    open_page, service, sensors, readings
):
    page = open_job(open_page, service, sensors)
    with page.expect_download() as model:
        page.get_by_role("button", name="Save the model").click()
    assert model.value.path().read_bytes() == service.client.get(sensors["links"]["model"]).content
    later = readings[HOURS:]
    choose_file(page, "later.csv", as_csv(later.drop(later.index[10:12])))
    button(page, "Read it with every=1h").click()
    expect(page.locator(".figures")).to_contain_text(f"{LATER} \N{MULTIPLICATION SIGN} 3")
    assert start_job(page, service, "Fill with the stored model")["model"] == sensors["id"]
    settle(page)
    _, (value, _) = read_out(page.locator("#series-1"), *["ArrowRight"] * 11)
    assert figure(value) == pytest.approx(900 + 300 * np.sin(10 * np.pi / 12), abs=100)


@pytest.mark.parametrize("latitudes", [range(40, 46), range(45, 39, -1)])
def test_a_map_has_north_at_the_top(open_page, service, latitudes):
    data = np.add.outer(np.arange(8.0), 10.0 * np.array(latitudes))
    data[3, 3] = np.nan
    dims = [{"name": "lon", "labels": list(range(8))}, {"name": "lat", "labels": list(latitudes)}]
    job = solve(service.client, upload(service.client, as_json(data, dims)))
    plot = open_job(open_page, service, job).locator("#slice-completed")
    assert read_out(plot, "Home") == ("lat 45 \N{MIDDLE DOT} lon 0", ["450"])
    top, bottom = (
        plot.locator("text.upright", has_text=lat).bounding_box() for lat in ("45", "40")
    )
    assert top["y"] < bottom["y"]
    greens = "c => [0, 5].map(row => c.getContext('2d').getImageData(0, row, 1, 1).data[1])"
    north, south = plot.locator("canvas").evaluate(greens)
    assert north > south  # Higher values are greener.


def test_spectra_without_gaps_lead_with_their_factors(open_page, service):
    random, emission, excitation = np.random.default_rng(0), range(360, 480, 8), range(240, 330, 10)

    def peaks(wavelengths, *centres):
        return np.exp(-(((np.array(wavelengths)[:, None] - centres) / 22) ** 2))

    factors = random.uniform(1, 9, (16, 2)), peaks(emission, 392, 440), peaks(excitation, 260, 300)
    data = np.einsum("ar,br,cr->abc", *factors)
    data += random.normal(0, 0.03, data.shape) * np.where(np.arange(16) == 11, 6, 1)[:, None, None]
    names = [f"{MARKUP}{i}" if i == 11 else f"well {chr(65 + i)}" for i in range(16)]
    labels = {"sample": names, "emission": list(emission), "excitation": list(excitation)}
    dims = [{"name": name, "labels": own} for name, own in labels.items()]
    tensor = upload(service.client, as_json(data, dims))
    job = solve(service.client, tensor, split_half=0, parafac_components="auto")
    page, parafac = open_job(open_page, service, job), job["result"]["parafac"]

    expect(verdict(page).get_by_role("heading")).to_contain_text("2 components explain 99.")
    expect(verdict(page)).not_to_contain_text("fill")
    assert (
        page.locator("section.card").first.get_attribute("aria-label") == "The patterns behind it"
    )
    captions = set(page.locator(".tiles small").all_inner_texts())
    assert captions == {"peak at Ex 260, Em 392", "peak at Ex 300, Em 440"}
    expect(page.locator("#loadings-1 .mark:is(.dashed, .dotted)")).to_have_count(4)
    expect(page.locator("#leverage text.name")).to_have_text([re.compile(r"^<img.*11$")])
    assert rows(section(page, "The patterns behind it"))[0][::3] == [names[11], "doubtful"]
    expect(section(page, "Residuals").get_by_role("slider")).to_have_value("11")
    _, values = read_out(page.locator("#residual-residual"), "Home")
    observed, modelled, residual = map(figure, values)
    assert (observed, modelled + residual) == pytest.approx([data[11, -1, 0]] * 2, abs=1e-3)

    tested = parafac["by_components"]
    for row, own in zip(rows(section(page, "How many components")), tested, strict=True):
        assert figure(row[3]) == pytest.approx(own["split_half"], abs=1e-3)
        assert row[4].startswith("Valid" if own["valid"] else own["reason"])
    assert read_out(page.locator("#count-split_half"), "Home", "Enter")[0] == "1 component"
    expect(page.locator(".tiles canvas")).to_have_count(1)
    assert page.locator("main img").count() == 0


def test_a_sparse_job_answers_for_chosen_cells_without_a_whole_download(open_page, service):
    random, shape = np.random.default_rng(0), (2000, 1500, 1000)
    indices = np.unique(random.integers(shape, size=(6000, 3)), axis=0)
    values = indices[:, 2] / 100 + random.normal(0, 0.1, len(indices))
    users = [f"=u{i}x" for i in range(shape[0])]
    dims = [{"name": "user", "labels": users}, {"name": "item"}, {"name": "place"}]
    document = {
        "shape": shape,
        "indices": indices.tolist(),
        "values": values.tolist(),
        "dims": dims,
    }
    tensor = upload(service.client, json.dumps(document))
    job = solve(service.client, tensor, method="auto", parafac_components=1)
    page = open_job(open_page, service, job)
    expect(page.locator("#slice-completed canvas")).to_be_visible()
    expect(button(page, "Download model")).to_be_visible()
    expect(button(page, "Completed data as csv")).to_be_hidden()

    cells, wanted = section(page, "The cells that you want"), [indices[0].tolist(), [7, 8, 900]]
    lines = [f"{users[user]}, {item}, {place}" for user, item, place in wanted]
    cells.get_by_role("textbox").fill("\n".join(["user,item,place", *lines]))
    button(cells, "Look up").click()
    expect(cells.locator("tbody tr")).to_have_count(2)
    answer = pd.read_csv(io.BytesIO(downloaded(page, "As .csv")))
    entries = ok(service.client.post(job["links"]["entries"], json={"indices": wanted}))
    np.testing.assert_allclose(answer[["value", "upper"]].T, [entries["values"], entries["upper"]])
    assert (answer["user"][1], answer["filled"].tolist()) == ("'=u7x", [False, True])
    cells.get_by_role("textbox").fill("nobody, 1, 1")
    button(cells, "Look up").click()
    expect(cells.get_by_role("alert")).to_contain_text("no label 'nobody'")

    highest = section(page, "The highest fills")
    highest.get_by_label("Along").select_option("2")
    expect(highest.locator("th").first).to_have_text("place")
    assert all(int(row[0]) > 850 for row in rows(highest))


def test_a_job_of_the_first_release_opens_without_its_misleading_figures(
    open_page, service, cases, tmp_path
):
    backup = cases.parent / "store" / "releases" / "0001.backup.gz"
    (tmp_path / "backup").write_bytes(gzip.decompress(backup.read_bytes()))
    service.empty()  # Of `sensors` too, so this test comes last.
    restore(tmp_path / "backup", service.backend.database)
    job = ok(service.client.get("/v1/jobs"))["items"][0]
    page = open_job(open_page, service, job)
    expect(section(page, "The patterns behind it")).to_contain_text("not with the data")
    assert not re.search(r"\d", page.locator(".figures").inner_text())
    expect(page.locator("#loadings-0 svg")).to_be_visible()
    expect(section(page, "The model")).to_have_count(0)
    assert downloaded(page, "Download filled file")
    page.get_by_role("link", name="Other settings").click()
    expect(page.locator("#gap-map canvas")).to_be_visible()
    assert start_job(page, service, "Fill the gaps")["settings"] == job["settings"]
