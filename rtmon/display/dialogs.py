"""Qt's dialogs: notes, confirmations, marker codes, the log and the keys. None is modal."""
# ruff: noqa: N802 (Qt names the methods)

import glob
from collections.abc import Sequence
from concurrent.futures import Future
from typing import get_args

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent, QKeySequence, QShortcut
from PySide6.QtWidgets import (
    QAbstractItemView,
    QDialog,
    QDialogButtonBox,
    QGridLayout,
    QHeaderView,
    QLabel,
    QLineEdit,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from rtmon.display import keymap
from rtmon.display.messages import Contrast
from rtmon.display.scene import Toast
from rtmon.display.screen import Screen
from rtmon.events import Command, Role
from rtmon.limits import MAX_NOTE_CHARACTERS
from rtmon.report.operator import moment
from rtmon.report.wording import clock, listing, number, plural
from rtmon.status import CodeStatus, LogEntry
from rtmon.storage.text import printable

_ROLES: tuple[Role, ...] = get_args(Role)


class Dialog(QDialog):
    """Its widgets in a column, then the answer to its command, then its buttons."""

    def __init__(self, screen: Screen, parent: QWidget, title: str, *widgets: QWidget) -> None:
        super().__init__(parent)
        self._screen = screen
        self._sent: Future[Toast] | None = None
        self.answer = _label()
        self.answer.setObjectName("refusal")
        self.answer.hide()
        self._buttons = QDialogButtonBox()
        self._close = self._buttons.addButton("Close", QDialogButtonBox.ButtonRole.RejectRole)
        self._buttons.rejected.connect(self.reject)
        self._buttons.accepted.connect(self.send)
        column = QVBoxLayout(self)
        for widget in (*widgets, self.answer, self._buttons):
            column.addWidget(widget)
        self.setWindowTitle(title)
        self.setMinimumWidth(460)

    def command(self) -> Command | None:
        """What it would send now."""
        return None

    def send(self) -> None:
        if not self._sent and (command := self.command()):
            self._sent = self._screen.command(command)

    def refresh(self) -> None:
        """Close once the command is taken. After a refusal, what was entered stays."""
        if self._sent and self._sent.done():
            toast, self._sent = self._sent.result(), None
            if toast.is_refusal:
                self.answer.setText(plain(toast.text))
                self.answer.show()
            else:
                self.accept()

    def _offer(self, name: str, is_default: bool = True) -> QPushButton:
        button = self._buttons.addButton(name, QDialogButtonBox.ButtonRole.AcceptRole)
        self._close.setText("Cancel")
        (button if is_default else self._close).setDefault(True)
        return button


class Confirmation(Dialog):
    """For what cannot be undone, so Enter alone cancels."""

    def __init__(
        self, screen: Screen, parent: QWidget, command: Command, question: str, effect: str
    ) -> None:
        super().__init__(screen, parent, question, _label(f"{question} {effect}"))
        self._command = command
        self._offer(f"{command.code.capitalize()} (Y)", is_default=False)
        self._close.setFocus()

    def command(self) -> Command:
        return self._command

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Y:
            self.send()
        else:
            super().keyPressEvent(event)


class Note(Dialog):
    def __init__(self, screen: Screen, parent: QWidget) -> None:
        self.entry = QLineEdit(maxLength=MAX_NOTE_CHARACTERS)
        advice = _label("The note goes into the recording and the report, with the time.")
        super().__init__(screen, parent, "Note", advice, self.entry)
        self._offer("Add")
        self.entry.setFocus()

    def command(self) -> Command | None:
        text = self.entry.text().strip()
        return Command("note", text=text) if text else None


class Log(Dialog):
    def __init__(self, screen: Screen, parent: QWidget) -> None:
        self.table, self.summary = _table("Run time", "Time of day", "Command", "Text"), _label()
        super().__init__(screen, parent, "Log of commands", self.table, self.summary)
        self._shown: object = None
        self.table.setWordWrap(True)
        self.table.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.resize(680, 380)

    def refresh(self) -> None:
        quality = self._screen.link.run.quality
        log, n_restarts = (quality.log, quality.n_restarts) if quality else ((), 0)
        if (log, n_restarts) == self._shown:
            return
        self._shown = log, n_restarts
        self.table.setRowCount(len(log))
        for row, entry in enumerate(log):
            cells = clock(entry.time_s), _time_of_day(entry), entry.command, entry.text
            _fill(self.table, row, cells)
        self.table.scrollToBottom()
        summary = f"{plural(n_restarts, 'restart')}. The report lists every command."
        self.summary.setText(summary if log else "No command has been given yet.")


class Codes(Dialog):
    """The marker codes that have come. An operator picks the first contrast's from them."""

    def __init__(self, screen: Screen, parent: QWidget) -> None:
        self.table = _table("Target", "Control", "Code", "Count", "Interval", "Role now")
        self.summary = _label()
        super().__init__(screen, parent, "Marker codes", self.table, self.summary)
        self._codes: dict[str, CodeStatus] = {}  # in the order of the rows, which stay in place
        self._picks: dict[str, Role | None] = {}
        self._shown: object = None
        self._contrast: Contrast | None = None
        self._can_pick = not screen.why_no_commands
        self._apply = self._offer("Apply") if self._can_pick else None
        for column, role in enumerate(_ROLES):
            self.table.setColumnHidden(column, not self._can_pick)
            shortcut = QShortcut(QKeySequence(role[0]), self)
            shortcut.activated.connect(lambda role=role: self.pick(self.table.currentRow(), role))
        self.table.cellClicked.connect(self._click)
        self.table.setFocus()
        self.resize(680, 420)

    def pick(self, row: int, role: Role) -> None:
        """Give the code in `row` that role, or take it away."""
        if self._can_pick and 0 <= row < len(self._codes):
            code = list(self._codes)[row]
            self._picks[code] = None if self._role(code) == role else role
            self._shown = None
            self.refresh()

    def command(self) -> Command | None:
        target, control = (self._picked(role) for role in _ROLES)
        return Command("codes", target=target, control=control) if target or control else None

    def refresh(self) -> None:
        super().refresh()
        run = self._screen.link.run
        if not (run.setup and run.quality):
            return
        if (shown := (run.setup, run.quality.marker_codes, self._sent)) == self._shown:
            return
        self._shown, self._contrast = shown, run.setup.contrasts[0]
        now = {status.code: status for status in run.quality.marker_codes}
        self._codes = {code: now[code] for code in (*self._codes, *now) if code in now}
        self.table.setRowCount(len(self._codes))
        for row, status in enumerate(self._codes.values()):
            ticks = ("☑" if self._role(status.code) == role else "☐" for role in _ROLES)
            interval = number(status.median_interval_s, ".2f", "s")
            _fill(self.table, row, (*ticks, status.code, str(status.count), interval, _use(status)))
        if self.table.currentRow() < 0:
            self.table.setCurrentCell(0, len(_ROLES))
        self.summary.setText("\n".join(map(plain, self._explain(self._contrast))))
        if self._apply:
            self._apply.setEnabled(self.command() is not None and not self._sent)

    def _click(self, row: int, column: int) -> None:
        if column < len(_ROLES):
            self.pick(row, _ROLES[column])

    def _role_now(self, code: str) -> Role | None:
        return self._codes[code].roles.get(self._contrast.name) if self._contrast else None

    def _role(self, code: str) -> Role | None:
        return self._picks.get(code, self._role_now(code))

    def _picked(self, role: Role) -> tuple[str, ...]:
        """The role's new codes. None if it is unchanged, which keeps the paradigm's patterns."""
        new = [code for code in self._codes if self._role(code) == role]
        old = [code for code in self._codes if self._role_now(code) == role]
        return () if new == old else tuple(map(glob.escape, new))

    def _explain(self, contrast: Contrast) -> list[str]:
        lines = [] if self._codes else ["No marker has come yet."]
        for role, codes in zip(
            _ROLES, (contrast.target_codes, contrast.control_codes), strict=True
        ):
            picked = self._picked(role)
            state = f"{listing(picked)} (new)" if picked else listing(codes)
            lines.append(f"{role.capitalize()} codes of {contrast.name}: {state}")
        advice = "Tick codes, or press T or C on a row. Apply computes the run so far again."
        return [*lines, self._screen.why_no_commands or advice]


class Keys(Dialog):
    def __init__(self, screen: Screen, parent: QWidget) -> None:
        sheet = QWidget()
        grid = QGridLayout(sheet)
        grid.setHorizontalSpacing(16)
        left = {"Commands": keymap.COMMAND_KEYS, "Mouse": keymap.MOUSE}
        for column, sections in ((0, left), (2, {"View": keymap.KEYS})):
            row = 0
            for title, entries in sections.items():
                grid.addWidget(QLabel(title, objectName="heading"), row, column)  # type: ignore[call-overload]
                for name, effect in entries:
                    row += 1
                    grid.addWidget(QLabel(name, objectName="key"), row, column)  # type: ignore[call-overload]
                    grid.addWidget(QLabel(effect), row, column + 1)
                row += 2
        super().__init__(screen, parent, "Keys", sheet)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.text() == "?" or event.key() == Qt.Key.Key_F1:
            self.close()
        else:
            super().keyPressEvent(event)


def plain(text: str) -> str:
    """Anyone's text on one line of bounded length."""
    return printable(text[:MAX_NOTE_CHARACTERS])


def _label(text: str = "") -> QLabel:
    """Left to itself, a label takes text with tags for HTML."""
    return QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=True)


def _table(*titles: str) -> QTableWidget:
    table = QTableWidget(0, len(titles))
    table.setHorizontalHeaderLabels(titles)
    table.verticalHeader().hide()
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    table.setTabKeyNavigation(False)
    table.setWordWrap(False)
    header = table.horizontalHeader()
    header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    header.setMaximumSectionSize(600)
    header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
    header.setHighlightSections(False)
    header.setSectionResizeMode(len(titles) - 1, QHeaderView.ResizeMode.Stretch)
    return table


def _fill(table: QTableWidget, row: int, cells: Sequence[str]) -> None:
    for column, text in enumerate(map(plain, cells)):
        if item := table.item(row, column):
            item.setText(text)
        else:
            table.setItem(row, column, QTableWidgetItem(text))


def _use(status: CodeStatus) -> str:
    roles = listing(f"{role} of {contrast}" for contrast, role in status.roles.items())
    return f"{status.meaning}: {roles}" if status.roles else status.meaning


def _time_of_day(entry: LogEntry) -> str:
    return f"{time:%H:%M:%S}" if (time := moment(entry.at)) else ""
