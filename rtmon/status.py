"""The state of a run at one moment. `None` stands for a value that cannot be given yet."""

from dataclasses import asdict, dataclass, field
from typing import Literal, TypeAlias

from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.errors import InputError
from rtmon.events import CommandName, Marker, Role, Trial
from rtmon.paradigm import Paradigm

Verdict: TypeAlias = Literal["detected", "not-detected", "insufficient-data"]
Finding: TypeAlias = Literal["component", "other-difference", "artefact"]
ChannelState: TypeAlias = Literal[
    "good", "flat", "saturated", "noisy", "line-noise", "uncorrelated", "bridged", "excluded"
]
Phase: TypeAlias = Literal["fitting", "running", "paused"]
Grade: TypeAlias = Literal["good", "fair", "poor"]


@dataclass(frozen=True)
class Identity:
    """Whose run it is, as the operator typed it. `started_at` is ISO 8601, with its offset."""

    subject: str | None = None
    session: str | None = None
    operator: str | None = None
    started_at: str | None = None
    simulated: bool = False  # the EEG is a demo's

    def check_against(self, own: "Identity") -> None:
        """Refuse flags that contradict what a resumed run or visit was begun with."""
        for key, value in asdict(self).items():
            if value and value != getattr(own, key):
                raise InputError(
                    f"--resume keeps the {key}, which is {getattr(own, key) or 'not given'}. "
                    f"Leave out --{key}; `rtmon replay` can set it afterwards."
                )


@dataclass(frozen=True)
class LogEntry:
    """One of the operator's commands."""

    time_s: float  # from the first sample, like a trial's onset
    at: str | None  # the time of day, in ISO 8601
    command: CommandName
    text: str  # the note, the channel, the new codes, or what a restart discarded


@dataclass(frozen=True)
class CodeStatus:
    """One marker code as it has come, and what the paradigm makes of it."""

    code: str
    count: int
    median_interval_s: float | None  # between its last few markers
    roles: dict[str, Role]  # by contrast
    meaning: str  # its conditions' names, or "response", "other" or "unknown"


@dataclass(frozen=True)
class Contact:
    """One EEG electrode over the last second, for fitting the cap."""

    channel: str
    grade: Grade
    fault: ChannelState | None  # what makes it poor
    noise_uv: float | None  # the RMS of what no other channel shares, without slow waves
    mains_uv: float | None  # the amplitude, apart from what all channels share
    impedance_kohm: float | None


@dataclass(frozen=True)
class Contacts:
    """The whole cap. It is empty until a second has come without a gap."""

    contacts: tuple[Contact, ...] = ()
    mains_uv: float | None = None  # the median
    mains_hz: float | None = None


@dataclass(frozen=True)
class Alert:
    """A `Problem` with its times, in seconds of signal. It is active until `cleared_at` is set."""

    key: str
    level: Literal["warning", "error"]
    message: str
    remedy: str
    raised_at: float
    cleared_at: float | None = None


@dataclass(frozen=True)
class ConditionStatus:
    """Counts and measures of one side of a contrast, in the contrast's region and window."""

    name: str
    n_seen: int
    n_kept: int
    n_planned: int | None
    rejected_by_cause: dict[str, int]
    rejected_by_channel: dict[str, int]
    amplitude_uv: float | None
    sme_uv: float | None
    area_latency_ms: float | None
    area_latency_sme_ms: float | None
    split_half: float | None
    plus_minus_rms_uv: float | None


@dataclass(frozen=True)
class PartStatus:
    """A stretch of the run, to show a response that comes and goes. It is no test."""

    first_trial: int
    last_trial: int
    n_target: int
    n_control: int
    amplitude_uv: float | None
    sme_uv: float | None


@dataclass(frozen=True)
class ContrastStatus:
    """One contrast. Amplitudes are target minus control; `n_target` and `n_control` are kept."""

    name: str
    window: tuple[float, float]  # s after the stimulus
    region: tuple[str, ...]  # empty where the cap has none of the contrast's channels
    n_trials: int  # kept or not
    n_planned: int | None
    n_target: int
    n_control: int
    amplitude_uv: float | None
    sme_uv: float | None
    verdict: Verdict
    explanation: str  # the verdict in plain words, with its caveats
    detected_at_trial: int | None
    detected_by: Literal["sequential", "final"] | None
    log10_evidence: float
    log10_threshold: float
    final_p: float | None
    final_alpha: float
    rules_out_uv: float | None  # with "not-detected": a larger effect is ruled out at 95%
    trials_needed: int | None
    target: ConditionStatus
    control: ConditionStatus
    finding: Finding | None = None  # what a difference is; an artefact is never "detected"
    component: str | None = None  # the label of the one that is sought, such as "P3b"
    finding_latency_ms: float | None = None  # when and where the finding is clearest
    finding_channel: str | None = None
    artefact: str | None = None  # its likely source
    is_concluded: bool = False  # whether the final test is spent
    trials_to_make_up: int = 0  # usable ones, after a run that lost too many
    parts: tuple[PartStatus, ...] = ()
    n_paused: int = 0  # of `n_trials`; they count neither as lost nor towards the plan
    has_control: bool = True  # without one, the target is measured and nothing is tested
    caveats: tuple[str, ...] = ()  # of a finding, in a few words each; `explanation` has them whole

    @property
    def n_counted(self) -> int:
        """The trials that count towards the plan, kept or not."""
        return self.n_trials - self.n_paused


