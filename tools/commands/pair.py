from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from breathsync.dsp.eeg_bands import parse_bands
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.limits import DAY_S
from breathsync.stream.core.wording import Wording, at_time
from breathsync.tools.commands.shared import groups, options


class Taken(StrEnum):
    """What of a channel is analysed."""

    auto = "auto"
    wave = "wave"
    beats = "beats"
    peaks = "peaks"
    systolic = "systolic"


_TAKEN = (
    "Take it as a wave, as the intervals between its heartbeats or its peaks, or as each beat's systolic pressure. "
    "auto takes beats for an ECG."
)
_AMPLITUDE = "Take the amplitude of this band of X: delta, theta, alpha, beta, gamma, or LOW,HIGH in Hz."
_SPAN = "START:END, each in seconds or a marker; or one annotation, or one marker up to the next."


def _one_band(text: str | None, taken: Taken, side: str) -> str | None:
    if text is None:
        return None
    try:
        bands = parse_bands(text)
    except ValueError as error:
        raise InputError(f'--{side}-amplitude is "{text}", but {error}.') from None
    if len(bands) != 1 or taken not in (Taken.auto, Taken.wave):
        raise InputError(f"--{side}-amplitude takes one band, such as alpha or 8,12, and no --{side}-as.")
    return bands[0]


def pair(
    file: options.File,
    x: Annotated[str, typer.Argument(metavar="X", help="A channel: its label, or STREAM/LABEL.")],
    y: Annotated[str, typer.Argument(metavar="Y", help="The other channel.")],
    out: options.Out = None,
    band: Annotated[str | None, options.band("By default, an octave either side of X's rhythm.")] = None,
    x_as: Annotated[Taken, typer.Option(help=_TAKEN)] = Taken.auto,
    y_as: Annotated[Taken, typer.Option(help="The same for Y.")] = Taken.auto,
    x_amplitude: Annotated[str | None, typer.Option(metavar="BAND", help=_AMPLITUDE)] = None,
    y_amplitude: Annotated[str | None, typer.Option(metavar="BAND", help="The same for Y.")] = None,
    y_file: Annotated[
        Path | None, typer.Option(metavar="FILE", readable=False, help="Take Y from this file, and X from the first.")
    ] = None,
    y_start: Annotated[
        float | None,
        typer.Option(metavar="S", help="When that file began, in the first one's time. By default 0, with doubt."),
    ] = None,
    phase: options.Phase = options.PhaseMethod.hilbert,
    during: Annotated[str | None, typer.Option(metavar="SPAN", help=f"Analyse only this: {_SPAN}")] = None,
    before: Annotated[str | None, typer.Option(metavar="SPAN", help="A stretch to compare --during with.")] = None,
    from_s: options.From = None,
    to_s: options.To = None,
    edits: options.Edits = None,
    figures: options.Figures = None,
    recurrence_rate: Annotated[
        float, typer.Option(metavar="SHARE", min=0.005, max=0.5, callback=options.finite, help="MCR's.")
    ] = 0.1,
    radius: Annotated[
        float | None,
        typer.Option(metavar="SD", callback=options.positive, help="A fixed radius for MCR, in place of the rate."),
    ] = None,
    control: options.Control = None,
    delay: options.Delay = None,
    resp_lag: options.RespLag = None,
    *,
    reading: groups.Reading,
) -> None:
    """Run every two-signal measure on any two channels, and write a report."""
    band_hz = options.parse_band(band, "--band")
    if during and (from_s, to_s) != (None, None):
        raise InputError("--during and --from or --to both choose the stretch. Give one of them.")
    if before and not during:
        raise InputError("--before needs --during, the stretch to compare it with.")
    if y_start is not None and not (y_file and abs(y_start) < DAY_S):
        raise InputError("--y-start needs --y-file, and must be within a day of the first file's start.")
    bands = _one_band(x_amplitude, x_as, "x"), _one_band(y_amplitude, y_as, "y")

    from breathsync.dashboard.report.chapters import chapters, scope
    from breathsync.dashboard.report.pair_report import write_pair_report
    from breathsync.dsp.pairwise.pair_measures import PairMeasures, PairOptions, measure_pair
    from breathsync.stream.analysis.cores import on_two_cores
    from breathsync.stream.core.progress import progress
    from breathsync.stream.files.folder import PAIR_RESULTS, REPORT, choose_pair_folder, create_folder
    from breathsync.stream.outputs.pair_results import write_pair_results
    from breathsync.stream.pairs.pair_sources import read_pair
    from breathsync.stream.pairs.pairing import (
        as_amplitude,
        as_rhythm,
        choose_band,
        longest_sound_s,
        prepare_pair,
        read_stranger,
    )
    from breathsync.stream.recording import stretch
    from breathsync.stream.settings.config import Config

    selection = Config().with_settings(delays=options.parse_delays(delay), resp_lag_s=resp_lag).signals
    title, traces, markers, notes = read_pair((file, y_file), (x, y), selection, y_start, edits=edits, **reading)
    rhythms = [
        as_amplitude(trace, own) if own else as_rhythm(trace, kind)
        for trace, kind, own in zip(traces, (x_as, y_as), bands, strict=True)
    ]
    folder = choose_pair_folder(out, title, [rhythm.name for rhythm in rhythms])
    end_s = max(float(trace.times_s[-1]) + 1 / trace.rate_hz for trace in traces)
    named = {name: text for name, text in (("before", before), ("during", during)) if text}
    spans = {name: stretch.parse_span(text, markers, end_s, f"--{name}") for name, text in named.items()}
    if not spans:
        asked_s = from_s or 0, min(stretch.end_s(from_s, to_s, None) or end_s, end_s)
        spans["whole"] = longest_sound_s(traces, rhythms, *asked_s)
        if spans["whole"] != asked_s:
            first_s, last_s = spans["whole"]
            text = "The longest stretch between those that are bad or marked bad is used: {}–{}."
            notes.append(Wording(text, at_time(first_s, unit=""), at_time(last_s)))
    band_hz, stranger = choose_band(rhythms, end_s, band_hz), read_stranger(control, **reading) if control else None
    sources = {name: prepare_pair(rhythms, band_hz, span_s, stranger) for name, span_s in spans.items()}
    chosen = PairOptions(phase=phase.value, recurrence_rate=recurrence_rate, radius=radius)
    stretches: dict[str, PairMeasures] = {}
    with progress("Measuring") as report:
        for name, source in sources.items():
            report(len(stretches), len(sources))
            try:
                stretches[name] = measure_pair(source, chosen, map_function=on_two_cores)
            except ValueError as error:
                raise InputError(f"These two channels cannot be measured with these options. {error}") from None
    create_folder(folder)
    write_pair_results(folder / PAIR_RESULTS, title, stretches)
    write_pair_report(folder / REPORT, title, stretches, figures, notes)
    for note in notes:
        print(note)
    for measures in stretches.values():
        print("\n  ".join([scope(measures), *(str(chapter.finding) for chapter in chapters(measures))]))
    if y_file and y_start is None:
        print("The two files are taken to begin together. If you know when the second began, give --y-start.")
    print(f"The report is {folder / REPORT}")
