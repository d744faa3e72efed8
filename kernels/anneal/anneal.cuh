// A whole batch in one launch, for a few fast threads. A task anneals one window of one chain, or one tile of it.

template <class EvaluationKind>
DEVICE void anneal_by(const Arrays& arrays, const Launch& launch, int task) {
  Window window = window_of(arrays, launch, task);
  EvaluationKind evaluation = {window, nothing_touched(window)};
  Move move = blank_move(window);
  window.boundary_size = launch.moves_blocks ? window.list_boundary() : 0;
  window.cursor = window.random.below(window.boundary_size);
  open_window(evaluation);

  double total_gain = 0;
  for (evaluation.touched.stamp = 1; evaluation.touched.stamp <= launch.rounds; ++evaluation.touched.stamp) {
    const bool is_valued = find_move(window, move, window.random.uniform());
    const double gain = is_valued ? value_move(evaluation, move) - added_schedule_cost(window, move) : 0;
    const bool is_accepted = is_valued && accepts(window, move, gain);
    if (is_accepted) {
      commit(evaluation, move);
      total_gain += gain;
    }
    record(window, move, Outcome(is_valued + is_accepted));
    sample_loss(window, move, gain);
  }
  close_window(evaluation);
  record_gain(window, total_gain);
}

DEVICE void anneal(const Arrays& arrays, const Launch& launch, int task) {
  anneal_by<Evaluation>(arrays, launch, task);
}
KERNEL(anneal)

DEVICE void anneal_linear(const Arrays& arrays, const Launch& launch, int task) {
  if constexpr (IS_LINEAR) anneal_by<LinearEvaluation>(arrays, launch, task);
}
KERNEL(anneal_linear)
