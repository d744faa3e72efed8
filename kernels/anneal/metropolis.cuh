// The steps of simulated annealing (section 4.1). anneal.cuh takes them for one move after another, and rounds.cuh for
// many at once.

// Equation 24, for a maximization. A negative temperature only samples. An infinite one accepts without a draw, so
// that the sign of a rounding error cannot change the moves that follow.
DEVICE bool accepts(Window& window, const Move& move, double gain) {
  const double temperature = window.launch.temperature[move.neighbourhood()] * window.arrays.heat()[move.first];
  if (temperature < 0 || !(gain >= -20 * temperature && gain < 1e38)) return false;
  return gain >= 0 || temperature > 1e300 || window.random.uniform() < exp_of(gain / temperature);
}

DEVICE bool find_move(Window& window, Move& move, float draw) {
  return propose(window, move, draw) && (move.neighbourhood() != SCHEDULE_MOVES || keeps_timing(window, move));
}

template <class EvaluationKind>
DEVICE void commit(const EvaluationKind& evaluation, const Move& move) {
  const Window& window = evaluation.window;
  commit_totals(evaluation, move);
  if (!window.launch.defers_totals) commit_apart(window, move);
  commit_decisions(window, move);
  if (move.moves_fronts()) commit_fronts(window, move);
}

// A move that is dropped was accepted in a round, and then lost to one that was committed before it.
enum Outcome { IMPOSSIBLE, REJECTED, COMMITTED, DROPPED };

DEVICE void record(const Window& window, const Move& move, Outcome outcome) {
  long long& outcomes = window.arrays.tally(window.move_slot, move.kind)[outcome];
  set(outcomes, outcomes + 1);
}

DEVICE void record_gain(const Window& window, double gain) {
  double& so_far = window.arrays.gain()[window.move_slot];
  set(so_far, so_far + gain);
}

// Keeps the latest losses of each neighbourhood, from which its temperature is drawn.
DEVICE void sample_loss(const Window& window, const Move& move, double gain) {
  if (window.arrays.loss_samples == 0 || !(gain < 0) || window.task() != 0) return;
  int& next = window.arrays.next_loss(window.chain)[move.neighbourhood()];
  set(window.arrays.losses(window.chain, move.neighbourhood())[next], -gain);
  set(next, next + 1 < window.arrays.loss_samples ? next + 1 : 0);
}
