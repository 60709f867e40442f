"""eLORETA's results, of one person or a cohort, as files and as a part of the report."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtmon.analysis.sources.figures import role_courses, source_maps
from rtmon.analysis.sources.head.space import SourceSpace
from rtmon.analysis.sources.inverse.eloreta import effect
from rtmon.analysis.sources.regions import LOBE_OF_REGION, LOBES, REGIONS, with_lobe
from rtmon.analysis.sources.statistics import Cluster, Inference
from rtmon.analysis.sources.steps import common
from rtmon.analysis.sources.trials import Span, window_mean
from rtmon.arrays import Floats, Ints
from rtmon.erp.significance import ALPHA
from rtmon.report import wording
from rtmon.report.page import Block, Callout, Table
from rtmon.storage.table_writer import write_table

_PARTS = ("early", "middle", "late")
_CLUSTERS_SHOWN = 3  # of each window, and any others that are significant
_REGIONS_SHOWN = 6
_LEAST_Z = 2.0
# Shares of the peak current. Below the first, a cluster may be only the spread of that peak.
_LEADING_SHARE = 0.5
_RIVAL_SHARE = 0.8


class _ClusterRow(NamedTuple):
    window: str
    stronger: str
    n_sources: int
    region: str
    peak: str  # of the current
    p: float
    current_share: float


@dataclass(frozen=True, eq=False)
class Findings:
    cortex: SourceSpace
    times: Floats
    current: Floats  # (sources, times) of the effect, in pA·m
    z: dict[str, Floats]  # (sources, times) by role
    region_z: dict[str, Floats]  # (68, times) by role
    windows: dict[str, Span]
    tests: dict[str, Inference]  # by window
    region_test: Inference | None  # of the whole window

    def write(self, folder: Path) -> None:
        common.write_estimate(folder, common.CURRENT, self.cortex, self.current, self.times)
        for role, values in self.z.items():
            common.write_estimate(folder, f"sources-{role}", self.cortex, values, self.times)
        for name, test in self.tests.items():
            maps = np.c_[test.statistic, test.q, test.signs]
            common.write_estimate(folder, f"sources-test-{name}", self.cortex, maps)
        columns = self._region_columns()
        write_table(folder / "rois.tsv", list(columns), zip(*columns.values(), strict=True))
        courses = (
            (role, time, *values)
            for role, course in self.region_z.items()
            for time, values in zip(self.times, course.T, strict=True)
        )
        write_table(folder / "roi-courses.tsv", ("role", "time", *REGIONS), courses)
        write_table(folder / "source-clusters.tsv", _ClusterRow._fields, self._clusters())

    def summary(self) -> dict[str, Any]:
        return {
            "windows": self.windows,
            "strongest_regions": [REGIONS[region] for region in self._strongest()],
            "clusters": [row._asdict() for row in self._clusters()],
            "n_sources_fdr": self._discoveries(),
        }

    def finding(self) -> str:
        return " ".join([f"{self._verdict()}.", *self._place()])

    def blocks(self) -> list[Block]:
        what = "Target minus control" if "control" in self.z else "The target"
        current = {self._title(name): self._shown(self.current, name) for name in self.windows}
        return [
            Callout(
                self._verdict(),
                " ".join(self._place()),
                "good" if self.tests["whole"].significant else "neutral",
            ),
            source_maps(
                current,
                "Current (pA·m)",
                f"{what}: the magnitude of the current, which places a response. The first three "
                "windows lie around the 25, 50 and 75% area latencies. Colour alone is no test.",
            ),
            source_maps(
                {self._title(name): self._shown(effect(self.z), name) for name in self.windows},
                "z",
                "The same in SDs of noise. z is high wherever the noise is low, so it shows how "
                "clear a response is, and not where.",
                _LEAST_Z,
            ),
            *self._region_blocks(),
            *self._test_blocks(),
        ]

    def _verdict(self) -> str:
        whole, span = self.tests["whole"], wording.milliseconds(self.windows["whole"])
        if 1 / whole.draws > ALPHA:
            return common.verdict(whole, "cluster")
        p = wording.p_statement(whole.smallest_p)
        other = "the controls'" if "control" in self.z else "noise"
        differs = "differs" if whole.significant else "does not differ significantly"
        return f"From {span}, the targets' current {differs} from {other} (cluster test, {p})"

    def _place(self) -> list[str]:
        """Sentences on where the current peaks, if there is an effect to place."""
        whole, current = self.tests["whole"], self._mean(self.current, "whole")
        if not whole.significant:
            return []
        peak = self.cortex.peak(current)
        if not whole.supports(peak):
            where = self.cortex.locate(peak)
            return [f"It cannot be placed: its peak, {where}, is within the noise there."]
        what = "Their whole response, sensory and motor parts included,"
        if "control" in self.z:
            stronger = "targets" if current[peak] > 0 else "controls"
            what = f"The difference, with more current for the {stronger},"
        sentences = [f"{what} peaks {self.cortex.place(peak)}."]
        if not any(peak in cluster.members for cluster in whole.significant):
            sentences.append("That peak lies outside the significant clusters.")
        sizes = np.nan_to_num(np.abs(self.cortex.region_peaks(current) / current[peak]))
        if (region := self.cortex.regions[peak]) >= 0:
            sizes[LOBE_OF_REGION[region] == LOBE_OF_REGION] = 0
        if sizes.max() >= _RIVAL_SHARE:
            rival = with_lobe(REGIONS[sizes.argmax()])
            sentences.append(f"It reaches {sizes.max():.0%} of that in {rival}.")
        return sentences

    def _test_blocks(self) -> list[Block]:
        fdr = ", ".join(f"{count} ({name})" for name, count in self._discoveries().items())
        rows = self._clusters()
        leading = [row for row in rows if row.current_share >= _LEADING_SHARE]
        blocks: list[Block] = [
            Table(
                ("Window", "Stronger in", "Sources", "Mostly in", "Peak in", "p", "Of the peak"),
                [
                    (*row[:-2], wording.p_value(row.p), f"{row.current_share:.0%}")
                    for row in leading
                ],
                "The largest clusters in which the current reaches half its peak. Each p is "
                "corrected within its window.",
            ),
            "A cluster shows that there is an effect, not where it arises. Sources that pass a "
            f"false discovery rate of 5%, by window: {fdr}.",
        ]
        if weak := sum(row.p <= ALPHA for row in rows if row not in leading):
            blocks.append(
                f"Only in source-clusters.tsv: {wording.plural(weak, 'cluster')} with p ≤ 0.05 "
                "and under half the peak current, which its spread could explain."
            )
        maps = {}
        for name, test in self.tests.items():
            shown = [c.members for c in test.significant if self._share(c, name) >= _LEADING_SHARE]
            if shown:
                inside = np.isin(np.arange(len(self.cortex)), np.concatenate(shown))
                maps[self._title(name)] = self.cortex, test.statistic * inside
        if maps:
            blocks.append(
                source_maps(maps, "Test statistic", "The table's clusters with p ≤ 0.05.")
            )
        return blocks

    def _region_blocks(self) -> list[Block]:
        columns, shown = self._region_columns(), self._strongest()
        if not len(shown):
            return []
        panels = {
            REGIONS[region]: {role: z[region] for role, z in self.region_z.items()}
            for region in shown
        }
        names = ("z", *(f"z_{part}" for part in _PARTS))
        rows = [
            (
                REGIONS[region],
                wording.number(columns["current"][region], ".1f"),
                *(wording.number(columns[name][region]) for name in names),
                wording.p_value(columns["q"][region]),
            )
            for region in shown
        ]
        caption = "The six regions with the largest current in the whole window, which is grey."
        return [
            role_courses(panels, self.times, self.windows["whole"], "z", caption),
            Table(
                ("Region", "Current (pA·m)", "z", "z, early", "z, middle", "z, late", "q"),
                rows,
                "The current is that of the region's strongest source. rois.tsv has all 68.",
            ),
        ]

    def _region_columns(self) -> dict[str, Any]:
        missing = np.full(len(REGIONS), np.nan)
        z, test = effect(self.region_z), self.region_test
        known = np.isfinite(z[:, 0])
        return {
            "roi": REGIONS,
            "z": self._mean(z, "whole"),
            **{f"z_{part}": self._mean(z, part) for part in _PARTS},
            **{
                f"z_{role}": self._mean(self.region_z[role], "whole")
                if role in self.region_z
                else missing
                for role in common.ROLES
            },
            "p": np.where(known, test.p, np.nan) if test else missing,
            "q": np.where(known, test.q, np.nan) if test else missing,
            "lobe": [LOBES[lobe] for lobe in LOBE_OF_REGION],
            "current": self.cortex.region_peaks(self._mean(self.current, "whole")),
        }

    def _clusters(self) -> list[_ClusterRow]:
        """In each window the significant ones first, and those by their current."""
        weaker = "control" if "control" in self.z else "noise"
        rows = []
        for window, test in self.tests.items():
            current = self._mean(self.current, window)
            significant = sorted(test.significant, key=lambda c: -self._share(c, window))
            for cluster in (*significant, *test.clusters[len(significant) : _CLUSTERS_SHOWN]):
                ((most, _),) = Counter(self.cortex.regions[cluster.members]).most_common(1)
                peak = cluster.members[np.argmax(cluster.sign * current[cluster.members])]
                rows.append(
                    _ClusterRow(
                        window,
                        "target" if cluster.sign > 0 else weaker,
                        len(cluster.members),
                        REGIONS[most] if most >= 0 else "unnamed",
                        self.cortex.region_name(peak),
                        cluster.p,
                        self._share(cluster, window),
                    )
                )
        return rows

    def _share(self, cluster: Cluster, window: str) -> float:
        """The cluster's largest current, over that of the whole cortex."""
        sizes = np.abs(self._mean(self.current, window))
        return float(np.nanmax(sizes[cluster.members]) / (np.nanmax(sizes) or 1.0))

    def _discoveries(self) -> dict[str, int]:
        return {name: int(np.sum(test.q <= ALPHA)) for name, test in self.tests.items()}

    def _strongest(self) -> Ints:
        sizes = np.abs(self.cortex.region_peaks(self._mean(self.current, "whole")))
        return np.argsort(-sizes)[: min(_REGIONS_SHOWN, np.isfinite(sizes).sum())]

    def _mean(self, values: Floats, window: str) -> Floats:
        return window_mean(values, self.times, self.windows[window])

    def _shown(self, values: Floats, window: str) -> tuple[SourceSpace, Floats]:
        return self.cortex, self._mean(values, window)

    def _title(self, window: str) -> str:
        return f"{window.capitalize()}\n{wording.milliseconds(self.windows[window])}"
