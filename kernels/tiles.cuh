// Tiles divide a window in space. No block of one tile is within reach of another tile's, so their moves cannot clash.
// Each values its moves on a copy of the periods' excesses, as if every tile made the same change, and commits only the
// schedule. The totals catch up after the sweep.

// A task per chain and period. `old_schedule` is that of the totals.
DEVICE void catch_up(const Arrays& arrays, const Launch& launch, int task) {
  const int chain = launch.first_chain + task / arrays.periods, period = task % arrays.periods;
  const short *const schedule = arrays.schedule(chain), *const old = arrays.old_schedule(chain);
  for_each_match(
      arrays.blocks,
      [&](int block) { return (schedule[arrays.cell()[block]] == period) != (old[arrays.cell()[block]] == period); },
      [&](int block) {
        if (old[arrays.cell()[block]] == period) {
          add_to_totals<-1>(arrays, launch, chain, period, block);
        } else {
          add_to_totals<1>(arrays, launch, chain, period, block);
        }
        return true;
      });
  count_apart(arrays, chain, period);
  route_clusters(arrays, launch, chain, period);
}
KERNEL(catch_up, 1)
