"""The two processes of display.py: python display_processes.py monitor|window …

They run with any release's `rtmon` on the path, and so use only what all releases have.
Each prints lines of JSON.
"""

import json
import sys
import time

HEAD_START_TRIALS = 100
SIZE = 1600, 900
PATIENCE_S = 30.0


def report(**figures: object) -> None:
    print(json.dumps(figures), flush=True)


def monitor() -> None:
    """Broadcast a simulated subject at real speed until a line comes in, then fall silent."""
    from threading import Thread

    from rtmon import Chunk, Monitor, Paradigm
    from rtmon.outputs.broadcast import Broadcaster, RunView
    from rtmon.simulation.subject import SimulatedSubject

    paradigm = Paradigm.load("p3")
    subject = SimulatedSubject(paradigm, n_channels=128, rate=500.0)
    engine = Monitor(paradigm, subject.channels, subject.rate)
    items = subject.stream(chunk_s=0.01)
    while len(engine.trials) < HEAD_START_TRIALS:
        engine.push(next(items))
    broadcaster = Broadcaster("tcp://127.0.0.1:*")
    report(address=broadcaster.address)
    run = RunView("running", "benchmark", paradigm, signal_age_s=0.0, monitor=engine)
    listener = Thread(target=sys.stdin.readline, daemon=True)
    listener.start()
    costs_s, origin = [], time.monotonic() - engine.elapsed_s
    while listener.is_alive():
        if isinstance(item := next(items), Chunk):
            time.sleep(max(origin + item.timestamps[-1] - time.monotonic(), 0))
        for trial in engine.push(item):
            broadcaster.trial(trial)
        before = time.thread_time()
        broadcaster.tick(run)
        if broadcaster.has_viewer:
            costs_s.append(time.thread_time() - before)
    report(costs_s=costs_s)
    sys.stdin.read()


def window(address: str, seconds: str, *states: str) -> None:
    """Measure for `seconds` in each of `states`: the keys that lead to it, "pointer" or "lost"."""
    from PySide6.QtCore import QEventLoop, QTimer
    from PySide6.QtOpenGL import QOpenGLWindow

    from rtmon.display import app

    def spin(duration_s: float) -> None:
        loop = QEventLoop()
        QTimer.singleShot(round(1000 * duration_s), loop.quit)
        loop.exec()

    def spin_until(condition) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            if time.monotonic() > deadline:
                sys.exit(f"The window did not show what was awaited within {PATIENCE_S:g} s.")
            spin(0.02)

    def move_pointer() -> None:
        screen.point((100 + 200 * time.monotonic() % 400, 160))
        canvas.update()

    def header() -> list[str]:
        return [label.text for label in screen.sketches["header"].layers[0].labels]

    application = app.start_qt()
    screen = app.Screen(app.Link(address), app.Choices())
    frame = app.show(screen, SIZE)
    (canvas,) = (one for one in application.allWindows() if isinstance(one, QOpenGLWindow))
    spin_until(lambda: screen.link.run.is_whole and canvas.n_frames)
    pointer = QTimer(interval=10, timeout=move_pointer)
    for state in states:
        if state == "lost":
            spin_until(lambda: "MONITOR LOST" in header())
            report(delay_s=time.monotonic() - screen.link.heard_at)
            continue
        if state == "pointer":
            pointer.start()
        else:
            for key in state:
                screen.press(key)
        spin(1)
        n_frames, wall_s, cpu_s = canvas.n_frames, time.monotonic(), time.process_time()
        spin(float(seconds))
        report(
            n_frames=canvas.n_frames - n_frames,
            wall_s=time.monotonic() - wall_s,
            cpu_s=time.process_time() - cpu_s,
        )
        pointer.stop()
        screen.point(None)
    frame.close()


if __name__ == "__main__":
    {"monitor": monitor, "window": window}[sys.argv[1]](*sys.argv[2:])
