// Totals per period, by cluster and by route (equations 5 and 9), and the units in service.
// Amounts are whole quanta, so totals are exact in any order and sparse updates never drift.

DEVICE void add_to_routes(const Arrays& arrays, const int* policy, int block, int pack, int sign, AmountPack* inflow) {
  scatter_add<ATTRIBUTES>(arrays.amounts(block, pack), sign, arrays.membership(block)[pack],
                          [&](int cluster) { return inflow + policy[cluster] * ATTRIBUTES; });
}

DEVICE void add_to_clusters(const Arrays& arrays, int chain, int period, int block, int pack, int sign) {
  AmountPack* const totals = arrays.cluster_total(chain, period, pack, 0);
  scatter_add<ATTRIBUTES>(arrays.amounts(block, pack), sign, arrays.membership(block)[pack],
                          [&](int cluster) { return totals + cluster * ATTRIBUTES; });
}

DEVICE void add_cluster_to_route(const AmountPack* total, int route, int sign, AmountPack* inflow) {
  UNROLL for (int i = 0; i < ATTRIBUTES; ++i) lanes(inflow[route * ATTRIBUTES + i]) += amount(sign) * lanes(total[i]);
}

DEVICE void clear_packs(AmountPack* packs, int count) {
  for (int i = 0; i < count; ++i) lanes(packs[i]) = AmountLanes{};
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

// A task per chain and period.
DEVICE void accumulate(const Arrays& arrays, const Launch& launch, int task) {
  const int chain = launch.first_chain + task / arrays.periods, period = task % arrays.periods;
  const short* const schedule = arrays.schedule(chain);
  for (int pack = 0; pack < launch.packs; ++pack) {
    clear_packs(arrays.cluster_total(chain, period, pack, 0), arrays.clusters * ATTRIBUTES);
    clear_packs(arrays.inflow(chain, period, pack), INFLOWS);
  }
  for_each_match(
      0, arrays.blocks, [&](int block) { return schedule[block] == period; },
      [&](int block) {
        for (int pack = 0; pack < launch.packs; ++pack) add_to_clusters(arrays, chain, period, block, pack, 1);
        return true;
      });
  for (int pack = 0; pack < launch.packs; ++pack) {
    for (int cluster = 0; cluster < arrays.clusters; ++cluster) {
      add_cluster_to_route(arrays.cluster_total(chain, period, pack, cluster), arrays.policy(chain, period)[cluster], 1,
                           arrays.inflow(chain, period, pack));
    }
  }
  for (int option = 0; option < OPTIONS; ++option) {
    set(arrays.units(chain, period)[option], units_in_service(arrays, chain, option, period));
  }
}
KERNEL(accumulate, 1)
