// Under the operating rule, each scenario shares a cluster out among its routes. See flow/routes.cuh.

constexpr bool MOVES_POLICY = false;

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

DEVICE void send_clusters(const Arrays& arrays, int chain, int period, int pack) {
  route_by_shares(arrays, arrays.cluster_total(chain, period, pack, 0), arrays.route_share(chain, period, pack, 0),
                  arrays.inflow(chain, period, pack));
}

// A block is shared out as its cluster is.
template <int SIGN>
DEVICE void send_block(const Arrays& arrays, int chain, int period, int block, int pack, const Routes&,
                       AmountPack* inflow) {
  const ClusterPack& clusters = arrays.membership(block)[pack];
  for (int choice = 0; choice < CHOICES; ++choice) {
    const Lanes share = pick(arrays.route_share(chain, period, pack, 0) + choice, to_real(clusters) * real(CHOICES));
    if (!any_lane(share != splat(0))) continue;
    const struct {
      const Arrays& arrays;
      int choice;
      DEVICE int of(int cluster, int) const { return arrays.route_choice(cluster)[minimum(choice, ROUTES - 1)]; }
    } routes = {arrays, choice};
    for_each_route<ROUTES>(clusters, routes, [&](int route, auto members) INLINED {
      const Lanes sent = members ? real(SIGN) * share : splat(0);
      UNROLL for (int i = 0; i < ROUTED; ++i) {
        lanes(inflow[route * ATTRIBUTES + i]) += to_amount(sent * to_real(lanes(arrays.amounts(block, pack)[i])));
      }
    });
  }
}

// Where the rule sends most of each cluster. At the shadow prices, the other routes of a split one are worth the same.
struct MainRoutes {
  const Pack* by_cluster;

  DEVICE int of(int cluster, int lane) const { return int(((const real*)(by_cluster + cluster))[lane]); }
};

DEVICE MainRoutes priced_routes(const Arrays& arrays, int chain, int period, int pack, const Routes&) {
  return {arrays.main_route(chain, period, pack)};
}

// The rule's own prices are the same in all scenarios, and it has none for the books of events.
DEVICE const Pack* memory_prices(const Arrays& arrays, int chain, int period, int pack) {
  return arrays.stock_value(chain, period, pack);
}
