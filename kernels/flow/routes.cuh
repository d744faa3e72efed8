// Where rock goes by the plan's policy. The recourse may send it otherwise, so its file comes next, and defines:
//   MOVES_POLICY       whether the annealer may change the policy
//   send_clusters      sets the routes' totals of one period and pack from the clusters'
//   send_block<SIGN>   adds one block to the routes' totals, or takes it away
//   priced_routes      the routes by whose coefficients a block is valued
//   memory_prices      the marginal values of the closing states, of which those from PILE_STOCKS on are read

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

DEVICE void clear_packs(AmountPack* packs, int count) {
  for (int i = 0; i < count; ++i) lanes(packs[i]) = AmountLanes{};
}
