from breathsync.stream.settings.pacer_sound import Sound as Sound
from breathsync.stream.settings.pacer_sound import Style as Style
