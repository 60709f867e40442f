"""A simulated subject, sent over LSL on this computer and monitored like any other."""

import math
import secrets
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from threading import Event

from rtmon.errors import InputError
from rtmon.limits import check_seconds
from rtmon.outputs.broadcast import Broadcaster
from rtmon.outputs.sender import send
from rtmon.paradigm import Paradigm
from rtmon.paradigm.battery import Battery
from rtmon.paradigm.sections import Acquisition
from rtmon.report.console import say
from rtmon.runs.live import LiveRun
from rtmon.runs.presenting import sounding
from rtmon.runs.session import Outputs, Session, holding_folder
from rtmon.runs.simulate import send_listener
from rtmon.runs.visit import Assessment, Visit
from rtmon.simulation.subject import Mix, SimulatedListener, SimulatedSubject
from rtmon.status import Identity
from rtmon.streams.liblsl import confine_to_loopback

_ANY_PORT = "tcp://127.0.0.1:*"
_PACKET_S = 0.1  # as simulated; the sender cuts them finer
_CONNECT_S = 60.0
_VISIT_CHANNELS = 19  # as a bedside cap has
_WINDOW_EXIT_S = 5.0


def run_demo(
    paradigm: Paradigm,
    outputs: Outputs,
    seconds: float | None,
    stop: Event,
    mix: Mix | None = None,
    identity: Identity | None = None,
) -> Session:
    """Run for `seconds`, or else for the paradigm's planned trials, or until the window closes."""
    check_seconds(seconds)
    confine_to_loopback()
    name = f"rtmon-demo-{secrets.token_hex(4)}"
    # Whatever the paradigm says about an amplifier is not true of this one.
    acquisition = Acquisition(eeg_stream=name, marker_stream=f"{name}-markers")
    paradigm = paradigm.model_copy(update={"acquisition": acquisition})
    subject = SimulatedSubject(paradigm, mix=mix)
    identity = replace(identity or Identity(), simulated=True)
    session = Session(paradigm, "demo", replace(outputs, publish=_free_address(outputs)), identity)
    with ExitStack() as held, session, ThreadPoolExecutor(1) as pool:
        held.callback(_close_window, session)
        assert session.broadcaster
        say(f"A simulated subject, published on {session.broadcaster.address}. Ctrl-C ends.")
        items = subject.stream(None if seconds else subject.planned_s, _PACKET_S)
        done = Event()
        sending = pool.submit(
            send, items, subject.channels, subject.rate, name, wait_s=_CONNECT_S, stop=done
        )

        def is_over() -> bool:
            return sending.done() or _is_closed(session)

        try:
            LiveRun(session, stop, seconds=seconds, until=is_over).run()
        finally:
            done.set()
        sending.result()
    return session


def run_demo_visit(
    battery: Battery,
    outputs: Outputs,
    seconds: float | None,
    stop: Event,
    mix: Mix,
    identity: Identity,
) -> Assessment:
    """Assess a simulated patient, who hears the markers of what is presented."""
    check_seconds(seconds)
    confine_to_loopback()
    name = f"rtmon-demo-{secrets.token_hex(4)}"
    battery = battery.model_copy(update={"acquisition": Acquisition()})
    identity = replace(identity, subject=identity.subject or "simulated", simulated=True)
    visit = Visit.plan(battery, identity, {"eeg_stream": name})
    listener = SimulatedListener([step.paradigm for step in visit.steps], _VISIT_CHANNELS, mix=mix)
    outputs = replace(outputs, publish=_free_address(outputs))
    with ExitStack() as held, ThreadPoolExecutor(1) as pool:
        try:
            presenter = held.enter_context(sounding(visit.device, visit.level_db))
        except InputError:
            presenter = held.enter_context(sounding(None, None, silent=True))
        folder = held.enter_context(holding_folder(outputs.out, "demo-visit"))
        assessment = Assessment(visit, folder, outputs, presenter, "itself", listener.attend)
        done, deadline = Event(), time.monotonic() + (seconds or math.inf)
        sending = pool.submit(send_listener, listener, name, presenter.stream_name, done)

        def is_over() -> bool:
            is_closed = _is_closed(assessment.sessions[0])
            return sending.done() or is_closed or time.monotonic() > deadline

        say("A simulated patient.")
        try:
            assessment.run(stop, is_over)
        finally:
            done.set()
            for session in assessment.sessions[:1]:
                _close_window(session)
        sending.result()
    return assessment


def _free_address(outputs: Outputs) -> str | None:
    """The default port may be taken, which is no reason not to show a demo."""
    if outputs.publish:
        return outputs.publish
    try:
        Broadcaster().close(None)
    except InputError:
        return _ANY_PORT
    return None


def _is_closed(session: Session) -> bool:
    return session.window is not None and session.window.poll() == 0


def _close_window(session: Session) -> None:
    if window := session.window:
        window.terminate()
        try:
            window.wait(_WINDOW_EXIT_S)
        except subprocess.TimeoutExpired:
            window.kill()
            window.wait()
