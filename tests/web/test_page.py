"""The page in a real browser, against the real service."""

import io
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.api.calls import solve, start_endless, upload
from tests.support.commands import tensorfill
from tests.support.problems import low_rank, noise
from tests.web.steps import (
    MARKUP,
    button,
    choose_file,
    downloaded,
    figure,
    open_job,
    read_out,
    section,
    settle,
    start_job,
    verdict,
)


@pytest.fixture(scope="module")
def data():
    return low_rank((14, 12, 6))[0]


@pytest.fixture(scope="module")
def job(service, data):
    return solve(service.client, data, holdout=0.1, parafac_components=2)


def test_the_example_goes_from_one_click_to_a_download(open_page, service):
    page = open_page(service)
    button(page, "Try an example").click()
    expect(section(page, "How it was read")).to_contain_text("Airport")
    expect(page.locator("#gap-map canvas")).to_be_visible()
    button(page, "Fill the gaps").click()
    settle(page)
    expect(verdict(page)).to_contain_text(re.compile(r"off by about 0\.\d+"))
    for plot in (
        "slice-observed",
        "slice-completed",
        "series-0",
        "spectrum",
        "held-out",
        "loadings-2",
    ):
        expect(page.locator(f"#{plot} svg")).to_be_visible()
    lines = downloaded(page, "Download filled file").decode().splitlines()
    assert (lines[0], len(lines)) == ("site,day,hour,no2", 1 + 12 * 28 * 24)
    assert not [line for line in lines if line.endswith(",")]


def test_a_view_can_be_reloaded_and_read_by_keyboard(open_page, service, job, data):
    page = open_job(open_page, service, job)
    slider = section(page, "Before and after").get_by_role("slider")
    slider.press("End")
    section(page, "The patterns behind it").get_by_label("Components").select_option("3")
    expect(page.locator("button.chip")).to_have_count(3)
    page.reload()
    settle(page)
    expect(slider).to_have_value("5")
    expect(page.locator("button.chip")).to_have_count(3)

    column = 1 + int(np.flatnonzero(~np.isnan(data[0, 1:, 5]))[0])
    _, (shown,) = read_out(page.locator("#slice-observed"), *["ArrowRight"] * column)
    assert figure(shown) == pytest.approx(data[0, column, 5], rel=1e-4)
    page.locator("#slice-observed").press("Enter")
    expect(page).to_have_url(re.compile(f"at=0,{column},5"))
    assert len(json.loads(downloaded(page, "PARAFAC factors as json"))["weights"]) == 3


def test_every_download_works_and_none_is_needed_to_look(open_page, service, job, data):
    page, asked = open_page(service), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(f"{service.url}/#/jobs/{job['id']}")
    settle(page)
    assert [url for url in asked if "/slice" in url]
    assert not [url for url in asked if "/completed" in url]
    for format in ("your own file", "csv", "xlsx", "parquet", "npy", "npz", "mat", "nc", "json"):
        again = upload(service.client, downloaded(page, f"Completed data as {format}"))
        assert again["observed"] == data.size


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_curl_command_repeats_the_job(open_page, service, job):
    command = open_page(service, f"jobs/{job['id']}").locator("pre").inner_text()
    again = json.loads(subprocess.check_output(["sh", "-c", command], stderr=subprocess.DEVNULL))
    assert again["id"] != job["id"]
    assert (again["status"], again["settings"]) == ("succeeded", job["settings"])


