// With perfect foresight, rock goes where the policy says in every scenario. See flow/routes.cuh.

constexpr bool MOVES_POLICY = true;

DEVICE void send_clusters(const Arrays& arrays, int chain, int period, int pack) {
  AmountPack* const inflow = arrays.inflow(chain, period, pack);
  for (int route = 0; route < ROUTES; ++route) clear_packs(inflow + route * ATTRIBUTES, ROUTED);
  for (int cluster = 0; cluster < arrays.totals; ++cluster) {
    const int route = cluster < arrays.clusters ? arrays.policy(chain, period)[cluster] : cluster - arrays.clusters;
    AmountPack* const sent = inflow + route * ATTRIBUTES;
    UNROLL for (int i = 0; i < ROUTED; ++i) lanes(sent[i]) +=
        lanes(arrays.cluster_total(chain, period, pack, cluster)[i]);
  }
}

template <int SIGN>
DEVICE void send_block(const Arrays& arrays, int, int, int block, int pack, const Routes& routes, AmountPack* inflow) {
  scatter_add<ROUTED, ATTRIBUTES, SIGN, false>(arrays.amounts(block, pack), arrays.membership(block)[pack], inflow,
                                               [&](int own_cluster) { return routes.of(own_cluster); });
}

DEVICE Routes priced_routes(const Arrays&, int, int, int, const Routes& routes) { return routes; }

DEVICE const Pack* memory_prices(const Arrays& arrays, int chain, int period, int pack) {
  return arrays.stock_price(chain, period, pack);
}