@dataclass(frozen=True)
class SensoryStatus:
    """The positive control: the early response (P1/N1) over all trials."""

    verdict: Verdict
    n_trials: int
    log10_evidence: float
    log10_threshold: float
    n1_amplitude_uv: float | None = None  # in the sensory channels, as the live filter leaves it
    n1_latency_ms: float | None = None
    lost_at_s: float | None = None  # from when a response that was found has been missing
    artefact: str | None = None  # what it cannot be told from
    explanation: str = ""
    applies: bool = True  # not where the markers are responses


@dataclass(frozen=True)
class TimingStatus:
    """How well samples and markers kept time."""

    nominal_rate_hz: float
    true_rate_hz: float | None
    jitter_ms: float | None
    n_gaps: int
    lost_s: float
    lag_ms: float | None  # live runs: the age of the newest sample when it arrived
    n_markers: int
    n_duplicates: int
    unknown_markers: dict[str, int]
    median_interval_s: float | None
    stimulus_delay_ms: float | None
    stimulus_jitter_ms: float | None


@dataclass(frozen=True)
class Status:
    """Everything about a run that is not an array: `dataclasses.asdict` gives valid JSON."""

    elapsed_s: float  # of signal, without gaps
    contrasts: tuple[ContrastStatus, ...]
    sensory: SensoryStatus
    channel_states: dict[str, ChannelState]  # every EEG channel, in order
    bad_channels: tuple[str, ...]  # bad now; after a run, at its last stimulus
    bad_seconds: dict[
        str, float
    ]  # for how long each channel has been bad; after a run, during its stimuli
    reference: str  # in words
    n_blinks: int
    blink_correction: bool  # in force now
    timing: TimingStatus
    alerts: tuple[Alert, ...]  # in the order raised, cleared ones included
    notes: tuple[str, ...]  # what was assumed about the input
    other_conditions: tuple[ConditionStatus, ...] = ()  # those in no contrast: counts only
    phase: Phase = "running"
    log: tuple[LogEntry, ...] = ()
    n_restarts: int = 0
    marker_codes: tuple[CodeStatus, ...] = ()  # the commonest first
    checks_channels: bool = True  # or else every channel passes for good


@dataclass(frozen=True)
class Average:
    """One condition's kept trials in µV. NaN where there are too few trials or no region."""

    n: int
    mean: Floats  # (EEG channels, times)
    sem: Floats  # (EEG channels, times)
    region_mean: Floats  # (times,)
    region_sem: Floats  # (times,)
    plus_minus: Floats  # (times,): every other trial inverted, which leaves the noise
    realigned: Floats  # (times,): trials shifted so that their latencies meet at the median


@dataclass(frozen=True)
class Waveforms:
    """One contrast's arrays."""

    contrast: str
    times: Floats  # (times,) s after the stimulus, at the signal's rate
    target: Average
    control: Average
    trial_times: Floats  # (points,): a coarser grid, for single trials
    single_trials: Floats  # (trials, points) in the region; row i is trial i + 1, NaN if rejected
    log10_evidence: Floats  # (trials,) after each trial


@dataclass(frozen=True)
class Results:
    """A whole run."""

    paradigm: Paradigm
    channels: Channels
    rate: float
    source: str  # the file's or the stream's name
    trials: tuple[Trial, ...]
    status: Status
    waveforms: tuple[Waveforms, ...]  # in the order of `status.contrasts`
    other_averages: dict[str, Average] = field(default_factory=dict)  # of conditions in no contrast
    identity: Identity = Identity()
    contacts: tuple[Contact, ...] = ()  # as they were when the fitting ended

    @property
    def averages(self) -> dict[str, Average]:
        """Every condition's average by its name, in the paradigm's order."""
        found = dict(self.other_averages)
        for contrast, waveforms in zip(self.paradigm.contrasts, self.waveforms, strict=True):
            found.setdefault(contrast.target, waveforms.target)
            found.setdefault(contrast.control, waveforms.control)
        conditions = self.paradigm.conditions
        return {name: found[name] for name, each in conditions.items() if each.codes}


@dataclass(frozen=True)
class SignalWindow:
    """The newest EEG, thinned for a screen. Times are onsets, like a trial's."""

    data: Floats  # (EEG channels, samples), without a gap; a raw one has the EOG after them
    start: float
    rate: float
    next: int  # the sample from which to ask next
    markers: tuple[Marker, ...]  # those that arrived meanwhile, with onsets for timestamps
