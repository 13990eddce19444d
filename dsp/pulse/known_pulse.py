"""How large and how clean this person's pulse has been, and whether a much smaller one is still a pulse."""

from typing import NamedTuple

_SMALL, _TINY = 0.25, 0.04  # Of the known upstroke.
_LEAST_LEARNT, _MEMORY = 5, 120  # Looks at the wave, of which there is about one a beat.
_CLEAN = 0.9
_PROVEN = 10  # Looks in a row.


class PulseLook(NamedTuple):
    """Ten seconds of a pulse wave in four numbers."""

    upstroke: float
    """The usual steepest slope."""
    roughness: float
    """The wave's quick wiggles, over that slope."""
    skew: float
    """How many times steeper it is one way than the other."""
    likeness: float
    """The pulses' median correlation with each other, or 0 in noise."""


class KnownPulse:
    """A memory that does not fade while the pulse is gone. It outlives the detector that fills it.

    A change of gain shrinks the noise with the pulse. When the circulation stops, the noise stays, and what is left of
    the pulse is a ripple in it.
    """

    def __init__(self) -> None:
        self._usual, self._learnt = PulseLook(0.0, 0.0, 0.0, 0.0), 0
        self._clean_small_looks = 0

    @property
    def is_known(self) -> bool:
        return self._learnt >= _LEAST_LEARNT

    def is_small(self, upstroke: float) -> bool:
        return self.is_known and upstroke < _SMALL * self._usual.upstroke

    def _is_as_clean(self, look: PulseLook) -> bool:
        return 1 - look.likeness < 1.4 * (1 - self._usual.likeness) + 0.002

    def is_ripple(self, look: PulseLook) -> bool:
        """The smaller the wave, the less noise it may have, and it must still rise faster than it falls."""
        if not self.is_small(look.upstroke):
            return False
        usual = self._usual
        if look.upstroke < _TINY * usual.upstroke and not self._is_as_clean(look):
            return True
        allowed = max(1.5, 40 * look.upstroke / usual.upstroke)
        least_likeness = max(1 - allowed**2 * (1 - usual.likeness) - 0.005, _CLEAN)
        noisy = look.likeness < least_likeness or look.roughness > allowed * usual.roughness
        return noisy or look.skew < min(1.2, 0.9 * usual.skew)

    def learn(self, look: PulseLook) -> None:
        """Only clean pulses teach. None counts as over twice the known, so an artefact cannot dwarf the true ones.

        Small pulses teach nothing but a new gain, and only if they stay as clean as the known ones.
        """
        if self.is_small(look.upstroke):
            self._clean_small_looks = self._clean_small_looks + 1 if self._is_as_clean(look) else 0
            if self._clean_small_looks >= _PROVEN:
                self._usual, self._clean_small_looks = self._usual._replace(upstroke=look.upstroke), 0
        elif look.likeness >= _CLEAN:
            self._learnt += 1
            weight = 1 / min(self._learnt, _MEMORY)
            pairs = zip(self._usual, look, strict=True)
            self._usual = PulseLook(*(old + weight * (min(new, 2 * old or new) - old) for old, new in pairs))
