"""Reaction times to a word that appears in the middle of inhaling, in the middle of exhaling, or at a random phase.

Run `python stimulus.py` with your devices on LSL. `python stimulus.py --demo` has a virtual subject, who answers too.
"""

import argparse
import random
import time

import pylsl

import breathsync

parser = argparse.ArgumentParser()
parser.add_argument("--demo", action="store_true")
parser.add_argument("rounds", type=int, nargs="?", default=20)
parser.add_argument("--out")
options = parser.parse_args()


def wait_for_answer():
    if options.demo:
        time.sleep(random.uniform(0.25, 0.45))
    else:
        input()


phases = [phase for _ in range(options.rounds) for phase in random.sample([90, 270, "random"], 3)]
with breathsync.live(demo=options.demo, out=options.out, sound=False) as session:
    print("Breathe as usual, and press Enter when you see NOW. The first comes after about half a minute.")
    for phase in phases:
        session.start_triggers(phase, lead_s=0.02)  # This screen takes 20 ms. Measure your own.
        trigger = session.wait_for_trigger(timeout_s=120)
        session.stop_triggers()
        if trigger is None:
            print("Breathing's phase is not known. Check the belt.")
            break
        print("NOW", flush=True)
        wait_for_answer()
        session.mark("stimulus", pylsl.local_clock() - trigger.lsl_time, lsl_time=trigger.lsl_time)
        session.mark("answer")
    time.sleep(10)  # The last events get their phases once their breath is over.

session.results.save()
print(session.results.tables["markers"][["time_s", "text", "breathing_phase_deg", "cardiac_phase_deg"]].to_string())
print(f"The report is in {session.folder}.")
