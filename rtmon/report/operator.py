"""Whose run it was and what the operator did, in words for reports, files and the terminal."""

from datetime import datetime

from rtmon.report import wording
from rtmon.status import Identity, LogEntry, Status

_COMMANDS = {
    "start": "Started",
    "pause": "Paused",
    "resume": "Resumed",
    "stop": "Stopped",
    "restart": "Restarted",
    "note": "Note",
    "bad": "Marked as bad",
    "good": "Marked as good",
    "test-sound": "Test sound",
    "codes": "Marker codes corrected",
}


def moment(iso: str | None) -> datetime | None:
    """A time in ISO 8601; None if it is not that. One without an offset is local time."""
    try:
        time = datetime.fromisoformat(iso or "")
        return time if time.tzinfo else time.astimezone()
    except (ValueError, OverflowError, OSError):
        return None


def subject(label: str | None) -> str:
    return f"Subject {label}" if label else "No subject was given"


def identity_line(identity: Identity) -> str:
    """Such as: Subject 07 · Session day-2 · Operator AB · Recorded 2026-03-01 09:30 +0100."""
    started = moment(identity.started_at)
    parts = (
        "SIMULATED EEG" * identity.simulated,
        subject(identity.subject),
        identity.session and f"Session {identity.session}",
        identity.operator and f"Operator {identity.operator}",
        f"Recorded {started:%Y-%m-%d %H:%M %z}" if started else "Time of recording unknown",
    )
    return " · ".join(filter(None, parts))


def command(entry: LogEntry) -> str:
    """Such as "Marked as bad: Cz"."""
    return ": ".join(filter(None, (_COMMANDS[entry.command], entry.text)))


def interventions(status: Status) -> str:
    """The commands that made the verdict start anew, if there were any."""
    n_corrections = sum(entry.command == "codes" for entry in status.log)
    counts = (status.n_restarts, "restart"), (n_corrections, "correction")
    said = [wording.plural(count, noun) for count, noun in counts if count]
    if not said:
        return ""
    return f"The run had {' and '.join(said)}{' of its marker codes' * bool(n_corrections)}."
