"""What each sender's columns mean: which are EEG, in what unit, and which count or flag the samples."""

from neurochorus.drivers.profiles.layout import Layout, split_all, warm_up
from neurochorus.drivers.profiles.profile import Match, Profile, built_in_profiles
from neurochorus.drivers.profiles.recognition import MAX_CHANNELS, NotEeg, recognise

__all__ = [
    "MAX_CHANNELS",
    "Layout",
    "Match",
    "NotEeg",
    "Profile",
    "built_in_profiles",
    "recognise",
    "split_all",
    "warm_up",
]
