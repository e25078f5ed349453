"""The planner page, in real Chromium."""

import http.client
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from builders import prototypical, three_stage
from click.testing import CliRunner
from playwright.sync_api import expect, sync_playwright

import smartsim
from studies.cli import main

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
LABEL = "<b>$x$</b>"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("The page is tested in a browser: install chromium.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="module")
def address(browser, tmp_path_factory):
    """The command, run from an empty folder. It must stop cleanly, with nothing to complain of."""
    folder = tmp_path_factory.mktemp("app")
    start = [sys.executable, "-c", "from studies.cli import main; main()", "app", "--no-browser"]
    with (
        (folder / "stderr").open("w") as log,
        subprocess.Popen(start, cwd=folder, stdout=subprocess.PIPE, stderr=log, text=True) as app,
    ):
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", app.stdout.readline())[0]
            app.send_signal(signal.SIGINT)
            assert app.wait(30) == 0
        finally:
            app.kill()
    assert "Traceback" not in (folder / "stderr").read_text()


@pytest.fixture
def page(browser, address):
    """The opened page. Whatever a test does, it must fit, and ask nothing of any other origin."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    page, asked, faults = context.new_page(), [], []
    page.set_default_timeout(60_000)
    context.on("request", lambda request: asked.append(request.url))
    page.on("websocket", lambda socket: asked.append(socket.url))
    page.on("pageerror", faults.append)
    page.goto(address)
    settle(page)
    yield page
    for part in ("html", "#inputs"):
        assert page.locator(part).evaluate("part => part.scrollWidth <= part.clientWidth")
    expect(page.locator(".shiny-output-error")).to_have_count(0)
    hosts = {urlsplit(url).netloc for url in asked if not url.startswith("data:")}
    assert hosts == {urlsplit(address).netloc}
    assert not faults
    context.close()


def settle(page):
    expect(page.locator("#results")).to_have_attribute("aria-busy", "false")


def field(page, label):
    return page.get_by_label(label, exact=True)


def shown(page):
    settle(page)
    return [int(page.inner_text(name).replace(",", "")) for name in ("#n_bound", "#n_exact")]


def command(line):
    result = CliRunner().invoke(main, [*shlex.split(line)[1:], "--json"])
    assert result.exit_code == 0, result.output
    return [json.loads(result.stdout)[name] for name in ("n_bound", "n_exact")]


def upload(page, text, name="mine.toml"):
    file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
    page.set_input_files("#upload", file)


def open_design(page, text):
    before = page.input_value("[name=design]")
    upload(page, text)
    expect(page.locator("[name=design]")).not_to_have_value(before)
    settle(page)


def download(page, link, folder):
    with page.expect_download() as started:
        page.get_by_role("link", name=link).click()
    started.value.save_as(file := folder / started.value.suggested_filename)
    return file


def explanation(page, control):
    expect(control).to_have_attribute("aria-invalid", "true")
    return page.inner_text("#" + control.get_attribute("aria-describedby").split()[0])


def test_edits_give_the_commands_size_and_the_downloads_reproduce_it(page, tmp_path, monkeypatch):
    example = "smartsim size --design prototypical --min-delta 1.5"
    assert shown(page) == command(example)
    expect(page.locator("#n_exact")).to_be_in_viewport()
    pictures = [image.get_attribute("src") for image in page.locator("img").all()]

    field(page, "Response rate for A1=therapy, R=yes").fill("0.3")
    field(page, "Allocation for A1=therapy").fill("0.6")
    field(page, "SD for A1=medication, R=yes").fill("6")
    for label, text in {"Power": "0.9", "α": "0.1", "Attrition": "0.15"}.items():
        field(page, label).fill(text)
    field(page, "Direction").select_option("yes")
    field(page, "Weight by").select_option("observed")
    sizes = shown(page)
    assert sizes == command(
        f"{example} --change A1.therapy.R.yes.probability=0.3 --change A1.therapy.probability=0.6 "
        "--change A1.medication.R.yes.sd=6 --power 0.9 --alpha 0.1 --attrition 0.15 "
        "--lower-is-better --probabilities observed"
    )
    for image, old in zip(page.locator("img").all(), pictures, strict=True):
        assert image.get_attribute("src") != old
        assert len(image.get_attribute("alt")) > 40
    expect(page.locator("#regimes")).to_contain_text("11.20")  # 0.3 × 14 + 0.7 × 10.

    download(page, "Download the design file", tmp_path)
    paragraph = download(page, "Download the paragraph", tmp_path).read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert command(paragraph.partition("run: ")[2]) == sizes
    assert download(page, "Download the power curve", tmp_path).read_bytes()[:4] == b"\x89PNG"


def test_a_check_shows_progress_and_never_outlives_its_inputs(page):
    table, progress = page.locator("#check table"), page.locator("progress")
    sizes = shown(page)
    page.click("#run")
    expect(table).to_be_visible()
    enrolled, _, power = table.locator("tbody tr").last.locator("td").all_inner_texts()[:3]
    assert int(enrolled) == sizes[1]
    assert float(power.partition("%")[0]) == pytest.approx(80, abs=5)  # Four Monte Carlo errors.

    field(page, "Power").fill("0.999")
    assert not table.is_visible()
    assert shown(page) > sizes
    assert table.count() == 0

    field(page, "Trials at each size").select_option("20000")
    page.click("#run")
    expect(page.locator("#progress")).to_contain_text(re.compile(r"[1-9][\d,]* of [\d,]+ trials"))
    page.click("#stop")
    expect(progress).to_have_count(0)
    page.click("#run")
    expect(progress).to_be_visible()
    field(page, "Power").fill("0.8")
    assert shown(page) == sizes
    assert progress.count() == table.count() == 0


def test_bad_input_is_explained_and_kept_and_leaves_no_number(page):
    sizes, mean = shown(page), field(page, "Mean for A1=therapy, R=yes")
    mean.fill(LABEL)
    assert LABEL in explanation(page, mean)
    assert mean.input_value() == LABEL
    expect(page.locator("#n_exact, #regimes, #paragraph, [download='power.png']")).to_have_count(0)
    expect(page.locator("#run")).to_be_disabled()
    page.get_by_role("link", name="Go to it").press("Enter")
    expect(mean).to_be_focused()
    mean.fill("14")
    assert shown(page) == sizes
    expect(mean).to_have_attribute("aria-invalid", "false")

    upload(page, "a = = 1", "broken.toml")
    assert explanation(page, page.locator("#upload")).startswith("broken.toml is not valid TOML")
    assert shown(page) == sizes
    assert field(page, "Design").input_value() == "prototypical"


def test_a_bare_tree_gets_empty_fields_and_its_labels_stay_text(page):
    open_design(
        page, f'treatments = ["A"]\nA."{LABEL}".R = {{ yes = {{}}, no = {{}} }}\nA.b = {{}}'
    )
    rate = field(page, f"Response rate for A={LABEL}, R=yes")
    assert rate.input_value() == field(page, "Mean for A=b").input_value() == ""
    assert "needs a number" in explanation(page, rate)
    rate.fill("0.05")
    field(page, "Outcome").select_option("binary")
    for path, chance in {f"{LABEL}, R=yes": "0.9", f"{LABEL}, R=no": "0.7", "b": "0.2"}.items():
        field(page, f"Success probability for A={path}").fill(chance)
    field(page, "Δ_min").fill("0.3")
    settle(page)
    expect(page.locator("#answer .notice")).to_contain_text("normal approximation may be off")
    expect(page.locator("#regimes")).to_contain_text("0.7100")
    for part in ("#form", "#answer", "#regimes", "#paragraph"):
        assert LABEL in page.inner_text(part)
    assert page.locator("main b").count() == 0


def test_three_stage_and_binary_files_and_a_return_to_an_edited_design(page):
    field(page, "Mean for A1=therapy, R=yes").fill("15")
    edited = shown(page)
    binary = prototypical({"success": 0.7}, {"success": 0.2}, {"success": 0.5})
    for design, min_delta in ((three_stage(), 0.4), (binary, 0.1)):
        open_design(page, smartsim.design_toml(design))
        field(page, "Δ_min").fill(str(min_delta))
        expected = smartsim.plan(design, min_delta=min_delta).size()
        assert shown(page) == [expected.n_bound, expected.n_exact]
    expect(field(page, "Mean for A1=a, R=yes")).to_be_hidden()
    field(page, "Design").select_option("prototypical")
    expect(field(page, "Mean for A1=therapy, R=yes")).to_have_value("15")
    assert shown(page) == edited


def test_every_standard_design_opens_on_an_answer(page):
    for key in ("everyone", "one-arm", "design1", "design2", "extend"):
        field(page, "Design").select_option(key)
        expect(page.locator("[name=design]")).to_have_value(key)
        settle(page)
        assert page.locator("#n_exact").count() == 1, key


def test_the_keyboard_reaches_every_control_and_changes_the_aim(page):
    controls = page.locator(":is(a, button, input, select):visible")
    for control in controls.all():
        page.keyboard.press("Tab")
        expect(control).to_be_focused()
        assert control.evaluate("c => c.ariaLabel || (c.labels?.[0] ?? c).innerText")
    field(page, "Aim").press("ArrowDown")
    settle(page)
    size = command("smartsim size --design prototypical --aim first-stage")[1]
    assert page.inner_text("#n_exact") == f"{size:,}"
    expect(field(page, "Aim")).to_be_focused()
    expect(field(page, "Δ_min")).to_be_hidden()
    expect(page.locator("#run")).to_be_disabled()


def test_the_server_answers_only_to_loopback_names(browser, address):
    request = browser.new_context().request
    assert request.get(address).status == 200
    assert request.get(address, headers={"Host": "elsewhere.invalid"}).status == 400


@pytest.mark.parametrize(
    ("origin", "accepted"),
    [
        ("http://{own}", True),
        ("http://elsewhere.invalid", False),
        ("http://{own}.elsewhere.invalid", False),
        ("http://127.0.0.1:1", False),
        ("null", False),
    ],
)
def test_only_the_page_itself_may_open_its_websocket(address, origin, accepted):
    own = urlsplit(address).netloc
    headers = {
        "Origin": origin.format(own=own),
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
    }
    with closing(http.client.HTTPConnection(own, timeout=60)) as connection:
        connection.request("GET", "/websocket/", headers=headers)
        assert connection.getresponse().status == (101 if accepted else 400)
