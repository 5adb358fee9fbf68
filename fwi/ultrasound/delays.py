"""How long the delays of an encoding may be, and how much of the record they then need.

An emitter that fires early goes on sounding until its shot ends. So its record must last that
long, or have fallen silent. Otherwise the true medium would predict waves that the data lack.
"""

from dataclasses import dataclass

# In crossings of the array: no echo comes later than the first, and nothing counts after the other.
_LAST_ECHO, _SILENT = 2.0, 2.3


@dataclass(frozen=True)
class Delays:
    """The `longest` delay, and how much later the `record` and the `shot` then end, in seconds."""

    longest: float = 0.0
    record: float = 0.0
    shot: float = 0.0
    lacking: float = 0.0
    """How much longer the record must be, if it limits the delays."""

    @classmethod
    def within(
        cls, asked: float | None, usual: float, recorded: float, crossing: float
    ) -> "Delays":
        """From the pulse's end, a shot lasts for `usual` and the record for `recorded`."""
        wanted = asked or usual / 2
        if recorded >= _LAST_ECHO * crossing:
            return cls(wanted, min(wanted, min(recorded, _SILENT * crossing) - usual), wanted)
        # The shot ends with the record. Late emitters then lose echoes, which only a delay that
        # was asked for may cost, and never their direct waves.
        longest = max(min(wanted, recorded - (crossing if asked else usual)), 0.0)
        more = min(longest, recorded - usual)
        return cls(longest, more, more, (_LAST_ECHO * crossing - recorded) * (longest < wanted))
