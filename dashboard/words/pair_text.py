"""What the pairwise measures show of any two signals, in words."""

from breathsync.dashboard.words.finding import ALPHA, LEADS, Finding, direction_of, too_steady
from breathsync.dashboard.words.number_text import counted, p_text
from breathsync.dsp.direction.granger import BACKWARD, BOTH_WAYS, FORWARD
from breathsync.dsp.pairwise.pair_measures import PairMeasures
from breathsync.dsp.pairwise.spells import SpellSearch
from breathsync.dsp.surrogates.redundancy import RedundancyTest
from breathsync.dsp.synchrony.rhythm_surrogates import SMOOTH_SPECTRUM


def epochs(spells: SpellSearch) -> Finding:
    keeps_step = bool(spells.spells) and spells.p_value <= ALPHA
    text = "No epoch of n beats in m breaths was found."
    if spells.spells:
        text = (
            f"{counted(len(spells.spells), 'epoch')} of n beats in m breaths, {spells.total_s:.0f} s in all. That is "
            f"{'more' if keeps_step else 'no more'} than chance: with breathing shifted in time it is "
            f"{spells.chance_s:.0f} s (p = {spells.p_value:.2f})."
        )
    if spells.made_by_filter:
        text += " A narrow filter would create epochs here that single breaths do not show."
    lead = f"Single beats fall at set places in the breath {'for a while' if keeps_step else 'only by chance'}."
    return Finding(lead, text)


def related(measures: PairMeasures) -> Finding:
    ladder, source, text = measures.ladder, measures.source, measures.ladder.conclusion
    if swing := source.modulation:
        own, other = source.names[::-1] if source.amplitude else source.names
        p_value = ladder.p_values["ft1"]
        when = f", and is highest {swing.phase_deg:.0f}° after the peak of {other}" if p_value <= ALPHA else ""
        text = (
            f"{own} swings by ±{swing.depth:.0%} with {other}{when} (γ {measures.gamma:.2f}; against independent "
            f"rhythms, p = {p_value:.2f}). {text}"
        )
    answer = "The two rhythms are related" if ladder.synchronised else "No link between the rhythms was shown"
    return Finding(f"{answer} (γ {measures.gamma:.2f}).", text)


def whole_gamma(measures: PairMeasures) -> str:
    text = f"One γ at 1:1 over all of this stretch is {measures.gamma:.2f}"
    if not (null := measures.null):
        return f"{text}."
    steady = f" {too_steady(measures.source.names[0])}" if null.kind == SMOOTH_SPECTRUM else ""
    return f"{text} (p = {p_text(null.p_value(measures.gamma))}).{steady}"


def nonlinearity(test: RedundancyTest) -> str:
    if test.linear_p_value <= ALPHA:
        return "cannot tell: the surrogates are faulty"
    return "nonlinear or changing" if test.p_value <= ALPHA else "no sign of nonlinearity"


def direction(measures: PairMeasures) -> Finding:
    return direction_of(measures.source.predictions, measures.source.names)


def calls(measures: PairMeasures) -> tuple[str, str, str]:
    """Return the direction in a few words: by prediction, by MCR and by the phase model."""
    ways = {(True, False): FORWARD, (False, True): BACKWARD, (True, True): BOTH_WAYS}
    predictions, model = measures.source.predictions, measures.model

    def call(way: str | None, reason: str) -> str:
        if reason:
            return f"no direction ({reason})"
        return LEADS[way].format(measures.source.names[0]) if way in LEADS else "no direction"

    return (
        call(predictions.way, "" if predictions.way in LEADS else predictions.reason),
        call(ways.get(measures.mcr_calls), measures.mcr_reason),
        call(ways.get((model.x_drives_y, model.y_drives_x)), model.reason),
    )