def test_nothing_overflows_a_narrow_window(open_page, service, job):
    page = open_page(service)
    page.set_viewport_size({"width": 360, "height": 700})
    for address, last in (
        ("", ".steps"),
        ("jobs", "table"),
        (f"tensors/{job['tensor_id']}", "#gap-map svg"),
        (f"jobs/{job['id']}", "#held-out svg"),
    ):
        page.goto(f"{service.url}/#/{address}")
        expect(page.locator(last)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_doubt_about_a_file_is_a_question_and_a_guess_can_be_mended(open_page, service):
    file = io.BytesIO()
    np.savez(file, rain=noise((4, 5, 6)), wind=noise((3, 5, 7)))
    page = open_page(service)
    choose_file(page, "weather.npz", file.getvalue())
    section(page, "One question about this file").get_by_label("Variable").select_option("rain")
    button(page, "Read it again").click()
    expect(page.locator(".figures")).to_contain_text("4 \N{MULTIPLICATION SIGN} 5")
    first = page.url.rsplit("/", 1)[1]
    page.get_by_text("Not right?").click()
    page.get_by_label("Variable variable").select_option("wind")
    with page.expect_response(lambda reply: reply.request.method == "DELETE"):
        button(page, "Read it again").click()
    expect(page.locator(".figures")).to_contain_text("3 \N{MULTIPLICATION SIGN} 5")
    assert service.client.get(f"/v1/tensors/{first}").status_code == 404


def test_settings_reach_the_job_and_labels_stay_text(open_page, service):
    rows = [f"{MARKUP}{i},{j},{(i + 1) * j}.5" for i in range(6) for j in range(9) if (i + j) % 4]
    page = open_page(service)
    choose_file(page, f"{MARKUP}.csv", "\n".join(["<b>'site,year,value", *rows]).encode())
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{MARKUP}.csv")
    page.locator("summary", has_text="Settings").click()
    page.get_by_label("Approach").select_option("constraint")
    page.get_by_label("Values cannot be negative").check()
    page.get_by_role("checkbox", name="year").check()
    page.get_by_label("Estimate the error").uncheck()
    settings = start_job(page, service, "Fill the gaps")["settings"]
    settle(page)
    assert (settings["nonnegative"], settings["smooth"], settings["holdout"]) == (True, [1], None)
    expect(verdict(page)).to_contain_text("unknown")
    expect(section(page, "The series")).to_contain_text(f"{MARKUP}2")
    assert page.locator("main img").count() == 0
    button(page, "Estimate the error").click()
    expect(section(page, "The test")).to_be_visible()


def test_noise_is_not_passed_off_as_a_result(open_page, service):
    job = solve(service.client, noise((12, 12, 12)), holdout=0.2)
    page = open_job(open_page, service, job)
    expect(verdict(page)).to_contain_text("Do not rely")


def test_a_running_job_is_followed_cancelled_and_deleted(open_page, service):
    job = start_endless(service.client)
    try:
        page = open_page(service, "jobs")
        page.locator(f"#job-{job['id']}").click()
        expect(page.locator("#convergence svg")).to_be_visible()
        button(page, "Cancel").click()
        expect(page.get_by_text("This job was cancelled")).to_be_visible()
        assert service.job(job["id"])["status"] == "cancelled"
        button(page, "Delete").click()
        button(page.get_by_role("dialog"), "Delete").click()
        expect(page.get_by_role("heading", level=1)).to_have_text("Jobs")
        page.goto(f"{service.url}/#/jobs/{job['id']}")
        expect(page.get_by_role("alert")).to_contain_text("Not found")
    finally:
        service.client.delete(job["links"]["self"])


def test_a_key_is_asked_for_and_an_absent_service_is_named(open_page, start_service):
    service = start_service(workers=0)
    key = tensorfill("keys", "create", "--data-dir", service.config.data_dir).stdout.strip()
    page = open_page(service, "jobs")
    page.get_by_label("API key").fill("mistyped")
    button(page, "Continue").click()
    expect(page.get_by_role("dialog")).to_contain_text("not accepted")
    page.get_by_label("API key").fill(key)
    button(page, "Continue").click()
    expect(page.get_by_text("No jobs yet")).to_be_visible()

    page.get_by_role("link", name="Fill a file").click()
    choose_file(page, "photo.png", b"\x89PNG\r\n")
    expect(page.get_by_role("alert")).to_contain_text("a document or a picture")
    page.get_by_role("link", name="Cancel").click()
    button(page, "Try an example").click()
    button(page, "Fill the gaps").click()
    expect(page.get_by_text("Waiting for a worker")).to_be_visible()
    service.stop()
    expect(page.get_by_text("The connection was lost")).to_be_visible()
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("alert")).to_contain_text("No connection")


def test_the_meaning_of_empty_cells_is_offered_and_can_be_typed(open_page, service, cases):
    page = open_page(service)
    choose_file(page, "weather.csv", (cases / "files/blank_means_no.csv").read_bytes())
    button(page, "Read it with blank=WT01=0,WT03=0").click()
    expect(section(page, "How it was read")).to_contain_text("PRCP … WT03")
    page.get_by_text("Not right? Change how it is read").click()
    control = page.get_by_label("An empty cell means")
    expect(control).to_have_value("WT01=0,WT03=0")
    control.fill("WT01=0")
    button(page, "Read it again").click()
    expect(button(page, "Read it with blank=WT03=0,WT01=0")).to_be_visible()
