// Simulated annealing (section 4.1). A task anneals one window of one chain, or one tile of it. In each round every
// warp scores a move against the same state, and the accepted moves whose periods do not overlap are committed.

struct Span {
  int first, last;
};

// Equation 24, for a maximization. A negative temperature only samples. An infinite one accepts without a draw, so
// that the sign of a rounding error cannot change the moves that follow.
DEVICE bool accepts(Window& window, const Move& move, double gain) {
  const double temperature = window.launch.temperature[move.neighbourhood()] * window.arrays.heat()[move.first];
  if (temperature < 0 || !(gain >= -20 * temperature && gain < 1e38)) return false;
  return gain >= 0 || temperature > 1e300 || window.random.uniform() < exp_of(gain / temperature);
}

// Keeps the latest losses of each neighbourhood, from which its temperature is drawn.
DEVICE void sample_loss(const Window& window, const Move& move, double gain) {
  if (!(gain < 0) || window.task() != 0 || window.warp != 0) return;
  int& next = window.arrays.next_loss(window.chain)[move.neighbourhood()];
  set(window.arrays.losses(window.chain, move.neighbourhood())[next], -gain);
  set(next, next + 1 < window.arrays.loss_samples ? next + 1 : 0);
}

DEVICE bool overlaps_earlier_warp(const Span* claims, int warp) {
  bool overlaps = false;
  for (int other = 0; other < warp; ++other) {
    overlaps |= claims[other].first <= claims[warp].last && claims[warp].first <= claims[other].last;
  }
  return overlaps;
}

template <class TrialKind>
DEVICE void anneal_by(const Arrays& arrays, const Launch& launch, int task) {
  SHARED Span claims[WARPS];
  SHARED int boundary_size;
  const int tasks = launch.windows * launch.tiles, chain = launch.first_chain + task / tasks, number = task % tasks;
  const int warp = warp_index();
  Window window = {arrays,
                   launch,
                   chain,
                   number / launch.tiles,
                   number % launch.tiles,
                   warp,
                   arrays.schedule(chain),
                   Random(launch.seed, task * WARPS + warp)};
  TrialKind trial = {window, {arrays.touched(chain, number, warp), 0}};
  for_each_index(arrays.periods, [&](int period) { trial.touched.stamps[period] = NONE; });
  Move move = {};
  move.cells = arrays.move_cells(chain, number, warp);
  move.periods = arrays.move_periods(chain, number, warp);
  move.listed = arrays.move_listed(chain, number, warp);
  if (warp == 0) {
    set(boundary_size, launch.moves_blocks ? window.list_boundary() : 0);
    open_window(trial);
  }
  sync_warps();
  window.boundary_size = boundary_size;
  window.cursor = window.random.below(boundary_size);

  double total_gain = 0;
  for (trial.touched.stamp = 1; trial.touched.stamp <= launch.rounds; ++trial.touched.stamp) {
    const bool is_valued =
        propose(window, move) && (move.neighbourhood() != SCHEDULE_MOVES || keeps_timing(window, move));
    const double gain = is_valued ? value_move(trial, move) - added_width_cost(window, move) : 0;
    const bool is_accepted = is_valued && accepts(window, move, gain);
    set(claims[warp], is_accepted ? Span{move.first, move.last} : Span{arrays.periods + 1, NONE});
    sync_warps();
    const bool commits = is_accepted && !overlaps_earlier_warp(claims, warp);
    if (commits) {
      commit_totals(trial, move);
      if (!window.is_tiled()) commit_apart(window, move);
      commit_decisions(window, move);
      if (move.moves_fronts()) commit_fronts(window, move);
      total_gain += gain;
    }
    long long& outcomes = arrays.tally(chain, number, warp, move.kind)[is_valued + commits];
    set(outcomes, outcomes + 1);
    sample_loss(window, move, gain);
    sync_warps();
  }
  if (warp == 0) close_window(trial);
  double& gain_so_far = arrays.gain(chain, number)[warp];
  set(gain_so_far, gain_so_far + total_gain);
}

DEVICE void anneal(const Arrays& arrays, const Launch& launch, int task) { anneal_by<Trial>(arrays, launch, task); }
KERNEL(anneal, WARPS)

DEVICE void anneal_linear(const Arrays& arrays, const Launch& launch, int task) {
  if constexpr (IS_LINEAR) anneal_by<LinearTrial>(arrays, launch, task);
}
KERNEL(anneal_linear, WARPS)
