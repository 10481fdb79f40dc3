"""The doubts that several analyses share, so that each has one threshold and one wording."""

from nbkin.core._text import counted

#: Below this many transitions, counting both directions, an interval is itself uncertain.
FEW_EVENTS = 20
FEW_BLOCKS = 8

_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def few_events_notes(
    events: float, subject: str = "The slowest process", remedy: str = "Simulate for longer."
) -> list[str]:
    """Return a note if `subject` rests on few `events`, counted in both directions."""
    if not events < FEW_EVENTS:
        return []
    count = int(events)
    amount = _WORDS[count] if count < len(_WORDS) else str(count)
    noun = {0: "whole event", 1: "event"}.get(count, "events")
    return [
        f"{subject} rests on {amount} {noun}, counting both directions. "
        f"No interval is reliable on so few. {remedy}"
    ]


def few_blocks_notes(blocks: int) -> list[str]:
    """Return a note if a bootstrap has too few independent `blocks` to resample."""
    if blocks >= FEW_BLOCKS:
        return []
    verdict = "the intervals are rough" if blocks > 1 else "there are no intervals"
    return [
        f"The data are so short that they make only {counted(blocks, 'independent block')}, so "
        f"{verdict}. Add data, or shorten the lag."
    ]
