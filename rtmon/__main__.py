"""The entry point, which is ready for Ctrl-C before anything is imported."""

import gc
import signal
import sys
from types import FrameType

_INTERRUPTED = 130


def main() -> None:
    was_interrupted = False

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    try:
        from rtmon import cli

        cli.main()
    except (KeyboardInterrupt, Exception):
        if not was_interrupted:  # a library that is interrupted while it loads raises anything
            raise
        sys.exit(_INTERRUPTED)
    finally:
        gc.freeze()  # or Python would spend half a second on taking the libraries apart


if __name__ == "__main__":
    main()
