// Summing the totals on a few threads: a task per chain and period looks through all the blocks.

DEVICE void count_apart(const Arrays& arrays, int chain, int period) {
  const short* const schedule = arrays.schedule(chain);
  int apart = 0;
  for_each_match(
      WIDTH_REACH ? arrays.blocks : 0, [&](int block) { return schedule[arrays.cell()[block]] == period; },
      [&](int block) {
        apart += neighbours_apart(arrays, schedule, arrays.cell()[block]);
        return true;
      });
  set(arrays.apart(chain)[period], apart);
}

DEVICE void accumulate(const Arrays& arrays, const Launch& launch, int task) {
  const int chain = launch.first_chain + task / arrays.periods, period = task % arrays.periods;
  const short* const schedule = arrays.schedule(chain);
  empty_period(arrays, launch, chain, period);
  for_each_match(
      arrays.blocks, [&](int block) { return schedule[arrays.cell()[block]] == period; },
      [&](int block) {
        add_to_totals<1>(arrays, launch, chain, period, block);
        return true;
      });
  count_apart(arrays, chain, period);
  route_clusters(arrays, launch, chain, period);
}
KERNEL(accumulate)

// After a batch that deferred the totals. `old_schedule` is theirs.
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
KERNEL(catch_up)
