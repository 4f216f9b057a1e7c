"""Hierarchical Event Descriptors (Bigdely-Shamlo 2014, chapter 13): selecting markers by their tags.

A marker is a list of slash paths, separated by commas and grouped by parentheses. No schema is consulted, so
the hierarchy is the one that the paths spell out. Any other text is a marker with one tag.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

from neurochorus.dsp.errors import InputError

MAX_PATTERN = 1024
_MAX_DEPTH = 8

Tag = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Group:
    """Tags and groups that belong together. Order, letter case and spacing play no part in equality."""

    tags: frozenset[Tag]
    groups: frozenset["Group"] = frozenset()

    def selects(self, marker: "Group") -> bool:
        """Whether each tag is somewhere in ``marker``, and each group within one of its groups."""
        inner = marker._inner_groups()
        tags = marker.tags.union(*(group.tags for group in inner))
        return all(any(_covers(wanted, tag) for tag in tags) for wanted in self.tags) and all(
            any(wanted.selects(group) for group in inner) for wanted in self.groups
        )

    def _inner_groups(self) -> list["Group"]:
        return [found for group in self.groups for found in (group, *group._inner_groups())]


def _covers(wanted: Tag, tag: Tag) -> bool:
    """Whole nodes in a row, from any depth: HED's short form leaves out the first ones."""
    return any(tag[start : start + len(wanted)] == wanted for start in range(len(tag) - len(wanted) + 1))


def _tag(text: str) -> Tag:
    nodes = (" ".join(node.split()).casefold() for node in text.split("/"))
    return tuple(node for node in nodes if node)


@lru_cache(maxsize=256)
def parse(text: str) -> Group:
    """A marker's tags. Text whose parentheses do not pair up is one tag, since a marker cannot be refused."""
    whole = Group(frozenset({_tag(text)} - {()}))
    open_groups: list[tuple[set[Tag], set[Group]]] = [(set(), set())]
    for token in re.split(r"([(),~])", text):
        if token == "(":
            open_groups.append((set(), set()))
        elif token == ")":
            tags, groups = open_groups.pop()
            if open_groups and (tags or groups):
                open_groups[-1][1].add(Group(frozenset(tags), frozenset(groups)))
        elif token not in ",~" and (tag := _tag(token)):
            open_groups[-1][0].add(tag)
        if not 0 < len(open_groups) <= _MAX_DEPTH:
            return whole
    if len(open_groups) > 1:
        return whole
    return Group(frozenset(open_groups[0][0]), frozenset(open_groups[0][1]))


def parse_pattern(pattern: str) -> Group:
    """What a user asks for, to be tried on markers with :meth:`Group.selects`."""
    if len(pattern) > MAX_PATTERN:
        raise InputError(
            f"pattern has {len(pattern)} characters, and the limit is {MAX_PATTERN}. Shorten it."
        )
    wanted = parse(pattern)
    if not wanted.tags and not wanted.groups:
        raise InputError(f"pattern {pattern[:40]!r} has no tag. Give a label, or a path such as Event/Alarm.")
    return wanted


def matches(pattern: str, marker: str) -> bool:
    """Whether ``pattern`` selects ``marker``: ``Event/Alarm`` selects ``Event/Alarm/Fire, Item/Engine``."""
    return parse_pattern(pattern).selects(parse(marker))


def is_marker(label: str, wanted: str) -> bool:
    """Whether a marker has exactly this label, apart from letter case and outer spaces."""
    return label.strip().casefold() == wanted.strip().casefold()
