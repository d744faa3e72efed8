// Committing a round's block moves all at once, where they are valued by coefficients and defer the totals.
// Each accepted move is tested again as if all those of earlier move slots had been made, so none waits for another.
// The few earlier ones that then fail make that test a little wrong, but never the slopes or the totals.

// An accepted move claims its blocks, and the earliest move slot keeps each. A claim has the block's new period in its
// low half, and is 0 where there is none.
constexpr int LOW_HALF = (1 << 15) - 1;

DEVICE int claim_of(const Window& window, int period) {
  return (LOW_HALF - window.move_slot % window.arrays.chain_move_slots) << 15 | period;
}

DEVICE void claim_blocks(const Window& window, const Move& move) {
  int* const claims = window.arrays.claim(window.chain);
  for_each_index(move.size,
                 [&](int index) { raise_shared(claims[move.cells[index]], claim_of(window, move.periods[index])); });
}

// Whether the move holds all its claims, and keeps the constraints if those of earlier move slots are made too.
DEVICE bool is_unopposed(const Window& window, const Move& move) {
  const int* const claims = window.arrays.claim(window.chain);
  const int own = claim_of(window, LOW_HALF);
  const auto period_ahead = [&](int cell) { return claims[cell] > own ? claims[cell] & LOW_HALF : AIR; };
  if (!holds_for_none(move.size, [&](int index) { return claims[move.cells[index]] > own; })) return false;
  for (int index = 0; IS_TIMED && index < move.size; ++index) {
    const int cell = move.cells[index], period = move.periods[index];
    const int step = window.arrays.sink_step(mine_of(window.arrays, cell))[period];
    if (step == 0) continue;
    if (period_ahead(cell + step) == period || period_ahead(cell - step) == period) return false;
  }
  return keeps_slopes(window, move, period_ahead);
}

// The sum of what the move slots from `first` up to `end` change in a period, among those that are marked.
DEVICE void add_changes(const Arrays& arrays, const int* marks, int first, int end, int period, int pack, Lanes* sum) {
  for_each_match(
      end - first, [&](int index) { return marks[first + index] && arrays.touched(first + index)[period] != NONE; },
      [&](int index) {
        UNROLL for (int i = 0; i < LIMITS; ++i) sum[i] +=
            lanes(arrays.evaluation_change(first + index, period, pack)[i]);
        return true;
      });
}

DEVICE double value_behind_others(const LinearEvaluation& evaluation, const Move& move, int first_move_slot) {
  const Window& window = evaluation.window;
  const Arrays& arrays = window.arrays;
  Lanes gain = splat(0);
  for (int period = move.first; period <= minimum(move.last, arrays.periods - 1); ++period) {
    for (int pack = 0; evaluation.touched.has(period) && pack < window.launch.packs; ++pack) {
      Lanes change[room(LIMITS)] = {};
      add_changes(arrays, arrays.is_accepted(), first_move_slot, window.move_slot, period, pack, change);
      const Lanes before = penalties_after(window, period, pack, change);
      UNROLL for (int i = 0; i < LIMITS; ++i) change[i] += lanes(evaluation.change(period, pack)[i]);
      gain += lanes(arrays.weight(window.chain)[pack]) *
              (penalties_after(window, period, pack, change) - before + lanes(evaluation.change(period, pack)[CASH]));
    }
  }
  return sum_lanes(gain);
}

// A task per move slot.
DEVICE void test_moves(const Arrays& arrays, const Launch& launch, int task) {
  if constexpr (IS_LINEAR) {
    const int place = task % launch.candidates;
    Window window = window_of(arrays, launch, task / launch.candidates, place);
    bool passes = false;
    if (arrays.is_accepted()[window.move_slot]) {
      const Candidate priced = candidate_of(window);
      const LinearEvaluation evaluation = {window, {arrays.touched(window.move_slot), 0}};
      window.random.state = priced.random_state;
      if (is_unopposed(window, priced.move)) {
        const double gain = value_behind_others(evaluation, priced.move, window.move_slot - place) -
                            added_schedule_cost(window, priced.move);
        passes = accepts(window, priced.move, gain);
        if (passes) record_gain(window, gain);
      }
      record(window, priced.move, passes ? COMMITTED : DROPPED);
    }
    set(arrays.has_passed()[window.move_slot], passes);
  }
}
KERNEL(test_moves)

// Each move that passed writes its blocks. A period is left to the first of them that touches it. A task per move slot.
DEVICE void make_moves(const Arrays& arrays, const Launch& launch, int task) {
  if constexpr (IS_LINEAR) {
    const int place = task % launch.candidates;
    const Window window = window_of(arrays, launch, task / launch.candidates, place);
    if (!arrays.is_accepted()[window.move_slot]) return;
    const Move move = candidate_of(window).move;
    const int first_move_slot = window.move_slot - place, *const passed = arrays.has_passed();
    for_each_index(move.size, [&](int index) { arrays.claim(window.chain)[move.cells[index]] = 0; });
    if (!passed[window.move_slot]) return;
    commit_decisions(window, move);
    for (int period = move.first; period <= minimum(move.last, arrays.periods - 1); ++period) {
      const auto touches = [&](int move_slot) {
        return passed[move_slot] && arrays.touched(move_slot)[period] != NONE;
      };
      if (!touches(window.move_slot) ||
          !holds_for_none(place, [&](int earlier) { return touches(first_move_slot + earlier); }))
        continue;
      for (int pack = 0; pack < launch.packs; ++pack) {
        Lanes change[room(LIMITS)] = {};
        add_changes(arrays, passed, window.move_slot, first_move_slot + launch.candidates, period, pack, change);
        lanes(arrays.net_value(window.copy(), period)[pack]) = penalties_after(window, period, pack, change);
        UNROLL for (int i = 0; i < LIMITS; ++i) lanes(arrays.excess(window.copy(), period, pack)[i]) +=
            real(launch.tiles) * change[i];
      }
    }
  }
}
KERNEL(make_moves)
