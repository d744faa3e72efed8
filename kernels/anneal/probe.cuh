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
DEVICE void probe_by(const Arrays& arrays, const Launch& launch, int task) {
  const int part = task % launch.candidates;
  Window window = window_of(arrays, launch, task / launch.candidates);
  window.seat = task;  // any chain's seats will do
  TrialKind trial = {window, nothing_touched(window)};
  if (!IN_ROUNDS) open_window(trial);
  const Slice slice(arrays.probes, part, launch.candidates);
  for_each_match(
      slice.size, [&](int index) { return window.owns(arrays.probe(slice.first + index)[1]); },
      [&](int index) {
        const int* const asked = arrays.probe(slice.first + index);
        ++trial.touched.stamp;
        set(arrays.probe_worth()[slice.first + index], value_of_adding(trial, asked[0], asked[1]));
        return true;
      });
}

// A task per window of one chain, and slice of the probes. In rounds it follows `open_windows`.
DEVICE void probe(const Arrays& arrays, const Launch& launch, int task) {
  if constexpr (HAS_PUSHBACKS && IS_LINEAR) probe_by<LinearTrial>(arrays, launch, task);
  if constexpr (HAS_PUSHBACKS && !IS_LINEAR) probe_by<Trial>(arrays, launch, task);
}
KERNEL(probe)
