"""Loading liblsl, which reads its settings once, before its first use."""

import os
from functools import cache
from pathlib import Path
from typing import Any

from rtmon.errors import InputError
from rtmon.storage import CONFIGS

LOOPBACK_SETTINGS = CONFIGS / "lsl-loopback.cfg"
_SETTINGS_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


def confine_to_loopback() -> None:
    """Keep all LSL traffic of this process and its children on this computer."""
    os.environ["LSLAPICFG"] = str(LOOPBACK_SETTINGS)
    # Settings given as text outrank every file, and need no path that liblsl can open.
    load_pylsl().set_config_content(LOOPBACK_SETTINGS.read_text(encoding="utf-8"))


@cache
def load_pylsl() -> Any:
    """The `pylsl` module."""
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(
            f"The LSL library could not be loaded: {str(error).splitlines()[0].rstrip('.')}. "
            "Run `pip install --force-reinstall pylsl`, or install liblsl and set PYLSL_LIB to "
            "its path. Replay and analysis work without it."
        ) from None
    named = os.environ.get("LSLAPICFG")
    if named and not Path(named).is_file():
        raise InputError(
            f"LSLAPICFG names {named}, which does not exist, so LSL would ignore it and use the "
            "whole network. Correct the path or unset the variable."
        )
    if not named and not any(Path(name).expanduser().is_file() for name in _SETTINGS_FILES):
        pylsl.set_config_content("[log]\nlevel = -3\n")  # its log would tear the terminal view
    return pylsl
