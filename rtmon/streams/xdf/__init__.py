"""The constants of XDF 1.0 (github.com/sccn/xdf), and what rtmon adds to a file's header."""

import json
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from enum import IntEnum
from functools import lru_cache
from typing import Any, Self

import numpy as np

from rtmon import __version__
from rtmon.errors import InputError
from rtmon.paradigm import Paradigm
from rtmon.status import Identity
from rtmon.streams.header import element, number_in, parse_xml, text_in, to_xml

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_FORMAT = 1


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


@lru_cache
def stamped_sample(dtype: np.dtype[Any], n_channels: int) -> np.dtype[Any]:
    """How a numeric sample is stored when it has a timestamp of its own."""
    values = ("values", dtype, (n_channels,))
    return np.dtype([("stamp_bytes", "u1"), ("timestamp", "<f8"), values])


@dataclass(frozen=True)
class Provenance:
    """What a file that rtmon wrote says about its run."""

    paradigm: Paradigm
    monitored: bool  # recorded live: the file's order is the order that the engine saw
    unix_offset: float = 0.0  # the recorder's LSL clock minus Unix time
    run: str = ""  # the same in all parts of one recording; older files have none
    identity: Identity = field(default_factory=Identity)

    def to_xml(self) -> str:
        now = datetime.now().astimezone().strftime("%Y-%m-%dT%H:%M:%S%z")
        info = element("info", version="1.0", datetime=now)
        info.append(
            element(
                "rtmon",
                format=_FORMAT,
                version=__version__,
                monitored=int(self.monitored),
                unix_offset=self.unix_offset,
                run=self.run,
                paradigm=json.dumps(self.paradigm.without_name_file().to_dict()),
                **{key: value for key, value in asdict(self.identity).items() if value},
            )
        )
        return to_xml(info)

    @classmethod
    def parse(cls, xml: str, origin: str) -> Self | None:
        """`None` for another program's header, or a damaged one."""
        try:
            info = parse_xml(xml)
        except InputError:
            return None
        if (own := info.find("rtmon")) is None:
            return None
        if number_in(own, "format") > _FORMAT:
            raise InputError(
                f"{origin} has format {text_in(own, 'format')}; this rtmon reads format "
                f"{_FORMAT}. Upgrade rtmon."
            )
        try:
            settings = dict(json.loads(text_in(own, "paradigm")))
        except (ValueError, TypeError, RecursionError):
            return None
        paradigm = Paradigm.from_dict(settings, f"The paradigm in {origin}")
        monitored = text_in(own, "monitored") == "1"
        named: dict[str, Any] = {f.name: text_in(own, f.name) or None for f in fields(Identity)}
        named["simulated"] = bool(named["simulated"])
        if monitored:  # older files have the time at which they were begun
            named["started_at"] = _iso(named["started_at"]) or _iso(text_in(info, "datetime"))
        unix_offset, run = number_in(own, "unix_offset"), text_in(own, "run")
        return cls(paradigm, monitored, unix_offset, run, Identity(**named))


def _iso(text: str | None) -> str | None:
    try:
        return datetime.fromisoformat(text or "").isoformat()
    except ValueError:
        return None
