"""The toolbar and dialogs, without OpenGL, commanding a real monitor through a real socket."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from rtmon import Command, Marker, Paradigm
from rtmon.errors import InputError
from rtmon.protocol.control import ControlServer
from tests.station import Station
from tests.support import wait_for


@pytest.fixture
def operate(viewer, qt, tmp_path):
    """Makes the controls of a window on a station. `until` keeps both ends working."""
    from PySide6.QtCore import Qt
    from PySide6.QtTest import QTest

    from rtmon.display.controls import Controls

    def make(station, operate=True):
        station.change(folder=tmp_path)
        screen, taken = viewer(station.address, operate=operate), []
        controls = Controls(screen.wait_until_whole())
        controls.resize(1280, controls.height())
        controls.show()

        def obey(command):
            if command.text == "refuse <i>me</i>":
                raise InputError(f"Not this one: {command.text}")
            taken.append(command)
            station.push(command)
            return f"Took {command.code}."

        def step():
            server.serve(obey)
            screen.poll()
            controls.refresh()
            qt.processEvents()

        def until(condition):
            wait_for(lambda: step() or condition())

        def offered():
            return {a.text(): a for a in controls.actions() if a.isVisible() and a.isEnabled()}

        def click(name):
            until(lambda: name in offered())
            QTest.mouseClick(controls.widgetForAction(offered()[name]), Qt.MouseButton.LeftButton)

        if operate:
            until(lambda: screen.link.folder)
        return SimpleNamespace(**locals())

    with closing(ControlServer(tmp_path)) as server:
        yield make


def test_buttons_command_and_those_that_cannot_be_undone_ask_first(operate):
    with Station() as run:
        desk = operate(run)
        assert not desk.offered().keys() & {"Pause", "Restart", "Mark bad", "Test sound"}
        for name in ("Start", "Pause", "Resume"):
            desk.click(name)
        desk.until(lambda: "Took resume." in desk.screen.text("header"))
        desk.controls.press("b")
        assert "Choose a channel first" in desk.screen.text("header")
        desk.controls.press("Space", is_repeat=True)
        desk.screen.point_at("signal", "Fz")
        desk.screen.click()
        run.feed(2)
        desk.click("Mark Fz bad")
        desk.until(lambda: len(desk.taken) == 4)
        run.feed(2)
        desk.click("Mark Fz good")
        for name, key in (("Stop", "Return"), ("Restart", "Y")):
            desk.click(name)
            dialog = desk.controls.dialogs[name]
            desk.QTest.keyClick(dialog, getattr(desk.Qt.Key, f"Key_{key}"))
            desk.until(lambda: not desk.controls.dialogs)
        expected = ["start", "pause", "resume", "bad", "good", "restart"]
        assert [command.code for command in desk.taken] == expected
        desk.click("Log")
        log = desk.controls.dialogs["Log"]
        desk.until(lambda: "1 restart." in log.summary.text())
        assert [log.table.item(row, 2).text() for row in range(6)] == expected


def test_a_presenting_run_offers_the_test_sound_until_it_starts(operate):
    with Station() as run:
        run.change(presents=True)
        desk = operate(run)
        desk.click("Test sound")
        desk.click("Start")
        desk.until(lambda: "Test sound" not in desk.offered())
        assert [command.code for command in desk.taken] == ["test-sound", "start"]


def test_the_top_strip_gives_the_step_of_a_visit(operate):
    with Station() as run:
        desk = operate(run)
        run.change(visit="Step 2 of 3: Is it so?")
        desk.until(lambda: "Step 2 of 3" in desk.screen.text("header"))


def test_a_refused_note_is_kept_and_text_stays_plain(operate):
    with Station() as run:
        desk = operate(run)
        desk.click("Note")
        note = desk.controls.dialogs["Note"]
        note.send()  # nothing is typed yet
        note.entry.setText("refuse <i>me</i>")
        note.send()
        desk.until(note.answer.text)
        assert "Not this one: refuse <i>me</i>" in desk.screen.text("header")
        assert (note.entry.text(), desk.taken) == ("refuse <i>me</i>", [])
        assert note.answer.textFormat() == desk.Qt.TextFormat.PlainText


def test_codes_are_picked_from_a_live_table_whose_rows_stay_in_place(operate):
    with Station().feed(6) as run:
        for code in ("a[1]?", "b"):
            run.push(Marker(code, 5.0))
        desk = operate(run.feed(2))
        desk.click("Codes")
        codes = desk.controls.dialogs["Codes"]

        def column(number):
            return [codes.table.item(row, number).text() for row in range(codes.table.rowCount())]

        order = column(2)
        assert "control of p3" in column(5)[order.index("standard")]
        assert codes.command() is None
        for step in range(20):
            run.push(Marker("b", 6 + step / 20))
        run.feed(2)
        desk.until(lambda: "21" in column(3))
        assert column(2)[: len(order)] == order
        for code, role in (("a[1]?", "target"), ("b", "target"), ("b", "target")):
            codes.pick(order.index(code), role)
        picked = codes.command()
        assert picked.control == ()  # unchanged, so the paradigm keeps all of its own
        corrected = run.view.paradigm.corrected([picked])
        roles = [corrected.role(corrected.contrasts[0], code) for code in ("a[1]?", "a1x", "b")]
        assert roles == ["target", None, None]


def test_dialogs_for_one_run_do_not_outlive_it(operate):
    with Station() as run:
        desk = operate(run)
        for name in ("Note", "Stop", "Codes", "Keys"):
            desk.click(name)
    desk.until(lambda: list(desk.controls.dialogs) == ["Keys"])
    assert "Stop" not in desk.offered()
    desk.controls.press("Ctrl+E")
    assert "No run is going on" in desk.screen.text("header")


def test_a_plain_viewer_cannot_command_and_says_why(operate):
    with Station().feed(4) as run:
        operator, desk = operate(run), operate(run, operate=False)
        # The monitor now publishes its folder, and a second message proves that one has gone by.
        run.push(Command("note", text="later"))
        desk.until(lambda: desk.screen.link.run.quality.log)
        assert not desk.offered().keys() & {"Start", "Pause", "Stop", "Restart", "Note"}
        for key in ("Ctrl+Enter", "Space", "Ctrl+E", "Ctrl+R", "n", "b"):
            desk.screen.tell("")
            desk.controls.press(key)
            assert "only watches" in desk.screen.text("header")
        desk.click("Codes")
        codes = desk.controls.dialogs.pop("Codes")
        codes.pick(0, "target")
        assert (codes.command(), desk.controls.dialogs, desk.screen.link.folder) == (None, {}, None)
        assert "only watches" in codes.summary.text()

        run.change(folder=None)
        operator.until(lambda: "Stop" not in operator.offered())
        operator.controls.press("n")
        assert "takes no commands" in operator.screen.text("header")


def test_tabs_choose_contrasts_and_buttons_choose_views(operate):
    fields = Paradigm.load("language-passive").model_dump()
    fields["contrasts"][2]["name"] = "R&D"
    with Station(Paradigm.from_dict(fields)).feed(4) as run:
        desk = operate(run)
        tabs = desk.controls.contrasts
        assert tabs.tabText(2) == "○ R&&D"
        desk.QTest.mouseClick(tabs, desk.Qt.MouseButton.LeftButton, pos=tabs.tabRect(2).center())
        assert "ungrammatical" in desk.screen.text("averages")
        for name, panel in (("Fitting", "contact"), ("Channels", "all_channels")):
            desk.click(name)
            assert desk.screen.text(panel)
