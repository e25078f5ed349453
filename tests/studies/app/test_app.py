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
    start = [
        sys.executable,
        "-c",
        "from studies.cli import main; main()",
        "app",
        "--no-browser",
        "--port=0",
    ]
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


@pytest.fixture(scope="module")
def tab(browser, address):
    """The opened page. Whatever the tests do, it must ask nothing of any other origin."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    page, asked, faults = context.new_page(), [], []
    page.set_default_timeout(60_000)
    context.on("request", lambda request: asked.append(request.url))
    page.on("websocket", lambda socket: asked.append(socket.url))
    page.on("pageerror", faults.append)
    page.goto(address)
    yield page
    hosts = {urlsplit(url).netloc for url in asked if not url.startswith("data:")}
    assert hosts == {urlsplit(address).netloc}
    assert not faults
    context.close()


@pytest.fixture
def page(tab):
    """The page at its first example. Whatever a test does, it must fit."""
    tab.set_viewport_size({"width": 1280, "height": 800})
    press(tab, "Start again")
    settle(tab)
    if tab.get_by_label("Dismiss").count():
        press(tab, "Dismiss")
    yield tab
    for part in ("html", "#inputs"):
        assert tab.locator(part).evaluate("part => part.scrollWidth <= part.clientWidth")


def settle(page):
    expect(page.locator("#results")).to_have_attribute("aria-busy", "false")


def field(page, label):
    return page.get_by_label(label, exact=True)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def shown(page):
    settle(page)
    return int(page.inner_text("#headline").replace(",", ""))


def command(line):
    result = CliRunner().invoke(main, [*shlex.split(line)[1:], "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)["n_recommended"]


def upload(page, text, name="mine.toml"):
    file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
    page.set_input_files("#upload", file)


def form_state(page):
    settle(page)
    controls = page.locator("#form :is(input, select)")
    return controls.evaluate_all("all => all.map(c => [c.ariaLabel ?? c.name, c.value, c.checked])")


def download(page, link, folder):
    with page.expect_download() as started:
        page.get_by_role("link", name=link).click()
    started.value.save_as(file := folder / started.value.suggested_filename)
    return file


def explanation(page, control):
    expect(control).to_have_attribute("aria-invalid", "true")
    return page.inner_text(f"[id='{control.get_attribute('aria-describedby').split()[0]}']")


def test_a_trial_built_on_the_page_has_the_commands_size_and_survives_a_reload(
    page, tmp_path, monkeypatch
):
    assert shown(page) == command("smartsim size --design prototypical --min-delta 1.5")
    expect(page.locator("#headline")).to_be_in_viewport()
    field(page, "Outcome").select_option("binary")
    arms = {"CBT": (0.35, 0.8, 0.3, 0.5, 0.6), "SSRI": (0.45, 0.7, 0.2, 0.25, 0.4)}
    rescues = ("switch", "augment", "combine")
    for k, (arm, (rate, responders, *chances)) in enumerate(arms.items(), 1):
        field(page, f"Name of arm {k}").fill(arm)
        press(page, f"Add an option after {arm}, response no")
        expect(field(page, f"Name of option 3 after {arm}, response no")).to_be_focused()
        field(page, f"Response rate for {arm}, response yes").fill(str(rate))
        field(page, f"Success probability for {arm}, response yes").fill(str(responders))
        for j, rescue in enumerate(rescues, 1):
            field(page, f"Name of option {j} after {arm}, response no").fill(rescue)
        for rescue, chance in zip(rescues, chances, strict=True):
            field(page, f"Success probability for {arm}, response no, {rescue}").fill(str(chance))
    field(page, "Δ_min").fill("0.15")
    field(page, "Attrition").fill("0.1")
    size, state = shown(page), form_state(page)
    expect(page.locator("#regimes tbody tr")).to_have_count(6)
    expect(page.locator("#regimes")).to_contain_text("0.6700")  # 0.35 × 0.8 + 0.65 × 0.6.
    expect(page.locator("#answer")).not_to_contain_text("examples")

    file = download(page, "Download the design file", tmp_path)
    paths = smartsim.load_design(file).paths
    assert [path.history[-1][1] for path in paths] == ["yes", *rescues] * 2
    assert [path.mean for path in paths] == [*arms["CBT"][1:], *arms["SSRI"][1:]]
    monkeypatch.chdir(tmp_path)
    assert size == command(f"smartsim size --design {file.name} --min-delta 0.15 --attrition 0.1")
    text = download(page, "Download the text", tmp_path).read_text(encoding="utf-8")
    assert command(re.search("smartsim size .*", text)[0]) == size
    assert download(page, "Download the power curve", tmp_path).read_bytes()[:4] == b"\x89PNG"

    page.reload()
    assert form_state(page) == state
    assert shown(page) == size
    expect(field(page, "Name of arm 2")).to_have_value("SSRI")

    field(page, "Power").fill("0.9")  # Not yet sent.
    page.reload()
    assert shown(page) > size
    page.set_viewport_size({"width": 360, "height": 700})
    expect(page.locator("#brief")).to_be_in_viewport()


def test_a_check_shows_progress_and_never_outlives_its_inputs(page):
    table, progress = page.locator("#check table"), page.locator("progress")
    page.click("#run")
    expect(table).to_be_visible()
    field(page, "Power").fill("0.999")
    assert not table.is_visible()
    settle(page)
    assert table.count() == 0

    field(page, "Trials").select_option("20000")
    page.click("#run")
    expect(page.locator("#progress")).to_contain_text(re.compile(r"[1-9][\d,]* of [\d,]+ trials"))
    page.click("#stop")
    expect(progress).to_have_count(0)
    page.click("#run")
    expect(progress).to_be_visible()
    field(page, "Power").fill("0.8")
    settle(page)
    assert progress.count() == table.count() == 0


def test_bad_input_is_explained_and_kept_and_leaves_no_number(page):
    size, mean = shown(page), field(page, "Mean for therapy, response yes")
    mean.fill(LABEL)
    assert LABEL in explanation(page, mean)
    settle(page)
    assert mean.input_value() == LABEL
    expect(page.locator("#headline, #paragraph, [download='power.png']")).to_have_count(0)
    expect(page.locator("#run")).to_be_disabled()
    page.get_by_role("link", name="Go to the field").press("Enter")
    expect(mean).to_be_focused()
    press(page, "Undo")
    assert shown(page) == size
    expect(mean).to_have_attribute("aria-invalid", "false")

    upload(page, "a = = 1", "broken.toml")
    expect(page.locator("#upload-error")).to_contain_text("broken.toml is not valid TOML")
    upload(page, "\0", "pic.png")
    expect(page.locator("#upload-error")).to_contain_text("pic.png has a NUL")
    assert shown(page) == size

    field(page, "Δ_min").fill("9")
    assert "No regime is inferior" in explanation(page, field(page, "Δ_min"))
    expect(page.locator("#regimes")).to_contain_text("12.80")


def test_a_bare_tree_gets_example_numbers_and_its_labels_stay_text(page):
    upload(page, f'treatments = ["A"]\nA."{LABEL}".R = {{ yes = {{}}, no = {{}} }}\nA.b = {{}}')
    expect(field(page, "Name of arm 1")).to_have_value(LABEL)
    assert shown(page) > 0
    expect(page.locator("#answer")).to_contain_text("only examples")
    field(page, f"Re-randomise after {LABEL}, R no").check()
    expect(page.locator("#regimes tbody tr")).to_have_count(3)
    for part in ("#regimes", "#paragraph"):
        assert LABEL in page.inner_text(part)
    assert page.locator("main b").count() == 0


def test_a_download_opens_with_its_direction_and_min_delta(page, tmp_path):
    field(page, "Direction").select_option("yes")
    field(page, "Δ_min").fill("1")
    file = download(page, "Download the design file", tmp_path)  # Clicked before the answer came.
    size = shown(page)
    press(page, "Start again")
    assert shown(page) != size
    page.set_input_files("#upload", file)
    expect(page.locator("#notes")).to_contain_text(file.name)
    assert shown(page) == size
    expect(field(page, "Δ_min")).not_to_have_class("sample")
    expect(field(page, "SD for therapy, response yes")).to_have_class("sample")


def test_lists_and_min_delta_outlast_another_outcome(page):
    mean, listed = field(page, "Mean for therapy, response yes"), "6, 9, 12, 15"
    field(page, "Δ_min").fill("1,2")
    field(page, "Measured").select_option("visits")
    expect(field(page, "Times of the visits (weeks)")).to_be_visible()
    mean.fill(listed)
    field(page, "Measured").select_option("once")
    expect(mean).to_have_value("15")
    expect(page.locator("#notes")).to_contain_text(listed)
    field(page, "Measured").select_option("visits")
    field(page, "Randomise").select_option("clusters")
    expect(field(page, "ICC")).to_have_class("sample")
    expect(mean).to_have_value(listed)
    expect(field(page, "Δ_min")).to_have_value("1,2")


def test_boxes_keep_the_regimes_compared_and_what_they_hide(page):
    field(page, "Aim").select_option("two-regimes")
    field(page, "Regime").select_option(index=1)
    field(page, "Name of option 1 after therapy, response no").fill("switch")
    state = form_state(page)
    for box in ("Assess response after therapy", "Re-randomise after therapy, response no"):
        field(page, box).uncheck()
        assert "no longer on offer" in explanation(page, field(page, "Regime"))
        expect(field(page, f"Mean for {box.partition(' after ')[2]}")).to_have_class("sample")
        field(page, box).check()
        assert form_state(page) == state
    field(page, "Assess response after medication, response no, intensify").check()
    expect(field(page, "Response 2")).to_be_attached()
    expect(field(page, "Regime").locator(":checked")).to_have_text(re.compile("therapy.*augment"))
    expect(field(page, "Versus").locator(":checked")).to_have_text(re.compile("medic.*augment"))


def test_shares_are_neither_rescaled_nor_dropped(page):
    press(page, "Add an arm")
    for arm, share in {"therapy": "0.4", "medication": "2/5", "arm 3": "20%"}.items():
        field(page, f"Allocation for {arm}").fill(share)
    press(page, "Remove therapy")
    assert "add up to 0.6" in explanation(page, field(page, "Allocation for arm 3"))
    expect(field(page, "Allocation for arm 3")).to_have_value("20%")
    press(page, "Undo this change")
    page.get_by_text("Names of the variables").click()
    field(page, "Response 1").fill("probability")
    assert "own use" in explanation(page, field(page, "Response 1"))
    settle(page)
    expect(page.locator("#headline")).to_have_count(0)


def test_a_design_takes_a_press_and_undo_outlasts_a_reload(page):
    name = field(page, "Name of arm 1")
    name.clear()
    name.press_sequentially("CBT", delay=300)  # Each key is sent by itself.
    page.get_by_text("Replace the tree").click()
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    settle(page)
    expect(name).to_have_value("CBT")
    press(page, "Everyone re-randomised")
    expect(name).to_have_value("therapy")
    page.reload()
    expect(page.locator("#notes")).to_contain_text("were replaced")
    press(page, "Undo")
    expect(name).to_have_value("CBT")
    press(page, "Undo")
    expect(name).to_have_value("therapy")


def test_the_keyboard_reaches_every_control_and_changes_the_aim(page):
    page.reload()
    expect(page.locator("#figures")).to_have_attribute("aria-busy", "false")
    controls = page.locator(":is(a, button:enabled, input, select, summary):visible")
    for control in controls.all():
        page.keyboard.press("Tab")
        expect(control).to_be_focused()
        assert control.evaluate("c => c.ariaLabel || (c.labels?.[0] ?? c).innerText")
    field(page, "Aim").press("ArrowDown")
    assert shown(page) == command("smartsim size --design prototypical --aim first-stage")
    expect(field(page, "Aim")).to_be_focused()
    expect(field(page, "Δ_min")).to_be_hidden()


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
