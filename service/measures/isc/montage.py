"""Which channels the room's ISC uses when people wear different ones."""

from collections import Counter
from collections.abc import Iterable

_FEWEST = 2
_NARROW = 6  # one person alone never shrinks the montage below this
_ENOUGH = 16  # more channels than this are no reason to leave a person out
_WORTH_RELEARNING = 1.5
_MOST_CANDIDATES = 256

Channels = frozenset[str]


def shared_channels(montages: Iterable[Channels], current: Channels = frozenset()) -> Channels:
    """The best trade between people and channels. ``current`` stays unless a change is clearly better."""
    worn = Counter(montages)
    candidates: set[Channels] = set()
    for montage in sorted(worn, key=lambda montage: (-worn[montage], sorted(montage))):
        if len(candidates) < _MOST_CANDIDATES:
            candidates |= {montage & other for other in candidates}
        candidates.add(montage)

    def wearers(channels: Channels) -> int:
        return sum(count for montage, count in worn.items() if channels <= montage)

    def worth(channels: Channels) -> int:
        return wearers(channels) ** 2 * min(len(channels), _ENOUGH) if wearers(channels) > 1 else 0

    usable = [channels for channels in candidates if len(channels) >= _FEWEST and wearers(channels) > 1]
    most_on_wide = max((wearers(channels) for channels in usable if len(channels) >= _NARROW), default=0)
    usable = [
        channels for channels in usable if len(channels) >= _NARROW or wearers(channels) > most_on_wide + 1
    ]
    if not usable:
        return current
    best = max(usable, key=lambda channels: (worth(channels), len(channels), sorted(channels)))
    if (
        best < current
        or worth(best) > _WORTH_RELEARNING * worth(current)
        or len(current) < _NARROW <= len(best)
    ):
        return best
    return best if wearers(best) > wearers(current) else current
