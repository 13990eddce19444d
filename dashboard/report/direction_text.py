"""What a report says of direction."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from breathsync.dashboard.figures.scalp import Spot, TitledMap, scalp_map
from breathsync.dashboard.words.number_text import counted
from breathsync.dsp.direction.granger import BACKWARD, BOTH_WAYS, FORWARD, NO_WAY, AnyPredictions, Predictions
from breathsync.dsp.pipeline.findings import EEG_PAIR_PREFIX
from breathsync.stream.outputs.summary import counted_predictions

_HEART_AND_BRAIN = {
    FORWARD: Spot("heart", "#cc79a7", "the heart predicts this electrode"),
    BACKWARD: Spot("brain", "#7fcdb4", "this electrode predicts the heart"),
    BOTH_WAYS: Spot("both", "#f3c66b", "each predicts the other"),
}
_FOUND = {FORWARD: "Breathing predicted it", BACKWARD: "It predicted breathing", BOTH_WAYS: "Each predicted the other"}


def pair_direction(tally: Mapping[str, Any]) -> str:
    """Return a sentence, after a space, from a pair's entry in the summary. It is empty if no window was tested."""
    if not (found := counted_predictions(tally)):
        return ""
    if lead := _FOUND.get(found.way):
        return f" {lead} in {found.share(found.way):.0%} of windows, as with a drive, or with mixing that comes late."
    forward, backward = found.share(FORWARD), found.share(BACKWARD)
    shares = f" Breathing predicted it in {forward:.0%} of windows, and the reverse in {backward:.0%}."
    return f" No direction: {found.reason}.{shares if forward + backward else ''}"


def call(predictions: AnyPredictions, names: tuple[str, str]) -> str:
    calls = {FORWARD: "{} → {}".format(*names), BACKWARD: "{1} → {0}".format(*names), BOTH_WAYS: "both ways"}
    return calls.get(predictions.way) or f"cannot tell ({predictions.reason})"


def heart_and_brain_maps(found: Mapping[str, Predictions]) -> list[TitledMap]:
    if all(one.way == NO_WAY for one in found.values()):
        return []
    spots = {
        pair.removeprefix(EEG_PAIR_PREFIX): _HEART_AND_BRAIN.get(one.way)
        or Spot("–" if one.windows else "?", "#ffffff", one.reason)
        for pair, one in found.items()
    }
    title = "Heart and brain: which leads"
    return [(title, "By prediction, with breathing's share taken out of both; – is no call.", scalp_map(spots, title))]


def heart_and_brain_headlines(found: Mapping[str, Predictions]) -> list[tuple[str, str]]:
    if not (tested := [one for one in found.values() if one.windows]):
        return []
    parts = [
        f"at {', '.join(labels)}, {spot.meaning.replace('this electrode', 'the EEG')}"
        for way, spot in _HEART_AND_BRAIN.items()
        if (labels := [pair.removeprefix(EEG_PAIR_PREFIX) for pair, one in found.items() if one.way == way])
    ]
    lead = "With breathing's share taken out of HRV and the EEG,"
    if not parts:
        reason = Counter(one.reason for one in tested).most_common(1)[0][0]
        return [("Heart and brain: no direction.", f"{lead} {reason}, at {counted(len(tested), 'electrode')}.")]
    caveat = "The pulse's artefact in the EEG, or a cause that acts on both, would give this too."
    return [("Heart and brain.", f"{lead} {'; '.join(parts)}. {caveat}")]
