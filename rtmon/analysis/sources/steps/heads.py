"""The step "heads": the head model in use, against a second one."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtmon.analysis.record import paragraph
from rtmon.analysis.sources.figures import source_maps
from rtmon.analysis.sources.head.model import Head, forward_head
from rtmon.analysis.sources.head.space import SourceSpace
from rtmon.analysis.sources.steps import common
from rtmon.analysis.sources.steps.side_by_side import localise_with_both
from rtmon.analysis.sources.truth.comparison import (
    SCENARIOS,
    JointDifference,
    LeadFields,
    compare_lead_fields,
    compare_localisation,
    compare_scenarios,
    share_dipoles,
)
from rtmon.analysis.sources.truth.scores import Localisation
from rtmon.analysis.step import Outcome, Subject, UnsuitableError
from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.report import maps, wording
from rtmon.report.page import Block, Heading, Table
from rtmon.storage.table_writer import write_table

_ELECTRODES_NAMED = 3
_SAME_PERCENT = 0.05
_NO_LEAD_FIELDS = (
    "MAG% and RDM% were left out. They compare the same dipoles, and so need both heads on the "
    "cortex or on the same grid."
)


def run(subject: Subject) -> Outcome:
    options = subject.options
    if options.compare_forward is None:
        raise UnsuitableError("It runs when --compare-forward names a second head model.")
    head = common.localised(subject).head
    other = forward_head(options.compare_forward, options.anatomy)
    other = replace(other, cortex=other.cortex.named_like(head.cortex))
    parts = [localise_with_both(subject, head, other)]
    if share_dipoles(head, other):
        parts = [_lead_fields(subject, head, other), _scenarios(subject, head, other), *parts]
    else:
        parts.append(Outcome([_NO_LEAD_FIELDS]))
    parts.append(_networks(subject, head, other))
    about = f"The {other.name}, against the {head.name} that this analysis uses."
    blocks = [each for part in parts for each in part.blocks]
    compared = f"The {other.name} was compared with the head in use."
    return Outcome(
        [paragraph([about, other.cortex.caution]), *blocks],
        paragraph([compared, *(part.methods for part in parts)]),
        {key: value for part in parts for key, value in part.summary.items()},
        finding=paragraph(
            [*(part.finding for part in parts), common.bad_channel_caution(subject.trials, other)]
        ),
    )


def _lead_fields(subject: Subject, head: Head, other: Head) -> Outcome:
    fields, folder = compare_lead_fields(head, other), subject.folder
    for name, values in fields.by_dipole._asdict().items():
        common.write_estimate(folder, f"head-{name}", head.cortex, values)
    electrodes = zip(fields.channels, *fields.by_electrode, strict=True)
    write_table(folder / "head-electrodes.tsv", ("channel", "mag", "rdm"), electrodes)

    mag, rdm = ((head.cortex, values) for values in fields.by_dipole)
    summary: dict[str, Any] = {}
    rows, sentences = [], []
    for name in ("rdm", "mag"):
        by_dipole, by_electrode = (
            getattr(fields.by_dipole, name),
            getattr(fields.by_electrode, name),
        )
        own = _extremes(head.cortex, by_dipole, fields.channels, by_electrode)
        summary |= {key.format(name): value for key, value in own.items()}
        median, largest, region, _, worst = own.values()
        peak = head.cortex.peak(by_dipole)
        named = ", ".join(f"{channel} ({value:z.1f}%)" for channel, value in worst.items())
        at, where = head.cortex.coordinates(peak), head.cortex.locate(peak)
        place = f"{region} {at}" if head.cortex.regions[peak] >= 0 else at
        rows.append((name.upper(), f"{median:z.1f}%", f"{largest:z.1f}%", place, named))
        # The sign depends on which head is the second, and reads as the lesion's effect.
        sign = f", so the {other.name} is {'stronger' if largest > 0 else 'weaker'} there"
        sentences.append(
            f"{name.upper()} reaches {largest:.1f}% {where} (median {median:z.1f}%)"
            f"{sign * (name == 'mag')}. Among the electrodes it is largest at {named}."
            if abs(largest) >= _SAME_PERCENT
            else f"{name.upper()} is 0.0% at every source."
        )
    if lost := int(np.sum(np.isnan(fields.by_dipole.rdm) & head.cortex.searched)):
        sentences.append(f"{wording.plural(lost, 'source')} had no pattern in one of the models.")
    stronger = "How much stronger each dipole is at the scalp with the second head."
    blocks: list[Block] = [
        Heading("Single sources"),
        Table(
            ("", "Median", "Largest", "At", "Electrodes that differ most"),
            rows,
            "RDM is the change in pattern, and MAG in size. Positions are in the MRI's frame.",
        ),
        source_maps({"MAG": mag}, "%", stronger, 1),
        source_maps({"RDM": rdm}, "%", "How much its pattern differs: 100% is the opposite.", 1),
        *_electrode_maps(subject.trials.channels, head.find(subject.trials.channels.names), fields),
    ]
    methods = "MAG% and RDM% were computed per dipole and per electrode."
    return Outcome(blocks, methods, summary, finding=" ".join(sentences))


def _scenarios(subject: Subject, head: Head, other: Head) -> Outcome:
    results = compare_scenarios(head, other)
    columns = ("scenario", "regions", *JointDifference._fields)
    rows = [(name, ", ".join(SCENARIOS[name]), *result) for name, result in results.items()]
    write_table(subject.folder / "head-scenarios.tsv", columns, rows)
    table = Table(
        ("Scenario", "Sources", "MAG%", "RDM%", "Differs most at"),
        [
            (*about, *(wording.number(each, ".1f") for each in (mag, rdm)), channel or "")
            for *about, mag, rdm, channel in rows
        ],
        "Four dipoles at once, with moments of 4 : 2 : 3 : 3. A scenario has no result if one of "
        "its regions has no source in both heads.",
    )
    return Outcome(
        [Heading("Several sources at once"), table],
        "They were also computed for four scenarios of four simultaneous dipoles.",
        {"scenarios": [dict(zip(columns, row, strict=True)) for row in rows]},
    )


def _networks(subject: Subject, head: Head, other: Head) -> Outcome:
    heading = Heading("Simulated networks")
    if head.is_free or other.is_free:
        return Outcome([heading, "Left out. They need both heads' sources on the cortex."])
    scores = [
        (network, model, *score)
        for model, inverter in (("in use", head), ("second", other))
        for network, score in compare_localisation(
            other, inverter, seed=subject.options.seed
        ).items()
    ]
    columns = ("network", "inverted_with", *Localisation._fields)
    write_table(subject.folder / "head-localisation.tsv", columns, scores)
    table = Table(
        ("Network", "Inverted with", "Sensitivity", "Precision", "Error (mm)", "Dispersion"),
        [(*row[:2], *map(wording.number, row[2:])) for row in scores],
        "One simulation of each network on the second model, at −10 dB: what eLORETA finds "
        "within 3 cm, with either model. A network that a lesion has cut is not simulated.",
    )
    return Outcome(
        [heading, table],
        "Four networks were simulated on the second head, and localised with both.",
        {"localisation": [dict(zip(columns, row, strict=True)) for row in scores]},
    )


def _extremes(
    cortex: SourceSpace, by_dipole: Floats, channels: list[str], by_electrode: Floats
) -> dict[str, Any]:
    """By the summary's keys, with {} for the measure. A focal defect leaves the median at 0."""
    peak = cortex.peak(by_dipole)
    worst = np.argsort(-np.abs(by_electrode))[:_ELECTRODES_NAMED]
    return {
        "median_{}": float(np.nanmedian(by_dipole)),
        "max_{}": float(by_dipole[peak]),
        "max_{}_region": cortex.region_name(peak),
        "max_{}_position_mm": (1000 * cortex.positions[peak]).tolist(),
        "{}_electrodes": {channels[row]: float(by_electrode[row]) for row in worst},
    }


def _electrode_maps(channels: Channels, names: dict[str, str], fields: LeadFields) -> list[Block]:
    shared = [name for name in names if names[name] in fields.channels]
    channels = channels.pick(np.array([channels.names.index(name) for name in shared]))
    if not maps.can_map(channels):
        return []
    rows = [fields.channels.index(names[name]) for name in shared]
    values = {"MAG": fields.by_electrode.mag[rows], "RDM": fields.by_electrode.rdm[rows]}
    return [maps.scalp_maps(channels, values, "%", "The same for what each electrode sees.")]
