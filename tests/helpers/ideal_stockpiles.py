"""Small synthetic studies, each with a MILP written apart from gpuopt in which stockpiles do not mix."""

import itertools

import numpy as np
import yaml
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.helpers.studies import needed_pairs

PERIODS, RATE, RISK_RATE = 4, 0.1, 0.15
OUTLETS = {"sorter": ["high", "mill"], "low": ["sorter", "high"], "high": ["mill"], "mill": [], "dump": []}
PILES, INITIAL = ("low", "high"), {"low": (1500, 9), "high": (800, 10)}
DESTINATIONS = {"waste": ["dump"], "ore": ["mill", "sorter", "low", "dump"]}
CASH, FEED, MINED, STORED = range(4)


class Case:
    def __init__(self, seed, scenarios):
        random = np.random.default_rng(seed)
        self.centroids = np.array(list(itertools.product(range(4), [0], range(3)))) * 10.0
        self.tonnes = random.uniform(900, 1100, 12).round()
        self.grades = (random.lognormal(-0.8, 0.7, 12) * random.lognormal(0, 0.4, (scenarios, 12))).round(3)
        self.price, self.sorted_cu = random.uniform(5000, 9000, PERIODS).round(), random.uniform(0.8, 0.95, PERIODS)
        self.least_feed, self.is_hard = float(random.uniform(500, 1500)), bool(seed % 2)
        self.truck_cost, self.line_cost = float(random.uniform(2000, 8000)), float(random.uniform(1e4, 4e4))

    def write(self, folder):
        header = "x,y,z,tonnes," + ",".join(f"cu_{s + 1}" for s in range(len(self.grades)))
        table = np.column_stack([self.centroids, self.tonnes, self.grades.T])
        np.savetxt(folder / "blocks.csv", table, "%g", ",", header=header, comments="")
        locations = {name: {"to": to, "stockpile": name in PILES} for name, to in OUTLETS.items()}
        for name, (tonnes, cu) in INITIAL.items():
            locations[name]["initial"] = {"tonnes": tonnes, "cu": cu}
        locations["sorter"]["recovery"] = {"tonnes": 0.6, "cu": "sorted_cu"}
        locations["mill"]["recovery"] = {"cu": 0.9}
        mine = {"blocks": "blocks.csv", "block_size": [10, 10, 10], "realizations": len(self.grades)}
        feed = {"value": "mill.tonnes", "price": -9, "min": {2: self.least_feed}, "max": 2000}
        study = {
            "periods": PERIODS,
            "discount_rate": RATE,
            "risk_discount_rate": RISK_RATE,
            "constants": {"cu_price": self.price.tolist(), "sorted_cu": self.sorted_cu.tolist()},
            "mines": {"pit": {**mine, "fields": {"tonnes": "tonnes", "grade": "cu_{s}"}, "slope": {"angle": 45}}},
            "attributes": {"tonnes": "tonnes", "cu": "tonnes * grade / 100"},
            "materials": {
                "waste": {"where": "grade < 0.2", "to": DESTINATIONS["waste"]},
                "ore": {"to": DESTINATIONS["ore"], "clusters": "blocks"},
            },
            "locations": locations,
            "quantities": {
                "copper": {"value": "mill.out.cu", "price": "cu_price"},
                "sorting": {"value": "sorter.tonnes", "price": -1},
                "feed": {**feed, "shortage_cost": 25, "surplus_cost": 60},
                "mined": {"value": "pit.tonnes", "price": -2, "min": 900, "max": 1200}
                | ({"hard": True} if self.is_hard else {"shortage_cost": 4, "surplus_cost": 15}),
                "stored": {
                    "value": "low.stock.tonnes + high.stock.tonnes",
                    "price": -0.2,
                    "max": 3000,
                    "surplus_cost": 2,
                },
                "upkeep": {"value": "truck.units", "price": -300},
            },
            "capex": {
                "truck": {"cost": self.truck_cost, "life": 2, "lead_time": 1, "max": 2, "adds": {"mined": 1000}},
                "line": {"cost": self.line_cost, "lead_time": 1, "once": True, "adds": {"feed": 1000}},
            },
        }
        (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
        return folder / "study.yaml"

    def _arrive(self, place, t, tonnes, cu):
        """For each way onward, the figures by kind and period."""
        here = np.zeros((4, PERIODS))
        if place in PILES:
            here[STORED, t], here[CASH, t] = tonnes, -0.2 * tonnes
            return [here + rest for rest in self._open(place, t + 1, tonnes, cu)]
        if place == "sorter":
            here[CASH, t] = -tonnes
            return [
                here + r for to in OUTLETS[place] for r in self._arrive(to, t, 0.6 * tonnes, self.sorted_cu[t] * cu)
            ]
        if place == "mill":
            here[FEED, t], here[CASH, t] = tonnes, 0.9 * cu * self.price[t] - 9 * tonnes
        return [here]

    def _open(self, pile, t, tonnes, cu):
        return [way for to in [pile, *OUTLETS[pile]] for way in self._arrive(to, t, tonnes, cu)] if t < PERIODS else [0]

    def optimum(self, is_whole):
        model, scenarios, periods = _Model(), len(self.grades), np.arange(1, PERIODS + 1)
        discount, risk = (1 + RATE) ** -np.arange(PERIODS + 1.0), (1 + RISK_RATE) ** -periods.astype(float)
        mined = np.array([[model.variable(0, 1, is_whole) for _ in periods] for _ in self.tonnes])
        for (lower, upper), t in itertools.product(zip(*needed_pairs(self.centroids, 10, 45, 8), strict=True), periods):
            model.require(dict.fromkeys(mined[lower, :t], 1) | dict.fromkeys(mined[upper, :t], -1), -np.inf, 0)
        serves = [(periods > p) & (periods <= p + 2) for p in range(PERIODS + 1)]
        costs = [self.truck_cost * discount[p] + 300 * discount[1:] @ serves[p] for p in range(PERIODS + 1)]
        trucks = [model.variable(-cost, 2, is_whole) for cost in costs]
        lines = [model.variable(-self.line_cost * factor, 1, is_whole) for factor in discount]
        for at_most_one in (*mined, lines):
            model.require(dict.fromkeys(at_most_one, 1), 0, 1)
        for grades in self.grades:
            figures = {}

            def share_out(ways, source, figures=figures):
                shares = [model.variable(way[CASH] @ discount[1:] / scenarios, 1) for way in ways]
                figures.update(zip(shares, ways, strict=True))
                model.require(dict.fromkeys(shares, 1) | source, *[0 if source else 1] * 2)

            for pile, amounts in INITIAL.items():
                share_out(self._open(pile, 0, *amounts), {})
            for (block, t), variable in np.ndenumerate(mined):
                tonnes, dug = self.tonnes[block], np.zeros((4, PERIODS))
                dug[MINED, t], dug[CASH, t] = tonnes, -2 * tonnes
                places = DESTINATIONS["waste" if grades[block] < 0.2 else "ore"]
                ways = [dug + way for to in places for way in self._arrive(to, t, tonnes, tonnes * grades[block] / 100)]
                share_out(ways, {variable: -1})
            for t in range(PERIODS):
                added = {
                    FEED: dict.fromkeys(lines[: t + 1], -1000),
                    MINED: {truck: -1000 * serves[p][t] for p, truck in enumerate(trucks)},
                    STORED: {},
                }
                limits = [(FEED, self.least_feed if t else -np.inf, 2000, 25, 60), (MINED, 900, 1200, 4, 15)]
                for kind, least, most, *costs in [*limits, (STORED, -np.inf, 3000, 0, 2)]:
                    room = 0 if kind == MINED and self.is_hard else np.inf
                    short, over = (model.variable(-cost * risk[t] / scenarios, room) for cost in costs)
                    flows = {share: way[kind, t] for share, way in figures.items()}
                    model.require(flows | added[kind] | {short: 1, over: -1}, least, most)
        return model.maximum()


class _Model:
    def __init__(self):
        self.columns, self.rows = [], []

    def variable(self, worth, most, is_whole=False):
        self.columns.append((worth, most, is_whole))
        return len(self.columns) - 1

    def require(self, terms, least, most):
        self.rows.append((terms, least, most))

    def maximum(self):
        worth, most, is_whole = np.array(self.columns).T
        terms, floors, tops = zip(*self.rows, strict=True)
        row, column, value = zip(*((r, c, v) for r, each in enumerate(terms) for c, v in each.items()), strict=True)
        matrix = sparse.csr_matrix((value, (row, column)), (len(terms), len(worth)))
        constraints = LinearConstraint(matrix, floors, tops)
        found = milp(-worth, integrality=is_whole, bounds=Bounds(0, most), constraints=constraints)
        assert found.success
        return -found.fun
