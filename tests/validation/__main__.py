"""Measure sections again, rewrite their data and renew the figures that quote it. Exit with 1 if a target is missed."""

from pathlib import Path
from typing import Annotated

import typer

from validation import (
    alerts,
    apnoeas,
    bands,
    beats,
    coupling,
    days,
    delays,
    derived,
    direction,
    hrv_table,
    invented_beats,
    invented_breaths,
    markers,
    memory,
    paced,
    papers,
    peers,
    practice,
    prediction,
    present,
    real_people,
    real_study,
    real_verdicts,
    recordings,
    sensors,
    short_faults,
    significance,
    slow_and_fast,
    soak,
    sound,
    spells,
    study_findings,
    subjects,
    surrogates,
    survival,
    trials,
    untidy_verdicts,
    verdicts,
    ward,
)
from validation.section import measured
from validation.stored import store, with_current_figures

_SECTIONS = {
    "beats": ("Beats", beats.measure),
    "standstill": ("Beats that are not there", invented_beats.measure_ecg),
    "ripple": ("Pulses that are not there", invented_beats.measure_pulse),
    "rhythm": ("Rhythm that is not sinus", invented_beats.measure_rhythm),
    "rates": ("Rates of real recordings", recordings.measure_rates),
    "breathing": ("Breathing from 2 to 90 a minute", slow_and_fast.measure_rates),
    "people": ("Patients and paced volunteers", real_people.measure),
    "noise": ("Noise in place of breathing", invented_breaths.measure_noise),
    "pauses": ("Slow breaths with pauses and ripple", invented_breaths.measure_slow),
    "rsa": ("RSA with a stranger's breathing", invented_breaths.measure_rsa),
    "polarity": ("Which way is in", real_people.measure_polarity),
    "sensors": ("Other breathing sensors, and each breath", sensors.measure_breathing),
    "pulse": ("Pulse beats", sensors.measure_pulse),
    "pressure": ("The baroreflex's gain", sensors.measure_pressure),
    "bands": ("EEG bands", bands.measure),
    "gamma": ("Live γ against an offline calculation", recordings.measure_gamma),
    "significance": ("False and true findings", significance.measure),
    "faults": ("Short faults", short_faults.measure),
    "slow": ("Slow breathing", slow_and_fast.measure_slow),
    "blocks": ("Short blocks", slow_and_fast.measure_blocks),
    "prediction": ("Direction", prediction.measure),
    "direction": ("MCR", direction.measure),
    "papers": ("Hramov's model figures", papers.measure),
    "verdicts": ("The verdict on models", verdicts.measure),
    "untidy": ("The verdict on untidy rhythms", untidy_verdicts.measure),
    "looks": ("The verdict's live looks", untidy_verdicts.measure_looks),
    "ramps": ("The verdict on real paced breathing", real_verdicts.measure),
    "subjects": ("The verdict from raw signals", subjects.measure),
    "coupling": ("The phase model and twin surrogates", coupling.measure),
    "reports": ("MCR in a session's report", coupling.measure_reports),
    "surrogates": ("Surrogate tests", surrogates.measure),
    "peers": ("Agreement with other libraries", peers.measure),
    "spells": ("Real cardiorespiratory results", spells.measure),
    "present": ("The present phase and triggers", present.measure),
    "sound": ("The pacer's sound and guide", sound.measure),
    "following": ("Following the pacer", paced.measure_following),
    "start": ("Finding a protocol's start", paced.measure_start),
    "resonance": ("The resonance rate", paced.measure_resonance),
    "practice": ("The score of practice", practice.measure),
    "variability": ("HRV figures", hrv_table.measure),
    "markers": ("Markers and their phases", markers.measure),
    "derived": ("Breathing from the ECG", derived.measure),
    "delays": ("Late and lost samples", delays.measure),
    "survival": ("Killed and cut recordings", survival.measure),
    "memory": ("Long recordings", memory.measure),
    "apnoeas": ("Apnoeas and hypopnoeas", apnoeas.measure),
    "alerts": ("Alerts", alerts.measure),
    "ward": ("The broker and the ward", ward.measure),
    "soak": ("A soak of faults", soak.measure),
    "days": ("A day at the bedside", days.measure),
    "findings": ("What a study finds", study_findings.measure),
    "trials": ("What a trial's model finds", trials.measure),
    "study": ("A study of the real recordings", real_study.measure),
}


def validate(
    names: Annotated[list[str] | None, typer.Argument(help=f"Any of {', '.join(_SECTIONS)}; by default all.")] = None,
    data: Annotated[Path, typer.Option(exists=True, file_okay=False, help="The recordings.")] = Path("../shared/data"),
    page: Annotated[
        Path, typer.Option(exists=True, dir_okay=False, help="The data goes in the folder of the same name.")
    ] = Path("docs/validation.md"),
) -> None:
    folder = page.with_suffix("")
    folder.mkdir(exist_ok=True)
    for name, section in measured(_SECTIONS, names or (), data):
        store(section, folder / f"{name}.json")
        for quoting in (page, Path("README.md")):
            if quoting.exists():
                quoting.write_text(with_current_figures(quoting), encoding="utf-8")


if __name__ == "__main__":
    typer.run(validate)
