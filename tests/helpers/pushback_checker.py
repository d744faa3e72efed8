"""The pushback constraints, straight from their definitions. Nothing here comes from gpuopt."""

import csv
import itertools
import math
from collections import defaultdict

NEVER = math.inf  # a period, or a pushback
AROUND = [step for step in itertools.product((-1, 0, 1), repeat=3) if any(step)]


def read_cells(schedule, name, mine):
    """{(x, y, z): (pushback, period)} for the blocks of one mine, as the study merges them, from a schedule.csv."""
    with schedule.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["mine"] == name]
    turn = math.radians(mine.get("rotation", 0))
    points = [[float(row[axis]) for axis in "xyz"] for row in rows]
    points = [
        (x * math.cos(turn) - y * math.sin(turn), x * math.sin(turn) + y * math.cos(turn), z) for x, y, z in points
    ]
    first, cells = [min(axis) for axis in zip(*points, strict=True)], {}
    for point, row in zip(points, rows, strict=True):
        sizes = zip(point, first, mine["block_size"], mine.get("reblock", (1, 1, 1)), strict=True)
        cell = tuple(round((at - low) / size) // merged for at, low, size, merged in sizes)
        decided = tuple(int(row[key]) if row[key] else NEVER for key in ("pushback", "period"))
        assert cells.setdefault(cell, decided) == decided
    return cells


def block_size(mine):
    return [size * merged for size, merged in zip(mine["block_size"], mine.get("reblock", (1, 1, 1)), strict=True)]


def needs(cells, mine, angle_at=None):
    """Each block with each that it needs."""
    (dx, dy, dz), slope = block_size(mine), mine.get("slope", {"angle": 90, "benches": 1000})
    for low, high in itertools.product(cells, repeat=2):
        if 1 <= (up := high[2] - low[2]) <= slope.get("benches", 8):
            reach = up * dz / math.tan(math.radians(angle_at(low) if angle_at else slope["angle"]))
            if math.hypot((high[0] - low[0]) * dx, (high[1] - low[1]) * dy) <= reach + 1e-6:
                yield low, high


def square_test(cells, mine):
    """A function of a cell and of `belongs`: whether some square inside the model holds that cell, and only air and
    cells for which `belongs` is true."""
    across = [math.ceil(mine["pushbacks"]["width"] / size - 1e-9) for size in block_size(mine)[:2]]
    ends = [max(each[axis] for each in cells) + 1 for axis in (0, 1)]

    def is_in_square(cell, belongs):
        sides = zip(cell, across, ends, strict=False)
        for x, y in itertools.product(*(range(max(at - n + 1, 0), min(at, end - n) + 1) for at, n, end in sides)):
            square = itertools.product(range(x, x + across[0]), range(y, y + across[1]), [cell[2]])
            if all(other not in cells or belongs(*cells[other]) for other in square):
                return True
        return False

    return is_in_square


def wide_shares(cells, mine):
    """Of the mined blocks: by pushback, and by period."""
    is_in_square = square_test(cells, mine)
    mined = {cell: own for cell, own in cells.items() if own[1] != NEVER}
    return [
        sum(is_in_square(cell, lambda *other, k=k, own=own: other[k] == own[k]) for cell, own in mined.items())
        / len(mined)
        for k in (0, 1)
    ]


def broken_rules(cells, mine, pairs=None, tonnes=1000):
    """The names of the rules that are broken. `pairs` are those of `needs`, if they are known already.
    `tonnes` are a block's."""
    rules, pairs = mine["pushbacks"], list(needs(cells, mine)) if pairs is None else pairs
    members, periods = defaultdict(set), defaultdict(lambda: defaultdict(set))
    for cell, (pushback, period) in cells.items():
        if pushback != NEVER:
            members[pushback].add(cell)
            periods[pushback][cell[2]].add(period)
    worked = [
        [sum(period in each for each in benches.values()) for benches in periods.values()]
        for period in {period for _, period in cells.values()} - {NEVER}
    ]
    broken = {
        "slopes": any(cells[high][1] > cells[low][1] for low, high in pairs),
        "nested": any(cells[high][0] > cells[low][0] for low, high in pairs),
        "outside": any(pushback == NEVER and period != NEVER for pushback, period in cells.values()),
        "top down": any(
            min(benches[low]) < max(benches[high])
            for benches in periods.values()
            for low, high in itertools.combinations(sorted(benches), 2)
        ),
        "count": len(members) > rules.get("count", NEVER),
        "benches_per_period": any(max(each, default=0) > rules.get("benches_per_period", NEVER) for each in worked),
        "active": any(sum(map(bool, each)) > rules.get("active", NEVER) for each in worked),
        "leads": any(_breaks_lead(periods[k], periods[later], rules) for k, later in _next_of(cells, members)),
    }
    if "min_rate" in rules:
        broken["min_rate"] = any(
            _falls_short([cells[c][1] for c in own], rules["min_rate"] / tonnes) for own in members.values()
        )
    if "width" in rules:
        is_in_square = square_test(cells, mine)
        broken["one piece"] = not all(map(_is_joined, members.values()))
        broken["wide floors"] = not all(
            is_in_square(cell, lambda other, _, k=k: other <= k) for k in members for cell in members[k]
        )
    return {name for name, is_broken in broken.items() if is_broken}


def _falls_short(periods, least_blocks):
    mined = [period for period in periods if period != NEVER]
    return any(mined.count(period) < least_blocks for period in range(min(mined, default=0), max(mined, default=0)))


def _is_joined(blocks):
    left, reached = set(blocks), [min(blocks)]
    left.remove(reached[0])
    for x, y, z in reached:
        found = {(x + i, y + j, z + k) for i, j, k in AROUND} & left
        left -= found
        reached += found
    return not left


def _next_of(cells, members):
    faces = [step for step in AROUND if sum(map(abs, step)) == 1]
    for pushback, blocks in members.items():
        touched = {cells.get((x + i, y + j, z + k), [0])[0] for x, y, z in blocks for i, j, k in faces}
        if later := [each for each in touched if pushback < each < NEVER]:
            yield pushback, min(later)


def _breaks_lead(ahead, behind, rules):
    """At the end of some period, one has not begun every bench that it has within the lead of the other's lowest."""
    for period in set().union(*ahead.values(), *behind.values()) - {NEVER}:
        for mover, other, lead in (
            (behind, ahead, -rules.get("min_lead", -NEVER)),
            (ahead, behind, rules.get("max_lead", NEVER)),
        ):
            lowest = min((level for level, each in mover.items() if min(each) <= period), default=NEVER)
            if any(level >= lowest + lead and min(each) > period for level, each in other.items()):
                return True
    return False
