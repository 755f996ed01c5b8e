"""What the names of a table's columns say about them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from zacreg.io.fields import AXES


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


UNITS = _set(
    "m mm cm km um µm μm nm ft in px pix pixel pixels metre metres meter meters micron microns "
    "feet usft ftus voxel voxels"
)
_EAST = _set("easting eastings east e rechtswert rechts ost ostwert este est oost leste")
_NORTH = _set("northing northings north n hochwert hoch nord nordwert norte noord")
_HEIGHT = _set(
    "elevation elevations elev ele altitude alt rl up höhe hoehe hohe cota quota hoogte altitud "
    "altura elevación élévation ortho orthometric ellipsoidal msl amsl"
)
# On a map these are heights. Beside x and y they may be a tree's, a box's or a class's.
_MAYBE_HEIGHT = _set("height heights h ht hgt level lvl el u")
_DOWNWARDS = _set("depth down tiefe")
_PLACE = _set(
    "pos position positions coord coords coordinate coordinates koordinate point points pt p loc "
    "location centroid center centre cen cent c mass cm com m image img win world global local map "
    "grid utm vertex xyz axis dim fit t translation"
)
_NO_PLACE = _set(
    "n nor norm normal normals v vel velocity speed acc accel a f force d delta diff dir direction "
    "err error e sigma sig s sd std stdev dev var rms res residual precision accuracy uncertainty "
    "q quat rot rotation orientation o angle scale size min max b bbox box gyro mag flow offset "
    "antenna instrument rod pole target prism tree canopy geoid undulation separation"
)
_ATTRIBUTE = re.compile(
    r"(point|pt|row|track|spot|cell|object|particle)?(ids?|idx|index|no|nr|num|number)|point|pt"
    r"|n|indexlevel|u?uid|notes?|comments?|desc(ription)?"
    r"|labels?|class\w*|code|names?|type|category|cluster|group|frame|t|time\w*|date|unnamed"
    r"|intensity|reflect\w*|red|green|blue|alpha|rgba?|colou?r|gr[ae]y|score|conf(idence)?|prob\w*"
    r"|quality|likelihood|weight|size|area|volume|radius|diam(eter)?|dbh|perim(eter)?|w|width"
    r"|length|flux\w*|mag(nitude)?|brightness|peak|sharpness|roundness|fwhm|snr|mean|median|mode"
    r"|min|max|sum|count|(raw)?intden|std(dev)?|sigma|err(or)?|rms|mass|ecc\w*|signal|angle|theta"
    r"|response|octave|scale|temp(erature)?|curvature|value|visib\w*|channel|particle|track|ring"
)
# Coordinates with no x and y. They are taken in the file's order.
_INDICES = (
    ("row r rows", "col column c cols", "plane pln slice z"),
    ("line", "sample", ""),
    ("u", "v", "w"),
    ("i", "j", "k"),
)


@dataclass(frozen=True)
class Reading:
    places: list[int]
    doubt: str = ""


def words_in(name: str) -> list[str]:
    """The words of a name, in lower case and without its units."""
    name = re.sub(r"\(.*\)|\[\D*\]", "", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = re.findall(r"[^\W\d_]+|\d+", name.lower())
    return [word for word in words if word not in UNITS] or words


def is_attribute(name: str) -> bool:
    """Whether a column is known, by its name, to be no coordinate."""
    words = [word for word in words_in(name) if not word.isdecimal()]
    if not words:
        return name.strip() in ("", "#")
    axis, stem = _axis_and_stem(words)
    high = axis == 2 or not _HEIGHT.isdisjoint(words) or "height" in words
    if high and words[-1] in ("mean", "median", "min", "max", "value"):
        return False
    if axis is not None and not _NO_PLACE.isdisjoint(stem):
        return True
    measured = words[0] in ("mag", "flux", "intensity")  # As in MAG_AUTO.
    return measured or any(_ATTRIBUTE.fullmatch(word) for word in ("".join(words), words[-1]))


def is_on_x_or_y(name: str) -> bool:
    """Whether a column is a second x or y, as XM is beside X."""
    return _axis_and_stem(words_in(name))[0] in (0, 1)


def names_coordinates(names: Sequence[str]) -> bool:
    return bool(readings(names))


def readings(names: Sequence[str]) -> list[Reading]:
    """Each set of columns whose names read as x, y and perhaps z. The plainest names win."""
    split = [words_in(name) for name in names]
    return _lettered(names, split) or _numbered(split) or _indexed(split)


def _axis_and_stem(words: list[str]) -> tuple[int | None, tuple[str, ...]]:
    """The axis that a name such as ``pos_x``, ``xcentroid`` or ``Easting`` is on, and the rest."""
    for kinds in (({"x"}, {"y"}, {"z"}), (_EAST - {"e"}, _NORTH - {"n"}), ({"e"}, {"n"})):
        found = [(axis, word) for word in words for axis, k in enumerate(kinds) if word in k]
        if len(found) == 1:
            same = (_EAST, _NORTH, _HEIGHT)[found[0][0]] - {"e", "n"}  # "X east"
            return found[0][0], tuple(w for w in words if w != found[0][1] and w not in same)
    for place, word in enumerate(words):
        for letter, stem in ((word[0], word[1:]), (word[-1], word[:-1])):
            if letter in AXES and (stem in _PLACE or stem in _NO_PLACE or stem in UNITS):
                return AXES.index(letter), (*words[:place], stem, *words[place + 1 :])
    return None, ()


def _lettered(names: Sequence[str], split: list[list[str]]) -> list[Reading]:
    families: dict[tuple[str, ...], list[list[int]]] = defaultdict(lambda: [[], [], []])
    for place, words in enumerate(split):
        axis, stem = _axis_and_stem(words)
        if axis is not None:
            families[stem][axis].append(place)
    whole = {stem: axes for stem, axes in families.items() if axes[0] and axes[1]}
    taken = {place for axes in whole.values() for axis in axes for place in axis}

    def rank(stem: tuple[str, ...]) -> int:
        return 3 if _NO_PLACE.intersection(stem) else 2 - _PLACE.issuperset(stem) - (not stem)

    best = min(map(rank, whole), default=3)
    found = []
    for stem, axes in whole.items():
        # Names such as dx and dy are the points only where nothing else could be.
        others = sum(p not in taken and not is_attribute(name) for p, name in enumerate(names))
        if rank(stem) > best or (best == 3 and (others > 1 or len(whole) > 1)):
            continue
        xs, ys = ([p for p in axis if {*split[p]} & {*AXES}] or axis for axis in axes[:2])
        on_map = not {*split[xs[0]]}.isdisjoint(_EAST)
        thirds = [Reading([z]) for z in axes[2]] or _heights(names, split, taken, on_map)
        doubt = "they may be no positions" if best == 3 else ""
        found += [
            Reading([x, y, *z.places], z.doubt or doubt)
            for x in xs
            for y in ys
            for z in thirds or [Reading([])]
        ]
    return found


def _heights(
    names: Sequence[str], split: list[list[str]], taken: set[int], on_map: bool
) -> list[Reading]:
    """The columns that are likeliest to be the third coordinate, where x and y have no z."""
    every = {word for words in split for word in words}
    boxes = not on_map and bool(every & {"w", "width"})
    ranked: dict[int, list[Reading]] = defaultdict(list)
    for place, words in enumerate(split):
        said, (axis, stem) = set(words), _axis_and_stem(words)
        angle = "azimuth" in every and "elevation" in said
        if place in taken or angle or said & _NO_PLACE or is_attribute(names[place]):
            continue
        if axis == 2 and _PLACE.issuperset(stem):
            ranked[0].append(Reading([place]))
        elif said & _HEIGHT or (on_map and (said & _MAYBE_HEIGHT or axis == 2)):
            ranked[1 + (len(words) > 1)].append(Reading([place]))
        elif said & _MAYBE_HEIGHT - {"u"} and len(words) == 1 and not boxes:
            ranked[3].append(Reading([place], f"{names[place]} may be no coordinate"))
        elif said & _DOWNWARDS or (on_map and words == ["d"]):
            doubt = f"{names[place]} points down, which mirrors the points, or is no coordinate"
            ranked[4].append(Reading([place], doubt))
    return ranked[min(ranked)] if ranked else []


def _numbered(split: list[list[str]]) -> list[Reading]:
    """Names such as ``Points:0`` or ``centroid-1``."""
    families: dict[tuple[str, ...], dict[int, int]] = defaultdict(dict)
    for place, words in enumerate(split):
        if len(words) > 1 and words[-1].isdecimal() and _PLACE.issuperset(words[:-1]):
            families[tuple(words[:-1])][int(words[-1])] = place
    runs = ([0, 1], [0, 1, 2], [1, 2], [1, 2, 3])
    return [
        Reading([places[number] for number in sorted(places)])
        for stem, places in families.items()
        if sorted(places) in runs and stem not in (("c",), ("t",), ("m",))
    ]


def _indexed(split: list[list[str]]) -> list[Reading]:
    plain = ["".join(w for w in words if w not in _PLACE or len(words) == 1) for words in split]
    for system in ("lps", "ras"):  # A patient's axes, as 3D Slicer's tables name them.
        if set(system) <= set(plain):
            doubt = "they are RAS, and meshes and markups are read as LPS" * (system == "ras")
            return [Reading([plain.index(letter) for letter in system], doubt)]
    if "h" in plain:  # Then w is a width.
        plain = [name * (name != "w") for name in plain]
    for axes in _INDICES:
        found = [[p for p, name in enumerate(plain) if name in axis.split()] for axis in axes]
        if len(found[0]) == len(found[1]) == 1 and len(found[2]) < 2:
            return [Reading(sorted(place for axis in found for place in axis))]
    return []
