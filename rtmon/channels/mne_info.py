"""Handing channels to MNE, which counts in volts, and writing MNE's objects as FIF files."""

import re
from copy import copy
from pathlib import Path
from typing import Any

import mne

from rtmon.channels import Channels
from rtmon.channels.sites import fiducials
from rtmon.storage.folder import atomically

VOLTS_PER_UV = 1e-6
_MNE_TYPES = {"eeg": "eeg", "eog": "eog", "trigger": "stim", "misc": "misc"}
# MNE reads references to a control character as nothing. The first fills the 15 ASCII characters
# that FIF has for a channel, so that the name is also stored as text; the second has that decoded.
_CHANNEL_PREFIX = "&#0000000000001;&#000001;"


def make_info(channels: Channels, rate: float) -> mne.Info:
    """MNE's description of these channels, with the positions that are known."""
    types = [_MNE_TYPES[kind] for kind in channels.kinds]
    info = mne.create_info(list(channels.names), rate, types, verbose="error")
    placed = [row for row in channels.rows("eeg") if channels.positioned[row]]
    if placed:
        montage = mne.channels.make_dig_montage(
            {channels.names[row]: channels.positions[row] for row in placed},
            **fiducials(),
            coord_frame="head",
        )
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def write_fif(path: Path, content: Any) -> None:
    """Write atomically, and so that MNE reads back labels in any script.

    `content` is a `Raw`, `Epochs`, `ICA`, `Forward` or a list of `Evoked`. It is not changed.
    """
    with atomically(path) as draft, mne.use_log_level("error"):
        if isinstance(content, list):
            mne.write_evokeds(draft, [_with_escaped_labels(evoked) for evoked in content])
        else:
            _with_escaped_labels(content).save(draft)


def _with_escaped_labels(original: Any) -> Any:
    escaped = copy(original)  # the samples are shared, since they may fill the memory
    if isinstance(original, mne.Forward):
        escaped["info"] = _escaped_info(original["info"])
        escaped["sol"] = original["sol"] | {"row_names": escaped.ch_names}
        return escaped
    escaped.info = _escaped_info(original.info)
    if isinstance(original, mne.Evoked):
        escaped.comment = _escape(original.comment)
    elif isinstance(original, mne.io.BaseRaw):
        codes = {code: _escape(code) for code in original.annotations.description}
        escaped.set_annotations(original.annotations.copy().rename(codes))
    elif isinstance(original, mne.preprocessing.ICA):
        escaped.ch_names = escaped.info.ch_names
    return escaped


def _escaped_info(info: mne.Info) -> mne.Info:
    names = {
        name: _CHANNEL_PREFIX + _escape(name)
        for name in info.ch_names
        if not name.isascii() or _escape(name) != name
    }
    escaped = info.copy()
    mne.rename_channels(escaped, names)
    for key in filter(info.get, ("experimenter", "description")):
        escaped[key] = _escape(info[key])
    if subject := (info.get("subject_info") or {}).get("his_id"):
        escaped["subject_info"]["his_id"] = _escape(subject)
    return escaped


def _escape(text: str) -> str:
    """FIF's text is Latin-1. MNE decodes XML's character references if they have six digits."""
    return re.sub(r"[^\x00-\xff]|&", lambda found: f"&#{ord(found[0]):06};", text)
