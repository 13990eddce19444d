"""What the operator's pages are told of practice. While the arm is hidden, nothing in it depends on the arm."""

from breathsync.dashboard.figures.protocol_plot import outline
from breathsync.dashboard.pages.feedback_status import session_label
from breathsync.dashboard.pages.status_types import MonitorStatus, PracticeCard, PracticeSetup
from breathsync.dashboard.words.number_text import BLANK, clock, counted
from breathsync.dsp.kinds import ECG
from breathsync.dsp.whole.practice_results import present_score
from breathsync.stream.analysis.current import withdrawn
from breathsync.stream.analysis.snapshot import PracticeResult, Snapshot
from breathsync.stream.core.errors import InputError
from breathsync.stream.practice.practice_plan import COMMON_PER_MIN, practice_protocol, remembered_rate
from breathsync.stream.session.experiment_session import Experiment
from breathsync.stream.settings.practice_settings import PracticeRun

_HIDDEN = "The arm is hidden, and so is all that could tell it."
_SAFE_WHEN_BLIND = (
    "title ended finished stage report run late_notes reported_notes biofeedback simulated banner time_s time "
    "replayed heart streams soundness markers practice"
)


def _arm(run: PracticeRun) -> str:
    does = f"{run.rate_per_min:g} a minute, with {'sham' if run.sham else 'true'} feedback."
    return f"Arm “{run.arm}”: {does}" if run.arm else does


def practice_setup(experiment: Experiment) -> PracticeSetup:
    runs, settings, subject = experiment.earlier_runs, experiment.config.practice, experiment.codes["subject"]
    remembered, count = remembered_rate(runs), sum(run.is_practised for run in runs)
    rate_per_min = experiment.typed_per_min or remembered or COMMON_PER_MIN
    if experiment.typed_per_min:
        known = "This rate will be remembered as the subject's own."
    elif remembered:
        known = f"The rate of {subject} is {remembered:g} a minute, after {counted(count, 'practice session')}."
    else:
        known = (
            f"No rate is known for this subject, so it is {COMMON_PER_MIN:g}. To find their own, run resonance-slide."
        )
    shown = PracticeSetup(
        rate=experiment.typed_per_min,
        usual_rate=remembered or COMMON_PER_MIN,
        known=known,
        outline=outline(practice_protocol(rate_per_min, settings)),
        has_arms=experiment.arms_table is not None,
        arm="",
        problem="",
    )
    try:
        plan = experiment.practice_plan() if subject else None
    except InputError as error:
        return shown | {"problem": str(error)}
    if plan and plan.arm:
        hidden = "The arm is hidden. It may set another rate."
        return shown | {"arm": hidden if settings.hide_arm else _arm(plan.run("")), "outline": ""}
    return shown


def _cells(result: PracticeResult, *, is_sham: bool) -> list[str]:
    score = f"none: {result.reason}" if result.score is None else str(result.score)
    shown = [BLANK if result.shown_score is None else str(result.shown_score)] if is_sham else []
    return [session_label(result), f"{result.rate_per_min:g}", clock(result.duration_s), score, *shown]


def practice_card(snapshot: Snapshot) -> PracticeCard | None:
    if (practice := snapshot.practice) is None:
        return None
    if practice.is_blind:
        return PracticeCard(is_blind=True, headline="", detail=_HIDDEN, rows=[])
    card = PracticeCard(is_blind=False, headline="", detail=_arm(practice.run), rows=[])
    if not snapshot.ended:
        absent = withdrawn(snapshot, snapshot.beat_source or ECG)
        score = absent.reason if absent else present_score(snapshot)
        return card | {"headline": f"No score: {score}" if isinstance(score, str) else f"Score {score}"}
    if not practice.results:
        return card
    today, is_sham = practice.results[-1], practice.run.sham is not None
    heads = ["Session", "Rate, a minute", "Length", "Score", *(["Sham score"] if is_sham else [])]
    return card | {
        "headline": f"No score: {today.reason}" if today.score is None else f"This session's score is {today.score}",
        "rows": [heads, *(_cells(result, is_sham=is_sham) for result in reversed(practice.results))],
    }


def practice_offer(snapshot: Snapshot) -> str:
    return f"Practise: own rate {snapshot.offered_per_min:g} a minute" if snapshot.offered_per_min else ""


def blinded(status: MonitorStatus) -> MonitorStatus:
    """Return only what is needed to run the session: the signals' health, the time left and the notes."""
    kept: MonitorStatus = {key: status[key] for key in _SAFE_WHEN_BLIND.split() if key in status}  # type: ignore[assignment, literal-required]
    if pacer := status.get("pacer"):
        cue = pacer["cue"] if pacer["cue"] in ("Paused", "Stopped", "Finished") else "Practising"
        kept["pacer"] = pacer | {"cue": cue, "detail": pacer["detail"].partition(",")[0]}
    return kept | {"notes": status.get("notes", [])}
