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

// Where one block goes in one period, given its cluster in a scenario. It may try another route for one cluster.
struct Routes {
  const int *shared, *own_slot;
  const short* own;
  int clusters, tried_cluster, tried_route;

  DEVICE bool is_own(int cluster) const { return PER_BLOCK && own_slot[cluster] >= 0; }
  DEVICE int of(int cluster, int /* lane */ = 0) const {
    return !is_own(cluster) ? shared[cluster] : cluster == tried_cluster ? tried_route : own[own_slot[cluster]];
  }
  DEVICE int total_of(int cluster) const { return is_own(cluster) ? clusters + of(cluster) : cluster; }
};

DEVICE Routes routes_of(const Arrays& arrays, int chain, int period, int block, int tried_cluster = -1,
                        int tried_route = 0) {
  return {arrays.policy(chain, period),
          arrays.own_slot(),
          arrays.block_policy(chain, period, block),
          arrays.clusters,
          tried_cluster,
          tried_route};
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

DEVICE void clear_packs(AmountPack* packs, int count) {
  for (int i = 0; i < count; ++i) lanes(packs[i]) = AmountLanes{};
}

// Sets the routes' totals from the clusters', with `shares` by cluster and choice.
DEVICE void route_by_shares(const Arrays& arrays, const AmountPack* totals, const Pack* shares, AmountPack* inflow) {
  Lanes sent[ROUTES][room(ROUTED)] = {};
  for (int cluster = 0; cluster < arrays.clusters; ++cluster) {
    for (int choice = 0; choice < arrays.route_count()[cluster]; ++choice) {
      const Lanes share = lanes(shares[cluster * CHOICES + choice]);
      if (!any_lane(share != splat(0))) continue;
      Lanes* const to = sent[arrays.route_choice(cluster)[choice]];
      UNROLL for (int i = 0; i < ROUTED; ++i) to[i] += share * to_real(lanes(totals[cluster * ROUTED + i]));
    }
  }
  for (int route = 0; route < ROUTES; ++route) {
    UNROLL for (int i = 0; i < ROUTED; ++i) lanes(inflow[route * ATTRIBUTES + i]) = to_amount(sent[route][i]);
  }
}

DEVICE void route_clusters(const Arrays& arrays, const Launch& launch, int chain, int period) {
  for (int pack = 0; pack < launch.packs; ++pack) {
    AmountPack* const inflow = arrays.inflow(chain, period, pack);
    if constexpr (HAS_RULE) {
      route_by_shares(arrays, arrays.cluster_total(chain, period, pack, 0), arrays.route_share(chain, period, pack, 0),
                      inflow);
      continue;
    }
    for (int route = 0; route < ROUTES; ++route) clear_packs(inflow + route * ATTRIBUTES, ROUTED);
    for (int cluster = 0; cluster < arrays.totals; ++cluster) {
      const int route = cluster < arrays.clusters ? arrays.policy(chain, period)[cluster] : cluster - arrays.clusters;
      AmountPack* const sent = inflow + route * ATTRIBUTES;
      UNROLL for (int i = 0; i < ROUTED; ++i) lanes(sent[i]) +=
          lanes(arrays.cluster_total(chain, period, pack, cluster)[i]);
    }
  }
}

// Purchase periods start a period earlier than production periods do.
DEVICE int first_period_served(const Arrays& arrays, int option, int bought) {
  return bought - 1 + arrays.lead_time()[option];
}

DEVICE int units_in_service(const Arrays& arrays, int chain, int option, int period) {
  int units = arrays.initial_units()[option];
  for (int bought = 0; bought <= arrays.periods; ++bought) {
    const int age = period - first_period_served(arrays, option, bought);
    if (age >= 0 && age < arrays.life()[option]) units += arrays.purchases(chain, option)[bought];
  }
  return units;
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
      lanes(arrays.stock(chain, 0, pack)[i]) = splat(arrays.initial_stock()[i]);
  }
  for (int option = 0; option < OPTIONS; ++option) {
    set(arrays.units(chain, period)[option], units_in_service(arrays, chain, option, period));
  }
}
