import base64
import json
import shutil
import subprocess
from dataclasses import replace
from datetime import UTC, datetime
from html.parser import HTMLParser

import mne
import numpy as np
import pytest
from defusedxml import ElementTree

from rtmon import Monitor, Paradigm
from rtmon.outputs.fif import write_averages
from rtmon.outputs.results import write_results
from rtmon.report.run import write_report
from rtmon.storage.text import printable
from tests.outputs.finished import HOSTILE, IDENTITY, operated, run


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.attributes = "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    assert write_results(folder, run(90)) == []
    return folder


def test_the_summary_is_strict_json_with_the_promised_keys(folder):
    summary = json.loads((folder / "summary.json").read_bytes(), parse_constant=pytest.fail)
    status = run(90).status
    assert summary["format"] == 1
    assert summary["bad_channels"] == list(status.bad_channels)
    assert Paradigm.from_dict(summary["paradigm"]) == run(90).paradigm
    assert {"rtmon", "mne"} <= set(summary["versions"])
    for message in (*status.notes, *(alert.message for alert in status.alerts)):
        assert any(message in warning for warning in summary["warnings"])
    for key in ("name", "n_target", "n_control", "amplitude_uv", "sme_uv", "detected_at_trial"):
        assert summary["contrasts"][0][key] == getattr(status.contrasts[0], key)
    assert summary["contrasts"][0]["verdict"] == "detected"


def test_mne_reads_the_averages_in_volts(folder):
    waves = run(90).waveforms[0]
    evokeds = mne.read_evokeds(folder / "erp-ave.fif", verbose="error")
    for evoked, average in zip(evokeds, (waves.target, waves.control), strict=True):
        assert evoked.nave == average.n
        np.testing.assert_allclose(evoked.times, waves.times, atol=1e-6)
        np.testing.assert_allclose(evoked.data * 1e6, average.mean, atol=1e-4)
        assert evoked.get_montage() is not None


def test_the_report_gives_the_verdict_first_and_the_settings_in_force(folder):
    text = Page(folder / "report.html").text
    assert text.index("Response detected") < text.index("Averages at") < text.index("Butterworth")
    assert "not a medical device" in text
    assert "0.1 to 30 Hz" in text
    assert "No subject was given" in text


def test_the_report_stands_alone_and_keeps_text_as_text(folder):
    page = Page(folder / "report.html")
    assert printable(HOSTILE) in page.text
    assert "onerror" not in dict(page.attributes)
    addresses = [value for name, value in page.attributes if name in ("src", "href")]
    pictures = [address for address in addresses if not address.startswith("#")]
    assert len(pictures) == 7
    for picture in pictures:
        drawing = ElementTree.fromstring(base64.b64decode(picture.split("svg+xml;base64,")[1]))
        assert not [element for element in drawing.iter() if "onerror" in element.attrib]


@pytest.mark.parametrize(("seconds", "said"), [(0, "No trial came"), (2.5, "0 of 0")])
def test_a_run_with_no_trial_or_one_still_has_its_report(tmp_path, seconds, said):
    assert write_results(tmp_path, run(seconds, 3)) == []
    text = Page(tmp_path / "report.html").text
    assert "Not enough data" in text
    assert said in text


def reported(folder, results):
    """The report's text, and that of each figure."""
    write_report(folder / "report.html", results)
    page = Page(folder / "report.html")
    sources = [value.partition("base64,")[2] for name, value in page.attributes if name == "src"]
    drawings = (ElementTree.fromstring(base64.b64decode(source)) for source in sources)
    return page.text, [" ".join(drawing.itertext()) for drawing in drawings]


def test_the_report_says_what_the_operator_did(tmp_path):
    text, _ = reported(tmp_path, operated())
    assert text.index("The run had 1 restart.") < text.index("Averages at")
    assert "0:1009:30:10Restarted: " in text
    assert f"Note: {printable(HOSTILE)}" in text
    assert f"{operated().status.contrasts[0].n_paused} trials came during a pause" in text
    assert "paused (" not in text
    assert "median 6.0 kΩ, highest 31.0 kΩ at Cz" in text
    assert "raretarget in wave" in text


def test_channels_that_were_not_checked_are_not_just_called_good(tmp_path):
    paradigm = run(0, 3).paradigm.replace(cleaning={"find_bad_channels": False})
    text, _ = reported(tmp_path, Monitor(paradigm, run(0, 3).channels, 100).results())
    assert "3 of 3 were used unchecked" in text


def test_every_condition_is_drawn_at_every_channel(tmp_path):
    results = operated(tuple("abcde"))
    _, drawings = reported(tmp_path, results)
    keys = [f"{name} ({average.n})" for name, average in results.averages.items()]
    overlay, cap = (each for each in drawings if all(key in each for key in keys))
    assert "Pz" in overlay
    assert all(name in cap for name in results.status.channel_states)


def test_one_condition_locked_to_responses_has_no_test_and_no_stimulus(tmp_path):
    text, drawings = reported(tmp_path, operated(("press",), response_locked=True))
    assert "The average of press over the scalp" in text
    assert "Time from the response" in drawings[0]
    everything = " ".join([text, *drawings]).casefold()
    for word in ("difference", "evidence", "permutation", "sensory", "stimulus", "controls"):
        assert word not in everything


@pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("pdftotext")),
    reason="needs Chromium and Poppler",
)
def test_every_printed_page_names_the_person_and_the_day(tmp_path):
    write_report(tmp_path / "report.html", operated())
    flags = "headless no-sandbox disable-gpu disable-background-networking disable-component-update"
    flags += " no-pdf-header-footer user-data-dir=profile print-to-pdf=report.pdf"
    printing = ["chromium", *(f"--{flag}" for flag in flags.split()), "report.html"]
    subprocess.run(printing, cwd=tmp_path, capture_output=True, check=True)
    text = subprocess.check_output(["pdftotext", "report.pdf", "-"], cwd=tmp_path, encoding="utf-8")
    pages = ["".join(page.split()) for page in text.split("\f")[:-1]]
    assert len(pages) > 2
    for number, page in enumerate(pages, 1):
        for said in ("SubjectZoë", "день", "Ōtomo", "2026-03-01", f"{number}/{len(pages)}"):
            assert said in page


@pytest.mark.parametrize(
    ("started_at", "date"),
    [
        (IDENTITY.started_at, datetime(2026, 3, 1, 8, 30, tzinfo=UTC)),
        ("2090-01-01T00:00:00+00:00", None),
        ("yesterday", None),
    ],
)
def test_mne_reads_whose_averages_they_are(tmp_path, started_at, date):
    results = replace(operated(), identity=replace(IDENTITY, started_at=started_at))
    write_averages(tmp_path / "erp-ave.fif", results)
    for evoked in mne.read_evokeds(tmp_path / "erp-ave.fif", verbose="error"):
        assert evoked.info["subject_info"]["his_id"] == printable(IDENTITY.subject)
        assert evoked.info["experimenter"] == IDENTITY.operator
        assert f"Session {IDENTITY.session}" in evoked.info["description"]
        assert evoked.info["meas_date"] == date


def test_one_file_failing_does_not_stop_the_others(tmp_path):
    (tmp_path / "summary.json").mkdir()
    (problem,) = write_results(tmp_path, run(0, 3))
    assert "summary.json" in problem.message
    assert {path.name for path in tmp_path.iterdir()} == {"summary.json", "report.html"}
