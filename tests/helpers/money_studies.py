"""Overrides that make a synthetic study look back, pay tax, or choose the size of its mill."""

import numpy as np

from gpuopt.loading.study import merged

TAX = {"tax": {"rate": 0.35, "depreciation": 2.5, "opening_losses": 5000}}
WORKING_CAPITAL = {"working_capital": "0.2 * (10 * feed + 2 * mined) / length"}


def looking_back(seed):
    """For `write_random`. The seed changes only numbers, so that studies of one shape still share a compile."""
    random = np.random.default_rng(seed)

    def about(size):
        return float(size * random.uniform(0.6, 1.4))

    step = {"min": -about(2500), "max": about(2500), "shortage_cost": about(3), "surplus_cost": about(3)}
    return WORKING_CAPITAL | {
        "tax": {"rate": about(0.3), "depreciation": about(3), "opening_losses": about(2e4)},
        "quantities": {
            "mining": {"price": -2},
            "step": {"value": f"mined - previous(mined, {about(2000)})", **step},
            "tailings": {"value": "cumulative(mill.tonnes)", "max": about(15_000), "surplus_cost": about(2)},
            "heap": {"value": f"0.1 * leach.cu + {about(0.4)} * previous(heap)", "price": "previous(cu_price, 7000)"},
            "rinsing": {"value": "previous(previous(leach.tonnes))", "price": -about(0.5), "taxed": False},
        },
        "capex": {
            "truck": {"initial": {1: 1, 3: 0}, "depreciation": 0},
            "line": {"group": "size"},
            "large": {"cost": 60_000, "last": 2, "once": True, "group": "size", "adds": {"feed": {1: 4000, 4: 5000}}},
            "stage": {"cost": 9000, "max": 2, "needs": "line", "adds": {"feed": 800}},
        },
    }


# For `write_complex`.
STATES = merged(
    {"tax": {"rate": 0.35, "depreciation": 3, "opening_losses": 3e5}, **WORKING_CAPITAL},
    {
        "quantities": {
            "step": {"value": "feed - previous(feed, 8000)", "max": 1500, "surplus_cost": 9},
            "tailings": {"value": "cumulative(feed)", "max": 40_000, "surplus_cost": 6},
            "heap": {"value": "0.1 * leach.cu + 0.5 * previous(heap)", "price": "price"},
        }
    },
)


def mill_sizes(usual, cost):
    """Three mills for a quantity `feed`. The second is of the usual size, and the others are poor buys."""
    mill = {"once": True, "last": 1, "group": "mill", "required": True}
    sizes = {"small": (0.1, 0.8), "medium": (1, 1), "large": (1.2, 5)}
    return {
        "quantities": {"feed": {"max": 0}},
        "capex": {
            name: mill | {"cost": dearer * cost, "adds": {"feed": size * usual}}
            for name, (size, dearer) in sizes.items()
        },
    }
