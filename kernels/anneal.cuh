// Simulated annealing (section 4.1). A task anneals one window of one chain. In each round every warp scores a move
// against the same state, and the accepted moves whose periods do not overlap are committed.

enum Tally { TRIED, VALUED, ACCEPTED };

struct Span {
  int first, last;
};

// Equation 24, for a maximization. A negative temperature only samples.
DEVICE bool accepts(Window& window, const Move& move, double gain) {
  const double temperature = window.launch.temperature[move.neighbourhood()] * window.arrays.heat()[move.first];
  if (temperature < 0 || !(gain >= -20 * temperature && gain < 1e38)) return false;
  return gain >= 0 || window.random.uniform() < exp_of(gain / temperature);
}

// Keeps the latest losses of each neighbourhood, from which its temperature is drawn.
DEVICE void sample_loss(const Window& window, const Move& move, double gain) {
  if (!(gain < 0) || window.number != 0 || window.warp != 0) return;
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

// The first round is a move that changes nothing and touches the whole window: it sets the worths, and the stock if
// that is carried, which the later rounds compare with.
DEVICE bool propose_refresh(const Trial& trial, Move& move) {
  if (trial.window.warp != 0) return false;
  move.first = 0;
  move.last = trial.window.arrays.periods - 1;
  for (int period = 0; period <= move.last; ++period) {
    if (trial.window.owns(period)) trial.touch(period);
  }
  return true;
}

DEVICE void anneal(const Arrays& arrays, const Launch& launch, int task) {
  SHARED Span claims[WARPS];
  SHARED int boundary_size;
  const int chain = launch.first_chain + task / launch.windows, number = task % launch.windows, warp = warp_index();
  Window window = {
      arrays, launch, chain, number, warp, arrays.schedule(chain), Random(launch.seed, task * WARPS + warp)};
  Trial trial = {window, arrays.touched(chain, number, warp)};
  for_each_index(arrays.periods, [&](int period) { trial.touched[period] = NONE; });
  Move move = {};
  move.blocks = arrays.move_blocks(chain, number, warp);
  move.periods = arrays.move_periods(chain, number, warp);
  move.listed = arrays.move_listed(chain, number, warp);

  const bool moves_blocks = launch.cumulative_odds[BLOCK - 1] < 1;
  if (warp == 0) set(boundary_size, moves_blocks ? window.list_boundary() : 0);
  sync_warps();
  window.boundary_size = boundary_size;
  window.cursor = window.random.below(boundary_size);

  const auto count = [&](Tally tally) {
    long long& counter = arrays.tally(chain, number, warp, move.kind)[tally];
    set(counter, counter + 1);
  };
  double total_gain = 0;
  for (trial.stamp = 0; trial.stamp <= launch.rounds; ++trial.stamp) {
    const bool is_refresh = trial.stamp == 0;
    const bool is_valid = is_refresh ? propose_refresh(trial, move) : propose(window, move);
    double gain = is_valid && !is_refresh ? -try_move(trial, move) : 0;
    if (is_valid) gain += revalue(trial, move);
    const bool is_accepted = is_valid && (is_refresh || accepts(window, move, gain));
    set(claims[warp], is_accepted ? Span{move.first, move.last} : Span{arrays.periods + 1, NONE});
    sync_warps();
    const bool commits = is_accepted && !overlaps_earlier_warp(claims, warp);
    if (commits) commit_periods(trial, move);
    if (!is_refresh) {
      count(TRIED);
      if (is_valid) count(VALUED);
      if (is_valid) sample_loss(window, move, gain);
      if (commits) count(ACCEPTED);
      if (commits) commit_decisions(window, move);
      if (commits) total_gain += gain;
    }
    sync_warps();
  }
  double& gain_so_far = arrays.gain(chain, number)[warp];
  set(gain_so_far, gain_so_far + total_gain);
}
KERNEL(anneal, WARPS)
