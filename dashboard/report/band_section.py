"""The report's account of the EEG bands that wax and wane with breathing."""

from collections.abc import Iterator
from operator import attrgetter

from breathsync.dashboard.figures.cycle_figures import spectrum_plots
from breathsync.dashboard.figures.plots import Plot
from breathsync.dashboard.figures.scalp import UNKNOWN, ScalpMap, Spot, phase_spot, shade
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.number_text import BLANK, counted, p_text
from breathsync.dashboard.words.paced_text import named_modulations
from breathsync.dsp.eeg_bands import band_of, edges_hz
from breathsync.dsp.stages.findings import DERIVED, electrode_of
from breathsync.dsp.whole.band_modulation import BandModulation, BandResult
from breathsync.dsp.whole.paced_results import PacedResults

WHAT_REMAINS = (
    "Blinks and bursts of muscle were left out, and the mean heartbeat was subtracted wherever its beats could be "
    "found. What the eyes, muscle or the heartbeat could explain is set aside, and is no finding. Electrodes that move "
    "with the chest, and the brain's own answer to a blink, may remain."
)
_MOST_BLOCKS, _MOST_ROWS = 6, 24


def shown_blocks(paced: PacedResults) -> dict[str, BandModulation]:
    """Return the blocks with most findings, in their order."""
    blocks = {name: modulation for name, modulation in named_modulations(paced).items() if modulation.tested}
    most = sorted(blocks, key=lambda name: -len(blocks[name].found))[:_MOST_BLOCKS]
    return {name: modulation for name, modulation in blocks.items() if name in most}


def _phase(paced: PacedResults, result: BandResult) -> str:
    """Breathing that is derived from the ECG may be either way up."""
    return BLANK if paced.whole.view.breathing_source == DERIVED else f"{result.modulation.phase_deg:.0f}°"


def table(paced: PacedResults) -> list[list[list[str]]]:
    """Return a table of the findings, and one of what was set aside. An empty one is left out."""
    blocks, tables = named_modulations(paced), []
    for title, chosen in (("Deepest findings", attrgetter("found")), ("Set aside", attrgetter("set_aside"))):
        rows = [
            [
                *([name] if len(blocks) > 1 else []),
                sentences.pair_title(pair),
                f"±{result.modulation.depth:.0%}",
                _phase(paced, result),
                f"{result.test.gamma:.2f}",
                p_text(result.test.p_corrected),
                *([result.caution] if result.caution else []),
            ]
            for name, block in blocks.items()
            for pair, result in [*chosen(block).items()][: max(_MOST_ROWS // len(blocks), 3)]
        ]
        if rows:
            heading = [*(["Block"] if len(blocks) > 1 else []), title, "Depth", "Highest at", "γ", "Corrected p", "Why"]
            tables.append([heading[: len(rows[0])], *rows])
    return tables


def pictures(paced: PacedResults) -> list[Plot]:
    drawn = []
    for name, block in shown_blocks(paced).items():
        found = [*dict.fromkeys(map(electrode_of, block.found))]
        labels = found or [*dict.fromkeys(map(electrode_of, block.results))]
        which = ", ".join(found) if 0 < len(found) <= 6 else f"{counted(len(labels), 'electrode')}"
        title = " · ".join(filter(None, (name, f"{which} with a finding" if len(found) > 6 else which)))
        drawn.append((title, *block.picture(labels)))
    return spectrum_plots(drawn)


def maps(paced: PacedResults) -> Iterator[ScalpMap]:
    """Yield each band's depth, and its phase where it has a finding. Of several blocks, only those with one."""
    for name, block in shown_blocks(paced).items():
        for band in paced.whole.view.bands:
            own = {electrode_of(pair): result for pair, result in block.results.items() if band_of(pair) == band}
            found = {
                label: result for label, result in own.items() if isinstance(result, BandResult) and result.significant
            }
            if (name and not found) or not any(isinstance(result, BandResult) for result in own.values()):
                continue
            title = "{}, {:g}–{:g} Hz".format(sentences.band_title(band), *edges_hz(band)) if band.isalpha() else band
            depths = {
                label: Spot(f"{result.modulation.depth:.0%}", shade(result.modulation.depth), ringed=result.significant)
                if isinstance(result, BandResult)
                else UNKNOWN
                for label, result in own.items()
            }
            where = f" ({name})" if name else ""
            yield ScalpMap(f"{title}: depth{where}", "Ringed where it is a finding.", depths)
            if found and paced.whole.view.breathing_source != DERIVED:
                phases = {
                    label: phase_spot(found[label].modulation.phase_deg if label in found else None) for label in own
                }
                yield ScalpMap(f"{title}: phase{where}", sentences.PHASE_KEY, phases)
