"""What a user does on the page, and what they then see."""

import re
from itertools import combinations

from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def section(page, name):
    return page.get_by_role("region", name=name)


def verdict(page):
    return section(page, "How far to trust it")


def choose_file(page, name, content):
    page.locator("input[type=file]").set_input_files(
        {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    )


def settle(page):
    expect(verdict(page)).to_be_visible()
    expect(page.locator(".spinner, [aria-busy]")).to_have_count(0)
    expect(page.get_by_role("alert")).to_have_count(0)


def open_job(open_page, service, job, query=""):
    page = open_page(service, f"jobs/{job['id']}{query}")
    settle(page)
    return page


def start_job(page, service, name):
    """Press a button that starts a job, and give that job as it was submitted."""
    with page.expect_response(re.compile(r"/v1/jobs$")) as reply:
        button(page, name).first.click()
    assert reply.value.ok, reply.value.text()
    job = reply.value.json()
    expect(page).to_have_url(f"{service.url}/#/jobs/{job['id']}")
    return job


def downloaded(page, name):
    with page.expect_download() as download:
        button(page, name).click()
    return download.value.path().read_bytes()


def figure(text):
    return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "").rstrip("%"))


def read_out(plot, *keys):
    """The title and the values that a plot shows after these keys."""
    expect(plot.locator("svg")).to_be_visible()
    for key in keys:
        plot.press(key)
    return plot.locator(".tip strong").inner_text(), plot.locator(".tip b").all_inner_texts()


def rows(scope):
    return [row.split("\t") for row in scope.locator("tbody tr").all_inner_texts()]


def overlapping(texts):
    """The pairs among these elements that cover each other."""
    boxes = texts.evaluate_all(
        "all => all.map(e => ({...e.getBoundingClientRect().toJSON(), text: e.textContent}))"
    )
    assert len(boxes) > 1
    return [
        (a["text"], b["text"])
        for a, b in combinations(boxes, 2)
        if min(a["right"], b["right"]) > max(a["left"], b["left"])
        and min(a["bottom"], b["bottom"]) > max(a["top"], b["top"]) + 2
    ]
