// Marginal values: what one more block would be worth in a period, on smooth limits and with stock at its price.

DEVICE double value_of_adding(const LinearTrial& trial, int block, int period) {
  try_block<1>(trial, block, period);
  return sum_lanes(revalue_period(trial, period));
}

DEVICE double value_of_adding(const Trial& trial, int block, int period) {
  Lanes gain = splat(0);
  try_block<1>(trial, trial.window.arrays.cell()[block], period);
  revalue_period(trial, period, false, gain);
  return sum_lanes(gain);
}

template <class TrialKind>
DEVICE void probe_by(const Arrays& arrays, const Launch& launch, int number) {
  const int chain = launch.first_chain;
  const Window window = {arrays, launch, chain, number, 0, 0, arrays.schedule(chain), Random(0, 0)};
  TrialKind trial = {window, {arrays.touched(chain, number, 0), 0}};
  for_each_index(arrays.periods, [&](int period) { trial.touched.stamps[period] = NONE; });
  open_window(trial);
  for_each_match(
      arrays.probes, [&](int index) { return window.owns(arrays.probe(index)[1]); },
      [&](int index) {
        ++trial.touched.stamp;
        set(arrays.probe_worth()[index], value_of_adding(trial, arrays.probe(index)[0], arrays.probe(index)[1]));
        return true;
      });
}

// A task per window of one chain.
DEVICE void probe(const Arrays& arrays, const Launch& launch, int task) {
  if constexpr (HAS_PUSHBACKS && IS_LINEAR) probe_by<LinearTrial>(arrays, launch, task);
  if constexpr (HAS_PUSHBACKS && !IS_LINEAR) probe_by<Trial>(arrays, launch, task);
}
KERNEL(probe, 1)
