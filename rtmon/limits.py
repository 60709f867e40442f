"""Limits on input, set well above real use. docs/limits.md explains them."""

from rtmon.errors import InputError

MAX_CHANNELS = 1024
MIN_RATE_HZ = 1.0
SLOWEST_EEG_HZ = 20.0  # a slower signal replays, but holds no ERP
MAX_RATE_HZ = 50_000.0
MAX_EPOCH_S = 20.0
MAX_BUFFER_VALUES = 400_000_000
MAX_MARKER_CHARACTERS = 4096
MAX_LABEL_CHARACTERS = 100
MAX_NOTE_CHARACTERS = 2000
MAX_MARKERS_PER_S = 200
MAX_WAITING_MARKERS = 100_000
MAX_MARKER_DELAY_S = 10.0
MAX_TEXT_BYTES = 64 * 2**20
MAX_XDF_CHUNK_BYTES = 256 * 2**20
MAX_XDF_STREAMS = 256


def check_signal(n_channels: int, rate: float) -> None:
    """Refuse a signal whose shape rtmon cannot carry."""
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise InputError(
            f"The signal has {n_channels} channels; rtmon takes 1 to {MAX_CHANNELS}. "
            "Check that this is the EEG, or send fewer channels."
        )
    if not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
        raise InputError(
            f"The signal's rate is {rate:g} Hz; rtmon takes {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz. "
            "Check that this is the EEG, or change the amplifier's rate."
        )


def check_seconds(seconds: float | None) -> None:
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds must be above 0, not {seconds:g}. Leave it out to run on.")
