// Marginal values: what one more block would be worth in a period, on smooth limits and with stock at its price.

DEVICE double value_of_adding(const LinearEvaluation& evaluation, int block, int period) {
  try_block<1>(evaluation, block, period);
  return sum_lanes(revalue_period(evaluation, period));
}

DEVICE double value_of_adding(const Evaluation& evaluation, int block, int period) {
  Move move = {};
  move.first = move.last = period;
  try_block<1>(evaluation, evaluation.window.arrays.cell()[block], period);
  return revalue(evaluation, move);
}

template <class EvaluationKind>
DEVICE void probe_by(const Arrays& arrays, const Launch& launch, int task) {
  const int part = task % launch.candidates;
  Window window = window_of(arrays, launch, task / launch.candidates);
  window.move_slot = task;  // any chain's move slots will do
  EvaluationKind evaluation = {window, nothing_touched(window)};
  if (!IN_ROUNDS) open_window(evaluation);
  const Slice slice(arrays.probes, part, launch.candidates);
  for_each_match(
      slice.size, [&](int index) { return window.owns(arrays.probe(slice.first + index)[1]); },
      [&](int index) {
        const int* const asked = arrays.probe(slice.first + index);
        ++evaluation.touched.stamp;
        set(arrays.probe_net_value()[slice.first + index], value_of_adding(evaluation, asked[0], asked[1]));
        return true;
      });
}

// A task per window of one chain, and slice of the probes. In rounds it follows `open_windows`.
DEVICE void probe(const Arrays& arrays, const Launch& launch, int task) {
  if constexpr (HAS_PUSHBACKS && IS_LINEAR) probe_by<LinearEvaluation>(arrays, launch, task);
  if constexpr (HAS_PUSHBACKS && !IS_LINEAR) probe_by<Evaluation>(arrays, launch, task);
}
KERNEL(probe)
