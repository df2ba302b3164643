import gzip
import json
import os
import re
from urllib.parse import urlsplit

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

import lattune
from lattune.adapt.run.export import export_transcript
from lattune.formats.transcripts.kaldi_data import read_transcripts

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --no-proxy-server --mute-audio"
)


class Page:
    """Only keys go in."""

    def __init__(self, driver):
        self.driver = driver

    def read(self, name, what="textContent"):
        return self.driver.execute_script(f"return document.getElementById('{name}').{what}")

    def until(self, condition):
        return WebDriverWait(self.driver, 30, 0.05).until(lambda _: condition())

    def ready(self):
        self.until(lambda: not self.read("text", "readOnly"))

    def open(self, address):
        self.driver.get(address)
        self.ready()

    def press(self, keys, holding=None):
        chain = ActionChains(self.driver)
        if holding:
            chain.key_down(holding).send_keys(keys).key_up(holding).perform()
        else:
            chain.send_keys(keys).perform()
        self.ready()

    def write(self, text):
        self.press("a", Keys.CONTROL)
        self.press(text)

    key = property(lambda self: self.read("key"))
    text = property(lambda self: self.read("text", "value"))


@pytest.fixture
def page(program, tmp_path, monkeypatch):
    monkeypatch.setenv("SE_OFFLINE", "true")
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in (*FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        allow = {"behavior": "allow", "downloadPath": str(tmp_path / "downloads")}
        driver.execute_cdp_cmd("Browser.setDownloadBehavior", allow)
        yield Page(driver)


def test_correcting_a_lecture_through_a_crash(page, start, cli, data, sicp_text, tmp_path):
    sicp, folder = data / "sicp-lattices", tmp_path / "run"
    cli(
        *("adapt", "active", sicp / "test/lat.lec8a.gz", "--words", sicp / "words.txt"),
        *("--old-lm", sicp / "G.fst", "--segments", sicp / "test/segments", "--out", folder),
        *("--source", sicp_text.sources[0], "--source", sicp_text.sources[1]),
    )
    before, offered = (read_transcripts(folder / name) for name in ("hyp.txt", "todo.txt"))
    reference = {k: v for k, v in read_transcripts(sicp / "test/text").items() if k in before}
    flags, done = (folder, "--wav-scp", sicp / "audio/wav.scp", "--port"), {}

    def correct():
        key = page.key
        assert key not in done
        page.write(" ".join(reference[key]) + Keys.ENTER)
        assert f"Saved {key}" in page.read("status")
        done[key] = reference[key]
        assert read_transcripts(folder / "transcripts.txt") == done

    server, address = start(*flags, 0)
    page.open(address)
    assert (page.key, page.text.split()) == next(iter(offered.items()))
    page.until(lambda: page.read("audio", "readyState") >= 2)
    page.press(Keys.TAB)
    page.until(lambda: page.read("audio", "currentTime") > 0)
    page.read("audio", "pause()")
    page.press(Keys.ESCAPE)
    assert not page.read("audio", "paused")
    times = read_transcripts(sicp / "test/segments")[page.key]
    assert page.read("audio", "duration") == pytest.approx(float(times[2]) - float(times[1]), 0.01)
    for _ in range(4):
        correct()

    server.kill()
    server.wait()
    key, unsent = page.key, " ".join(reference[page.key])
    page.write(unsent + Keys.ENTER)
    assert "NOT SAVED" in page.read("problem")
    assert (page.key, page.text) == (key, unsent)

    page.open(start(*flags, urlsplit(address).port)[1])
    assert (page.key, page.text) == (key, unsent)
    assert page.read("count").startswith(f"{sum(map(len, done.values()))} of 300 words")
    for _ in range(5):
        correct()
    stale = read_transcripts(folder / "hyp.txt")
    page.press(Keys.ENTER, Keys.CONTROL)
    assert "Retuned" in page.read("status")
    assert read_transcripts(folder / "hyp.txt") != stale
    assert page.key == next(iter(read_transcripts(folder / "todo.txt")))
    correct()

    for tabs, suffix in enumerate(("txt", "ctm", "srt", "vtt")):
        page.press("x", Keys.ALT)
        page.press(Keys.TAB * tabs + Keys.ENTER)
        page.until((file := tmp_path / "downloads" / f"lec8a.{suffix}").exists)
        export_transcript(folder, tmp_path / file.name)
        assert file.read_text() == (tmp_path / file.name).read_text()
    after = read_transcripts(tmp_path / "downloads/lec8a.txt")
    assert after == read_transcripts(folder / "hyp.txt")
    assert done.items() <= after.items()
    assert lattune.wer(reference, after).errors < lattune.wer(reference, before).errors


def test_alternatives_drafts_and_two_tabs_with_hostile_words(page, make_run, inputs, start):
    word, key = "<script>document.title='hit'</script>", "../x<img/src=x>"
    for name in ("words.txt", "textbook.txt", "talks.txt", "first-pass.arpa.gz"):
        opener = gzip.open if name.endswith(".gz") else open
        with opener(inputs / name, "rt") as file:
            lines = [[word if w == "the" else w for w in line.split()] for line in file]
        with opener(inputs / name, "wt") as file:
            file.writelines(" ".join(line) + "\n" for line in lines)
    archive = inputs / "lattices/lat.lecture1.gz"
    lattices = gzip.decompress(archive.read_bytes()).replace(b"lecture1-001", key.encode())
    archive.write_bytes(gzip.compress(lattices, 1))
    segments = (inputs / "segments").read_text().replace("lecture1-001", key)
    (inputs / "segments").write_text(segments.replace(" lecture1 ", " ../<b> "))
    folder = make_run(strategy="chronological")
    _, address = start(folder, "--port", 0)

    page.open(address)
    hypothesis = page.text
    assert (page.key, page.read("lecture", "value")) == (key, "../<b>")
    assert word in page.read("marks") + page.read("after")
    assert "No audio" in page.read("no-audio")
    page.press(Keys.TAB + Keys.DOWN)
    edited = page.text
    assert edited != hypothesis
    assert page.read("choices", "children[1].className") == "chosen"
    page.press(Keys.UP)
    assert page.text == hypothesis
    page.press(Keys.DOWN + Keys.PAGE_DOWN)
    assert page.key == "lecture1-002"
    page.press(Keys.PAGE_UP)
    page.driver.refresh()
    page.ready()
    assert (page.key, page.text) == (key, edited)
    ((name, stored),) = page.driver.execute_script("return Object.entries(localStorage)")
    assert re.fullmatch(rf"lattune-draft-1 [0-9a-f]{{16}} {re.escape(key)}", name)
    assert json.loads(stored) == {"text": edited, "seen": None}

    first_tab = page.driver.current_window_handle
    page.driver.switch_to.new_window()
    page.open(address)
    page.write(f"other {word}{Keys.ENTER}")
    page.driver.switch_to.window(first_tab)
    page.press(Keys.ENTER)
    assert f"It now reads: other {word}" in page.read("problem")
    assert (page.text, (folder / "transcripts.txt").read_text()) == (
        edited,
        f"{key} other {word}\n",
    )
    assert not page.driver.find_elements("css selector", "body script, img, b")
    page.press(Keys.ENTER)
    assert read_transcripts(folder / "transcripts.txt") == {key: edited.split()}

    page.press(Keys.PAGE_UP + "oops")
    page.press("r", Keys.ALT)
    assert (page.text, page.read("state")) == (edited, "✓ saved")
    page.press("n", Keys.ALT)
    assert page.key == "lecture2-001"
