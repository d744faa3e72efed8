// Summing the totals on a GPU: the blocks are dealt out in slices. The three kernels run in this order, either afresh
// or, with `defers_totals`, for the blocks that have moved since `old_schedule`.

// A task per chain and period.
DEVICE void clear_totals(const Arrays& arrays, const Launch& launch, int task) {
  const int chain = launch.first_chain + task / arrays.periods, period = task % arrays.periods;
  if (!launch.defers_totals) empty_period(arrays, launch, chain, period);
  set(arrays.apart(chain)[period], 0);
}
KERNEL(clear_totals)

// A task per chain and slice.
DEVICE void add_slice(const Arrays& arrays, const Launch& launch, int task) {
  const int chain = launch.first_chain + task / launch.slices, never = arrays.periods;
  const Slice slice(arrays.blocks, task % launch.slices, launch.slices);
  const int* const cells = arrays.cell() + slice.first;
  const short* const schedule = arrays.schedule(chain);
  const auto before = [&](int index) {
    return launch.defers_totals ? arrays.old_schedule(chain)[cells[index]] : never;
  };
  for_each_match(
      slice.size, [&](int index) { return schedule[cells[index]] != before(index); },
      [&](int index) {
        const int from = before(index), to = schedule[cells[index]];
        if (from != never) add_to_totals<-1, true>(arrays, launch, chain, from, slice.first + index);
        if (to != never) add_to_totals<1, true>(arrays, launch, chain, to, slice.first + index);
        return true;
      });
  for_each_index(WIDTH_REACH ? slice.size : 0, [&](int index) {
    const int period = schedule[cells[index]];
    const int apart = period == never ? 0 : neighbours_apart(arrays, schedule, cells[index]);
    if (apart) add_shared(arrays.apart(chain)[period], apart);
  });
}
KERNEL(add_slice)

// A task per chain and period.
DEVICE void route_totals(const Arrays& arrays, const Launch& launch, int task) {
  route_clusters(arrays, launch, launch.first_chain + task / arrays.periods, task % arrays.periods);
}
KERNEL(route_totals)
