// Totals per period, by cluster and by route (equations 5 and 9), the units in service and the initial stock.
// Amounts are whole quanta, so totals are exact in any order and sparse updates never drift.

// The attributes after the ROUTED ones count only as a mine's total, which its first route holds.
template <int SIGN, bool IS_SHARED = false>
DEVICE void add_to_mine(const Arrays& arrays, int mine, int block, int pack, AmountPack* inflow) {
  AmountPack* const mined = inflow + mine * (ROUTES / MINES) * ATTRIBUTES;
  UNROLL for (int i = ROUTED; i < ATTRIBUTES; ++i) {
    add_to<IS_SHARED>(lanes(mined[i]), amount(SIGN) * lanes(arrays.amounts(block, pack)[i]));
  }
}

template <int SIGN, bool IS_SHARED = false>
DEVICE void add_to_clusters(const Arrays& arrays, int chain, int period, int block, int pack) {
  const Routes routes = routes_of(arrays, chain, period, block);
  scatter_add<ROUTED, ROUTED, SIGN, IS_SHARED>(arrays.amounts(block, pack), arrays.membership(block)[pack],
                                               arrays.cluster_total(chain, period, pack, 0),
                                               [&](int cluster) { return routes.total_of(cluster); });
}

DEVICE int mine_of(const Arrays& arrays, int cell) {
  int mine = 0;
  UNROLL for (int other = 1; other < MINES; ++other) mine += cell >= arrays.first_cell()[other];
  return mine;
}

DEVICE void route_clusters(const Arrays& arrays, const Launch& launch, int chain, int period) {
  for (int pack = 0; pack < launch.packs; ++pack) send_clusters(arrays, chain, period, pack);
}

DEVICE real units_in_service(const Arrays& arrays, int chain, int option, int period) {
  real units = arrays.initial_holdings(option)[period];
  for (int bought = 0; bought <= arrays.periods; ++bought) {
    units += arrays.serves(option, bought)[period] * arrays.purchases(chain, option)[bought];
  }
  return units;
}

DEVICE real depreciation(const Arrays& arrays, int chain, int period) {
  real total = arrays.initial_holdings(OPTIONS)[period];
  for (int option = 0; option < OPTIONS; ++option) {
    for (int bought = 0; bought <= arrays.periods; ++bought) {
      total += arrays.written_off(option, bought)[period] * arrays.purchases(chain, option)[bought];
    }
  }
  return total;
}

// What a block pays for leaving the period that the study's `departure` gives it, if it is mined in this one.
DEVICE real departure_cost(const Arrays& arrays, int block, int period) {
  const int given = arrays.given_period()[block];
  const real* const price = arrays.departure_price();
  return period == given ? 0 : arrays.departing_tonnage()[block] * maximum(price[given], price[period]);
}

// Calls action(cell) for the cells less than a mining width away, along x and y.
template <class Action>
DEVICE void for_each_within_width(const Arrays& arrays, int cell, Action action) {
  const int* const sides = arrays.adjacent(mine_of(arrays, cell)) + 2;
  for (int side = 0; side < 4; ++side) {
    for (int distance = 1; distance <= WIDTH_REACH; ++distance) action(cell + distance * sides[side]);
  }
}

// The mined or unmined blocks within the mining width of this one that are not in its period.
DEVICE int neighbours_apart(const Arrays& arrays, const short* schedule, int cell) {
  int apart = 0;
  for_each_within_width(arrays, cell,
                        [&](int other) { apart += schedule[other] >= 0 && schedule[other] != schedule[cell]; });
  return apart;
}

template <int SIGN, bool IS_SHARED = false>
DEVICE void add_to_totals(const Arrays& arrays, const Launch& launch, int chain, int period, int block) {
  const int mine = mine_of(arrays, arrays.cell()[block]);
  for (int pack = 0; pack < launch.packs; ++pack) {
    add_to_clusters<SIGN, IS_SHARED>(arrays, chain, period, block, pack);
    add_to_mine<SIGN, IS_SHARED>(arrays, mine, block, pack, arrays.inflow(chain, period, pack));
  }
}

// Leaves the period as if nothing were mined in it.
DEVICE void empty_period(const Arrays& arrays, const Launch& launch, int chain, int period) {
  for (int pack = 0; pack < launch.packs; ++pack) {
    clear_packs(arrays.cluster_total(chain, period, pack, 0), arrays.totals * ROUTED);
    clear_packs(arrays.inflow(chain, period, pack), INFLOWS);
    for (int i = 0; period == 0 && i < STOCKS; ++i)
      lanes(arrays.stock(chain, 0, pack)[i]) = splat(arrays.first_state()[i]);
  }
  for (int option = 0; option < OPTIONS; ++option) {
    set(arrays.holdings(chain, period)[option], units_in_service(arrays, chain, option, period));
  }
  if (HOLDINGS > OPTIONS) set(arrays.holdings(chain, period)[OPTIONS], depreciation(arrays, chain, period));
}
